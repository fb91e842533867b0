"""One run of a campaign, and many runs as arrays or a frame."""

import copy
import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from lattice_sampler._common.typing import Array, DataFrame
from lattice_sampler._space.factors.discrete import Levels
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.tables.columns import as_column
from lattice_sampler._space.tables.write import require_pandas, to_array

# "queued" waits for `run`, and "pending" for `tell`. A "dropped" run was queued and never made.
Status: TypeAlias = Literal["queued", "pending", "done", "failed", "dropped"]
# What one run gave. None stands for a response that is missing, or for all of them.
Response: TypeAlias = float | list[float | None] | dict[str, float | None] | None
CONTAINERS = (list, dict, set, np.ndarray)


class Run(NamedTuple):
    """The state of one run. `x` holds each factor's value by name, in the order of the bounds."""

    id: int
    status: Status
    x: dict[str, Any]
    y: Response = None
    seconds: float | None = None
    message: str | None = None

    @property
    def has_ended(self) -> bool:
        return self.status in ("done", "failed")

    @property
    def is_open(self) -> bool:
        return self.status in ("queued", "pending")

    def settings(self) -> dict[str, Any]:
        """Return the factors for a user, who may change them. Other levels keep their identity."""
        return {
            name: copy.deepcopy(value) if isinstance(value, CONTAINERS) else value
            for name, value in self.x.items()
        }


def entries(response: Response) -> list[float | None]:
    """Return the numbers in a response, whatever its form."""
    if isinstance(response, dict):
        return list(response.values())
    return response if isinstance(response, list) else [response]


def response_form(runs: Iterable[Run]) -> Response:
    """Return the first response, whose form all others share, or None if there is none yet."""
    return next((run.y for run in runs if run.y is not None), None)


def factor_columns(runs: Sequence[Run], space: Space) -> list[Array]:
    """Return each factor's values, as objects."""
    return [as_column([run.x[name] for run in runs]) for name in space.names or []]


def factor_array(runs: Sequence[Run], space: Space) -> Array:
    """Return runs as `make_design` does."""
    return to_array(space, factor_columns(runs, space))


def response_array(runs: Sequence[Run]) -> Array:
    """Return a vector if responses are numbers, and else a row for each run. Missing is NaN."""
    form = response_form(runs)
    missing = [None] * len(entries(form))
    y = np.array([missing if run.y is None else entries(run.y) for run in runs], dtype=float)
    return y if isinstance(form, list | dict) else y.reshape(-1)


def response_names(form: Response) -> list[str]:
    """Return the names of responses: their own, or y, or y0, y1, ..."""
    if isinstance(form, dict):
        return list(form)
    return [f"y{k}" for k in range(len(form))] if isinstance(form, list) else ["y"]


def to_frame(runs: Sequence[Run], space: Space) -> DataFrame:
    """Return a row for each run. A heading that is already taken gains an underscore."""
    pandas = require_pandas()
    columns = {"id": pandas.Series([run.id for run in runs], dtype="int64")}

    def add(name: str, values: Any, dtype: Any = None) -> None:
        while name in columns:
            name += "_"
        columns[name] = pandas.Series(values, dtype=dtype)

    for name, factor in zip(space.names or [], space.factors, strict=True):
        # pandas would turn None into NaN, or an integer among floats into a float.
        mixed = isinstance(factor, Levels) and len(set(map(type, factor.levels))) > 1
        add(name, [run.x[name] for run in runs], object if mixed else None)
    names = response_names(response_form(runs))
    for name, values in zip(names, response_array(runs).reshape(-1, len(names)).T, strict=True):
        add(name, values)
    add("status", [run.status for run in runs])
    add("seconds", [math.nan if run.seconds is None else run.seconds for run in runs], float)
    add("message", [run.message or "" for run in runs])
    return pandas.DataFrame(columns)
