"""One call of `Campaign.run`: choose runs ahead of the workers, until it is time to stop."""

import time
from collections.abc import Sequence
from itertools import compress
from statistics import fmean
from typing import Any

from lattice_sampler._learning.acquisition.next_batch import MAX_BATCH
from lattice_sampler._learning.campaigns.best import standings
from lattice_sampler._learning.campaigns.dispatch import Dispatcher
from lattice_sampler._learning.campaigns.learner import Learner
from lattice_sampler._learning.campaigns.record import Record
from lattice_sampler._learning.campaigns.report import Report
from lattice_sampler._learning.campaigns.runs import Run, count_usable, response_form
from lattice_sampler._learning.campaigns.schedule import Schedule
from lattice_sampler._learning.campaigns.stopping import has_reached, tolerances
from lattice_sampler._learning.campaigns.workers import Worker

# The queue should outlast a choice that takes this many times as long as the last one did.
CHOICE_MARGIN = 2


def queued_runs(record: Record, learner: Learner) -> list[Run]:
    """Return the runs that wait to be made, and unqueue any that are now infeasible."""
    queued = [run for run in record.runs.values() if run.status == "queued"]
    feasible = learner.is_feasible(queued)
    record.update([run.unqueued() for run in compress(queued, ~feasible)])
    return list(compress(queued, feasible))


class Loop:
    """The calling thread's part. The caller holds the record for writing."""

    def __init__(
        self,
        record: Record,
        learner: Learner,
        workers: Sequence[Worker],
        n: int,
        tol: Any,
        verbose: bool,
    ) -> None:
        self._record = record
        self._learner = learner
        self._n = n
        self._tol = tol
        self._workers = len(workers)
        self._report = Report(n, verbose, has_goal=learner.goal is not None)
        self._schedule = Schedule(n, learner.cube.d, tol is not None, learner.goal is not None)
        self._choice_seconds = 0.0
        # The last call may have been interrupted before it could tell that its simulator was
        # broken. Runs that were told have no time, and stay as they are.
        if count_usable(runs := self._runs()) == 0:
            record.update([run.requeued() for run in runs if run.seconds is not None])
        queued = queued_runs(record, learner)
        self._dispatcher = Dispatcher(record, workers, n)
        self._dispatcher.add(queued)

    def _runs(self) -> list[Run]:
        return list(self._record.runs.values())

    def run(self) -> None:
        """Make the runs. Any error but Ctrl-C first lets those in flight end, and keeps them."""
        dispatcher = self._dispatcher
        ending = "stopped"
        try:
            try:
                dispatcher.start()
                reached = False
                while not reached and self._wait_for_need():
                    reached = self._stop_or_choose()
            except Exception:
                dispatcher.drain()
                raise
            finally:
                dispatcher.close()
            self._raise_failure()
            self._learner.read_goal(self._runs())  # The only result may have been the last.
            if reached or dispatcher.seconds or self._learner.goal is not None:
                self._measure(self._runs(), is_final=True)
            if self._tol is None:
                ending = "done"
            else:
                ending = "tol reached" if reached else "tol not reached"
        finally:
            self._report.show(dispatcher.ended, dispatcher.failed, 0, ending)

    def _reserve(self) -> int:
        """Return how many runs the workers would end during a choice, and so should be queued.

        Slow runs need none, and each choice then knows as much as it can. One worker always
        waits for the choice, so that its runs do not depend on timing.
        """
        if self._workers == 1 or not (seconds := self._dispatcher.seconds):
            return 0
        share = CHOICE_MARGIN * self._choice_seconds / max(fmean(seconds), 1e-9)
        return round(self._workers * min(share, 1))

    def _wait_for_need(self) -> bool:
        """Wait until new runs are needed. Return False if the call is over instead."""
        dispatcher = self._dispatcher
        checked = False
        with dispatcher.changed:
            while not dispatcher.is_over:
                if isinstance(dispatcher.error, KeyboardInterrupt):
                    break
                checked = checked or self._check_arguments()
                open_runs = dispatcher.in_flight + len(dispatcher.queue)
                wanted = min(self._workers + self._reserve(), self._n - dispatcher.ended)
                if open_runs < wanted and not dispatcher.is_halted:
                    return True
                # Queued runs that have a free worker are about to start.
                busy = dispatcher.in_flight if dispatcher.is_halted else open_runs
                self._report.show(dispatcher.ended, dispatcher.failed, min(busy, self._workers))
                dispatcher.wait()
        return False

    def _check_arguments(self) -> bool:
        """Refuse a threshold, goal or tol that does not suit the responses, once there are any."""
        ended = [run for run in self._runs() if run.has_ended]
        if response_form(ended) is None:
            return False
        self._learner.read_goal(ended)
        thresholds = self._learner.thresholds(ended)
        if self._tol is not None:
            tolerances(self._tol, ended, thresholds)
        return True

    def _measure(self, runs: list[Run], is_final: bool) -> None:
        """Update the figures on the line of progress, if there is one."""
        if not self._report.verbose:
            return
        if self._learner.goal is None:
            self._report.figures = self._learner.errors(runs)
        elif len(values := standings(self._learner, runs, quick=not is_final).best_so_far):
            self._report.figures = values[-1:]

    def _has_reached_tol(self) -> bool:
        return self._tol is not None and has_reached(self._tol, self._learner, self._runs())

    def _stop_or_choose(self) -> bool:
        """Return True if `tol` is reached, and otherwise queue the next batch."""
        dispatcher, learner = self._dispatcher, self._learner
        start = time.monotonic()
        if self._has_reached_tol():
            dispatcher.drain()
            if self._has_reached_tol():
                self._record.update([run.unqueued() for run in dispatcher.queue])
                return True
            dispatcher.add([])
            start = time.monotonic()
        with dispatcher.changed:
            runs = self._runs()
            open_runs = dispatcher.in_flight + len(dispatcher.queue)
            count = dispatcher.ended + open_runs
            reserve = self._reserve()
        size = max(self._schedule.batch_size(count), reserve, self._workers - open_runs)
        adapt = count >= self._schedule.design_size
        settings = learner.choose(min(size, self._n - count, MAX_BATCH), runs, adapt)
        new = self._record.numbered(settings, "queued")
        self._record.update(new)
        dispatcher.add(new)
        if adapt:
            self._measure(runs, is_final=False)
        self._choice_seconds = time.monotonic() - start
        return False

    def _raise_failure(self) -> None:
        """Raise the error that stopped the call, if one did."""
        dispatcher = self._dispatcher
        if dispatcher.error is not None:
            raise dispatcher.error
        if (stop := dispatcher.streak.stop()) is not None:
            self._record.update([run.requeued() for run in stop.runs])
            raise stop.error
