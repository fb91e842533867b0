"""All the runs of a campaign at one moment, and their views as arrays and as a frame."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lattice_sampler._common.typing import Array, DataFrame
from lattice_sampler._learning.campaigns.responses import Schema
from lattice_sampler._learning.campaigns.run import Run, Status
from lattice_sampler._space.factors.discrete import Levels
from lattice_sampler._space.factors.space import Space
from lattice_sampler._space.tables.write import require_pandas

LAST_COLUMNS = ("status", "seconds", "message")


@dataclass(frozen=True, eq=False)
class RunTable:
    """The runs by rising id, and the schema of their responses. It is never changed in place.

    `declared` is the schema of the names that the user gave as `responses`, and is otherwise empty.
    """

    space: Space
    runs: dict[int, Run]
    schema: Schema
    declared: Schema

    def updated(self, changed: Iterable[Run], schema: Schema) -> "RunTable":
        """Return the table with these runs. Once no run has a value, the schema starts afresh."""
        runs = self.runs | {run.id: run for run in changed}
        has_values = any(run.y for run in runs.values())
        return replace(self, runs=runs, schema=schema if has_values else self.declared)

    def as_declared(self) -> "RunTable":
        """Return the table with the declared responses first, and then any others that it has."""
        if self.declared.size == 0 or self.schema.size == 0:
            return replace(self, schema=self.schema if self.schema.size else self.declared)
        if not self.schema.is_named and self.schema.size != self.declared.size:
            raise ValueError(
                f"responses has {self.declared.size} names, but the runs in the file have "
                f"{self.schema.size} responses without names."
            )
        schema, positions = self.declared.extended(self.schema)
        runs = {
            run.id: run._replace(y={positions[k]: value for k, value in run.y.items()})
            for run in self.runs.values()
        }
        return replace(self, runs=runs, schema=schema)

    def first(self, count: int) -> "RunTable":
        """Return a table of only the first so many runs that have ended."""
        return replace(self, runs={run.id: run for run in self.ended[:count]})

    def new_runs(self, settings: Iterable[dict[str, Any]]) -> list[Run]:
        """Return queued runs with the next free ids. They are not added to the table."""
        first = next(reversed(self.runs), 0) + 1
        return [Run(run_id, "queued", x, {}) for run_id, x in enumerate(settings, first)]

    def with_status(self, *statuses: Status) -> list[Run]:
        return [run for run in self.runs.values() if run.status in statuses]

    @cached_property
    def kept(self) -> list[Run]:
        """The runs that are not dropped."""
        return [run for run in self.runs.values() if run.status != "dropped"]

    @cached_property
    def ended(self) -> list[Run]:
        return self.with_status("done", "failed")

    @cached_property
    def missed(self) -> list[Run]:
        """The runs that were made at other settings than were asked for, with those asked for."""
        return [run._replace(x=run.x_asked) for run in self.kept if run.x_asked]

    @cached_property
    def tried(self) -> list[Run]:
        """Every setting that has been tried, as a run: those that were used, then those asked for.

        A lab may not manage a setting exactly. To ask for it again would give the same run again.
        """
        return self.kept + self.missed

    @cached_property
    def usable_count(self) -> int:
        """How many runs have ended with at least one value."""
        return sum(bool(run.y) for run in self.ended)

    def needs_runs(self, n: int) -> bool:
        """Tell whether a budget of n calls for runs. If all have failed, they are made again."""
        return len(self.ended) < n or self.usable_count == 0

    @property
    def response_names(self) -> list[str]:
        """The name of each column of `y`. There is one column even before any result."""
        return list(self.schema.names) or ["y"]

    @property
    def allowed_names(self) -> tuple[str, ...]:
        """The only names that a result may have, or none if the responses are not declared."""
        return self.schema.names if self.declared.size else ()

    @property
    def is_scalar(self) -> bool:
        """Whether users see the responses as a vector, and not as a matrix."""
        return self.schema.is_scalar or self.schema.size == 0

    @cached_property
    def y(self) -> Array:
        """A row for each run that has ended, and a column for each response, with NaN for gaps."""
        return self._matrix(self.ended)

    @property
    def is_given(self) -> Array:
        """Which responses some run has given. A model has a column for each of those."""
        return np.asarray(~np.isnan(self.y).all(axis=0))

    def _matrix(self, runs: Sequence[Run]) -> Array:
        width = len(self.response_names)
        rows = [[run.y.get(k, np.nan) for k in range(width)] for run in runs]
        return np.array(rows, dtype=float).reshape(len(runs), width)

    def headings(self) -> tuple[list[str], list[str]]:
        """Return the frame's headings for the responses, and for the `LAST_COLUMNS`.

        A heading that is already taken gains an underscore.
        """
        headings: list[str] = []
        for name in [*self.response_names, *LAST_COLUMNS]:
            while name in ["id", *(self.space.names or []), *headings]:
                name += "_"
            headings.append(name)
        return headings[: -len(LAST_COLUMNS)], headings[-len(LAST_COLUMNS) :]

    @property
    def second_heading(self) -> str | None:
        """The heading "y", under which the frame repeats a single response that has a name."""
        heading = replace(self, schema=Schema()).headings()[0][0]
        has_copy = self.is_scalar and self.schema.has_y_copy
        return heading if has_copy and [heading] != self.headings()[0] else None

    def to_frame(self) -> DataFrame:
        """Return a row for each run that is not dropped."""
        pandas = require_pandas()
        runs = self.kept
        columns = {"id": pandas.Series([run.id for run in runs], dtype="int64")}
        for name, factor in zip(self.space.names or [], self.space.factors, strict=True):
            # pandas would turn None into NaN, or an integer among floats into a float.
            is_mixed = isinstance(factor, Levels) and len(set(map(type, factor.levels))) > 1
            values = [run.x[name] for run in runs]
            columns[name] = pandas.Series(values, dtype=object if is_mixed else None)
        responses, (status, seconds, message) = self.headings()
        columns |= zip(responses, map(pandas.Series, self._matrix(runs).T), strict=True)
        if self.second_heading:
            columns[self.second_heading] = columns[responses[0]]
        columns[status] = pandas.Series([run.status for run in runs])
        columns[seconds] = pandas.Series([run.seconds for run in runs], dtype=float)
        columns[message] = pandas.Series([run.message or "" for run in runs])
        return pandas.DataFrame(columns)
