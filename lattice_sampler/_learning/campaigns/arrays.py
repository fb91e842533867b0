"""Many runs as arrays, or as a frame."""

import math
from collections.abc import Sequence

import numpy as np

from lattice_sampler._common.typing import Array, DataFrame
from lattice_sampler._learning.campaigns.runs import (
    Form,
    Run,
    entries,
    response_form,
    response_names,
)
from lattice_sampler._space.factors.discrete import Levels
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.tables.columns import as_column
from lattice_sampler._space.tables.write import require_pandas, to_array

LAST_COLUMNS = ("status", "seconds", "message")


def factor_columns(runs: Sequence[Run], space: Space) -> list[Array]:
    """Return each factor's values, as objects."""
    return [as_column([run.x[name] for run in runs]) for name in space.names or []]


def factor_array(runs: Sequence[Run], space: Space) -> Array:
    """Return runs as `make_design` does."""
    return to_array(space, factor_columns(runs, space))


def response_matrix(runs: Sequence[Run]) -> Array:
    """Return a row for each run and a column for each response. What is missing is NaN."""
    missing = [None] * len(response_names(response_form(runs)))
    rows = [missing if run.y is None else entries(run.y) for run in runs]
    return np.array(rows, dtype=float).reshape(len(runs), len(missing))


def response_array(runs: Sequence[Run]) -> Array:
    """Return `response_matrix`, as a vector if each run gave a single number."""
    form, y = response_form(runs), response_matrix(runs)
    return y[:, 0] if form is None or form.is_vector else y


def frame_headings(space: Space, form: Form | None) -> tuple[list[str], list[str]]:
    """Return the headings of the responses, and of the `LAST_COLUMNS`, in a campaign's frame.

    A heading that is already taken gains an underscore.
    """
    taken = {"id", *(space.names or [])}
    headings = []
    for name in [*response_names(form), *LAST_COLUMNS]:
        while name in taken:
            name += "_"
        taken.add(name)
        headings.append(name)
    return headings[: -len(LAST_COLUMNS)], headings[-len(LAST_COLUMNS) :]


def to_frame(runs: Sequence[Run], space: Space) -> DataFrame:
    """Return a row for each run."""
    pandas = require_pandas()
    columns = {"id": pandas.Series([run.id for run in runs], dtype="int64")}
    for name, factor in zip(space.names or [], space.factors, strict=True):
        # pandas would turn None into NaN, or an integer among floats into a float.
        mixed = isinstance(factor, Levels) and len(set(map(type, factor.levels))) > 1
        columns[name] = pandas.Series(
            [run.x[name] for run in runs], dtype=object if mixed else None
        )
    responses, (status, seconds, message) = frame_headings(space, response_form(runs))
    for heading, values in zip(responses, response_matrix(runs).T, strict=True):
        columns[heading] = pandas.Series(values)
    times = [math.nan if run.seconds is None else run.seconds for run in runs]
    columns[status] = pandas.Series([run.status for run in runs])
    columns[seconds] = pandas.Series(times, dtype=float)
    columns[message] = pandas.Series([run.message or "" for run in runs])
    return pandas.DataFrame(columns)
