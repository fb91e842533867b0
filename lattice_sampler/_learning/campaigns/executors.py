"""Where a run is made: in this thread, on the user's executor, or in a process of our own."""

import contextlib
import inspect
import os
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from functools import partial
from typing import Any, NamedTuple

from joblib import cpu_count
from joblib.externals.loky import ProcessPoolExecutor

from lattice_sampler._common.validation import check_workers
from lattice_sampler._learning.campaigns import remote
from lattice_sampler._learning.campaigns.run import Run

# A run that is lost this often, each time with its worker, is taken to be the cause.
ATTEMPTS = 3
# What loky and Dask raise when a worker dies. They are named, since Dask is optional.
WORKER_DEATHS = ("TerminatedWorkerError", "KilledWorker")
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# An idle process ends after this, and starts again on demand. On Windows, so does an orphan.
IDLE_SECONDS = 300


class Outcome(NamedTuple):
    """What `simulate` returned, or else its exception as a message and, if it can travel, whole."""

    value: Any
    seconds: float | None
    message: str | None = None
    error: BaseException | None = None


def _outcome(result: Any, is_pickled: bool, seconds: float, message: str | None) -> Outcome:
    """Read what `remote.call` has returned."""
    if is_pickled:
        try:
            result = pickle.loads(result)
        except Exception as error:
            unread = f"its result cannot be read in the calling process: {error!r}"
            return Outcome(None, seconds, message or unread[: remote.MAX_MESSAGE])
    return Outcome(result, seconds) if message is None else Outcome(None, seconds, message, result)


class RemoteFunction:
    """A function of `remote` that is pickled as source, so that a worker need import nothing."""

    def __init__(self, name: str) -> None:
        self.__name__ = name

    def __call__(self, *arguments: Any) -> Any:
        return getattr(remote, self.__name__)(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        names = {"source": inspect.getsource(remote), "scope": {}, "name": self.__name__}
        return eval, ("exec(source, scope) or scope[name]", names)


class Turns:
    """Lets the runs on one executor be in flight together, or one of them alone."""

    def __init__(self) -> None:
        self._entry = threading.Lock()
        self._changed = threading.Condition()
        self._in_flight = 0

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Wait for any run that is to be alone."""
        with self._entry, self._changed:
            self._in_flight += 1
        try:
            yield
        finally:
            with self._changed:
                self._in_flight -= 1
                self._changed.notify_all()

    @contextlib.contextmanager
    def alone(self) -> Iterator[None]:
        """Let no other run start, and wait for those in flight."""
        with self._entry:
            with self._changed:
                self._changed.wait_for(lambda: self._in_flight == 0)
            yield


def _count_deaths(errors: list[Exception]) -> int:
    """Return how many workers died under a run, given the errors of its attempts."""
    # A pool that stays broken raises one error again and again, which blames no run.
    deaths = {error for error in errors if type(error).__name__ in WORKER_DEATHS}
    # Dask reports a death only once it has itself sent the run to several workers.
    return sum(1 + getattr(error, "allowed_failures", 0) for error in deaths)


class Worker:
    """Makes one run at a time, in the calling thread."""

    def __init__(self, simulate: Callable[..., Any], pass_id: bool) -> None:
        self._simulate = simulate
        self._pass_id = pass_id

    def _task(self, run: Run) -> Callable[[], Any]:
        arguments = [run.settings(), run.id] if self._pass_id else [run.settings()]
        # One callable hides the arguments from Dask, which would look for tasks in them.
        call = RemoteFunction("call")
        return partial(call, self._simulate, arguments, remote.this_process(), uuid.uuid4().hex)

    def make(self, run: Run) -> Outcome:
        """Return what the simulator did. An exception from here is never the simulator's."""
        return _outcome(*self._task(run)())

    def close(self) -> None:
        """Give up the run in flight, if there is one. Any thread may call this."""


class ExecutorWorker(Worker):
    """Keeps one run in flight on an executor, which it never shuts down."""

    def __init__(
        self, simulate: Callable[..., Any], pass_id: bool, executor: Executor | None, turns: Turns
    ) -> None:
        super().__init__(simulate, pass_id)
        self._executor = executor
        self._turns = turns
        self._mutex = threading.Lock()
        self._closed = False
        self._future: Future[Any] | None = None

    def _submit(self, task: Callable[[], Any]) -> Future[Any]:
        assert self._executor is not None
        return self._executor.submit(task)

    def _attempt(self, run: Run) -> Outcome:
        with self._mutex:
            if self._closed:
                raise CancelledError
            future = self._future = self._submit(self._task(run))
        try:
            return _outcome(*future.result())
        finally:
            # While a future is held, Dask makes its run again whenever that worker is lost.
            self._future = None

    def make(self, run: Run) -> Outcome:
        errors: list[Exception] = []
        while len(errors) < ATTEMPTS:
            # Runs may share a process, so the attempt that could convict a run is made alone.
            deaths = _count_deaths(errors)
            is_suspect = deaths >= ATTEMPTS - 1
            try:
                with self._turns.alone() if is_suspect else self._turns.together():
                    return self._attempt(run)
            except Exception as error:
                errors.append(error)
            if is_suspect and _count_deaths(errors) > deaths:
                message = f"its worker died in each of {_count_deaths(errors)} attempts"
                return Outcome(None, None, message, errors[-1])
        errors[0].add_note(
            f"The executor could not make the run with id {run.id}, which has not failed: "
            "the next call of run makes it."
        )
        raise errors[0]

    def close(self) -> None:
        with self._mutex:
            self._closed = True
        if future := self._future:
            future.cancel()


class ProcessWorker(ExecutorWorker):
    """A process of joblib's. Each has its own pool, so that its death costs no other run."""

    _executor: Any

    def __init__(self, simulate: Callable[..., Any], pass_id: bool, workers: int) -> None:
        super().__init__(simulate, pass_id, None, Turns())
        threads = str(max(cpu_count() // workers, 1))
        self._environment = {name: os.environ.get(name, threads) for name in THREAD_LIMITS}

    def _submit(self, task: Callable[[], Any]) -> Future[Any]:
        if self._executor is None:
            self._executor = ProcessPoolExecutor(
                max_workers=1,
                timeout=IDLE_SECONDS,
                initializer=RemoteFunction("die_with"),
                initargs=(os.getpid(),),
                env=self._environment,
            )
        return super()._submit(task)

    def _attempt(self, run: Run) -> Outcome:
        try:
            return super()._attempt(run)
        except Exception:
            with self._mutex:
                self._stop(kill=True)  # The next attempt starts another process.
            raise

    def _stop(self, kill: bool) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=kill)
            self._executor = None

    def close(self) -> None:
        with self._mutex:
            self._closed = True
            self._stop(kill=self._future is not None)


def make_workers(
    simulate: Callable[..., Any], pass_id: bool, workers: int, n: int, executor: Executor | None
) -> list[Worker]:
    """Return the workers for a budget of n runs. No process starts before its first run."""
    count = min(check_workers(workers), max(n, 2))
    if executor is not None:
        turns = Turns()
        return [ExecutorWorker(simulate, pass_id, executor, turns) for _ in range(count)]
    if workers == 1:
        return [Worker(simulate, pass_id)]
    return [ProcessWorker(simulate, pass_id, count) for _ in range(count)]
