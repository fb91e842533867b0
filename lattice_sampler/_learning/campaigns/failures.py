"""Decide whether consecutive failures are due to the runs' settings, or to an outage.

After several consecutive failures, the circuit breaker probes with a control: it repeats a run
that once succeeded. If the control fails too, something else is wrong, such as a licence server.
The call then stops, and the failed runs are queued again, so that they do not steer later runs.
"""

from collections.abc import Callable, Iterable
from itertools import compress
from typing import Literal, NamedTuple, TypeAlias

from lattice_sampler._common.progress import Notices
from lattice_sampler._learning.campaigns.attempt import Attempt
from lattice_sampler._learning.campaigns.responses import finite
from lattice_sampler._learning.campaigns.run import Run
from lattice_sampler._learning.campaigns.table import RunTable

# So many consecutive failures are suspect. If half of the region fails, bad luck alone gives
# them in under 2% of tries.
MAX_FAILURES = 6
# At the end of a call no later success can clear the failures, so fewer of them get a control.
MAX_FINAL_FAILURES = 3
# Controls are repeated until a simulator that fails at random, as often as this one has, would
# fail them and the runs with at most this chance. The limit bounds the cost of a real outage.
FALSE_ALARM_CHANCE = 1e-5
MAX_CONTROLS = 8
# One or two results of the wrong shape may come from a solver that gave up early.
MAX_MISSHAPEN = 3
# No run has this id, so a control cannot overwrite the folder of the run that it repeats.
CONTROL_ID = 0

OTHER_FAILURE = (
    "Several runs failed in a row. A repeat of a run that once succeeded failed too, but in "
    "another way ({}), so the runs stay failed. If there was an outage, remove its cause and call "
    "retry."
)

RunTest: TypeAlias = Callable[[list[Run]], Iterable[bool]]


def _best_control(table: RunTable, history: list[Run], is_feasible: RunTest) -> Run | None:
    """Return the latest of the feasible runs with most responses, as `simulate` first made it."""
    first_made = {run.id: run for run in reversed(history) if run.is_simulated}
    successes = [run for run in first_made.values() if run.y and table.runs[run.id].y]
    feasible = compress(successes, is_feasible(successes))
    return max(feasible, key=lambda run: (len(run.y), run.id), default=None)


def _latest_failures(table: RunTable, history: list[Run]) -> list[Run]:
    """Return the failures with which earlier calls ended, since an outage may span calls."""
    failures: list[Run] = []
    for run in history[::-1][: MAX_FAILURES - 1]:
        if run.y or not run.is_simulated or table.runs[run.id] != run:
            break
        failures.insert(0, run)
    return failures


class Suspect(NamedTuple):
    """A failed run that an outage may have caused."""

    run: Run
    error: BaseException | None = None  # None for a run of an earlier call.
    kind: str | None = None
    start: int = 0  # Its place in the order in which this call started runs.


