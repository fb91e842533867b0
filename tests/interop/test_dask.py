"""Campaigns on a real Dask cluster, of processes on this machine."""

import os
import signal
import subprocess
import sys
import time
from importlib import metadata

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from packaging.requirements import Requirement

from lattice_sampler import Campaign


@pytest.fixture
def client(request):
    # By default Dask itself sends a run to four workers before it gives up on it.
    workers, threads, allowed_failures = getattr(request, "param", (2, 1, 0))
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": allowed_failures}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_an_exception_that_only_workers_can_import_is_a_failed_run(client, tmp_path):
    (tmp_path / "only_there.py").write_text("class Diverged(Exception): ...")

    def simulate(run, key):
        assert "lattice_sampler" not in sys.modules
        sys.path.append(str(tmp_path))
        import only_there

        if key == 2:
            raise only_there.Diverged("at step 7")
        return key

    options = {"workers": 2, "executor": client.get_executor(), "pass_id": True}
    frame = Campaign({"a": (0, 1)}).run(simulate, 3, **options).to_frame()
    assert list(frame["message"]) == ["", "Diverged: at step 7", ""]


@pytest.mark.parametrize("client", [(1, 4, 1)], indirect=True)
def test_a_run_that_kills_a_shared_process_fails_alone(client, tmp_path):
    def simulate(run):
        if run["k"] == 0:
            with open(tmp_path / "starts", "a") as log:
                log.write(".")
            time.sleep(0.2)
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.6)
        return run["k"]

    campaign = Campaign({"k": range(4)}).run(simulate, 4, workers=4, executor=client.get_executor())
    assert list(campaign.to_frame().sort_values("k")["status"]) == ["failed"] + ["done"] * 3
    assert (tmp_path / "starts").read_text() == "...."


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


def link_with_requirements(name, folder):
    """Link an installed distribution into a folder, with all that it requires."""
    distribution = metadata.distribution(name)
    for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
        if not (folder / top).exists():
            (folder / top).symlink_to(distribution.locate_file(top))
    for requirement in map(Requirement, distribution.requires or []):
        if requirement.marker is None or requirement.marker.evaluate({"extra": ""}):
            link_with_requirements(requirement.name, folder)


@pytest.fixture
def bare_client(tmp_path):
    """A scheduler and a worker that can import Dask and the standard library, and nothing else."""
    (folder := tmp_path / "packages").mkdir()
    link_with_requirements("distributed", folder)
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared += ["--scheduler-file", str(tmp_path / "scheduler.json")]
    processes = [
        subprocess.Popen(
            [sys.executable, "-S", "-m", f"distributed.cli.dask_{role}", *shared, *options],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(folder)},
        )
        for role, options in [("scheduler", ["--port", "0"]), ("worker", ["--no-nanny"])]
    ]
    try:
        with Client(scheduler_file=tmp_path / "scheduler.json", timeout=30) as client:
            client.wait_for_workers(1, timeout=30)
            yield client
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_worker_needs_nothing_but_dask(bare_client):
    class DivergedError(Exception):
        pass

    def simulate(run):
        from importlib.util import find_spec

        if any(map(find_spec, ["joblib", "numpy", "lattice_sampler"])):
            raise RuntimeError("The environment is not bare.")
        if run["k"] == 0:
            raise DivergedError("at step 7")
        return run["k"] * run["a"]

    options = {"executor": bare_client.get_executor(), "verbose": False}
    frame = Campaign({"k": range(3), "a": (1, 2)}).run(simulate, 3, **options).to_frame()
    frame = frame.sort_values("k")
    assert list(frame["message"]) == ["DivergedError: at step 7", "", ""]
    assert list(frame["y"][1:]) == list((frame["k"] * frame["a"])[1:])
    with pytest.raises(DivergedError):
        Campaign({"k": range(1)}).run(simulate, 1, **options)
