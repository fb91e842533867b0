"""Several workers: joblib's processes, a user's executor, and what can go wrong with them."""

import itertools
import os
import sys
import threading
import time
import weakref
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from lattice_sampler import Campaign, Surrogate
from lattice_sampler._learning.campaigns.executors import make_workers
from lattice_sampler._learning.campaigns.run import Run

BOUNDS = {"a": (0, 1), "b": (0, 1)}
# No test should need this long; it only turns a deadlock into a failure.
PATIENCE = 50


def wave(run):
    return np.sin(5 * run["a"]) + run["b"]


@pytest.fixture
def threads():
    with ThreadPoolExecutor(8) as executor:
        yield executor


@pytest.mark.slow
def test_as_many_runs_as_workers_are_in_flight_and_no_more(threads):
    together, active, counts = threading.Barrier(4), set(), []

    def simulate(run):
        active.add(run["a"])
        counts.append(len(active))
        together.wait(PATIENCE)
        active.remove(run["a"])
        return wave(run)

    campaign = Campaign(BOUNDS, rng=0).run(simulate, 16, workers=4, executor=threads)
    assert (max(counts), len(counts)) == (4, 16)
    assert not np.isnan(campaign.y).any()
    assert pdist(campaign.X).min() > 0.05
    assert threads.submit(int).result() == 0  # It is still open.


@pytest.mark.slow
def test_a_slow_run_holds_up_no_other(threads):
    calls, last = itertools.count(1), threading.Event()

    def simulate(run):
        if (call := next(calls)) == 14:
            last.set()
        assert call > 1 or last.wait(PATIENCE)
        return wave(run)

    campaign = Campaign(BOUNDS, rng=0).run(simulate, 14, workers=2, executor=threads)
    assert not np.isnan(campaign.y).any()


@pytest.mark.slow
def test_a_result_reaches_the_disk_during_a_fit(threads, tmp_path, monkeypatch):
    calls, fitting, fit, seen = itertools.count(), threading.Event(), Surrogate.fit, []

    def simulate(run):
        assert next(calls) > 0 or fitting.wait(PATIENCE)
        return wave(run)

    def slow_fit(model, X, y):
        reader, deadline = Campaign(BOUNDS, tmp_path / "runs"), time.monotonic() + PATIENCE
        fitting.set()
        while not seen and len(reader.y) < 8 and time.monotonic() < deadline:
            time.sleep(0.01)
        seen.append((len(y), len(reader.y)))
        return fit(model, X, y)

    monkeypatch.setattr(Surrogate, "fit", slow_fit)
    Campaign(BOUNDS, tmp_path / "runs").run(simulate, 20, workers=2, executor=threads)
    assert seen[0][0] < seen[0][1] == 8


@pytest.mark.slow
def test_quick_failures_do_not_stop_a_call_whose_slow_runs_succeed(threads):
    calls, enough = itertools.count(), threading.Event()

    def simulate(run):
        if (call := next(calls)) == 6:
            enough.set()
        if call == 0:
            enough.wait(PATIENCE)
            time.sleep(0.2)
        return np.nan if 1 <= call <= 6 else wave(run)

    campaign = Campaign(BOUNDS, rng=0).run(simulate, 12, workers=2, executor=threads)
    assert (len(campaign.y), np.isnan(campaign.y).sum()) == (12, 6)


@pytest.mark.slow
def test_tol_keeps_the_runs_in_flight_and_leaves_none_open(threads):
    calls = []

    def simulate(run):
        calls.append(run)
        time.sleep(0.1 * run["b"])
        return wave(run)

    campaign = Campaign(BOUNDS, rng=0).run(simulate, 500, workers=4, executor=threads, tol=0.05)
    assert campaign.error <= 0.05
    assert list(campaign.to_frame()["status"]) == ["done"] * len(calls)
    assert len(calls) < 80


class Faulty(ThreadPoolExecutor):
    """An executor that loses some of the runs that it is given."""

    def __init__(self, loses, error):
        super().__init__(2)
        self.loses, self.error, self.count = loses, error, itertools.count()

    def submit(self, task):
        if not self.loses(next(self.count)):
            return super().submit(task)
        future = Future()
        future.cancel() if self.error is None else future.set_exception(self.error)
        return future


@pytest.mark.parametrize("error", [ConnectionError("lost"), None])
def test_a_run_that_the_executor_loses_is_sent_again(error):
    with Faulty(lambda k: k % 2, error) as executor:
        assert not np.isnan(Campaign(BOUNDS).run(wave, 5, executor=executor).y).any()


def test_a_broken_executor_fails_no_run_and_those_in_flight_are_kept(threads):
    campaign = Campaign(BOUNDS)
    with Faulty(lambda k: k > 0, BrokenExecutor("gone")) as executor, pytest.raises(BrokenExecutor):
        campaign.run(lambda run: time.sleep(0.2) or 1, 5, workers=2, executor=executor)
    assert sorted(campaign.to_frame()["status"]) == ["done"] + ["queued"] * 4
    threads.shutdown()
    with pytest.raises(RuntimeError, match="after shutdown"):
        campaign.run(wave, 5, executor=threads)
    assert not np.isnan(campaign.run(wave, 5).y).any()


