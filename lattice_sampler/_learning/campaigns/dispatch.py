"""Hand queued runs to workers, and record each result the moment that it arrives."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

from lattice_sampler._learning.campaigns.endings import ending_of
from lattice_sampler._learning.campaigns.record import Record
from lattice_sampler._learning.campaigns.remote import Outcome
from lattice_sampler._learning.campaigns.runs import Run, response_form
from lattice_sampler._learning.campaigns.streaks import Streak
from lattice_sampler._learning.campaigns.workers import ExecutorWorker, Worker

# Waits are cut into pieces, since Ctrl-C does not always end one.
WAIT_SECONDS = 0.1
# Ctrl-C also kills the programs that a simulator has started. An exception is held this long, so
# that the calling thread hears of the interrupt first, and the run does not count as failed.
GRACE_SECONDS = 0.5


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
    streak : Streak
        The latest failures. While it is long, only its control run may start.
    error : exception or None
        What stopped the call without being the simulator's fault.
    """

    def __init__(self, record: Record, workers: Sequence[Worker], n: int) -> None:
        self._record = record
        self._workers = workers
        self._n = n
        self._inline = not isinstance(workers[0], ExecutorWorker)
        self.changed = threading.Condition()
        self.queue: deque[Run] = deque()
        self.ended = sum(run.has_ended for run in record.runs.values())
        self.failed = sum(run.status == "failed" for run in record.runs.values())
        self.in_flight = 0
        self.seconds: list[float] = []
        self.streak = Streak(record)
        self.error: BaseException | None = None
        self._started = 0
        self._is_controlling = self._paused = self._closed = False

    @property
    def is_halted(self) -> bool:
        """Whether no queued run may start."""
        has_enough = self.ended + self.in_flight >= self._n
        return self.error is not None or self.streak.is_long or has_enough

    @property
    def is_over(self) -> bool:
        """Whether nothing is in flight, and nothing more will be."""
        return self.is_halted and self.in_flight == 0 and not self._needs_control()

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
            self._take()(self._workers[0])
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

    def _needs_control(self) -> bool:
        return self.error is None and self.streak.needs_control(is_last=self.ended >= self._n)

    def _may_start(self) -> bool:
        if self._paused or self._is_controlling:
            return False
        return self._needs_control() or (bool(self.queue) and not self.is_halted)

    def _take(self) -> Callable[[Worker], None]:
        """Claim the next piece of work, and return the function by which a worker does it."""
        if self._needs_control():
            self._is_controlling = True
            return partial(self._make_control, self.streak.control())
        self.in_flight += 1
        self._started += 1
        return partial(self._make_queued, self.queue.popleft(), self._started)

    def _serve(self, worker: Worker) -> None:
        while True:
            with self.changed:
                self.changed.wait_for(lambda: self._closed or self._may_start())
                if self._closed:
                    return
                work = self._take()
            work(worker)

    def _make(self, worker: Worker, run: Run, end: Callable[[Outcome | None], None]) -> None:
        """Make a run, and call `end` under the lock: with None, if it is not to be recorded."""
        try:
            outcome = worker.make(run)
        except BaseException as error:
            with self.changed:
                self._stop_for(error)
                end(None)
                self.changed.notify_all()
            return
        with self.changed:
            if outcome.message is not None and not self._inline:
                self.changed.wait_for(lambda: self._closed, GRACE_SECONDS)
            try:
                end(None if self._closed else outcome)
            except BaseException as error:
                self._stop_for(error)
            self.changed.notify_all()

    def _stop_for(self, error: BaseException) -> None:
        """Keep the first error, which the calling thread raises."""
        if self.error is None:
            self.error = error

    def _make_control(self, control: Run, worker: Worker) -> None:
        def end(outcome: Outcome | None) -> None:
            self._is_controlling = False
            if outcome is not None:
                form = response_form(self._record.runs.values())
                self.streak.end_control(ending_of(control, outcome, form))

        self._make(worker, control, end)

    def _make_queued(self, queued: Run, started: int, worker: Worker) -> None:
        def end(outcome: Outcome | None) -> None:
            self.in_flight -= 1
            if outcome is None:
                return
            ending = ending_of(queued, outcome, response_form(self._record.runs.values()))
            self.ended += 1
            if ending.run.status == "failed":
                self.failed += 1
            if ending.has_response:
                self.seconds.append(ending.run.seconds or 0.0)
            self.streak.add(queued, ending, started)
            self._record.keep(ending.run)

        self._make(worker, queued, end)
