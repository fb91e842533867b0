"""Campaigns on a real Dask cluster, of processes on this machine."""

import os
import signal

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

from lattice_sampler import Campaign


@pytest.fixture
def client():
    # By default Dask itself sends a run to four workers before it gives up on it.
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_worker_killed_in_mid_run_loses_nothing(client, tmp_path):
    def simulate(run):
        if run["a"] > 0.5:
            try:
                (tmp_path / "killed").touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        if run["a"] < 0.15:
            raise ValueError("too thin")
        return {"sum": run["a"] + run["b"], "pid": os.getpid()}

    bounds, executor = {"a": (0, 1), "b": (0, 1)}, client.get_executor()
    Campaign(bounds, tmp_path / "runs", rng=0).run(simulate, 20, workers=2, executor=executor)
    frame = Campaign(bounds, tmp_path / "runs").to_frame()
    done = frame[frame["a"] >= 0.15]
    assert (tmp_path / "killed").exists()
    assert len(frame) == 20
    assert np.allclose(done["sum"], done["a"] + done["b"])
    assert os.getpid() not in list(done["pid"])
    assert set(frame.drop(done.index)["message"]) == {"ValueError: too thin"}
    assert executor.submit(int).result() == 0


def test_a_run_that_kills_every_worker_ends_and_a_repeated_run_is_really_made(client):
    def deadly(run):
        return run["k"] or os.kill(os.getpid(), signal.SIGKILL)

    options = {"workers": 2, "executor": client.get_executor()}
    frame = Campaign({"k": range(3)}).run(deadly, 3, **options).to_frame().sort_values("k")
    assert list(frame["status"]) == ["failed", "done", "done"]
    noisy = Campaign({"k": (1, 1)}).run(lambda run: int.from_bytes(os.urandom(6)), 4, **options)
    assert len(set(noisy.y)) == 4
