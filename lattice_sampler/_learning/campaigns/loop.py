"""One call of `Campaign.run`: choose runs ahead of the workers, until it is time to stop."""

import time
from collections.abc import Sequence
from itertools import compress
from statistics import fmean
from typing import Any

from lattice_sampler._learning.batches.batch import MAX_BATCH
from lattice_sampler._learning.campaigns.dispatch import Dispatcher
from lattice_sampler._learning.campaigns.learner import Learner, count_done
from lattice_sampler._learning.campaigns.record import Record
from lattice_sampler._learning.campaigns.report import Report
from lattice_sampler._learning.campaigns.runs import Run, response_form
from lattice_sampler._learning.campaigns.schedule import batch_size, design_size
from lattice_sampler._learning.campaigns.stopping import has_reached, tolerances
from lattice_sampler._learning.campaigns.workers import Worker

# The queue should outlast a choice that takes this many times as long as the last one did.
CHOICE_MARGIN = 2


def _requeued(runs: Sequence[Run]) -> list[Run]:
    """Return failed runs as to be made again. They keep their messages until then."""
    return [Run(run.id, "queued", run.x, message=run.message) for run in runs]


def queued_runs(record: Record, learner: Learner) -> list[Run]:
    """Return the runs that an earlier call left unmade, and drop any that are now infeasible."""
    queued = [run for run in record.runs.values() if run.status == "queued"]
    feasible = learner.is_feasible(queued)
    record.update([run._replace(status="dropped") for run in compress(queued, ~feasible)])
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
        self._record, self._learner, self._n, self._tol = record, learner, n, tol
        self._workers, self._report = len(workers), Report(n, verbose)
        self._choice_seconds = 0.0
        # The last call may have been interrupted before it could tell that its simulator was
        # broken. Runs that were told have no time, and stay as they are.
        if count_done(runs := self._runs()) == 0:
            record.update(_requeued([run for run in runs if run.seconds is not None]))
        self._dispatcher = Dispatcher(record, workers, n)

    def _runs(self) -> list[Run]:
        return list(self._record.runs.values())

    def run(self) -> None:
        """Make the runs. Any error but Ctrl-C first lets those in flight end, and keeps them."""
        dispatcher, ending = self._dispatcher, "stopped"
        try:
            try:
                dispatcher.add(queued_runs(self._record, self._learner))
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
            if self._report.verbose and (reached or dispatcher.seconds):
                self._report.errors = self._learner.errors(self._runs())
            ending = "done" if self._tol is None else "tol " + "not " * (not reached) + "reached"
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
        dispatcher, checked = self._dispatcher, False
        with dispatcher.changed:
            while not (dispatcher.is_halted and dispatcher.in_flight == 0):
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
        """Refuse a threshold or a tol that does not suit the responses, once there are any."""
        if (form := response_form(self._record.runs.values())) is not None:
            thresholds = self._learner.thresholds(form)
            if self._tol is not None:
                tolerances(self._tol, form, thresholds)
        return form is not None

    def _has_reached_tol(self) -> bool:
        return self._tol is not None and has_reached(self._tol, self._learner, self._runs())

    def _stop_or_choose(self) -> bool:
        """Return True if `tol` is reached, and otherwise queue the next batch."""
        dispatcher, learner, start = self._dispatcher, self._learner, time.monotonic()
        if self._has_reached_tol():
            dispatcher.drain()
            if self._has_reached_tol():
                self._record.update([run._replace(status="dropped") for run in dispatcher.queue])
                return True
            dispatcher.add([])
            start = time.monotonic()
        with dispatcher.changed:
            runs, open_runs = self._runs(), dispatcher.in_flight + len(dispatcher.queue)
            count, reserve = dispatcher.ended + open_runs, self._reserve()
        plan = self._n, learner.cube.d, self._tol is not None
        size = max(batch_size(count, *plan), reserve, self._workers - open_runs)
        adapt = count >= design_size(*plan)
        settings = learner.choose(min(size, self._n - count, MAX_BATCH), runs, adapt)
        new = self._record.numbered(settings, "queued")
        self._record.update(new)
        dispatcher.add(new)
        if self._report.verbose and adapt:
            self._report.errors = learner.errors(runs)
        self._choice_seconds = time.monotonic() - start
        return False

    def _raise_failure(self) -> None:
        """Raise the error that stopped the call, if one did."""
        dispatcher = self._dispatcher
        if dispatcher.error is not None:
            raise dispatcher.error
        failures = dispatcher.first_failures
        if dispatcher.seems_broken or (failures and count_done(self._runs()) == 0):
            self._record.update(_requeued([run for run, _ in failures]))
            error = failures[0][1]
            error.add_note(
                f"The first {len(failures)} runs of this call all failed, so the campaign "
                "stopped. The next call of run makes them again."
            )
            raise error
