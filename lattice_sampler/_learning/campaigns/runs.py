"""One run of a campaign, and the form of its responses."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

# "queued" waits for `run`, and "pending" for `tell`. A "dropped" run is left out of everything.
Status: TypeAlias = Literal["queued", "pending", "done", "failed", "dropped"]
OPEN_STATUSES = ("queued", "pending")
# What one run gave. None stands for a response that is missing, or for all of them.
Response: TypeAlias = float | list[float | None] | dict[str, float | None] | None
# The units of a response, in its own shape. None stands for plain numbers.
Units: TypeAlias = str | list[str | None] | dict[str, str | None] | None
CONTAINERS = (list, dict, set, np.ndarray)
# This message tells a run that the user has dropped from one that was only not needed.
DROPPED_BY_USER = "left out by drop"
Entry = TypeVar("Entry", float, str)


class Run(NamedTuple):
    """The state of one run.

    `x` holds each factor's value by name, in the order of the bounds. `y_name` is the name of a
    `y` that is a single number, if it has one. `seconds` is None unless `simulate` made the run.
    `x_unit` and `y_unit` hold the units of factors and responses that have come as quantities.
    """

    id: int
    status: Status
    x: dict[str, Any]
    y: Response = None
    seconds: float | None = None
    message: str | None = None
    y_name: str | None = None
    y_unit: Units = None
    x_unit: dict[str, str] | None = None

    @property
    def has_ended(self) -> bool:
        return self.status in ("done", "failed")

    @property
    def is_open(self) -> bool:
        return self.status in OPEN_STATUSES

    @property
    def is_dropped_by_user(self) -> bool:
        return self.status == "dropped" and self.message == DROPPED_BY_USER

    def settings(self) -> dict[str, Any]:
        """Return the factors for a user, who may change them. Other levels keep their identity."""
        return {
            name: copy.deepcopy(value) if isinstance(value, CONTAINERS) else value
            for name, value in self.x.items()
        }

    def requeued(self) -> "Run":
        """Return the run as to be made again. It keeps its responses and its message until then."""
        message = None if self.status == "dropped" else self.message
        return self._replace(status="queued", seconds=None, message=message)

    def unqueued(self) -> "Run":
        """Return a queued run that will not be made: dropped, unless it has responses to keep."""
        if self.y is None:
            return self._replace(status="dropped")
        return self._replace(status="done" if self.message is None else "failed")

    def dropped(self) -> "Run":
        """Return the run as the user has dropped it."""
        return Run(self.id, "dropped", self.x, message=DROPPED_BY_USER)


def entries(
    response: Entry | list[Entry | None] | dict[str, Entry | None] | None,
) -> list[Entry | None]:
    """Return the numbers in a response, or its units, whatever its form."""
    if isinstance(response, dict):
        return list(response.values())
    return response if isinstance(response, list) else [response]


@dataclass(frozen=True)
class Form:
    """How many responses there are, their names if they have any, and whether `y` is a vector.

    `units` is empty, or has an entry for each response, with None for plain numbers.
    """

    size: int
    names: tuple[str, ...] = ()
    is_vector: bool = False
    units: tuple[str | None, ...] = ()

    def with_units(self, units: Iterable[str | None]) -> "Form":
        """Return the form with this unit for each response."""
        units = tuple(units)
        has_units = any(unit is not None for unit in units)
        return replace(self, units=units if has_units else ())


def form_of(run: Run) -> Form | None:
    """Return the form in which a run holds its responses, or None if it has none."""
    if run.y is None:
        return None
    if isinstance(run.y, dict):
        form = Form(len(run.y), tuple(run.y))
    elif isinstance(run.y, list):
        form = Form(len(run.y))
    else:
        form = Form(1, () if run.y_name is None else (run.y_name,), is_vector=True)
    return form if run.y_unit is None else form.with_units(entries(run.y_unit))


def response_form(runs: Iterable[Run]) -> Form | None:
    """Return the form that the runs of a record share, or None if none has a response yet."""
    return next((form_of(run) for run in runs if run.y is not None), None)


def response_names(form: Form | None) -> list[str]:
    """Return the names of responses: their own, or y, or y0, y1, ..."""
    if form is not None and form.names:
        return list(form.names)
    if form is None or form.is_vector:
        return ["y"]
    return [f"y{k}" for k in range(form.size)]


def count_usable(runs: Iterable[Run]) -> int:
    """Return how many runs have ended with at least one response."""
    return sum(run.has_ended and run.y is not None for run in runs)
