"""Decide whether failures in a row are the fault of the runs' settings, or of the simulator.

The test is a control: a run that once succeeded is made again. If it fails too, something
else is wrong, such as a licence server, and the failures must not steer later runs.
"""

from typing import NamedTuple

from lattice_sampler._learning.campaigns.endings import Ending
from lattice_sampler._learning.campaigns.forms import is_measured, values_in
from lattice_sampler._learning.campaigns.record import Record
from lattice_sampler._learning.campaigns.runs import Run, count_usable, response_form

# This many failures in a row are suspect. If half of the region fails, bad luck alone gives
# them in under 2% of tries.
LONG_STREAK = 6
# At the end of a call no later run can clear a streak, so a shorter one gets its control.
LAST_STREAK = 3
# One or two results of the wrong shape may be a solver that gave up early. More are a habit.
MISSHAPEN_STREAK = 3
# No run has this id, so a control cannot overwrite the folder of the run that it repeats.
CONTROL_ID = 0


class Failure(NamedTuple):
    """A failed run, its error, and its place in the order in which this call started runs.

    One from an earlier call has no error, and the place 0.
    """

    run: Run
    error: BaseException | None
    started: int


class Stop(NamedTuple):
    """The runs to queue again, and the error to raise."""

    runs: list[Run]
    error: BaseException


def _earlier_success(record: Record) -> Run | None:
    """Return the latest of the runs with most responses, as `simulate` first made it."""
    first_made: dict[int, Run] = {}
    for state in record.history:
        if state.seconds is not None:
            first_made.setdefault(state.id, state)
    runs = record.runs
    form = response_form(runs.values())
    successes = [
        state
        for key, state in first_made.items()
        if state.y is not None and runs[key].y is not None
    ]
    return max(
        successes,
        key=lambda run: (sum(map(is_measured, values_in(run, form))), run.id),
        default=None,
    )


def _earlier_failures(record: Record) -> list[Failure]:
    """Return the failures with which earlier calls ended, since an outage may span calls."""
    failures: list[Failure] = []
    for state in record.history[::-1][: LONG_STREAK - 1]:
        if state.y is not None or state.seconds is None or record.runs[state.id] != state:
            break
        failures.insert(0, Failure(state, None, 0))
    return failures


class Streak:
    """The latest failures of one call of `run`, and the success that is their control."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._success = _earlier_success(record)
        # Which responses that run gave.
        self._expected: list[bool] = []
        # The failures that no run has cleared by starting later and succeeding.
        self._suspects: list[Failure] = []
        if self._success is not None:
            form = response_form(record.runs.values())
            self._expected = list(map(is_measured, values_in(self._success, form)))
            self._suspects = _earlier_failures(record)
        self._length = len(self._suspects)
        self._misshapen: list[Run] = []
        self._misshapen_length = 0
        self._repeated_id: int | None = None
        self._failed_control: Ending | None = None

    @property
    def is_long(self) -> bool:
        """Whether no queued run should start."""
        return (
            self._length >= LONG_STREAK
            or self._misshapen_length >= MISSHAPEN_STREAK
            or self._failed_control is not None
        )

    def _falls_short(self, ending: Ending) -> bool:
        """Tell whether a run failed to give a response that the last success gave.

        A response that no run gives is thus no sign of an outage.
        """
        pairs = zip(ending.given, self._expected, strict=False)
        lacks_one = any(
            expected and new is not None and not is_measured(new) for new, expected in pairs
        )
        return lacks_one or not ending.has_response

    def add(self, queued: Run, ending: Ending, started: int) -> None:
        """Count a run that has ended. `queued` is its state before."""
        # Without a control, a run that has failed before is no new evidence. If it counted, a
        # design that starts where the simulator really fails could never get past its start.
        is_new = queued.message is None
        if ending.is_misshapen:
            self._misshapen.append(ending.run)
            if is_new:
                self._misshapen_length += 1
        elif self._falls_short(ending):
            self._suspects.append(Failure(ending.run, ending.error, started))
            if is_new or self._success is not None:
                self._length += 1
        else:
            self._success = ending.run
            self._expected = list(map(is_measured, ending.given))
            # A slow run that started before an outage says nothing of the runs after it.
            if not self.is_long:
                self._suspects = [other for other in self._suspects if other.started > started]
                self._length = self._misshapen_length = 0

    def needs_control(self, is_last: bool) -> bool:
        """Tell whether a control is due. `is_last` says that the call has no more runs to make."""
        if self._success is None or self._failed_control is not None:
            return False
        is_own = any(failure.error is not None for failure in self._suspects)
        return is_own and self._length >= (LAST_STREAK if is_last else LONG_STREAK)

    def control(self) -> Run:
        """Return the run to make as a control. Its result is never recorded."""
        assert self._success is not None
        self._repeated_id = self._success.id
        return Run(CONTROL_ID, "queued", self._success.x)

    def end_control(self, ending: Ending) -> None:
        """Clear the suspects if the control has succeeded, and otherwise stop the call."""
        if self._falls_short(ending):
            self._failed_control = ending
        else:
            self._suspects = []
            self._length = 0

    def stop(self) -> Stop | None:
        """Return what to do, once nothing is in flight, if the runs are not to blame."""
        if self._failed_control is not None:
            return _stop(
                self._suspects,
                f"{len(self._suspects)} runs failed, and so did a repeat of the run with id "
                f"{self._repeated_id}, which once succeeded ({self._failed_control.run.message}). "
                "So their settings are not the cause, and the campaign stopped.",
            )
        if self._misshapen_length >= MISSHAPEN_STREAK:
            return Stop(self._misshapen, ValueError(_shape_advice(self._misshapen[-1])))
        has_nothing = count_usable(self._record.runs.values()) == 0
        if self._suspects and (has_nothing or (self.is_long and self._success is None)):
            return _stop(
                self._suspects,
                f"The first {len(self._suspects)} runs of this call all failed, so the campaign "
                "stopped.",
            )
        return None


def _stop(failures: list[Failure], reason: str) -> Stop:
    error = next(failure.error for failure in failures if failure.error is not None)
    error.add_note(f"{reason} The next call of run makes them again.")
    return Stop([failure.run for failure in failures], error)


def _shape_advice(last: Run) -> str:
    return (
        f"simulate gave {MISSHAPEN_STREAK} results of the wrong shape in a row, so the campaign "
        "stopped. Every run must give the same number of responses: interpolate a curve onto a "
        "fixed grid with numpy.interp, pad it with NaN, or return a dict by name. If the earlier "
        "results are the wrong ones, drop those runs. The next call of "
        f"run makes the misshapen runs again. In the last of them, {last.message}"
    )
