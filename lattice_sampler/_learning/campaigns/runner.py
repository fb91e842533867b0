"""One call of `Campaign.run`: the queue of runs, the threads that take from it, and their lock.

The calling thread asks the planner for runs before the queue is empty. Each worker has a thread
that makes one run at a time and stores its result, so no worker waits for a fit. A single worker
without an executor has no thread: the calling thread makes its runs too.
"""

import contextlib
import itertools
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from statistics import fmean

from lattice_sampler._common.progress import Notices
from lattice_sampler._learning.campaigns.arguments import read_goal
from lattice_sampler._learning.campaigns.attempt import Judge
from lattice_sampler._learning.campaigns.budget import Budget
from lattice_sampler._learning.campaigns.executors import ExecutorWorker, Outcome, Worker
from lattice_sampler._learning.campaigns.failures import CONTROL_ID, CircuitBreaker
from lattice_sampler._learning.campaigns.planner import Planner
from lattice_sampler._learning.campaigns.progress import ProgressLine
from lattice_sampler._learning.campaigns.responses import finite
from lattice_sampler._learning.campaigns.run import Run
from lattice_sampler._learning.campaigns.storage.store import Store

# The queue should outlast a choice that takes this many times as long as the last one did.
CHOICE_MARGIN = 2
# Waits are cut into pieces, since Ctrl-C does not always end one.
WAIT_SECONDS = 0.1
# Ctrl-C also kills the programs that a simulator has started. An exception is held this long, so
# that the calling thread hears of the interrupt first, and the run does not count as failed.
GRACE_SECONDS = 0.5


def queued_runs(store: Store, planner: Planner) -> list[Run]:
    """Return the runs that wait to be made, and unqueue any that are no longer feasible."""
    queued = store.table.with_status("queued")
    feasible = planner.domain.is_feasible(queued)
    store.update([run.unqueued() for run in itertools.compress(queued, ~feasible)])
    return list(itertools.compress(queued, feasible))


