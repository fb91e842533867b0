"""Hand queued runs to workers, and record each result the moment that it arrives."""

import threading
from collections import deque
from collections.abc import Sequence

from lattice_sampler._learning.campaigns.record import Record
from lattice_sampler._learning.campaigns.remote import MAX_MESSAGE, Outcome
from lattice_sampler._learning.campaigns.results import with_result
from lattice_sampler._learning.campaigns.runs import Response, Run, response_form
from lattice_sampler._learning.campaigns.workers import ExecutorWorker, Worker

# This many failures before any success stop a call. If half of the region fails, bad luck
# alone does that in under 2% of campaigns.
FIRST_FAILURES = 6
# Waits are cut into pieces, since Ctrl-C does not always end one.
WAIT_SECONDS = 0.1
# Ctrl-C also kills the programs that a simulator has started. An exception is held this long, so
# that the calling thread hears of the interrupt first, and the run does not count as failed.
GRACE_SECONDS = 0.5


def _ended(run: Run, outcome: Outcome, form: Response) -> tuple[Run, BaseException | None]:
    """Return the run as it has ended and, if it failed, an error that says why."""
    run = run._replace(seconds=outcome.seconds and float(f"{outcome.seconds:.4g}"))
    if outcome.message is not None:
        error = RuntimeError(outcome.message) if outcome.error is None else outcome.error
        return run._replace(status="failed", message=outcome.message), error
    try:
        run = with_result(run, outcome.value, form)
    except ValueError as unfit:
        returned = repr(outcome.value)[:MAX_MESSAGE]
        run = run._replace(status="failed", message=f"{unfit}: simulate returned {returned}")
    if run.status == "done":
        return run, None
    return run, ValueError(f"simulate gave no usable result at {run.x}: {run.message}.")


class Dispatcher:
    """A queue of runs, and a thread for each worker that takes from it until n runs have ended.

    Those threads write the results, so that neither they nor the workers wait for a fit. One
    worker without an executor has no thread: `wait` makes its runs.

    Attributes
    ----------
    changed : threading.Condition
        Guards the other attributes.
    ended, failed, in_flight : int
        The first two count the runs of earlier calls too.
    seconds : list of float
        How long the successful runs of this call took.
    first_failures : list of (Run, exception)
        This call's failures, for as long as it has had no success.
    error : exception or None
        What stopped the call without being the simulator's fault.
    """

    def __init__(self, record: Record, workers: Sequence[Worker], n: int) -> None:
        self._record, self._workers, self._n = record, workers, n
        self._inline = not isinstance(workers[0], ExecutorWorker)
        self.changed = threading.Condition()
        self.queue: deque[Run] = deque()
        self.ended = sum(run.has_ended for run in record.runs.values())
        self.failed = sum(run.status == "failed" for run in record.runs.values())
        self.in_flight = self._new_failures = 0
        self.seconds: list[float] = []
        self.first_failures: list[tuple[Run, BaseException]] = []
        self.error: BaseException | None = None
        self._paused = self._closed = False

    @property
    def seems_broken(self) -> bool:
        """Whether the first runs have all failed. One that is still in flight may undo that."""
        return bool(self.first_failures) and self._new_failures >= FIRST_FAILURES

    @property
    def is_halted(self) -> bool:
        """Whether no further run may start."""
        return self.error is not None or self.seems_broken or self.ended + self.in_flight >= self._n

    def start(self) -> None:
        """Start the threads."""
        for worker in [] if self._inline else self._workers:
            threading.Thread(target=self._serve, args=[worker], daemon=True).start()

    def add(self, runs: Sequence[Run]) -> None:
        """Queue runs that are already recorded, and undo `drain`."""
        with self.changed:
            self.queue.extend(runs)
            self._paused = False
            self.changed.notify_all()

    def wait(self) -> None:
        """Let some work be done. The caller holds `changed`."""
        if self._inline and self._may_start():
            self._make(self._workers[0], self._take())
        else:
            self.changed.wait(WAIT_SECONDS)

    def drain(self) -> None:
        """Start no more runs, and wait for those in flight."""
        with self.changed:
            self._paused = True
            while self.in_flight:
                self.changed.wait(WAIT_SECONDS)

    def close(self) -> None:
        """Give up the runs in flight, which stay queued in the record."""
        with self.changed:
            self._closed = True
            self.changed.notify_all()
        for worker in self._workers:
            worker.close()

    def _may_start(self) -> bool:
        return bool(self.queue) and not self._paused and not self.is_halted

    def _take(self) -> Run:
        self.in_flight += 1
        return self.queue.popleft()

    def _serve(self, worker: Worker) -> None:
        while True:
            with self.changed:
                self.changed.wait_for(lambda: self._closed or self._may_start())
                if self._closed:
                    return
                run = self._take()
            self._make(worker, run)

    def _make(self, worker: Worker, run: Run) -> None:
        try:
            outcome = worker.make(run)
            with self.changed:
                if outcome.message is not None and not self._inline:
                    self.changed.wait_for(lambda: self._closed, GRACE_SECONDS)
                if not self._closed:
                    self._end(run, outcome)
        except BaseException as error:  # The calling thread raises it.
            with self.changed:
                self.error = error if self.error is None else self.error
                self.in_flight -= 1
                self.changed.notify_all()

    def _end(self, queued: Run, outcome: Outcome) -> None:
        run, error = _ended(queued, outcome, response_form(self._record.runs.values()))
        self._record.update([run])
        self.failed += error is not None
        if error is None:
            self.seconds.append(run.seconds or 0.0)
            self.first_failures.clear()
        elif not self.seconds:
            self.first_failures.append((run, error))
            # A run that stopped an earlier call is no new evidence. If it counted, a design that
            # starts where the simulator really fails could never get past its start.
            self._new_failures += queued.message is None
        self.ended, self.in_flight = self.ended + 1, self.in_flight - 1
        self.changed.notify_all()
