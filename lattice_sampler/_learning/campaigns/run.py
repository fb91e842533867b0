"""One run of a campaign, and every change of its status."""

import copy
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

# A "queued" run waits for `Campaign.run`, and a "pending" one for `Campaign.tell`.
Status: TypeAlias = Literal["queued", "pending", "done", "failed", "dropped"]
OPEN_STATUSES: tuple[Status, ...] = ("queued", "pending")
# The values of some responses, each under its position in the campaign's schema.
Values: TypeAlias = dict[int, float]


class Run(NamedTuple):
    """The state of one run. It is immutable, so each change of status returns a new state."""

    id: int
    status: Status
    x: dict[str, Any]  # The value of each factor, in the order of the bounds.
    y: Values  # Only finite values. A failed run may have some, and so may one that is retried.
    seconds: float | None = None
    message: str | None = None  # Why the last attempt failed.
    x_unit: dict[str, str] | None = None  # The units of factors that came as quantities.
    is_simulated: bool = False  # Whether it ended in a call of `simulate`, and not by `tell`.
    has_failed_before: bool = False  # Whether it was queued again after a failure.
    is_dropped_by_user: bool = False  # Other dropped runs were only not needed.
    x_asked: dict[str, Any] | None = None  # What was asked for, if `x` was told to differ from it.

    @property
    def has_ended(self) -> bool:
        return self.status in ("done", "failed")

    @property
    def is_open(self) -> bool:
        return self.status in OPEN_STATUSES

    @property
    def was_made(self) -> bool:
        """Whether it has ended, now or before it was queued again."""
        return self.has_ended or self.has_failed_before or bool(self.y)

    def settings(self) -> dict[str, Any]:
        """Return the factors, with copies of any mutable levels, so that a user may change them."""
        return {
            name: copy.deepcopy(v) if isinstance(v, list | dict | set | np.ndarray) else v
            for name, v in self.x.items()
        }

    def made_at(self, x: dict[str, Any]) -> "Run":
        """Return the run with the settings that were really used."""
        return self._replace(x=x, x_asked=self.x_asked or (self.x if self.is_open else None))

    def _with_status(self, status: Status, message: str | None = None, **changes: Any) -> "Run":
        changes.setdefault("has_failed_before", False)
        return self._replace(status=status, message=message, is_dropped_by_user=False, **changes)

    def asked(self) -> "Run":
        """Return the run as `ask` hands it out."""
        return self._with_status("pending")

    def simulated(self, y: Values, seconds: float | None, fault: str | None) -> "Run":
        """Return the run after an attempt. It keeps each earlier value that `y` lacks."""
        status: Status = "done" if fault is None else "failed"
        # There is no time if the worker died, and then `simulate` neither returned nor raised.
        is_simulated = seconds is not None
        return self._with_status(
            status, fault, y=self.y | y, seconds=seconds, is_simulated=is_simulated
        )

    def told(self, y: Values, mentioned: set[int], fault: str | None) -> "Run":
        """Return the run with the values `y`, from a row that has cells for some responses.

        A run that was done stays so unless it loses a value. Any other run is done once it has
        all of the `mentioned` responses.
        """
        if not y:
            return self._with_status("failed", fault, y=y, seconds=None, is_simulated=False)
        needed = set(self.y) if self.status == "done" else mentioned
        if needed <= set(y):
            return self._with_status("done", y=y)
        return self._with_status("failed", fault or self.message, y=y)

    def requeued(self) -> "Run":
        """Return the run as it waits to be made again. Until then it keeps its values."""
        has_failed = self.status == "failed" or self.has_failed_before
        message = self.message if has_failed else None
        return self._with_status(
            "queued", message, seconds=None, is_simulated=False, has_failed_before=has_failed
        )

    def unqueued(self) -> "Run":
        """Return a queued run that will not be made. It is dropped, unless it has values."""
        if not self.y:
            return self._with_status("dropped", self.message)
        return self._with_status("failed" if self.has_failed_before else "done", self.message)

    def dropped(self) -> "Run":
        """Return the run as `drop` leaves it."""
        return Run(self.id, "dropped", self.x, {}, is_dropped_by_user=True)
