"""Hand queued runs to workers, and record each result the moment that it arrives."""

import contextlib
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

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


class Task(NamedTuple):
    """A run, and its place in the order in which this call starts runs. A control has no place."""

    run: Run
    started: int | None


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

    def _needs_control(self) -> bool:
        return self.error is None and self.streak.needs_control(is_last=self.ended >= self._n)

    def _may_start(self) -> bool:
        if self._paused or self._is_controlling:
            return False
        return self._needs_control() or (bool(self.queue) and not self.is_halted)

    def _take(self) -> Task:
        """Claim the next run: the control if one is due, and else the first in the queue."""
        if self._needs_control():
            self._is_controlling = True
            return Task(self.streak.control(), None)
        self.in_flight += 1
        self._started += 1
        return Task(self.queue.popleft(), self._started)

    def _serve(self, worker: Worker) -> None:
        while True:
            with self.changed:
                self.changed.wait_for(lambda: self._closed or self._may_start())
                if self._closed:
                    return
                task = self._take()
            self._make(worker, task)

    def _make(self, worker: Worker, task: Task) -> None:
        outcome = None
        with self._keeping_errors():
            outcome = worker.make(task.run)
        with self.changed:
            if outcome is not None and outcome.message is not None and not self._inline:
                self.changed.wait_for(lambda: self._closed, GRACE_SECONDS)
            if task.started is None:
                self._is_controlling = False
            else:
                self.in_flight -= 1
            if outcome is not None and not self._closed:
                with self._keeping_errors():
                    self._end(task, outcome)
            self.changed.notify_all()

    @contextlib.contextmanager
    def _keeping_errors(self) -> Iterator[None]:
        """Keep the first error, for the calling thread to raise."""
        try:
            yield
        except BaseException as error:
            with self.changed:
                if self.error is None:
                    self.error = error

    def _end(self, task: Task, outcome: Outcome) -> None:
        ending = ending_of(task.run, outcome, response_form(self._record.runs.values()))
        if task.started is None:
            self.streak.end_control(ending)
            return
        self.ended += 1
        if ending.run.status == "failed":
            self.failed += 1
        if ending.has_response:
            self.seconds.append(ending.run.seconds or 0.0)
        self.streak.add(task.run, ending, task.started)
        self._record.keep(ending.run)