class TerminatedWorkerError(BrokenExecutor):
    """It has the name of loky's error for a worker that has died."""


def test_a_users_pool_that_stays_broken_raises_and_fails_no_run(quick_choices):
    campaign = Campaign(BOUNDS)
    campaign.tell([[0.5, 0.5]], [1])
    with (
        Faulty(lambda k: True, TerminatedWorkerError()) as executor,
        pytest.raises(TerminatedWorkerError),
    ):
        campaign.run(wave, 2, executor=executor)
    assert list(campaign.to_frame()["status"]) == ["done", "queued"]


class SharedProcess(ThreadPoolExecutor):
    """Four threads of one process, which the run with id 1 kills under all four, twice."""

    def __init__(self):
        super().__init__(4)
        self.active, self.starts, self.crowds = set(), [], []
        self.together = threading.Barrier(4)

    def simulate(self, run, key):
        self.starts.append(key)
        if self.starts.count(key) <= 2:
            self.together.wait(PATIENCE)
            raise Died
        self.active.add(key)
        time.sleep(0.02)  # Any run that may start beside this one has time to.
        self.crowds.append(len(self.active))
        self.active.remove(key)
        if key == 1:
            raise Died
        return key

    def submit(self, task):
        def guarded():
            try:
                return task()
            except Died:
                raise TerminatedWorkerError from None

        return super().submit(guarded)


class Died(BaseException):
    """No simulator can catch the death of its process."""


@pytest.mark.slow
def test_a_suspect_is_tried_alone_before_it_is_blamed(quick_choices):
    with SharedProcess() as pool:
        campaign = Campaign(BOUNDS).run(pool.simulate, 4, workers=4, executor=pool, pass_id=True)
    assert list(campaign.to_frame()["status"]) == ["failed", "done", "done", "done"]
    assert pool.crowds == [1] * 4


@pytest.mark.slow
def test_classes_that_only_workers_can_import_fail_only_their_runs(tmp_path, quick_choices):
    (tmp_path / "only_there.py").write_text("class Diverged(Exception): ...\nclass Odd: ...")

    def simulate(run, key):
        sys.path.append(str(tmp_path))
        import only_there

        if key == 1:
            raise only_there.Diverged("at step 7")
        return only_there.Odd() if key == 2 else key

    frame = Campaign(BOUNDS).run(simulate, 3, workers=2, pass_id=True).to_frame()
    assert list(frame["status"]) == ["failed", "failed", "done"]
    assert frame["message"][0] == "Diverged: at step 7"
    assert "No module named 'only_there'" in frame["message"][1]


@pytest.mark.slow
def test_a_dead_process_costs_no_other_run_and_a_deadly_run_ends(tmp_path):
    def simulate(run):  # A nested function travels as one from a notebook does.
        with open(tmp_path / str(run["k"]), "a") as log:
            attempt = log.tell()
            log.write(".")
        if run["k"] == 0 or (run["k"] == 1 and attempt == 0):
            os._exit(1)
        return os.getpid()

    frame = Campaign({"k": range(4)}).run(simulate, 4, workers=2).to_frame().sort_values("k")
    assert list(frame["status"]) == ["failed", "done", "done", "done"]
    assert "worker died" in frame["message"].iloc[0]
    assert [(tmp_path / str(k)).read_text() for k in range(4)] == ["...", "..", ".", "."]
    assert os.getpid() not in list(frame["y"])


@pytest.mark.slow
def test_errors_come_back_from_processes_even_if_they_cannot_be_pickled():
    class SolverError(Exception):
        pass

    def broken(run):
        raise SolverError("no licence")

    def worse(run):
        raise SolverError("no licence", threading.Lock())

    with pytest.raises(SolverError, match="no licence") as raised:
        Campaign(BOUNDS).run(broken, 2, workers=2)
    assert "in broken" in raised.value.__notes__[0]
    with pytest.raises(RuntimeError, match=r"SolverError.*no licence"):
        Campaign(BOUNDS).run(worse, 2, workers=2)


@pytest.mark.slow
def test_a_simulator_that_cannot_be_sent_fails_no_run():
    campaign, lock = Campaign(BOUNDS), threading.Lock()
    with pytest.raises(Exception, match="pickle"):
        campaign.run(lambda run: lock.locked(), 3, workers=2)
    assert set(campaign.to_frame()["status"]) == {"queued"}


def test_the_future_of_a_run_that_has_ended_is_let_go():
    """Dask makes a run again if its worker is lost while the future is held."""

    class Immediate:
        def submit(self, task):
            future = Future()
            future.set_result(task())
            futures.append(weakref.ref(future))
            return future

    futures = []
    (worker,) = make_workers(len, pass_id=False, workers=1, n=1, executor=Immediate())
    assert worker.make(Run(1, "queued", {"a": 0.5}, {})).value == 1
    assert [held() for held in futures] == [None]


def test_a_worker_for_each_core_is_another_process_even_on_one_core(monkeypatch, quick_choices):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    campaign = Campaign(BOUNDS).run(lambda run: os.getpid(), 3, workers=-1, verbose=False)
    (pid,) = set(campaign.y)
    assert pid > 0
    assert pid != os.getpid()