class Runner:
    """Makes runs until the budget is spent. The caller holds the store for writing."""

    def __init__(
        self, store: Store, planner: Planner, budget: Budget, workers: Sequence[Worker]
    ) -> None:
        self._store = store
        self._planner = planner
        self._budget = budget
        self._workers = workers
        self._has_threads = isinstance(workers[0], ExecutorWorker)
        self._choice_start = self._choice_seconds = 0.0
        self._notices = Notices()
        self._are_arguments_checked = False
        # The last call may have been interrupted before it could tell that `simulate` was broken.
        if store.table.usable_count == 0:
            store.update([run.requeued() for run in store.table.ended if run.is_simulated])

        self._lock = threading.Condition()  # It guards all that follows.
        self._queue = deque(queued_runs(store, planner))
        history = store.history(store.table.schema).states
        # Axial runs that start together all fail if their middle does, which shows no outage.
        allowance = len(workers) if budget.axial_size and not store.table.ended else 0
        self._breaker = CircuitBreaker(
            store.table, history, planner.domain.is_feasible, self._notices, allowance
        )
        self._judge = Judge(store, self._notices)
        self._in_flight: dict[int, int] = {}  # By id, each run's place in the order of starts.
        self._starts = itertools.count(1)
        self._run_seconds: list[float] = []  # How long the successes of this call took.
        self._error: BaseException | None = None  # The first that is not the simulator's fault.
        self._is_paused = False
        self._is_closed = False

    # The calling thread's part.

    def run(self, progress: ProgressLine) -> None:
        """Make the runs, and raise any error that has stopped them."""
        ending = "stopped"
        try:
            has_reached_tol = self._fill_queue_until_over(progress)
            if self._error is not None:
                raise self._error
            runs, error = self._breaker.verdict(self._store.table) or ([], None)
            self._store.update([run.requeued() for run in runs])
            self._notices.issue()
            if error is not None:
                raise error
            self._judge.warn_of_new_responses()
            read_goal(self._planner.goal, self._store.table)  # The first result may be the last.
            if self._run_seconds and self._are_arguments_checked:
                self._planner.warn_of_uncrossed_thresholds(self._store.table)
            if has_reached_tol or self._run_seconds or self._budget.has_goal:
                progress.measure(self._store.table, is_final=True)
            if self._budget.tol is None:
                ending = "done"
            elif has_reached_tol or progress.has_reached(self._budget.tol, self._store.table):
                ending = "tol reached"
            else:
                ending = "tol not reached"
        finally:
            progress.show(self._store.table, 0, ending)

    def _fill_queue_until_over(self, progress: ProgressLine) -> bool:
        """Return whether `tol` was reached. An error, unlike Ctrl-C, lets runs in flight end."""
        try:
            for worker in self._workers if self._has_threads else []:
                threading.Thread(target=self._serve, args=[worker], daemon=True).start()
            while self._wait_until_runs_are_needed(progress):
                if self._stop_at_tol():
                    return True
                self._notices.issue()
                self._queue_next_batch(progress)
            return False
        except Exception:
            self._pause()
            raise
        finally:
            with self._lock:
                self._is_closed = True  # Any runs in flight stay queued in the store.
                self._lock.notify_all()
            for worker in self._workers:
                worker.close()

    def _wait_until_runs_are_needed(self, progress: ProgressLine) -> bool:
        """Return True once the queue is short, or False once the call is over."""
        with self._lock:
            while not self._is_over():
                table = self._store.table
                if table.usable_count and not self._are_arguments_checked:
                    self._planner.check_arguments(table, self._budget.tol)
                    self._are_arguments_checked = True
                busy = len(self._in_flight)
                if self._takes_runs():
                    busy += len(self._queue)
                    left = self._budget.n - len(table.ended)
                    if busy < min(len(self._workers) + self._reserve(), left):
                        return True
                progress.show(table, min(busy, len(self._workers)))
                if not self._has_threads and self._may_start():
                    self._make(self._workers[0], self._take())
                else:
                    self._lock.wait(WAIT_SECONDS)
        return False

    def _reserve(self) -> int:
        """Return how many runs the workers would end during a choice, and so should be queued.

        Slow runs need none, and each choice then knows as much as it can. One worker always
        waits for the choice, so that its runs do not depend on timing.
        """
        if len(self._workers) == 1 or not self._run_seconds:
            return 0
        share = CHOICE_MARGIN * self._choice_seconds / max(fmean(self._run_seconds), 1e-9)
        return round(len(self._workers) * min(share, 1))

    def _stop_at_tol(self) -> bool:
        """Tell whether `tol` is reached, and is still so once the runs in flight have ended."""
        self._choice_start = time.monotonic()
        if not self._planner.has_reached(self._budget.tol, self._store.table):
            return False
        self._pause()
        if self._planner.has_reached(self._budget.tol, self._store.table):
            self._store.update([run.unqueued() for run in self._queue])
            return True
        self._resume([])
        self._choice_start = time.monotonic()
        return False

    def _queue_next_batch(self, progress: ProgressLine) -> None:
        with self._lock:
            table = self._store.table
            open_count = len(self._in_flight) + len(self._queue)
            least = max(self._reserve(), len(self._workers) - open_count)
        count = len(table.ended) + open_count
        adapt = count >= self._budget.design_size
        size = self._budget.batch_size(count, least)
        runs = self._planner.next_runs(size, table, adapt, is_last=count + size == self._budget.n)
        self._store.update(runs)
        self._resume(runs)
        if adapt:
            progress.measure(table, is_final=False)
        self._choice_seconds = time.monotonic() - self._choice_start

    def _pause(self) -> None:
        """Start no more runs, and wait for those in flight."""
        with self._lock:
            self._is_paused = True
            while self._in_flight:
                self._lock.wait(WAIT_SECONDS)

    def _resume(self, new_runs: list[Run]) -> None:
        with self._lock:
            self._queue.extend(new_runs)
            self._is_paused = False
            self._lock.notify_all()

    # What may happen next. Whoever calls these holds the lock.

    def _takes_runs(self) -> bool:
        """Tell whether a run from the queue could start, if there were one."""
        has_room = len(self._store.table.ended) + len(self._in_flight) < self._budget.n
        return has_room and self._error is None and self._breaker.state() == "closed"

    def _needs_control(self) -> bool:
        is_final = len(self._store.table.ended) >= self._budget.n
        return self._error is None and self._breaker.state(is_final) == "probing"

    def _may_start(self) -> bool:
        if self._is_paused or CONTROL_ID in self._in_flight:
            return False
        return self._needs_control() or (bool(self._queue) and self._takes_runs())

    def _is_over(self) -> bool:
        if isinstance(self._error, KeyboardInterrupt):
            return True
        return not (self._in_flight or self._takes_runs() or self._needs_control())

    def _take(self) -> Run:
        run = self._breaker.control() if self._needs_control() else self._queue.popleft()
        self._in_flight[run.id] = next(self._starts)
        return run

    # A worker's part.

    def _serve(self, worker: Worker) -> None:
        while True:
            with self._lock:
                self._lock.wait_for(lambda: self._is_closed or self._may_start())
                if self._is_closed:
                    return
                run = self._take()
            self._make(worker, run)

    def _make(self, worker: Worker, run: Run) -> None:
        outcome = None
        with self._keeping_errors():
            outcome = worker.make(run)
        with self._lock:
            if outcome is not None and outcome.message is not None and self._has_threads:
                self._lock.wait_for(lambda: self._is_closed, GRACE_SECONDS)
            start = self._in_flight.pop(run.id)
            if outcome is not None and not self._is_closed:
                with self._keeping_errors():
                    self._record(run, outcome, start)
            self._lock.notify_all()

    def _record(self, run: Run, outcome: Outcome, start: int) -> None:
        attempt = self._judge.attempt(run, outcome)
        if run.id == CONTROL_ID:
            self._breaker.add_control(attempt, self._store.table)
            return
        if finite(attempt.given):
            self._run_seconds.append(attempt.run.seconds or 0.0)
        self._breaker.add(run, attempt, start)
        self._store.add_results([*attempt.overturned, attempt.run], attempt.schema)

    @contextlib.contextmanager
    def _keeping_errors(self) -> Iterator[None]:
        """Keep the first error, for the calling thread to raise."""
        try:
            yield
        except BaseException as error:
            with self._lock:
                if self._error is None:
                    self._error = error