class CircuitBreaker:
    """Watches the attempts of one call of `run`, and says whether more runs may start.

    Until a run has succeeded, it lets a further `allowance` of runs fail.
    """

    def __init__(
        self,
        table: RunTable,
        history: list[Run],
        is_feasible: RunTest,
        notices: Notices,
        allowance: int,
    ) -> None:
        self._notices = notices
        self._allowance = allowance
        # The success that a control repeats, with the values that `simulate` then gave.
        self._success = _best_control(table, history, is_feasible)
        earlier = _latest_failures(table, history) if self._success else []
        self._suspects = [Suspect(run) for run in earlier]
        self._failure_count = len(earlier)  # Since the last success.
        self._misshapen: list[Run] = []
        self._misshapen_count = 0  # Since the last success.
        self._shape_error: BaseException | None = None  # Set once those must stop the call.
        self._has_succeeded = False  # In this call.
        self._control_ids: list[int] = []  # The run that each of the latest controls repeated.
        self._outage: str | None = None  # The evidence, once a control has shown an outage.

    def state(self, is_final: bool = False) -> Literal["closed", "probing", "open"]:
        """Say what may start: any run if "closed", a control if "probing", and nothing if "open".

        `is_final` says that the call has no more runs to make.
        """
        if self._outage is not None or self._shape_error is not None:
            return "open"
        if self._success is None:
            return "open" if self._failure_count >= MAX_FAILURES + self._allowance else "closed"
        limit = MAX_FINAL_FAILURES if is_final else MAX_FAILURES
        return "probing" if self._errors() and self._failure_count >= limit else "closed"

    def _errors(self) -> list[BaseException]:
        return [suspect.error for suspect in self._suspects if suspect.error is not None]

    def _has_failed(self, attempt: Attempt) -> bool:
        """Tell whether an attempt gave nothing, or NaN for a response that the last success gave.

        A response that no run gives is thus no sign of an outage.
        """
        measured = finite(attempt.given)
        expected = self._success.y if self._success else {}
        return not measured or any(k in expected and k not in measured for k in attempt.given)

    def add(self, queued: Run, attempt: Attempt, start: int) -> None:
        """Count a run that has ended. `queued` is its state before the attempt."""
        # Without a control, a run that has failed before is no new evidence. If it counted, a
        # design that starts where the simulator really fails could never get past its start.
        is_new = not queued.has_failed_before
        if attempt.kind == "nested" and not self._has_succeeded:
            self._misshapen.append(attempt.run)
            if is_new:
                self._shape_error = attempt.error
        elif attempt.kind == "misshapen":
            self._misshapen.append(attempt.run)
            self._misshapen_count += is_new
            if self._misshapen_count >= MAX_MISSHAPEN:
                self._shape_error = ValueError(_shape_advice(attempt.run))
        elif self._has_failed(attempt):
            self._suspects.append(Suspect(attempt.run, attempt.error, attempt.kind, start))
            self._failure_count += is_new or self._success is not None
        else:
            if self.state() == "closed":
                # A slow run that started before an outage says nothing of the runs after it.
                self._suspects = [suspect for suspect in self._suspects if suspect.start > start]
                self._failure_count = self._misshapen_count = 0
            self._has_succeeded = True
            self._success = attempt.run._replace(y=finite(attempt.given))

    def control(self) -> Run:
        """Return the run to make as a control. Its result is never recorded."""
        assert self._success is not None
        self._control_ids.append(self._success.id)
        return Run(CONTROL_ID, "queued", self._success.x, {})

    def add_control(self, attempt: Attempt, table: RunTable) -> None:
        """Open the breaker once enough controls have failed as the runs did. Otherwise close it.

        A control may fail in another way only for being a repeat, as when its folder exists.
        """
        kinds = [suspect.kind for suspect in self._suspects]
        if not self._has_failed(attempt) or attempt.kind not in kinds:
            if self._has_failed(attempt):
                self._notices.add(OTHER_FAILURE.format(attempt.kind))
            self._suspects = []
            self._control_ids = []
            self._failure_count = 0
            return
        controls = len(self._control_ids)
        chance = self._usual_failure_rate(table) ** (self._failure_count + controls)
        if chance <= FALSE_ALARM_CHANCE or controls >= MAX_CONTROLS:
            self._outage = (
                f"so did {'a repeat' if controls == 1 else f'{controls} repeats'} of the run with "
                f"id {self._control_ids[-1]}, which once succeeded ({attempt.run.message})"
            )

    def _usual_failure_rate(self, table: RunTable) -> float:
        """Return the share of the simulator's runs that have failed, without the suspects."""
        suspects = {suspect.run.id for suspect in self._suspects}
        others = [run for run in table.ended if run.is_simulated and run.id not in suspects]
        return sum(run.status == "failed" for run in others) / max(len(others), 1)

    def verdict(self, table: RunTable) -> tuple[list[Run], BaseException] | None:
        """Return the runs to queue again and the error to raise, if the runs are not to blame."""
        count = len(self._suspects)
        if self._outage is not None:
            reason = (
                f"{count} runs failed, and {self._outage}. So their settings are not the cause, "
                "and the campaign stopped."
            )
        elif self._shape_error is not None:
            return self._misshapen, self._shape_error
        elif count and (table.usable_count == 0 or self.state() == "open"):
            reason = f"The first {count} runs of this call all failed, so the campaign stopped."
        else:
            return None
        error = self._errors()[0]
        error.add_note(f"{reason} The next call of run makes them again.")
        return [suspect.run for suspect in self._suspects], error


def _shape_advice(last: Run) -> str:
    return (
        f"simulate gave {MAX_MISSHAPEN} results of the wrong shape in a row, so the campaign "
        "stopped. Every run must give the same responses: interpolate a curve onto a fixed grid "
        "with numpy.interp, pad it with numpy.pad, or return a dict by name. For a failure, raise "
        "an exception. If the earlier results are the wrong ones, drop those runs. The next call "
        f"of run makes the misshapen runs again. In the last of them, {last.message}"
    )
