"""Compare told rows with recorded runs, allowing for a trip through a spreadsheet."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from lattice_sampler._learning.campaigns.run import Run
from lattice_sampler._learning.campaigns.storage.levels import is_json_number
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._learning.campaigns.tell.parse import Row
from lattice_sampler._space.categorical import level_key
from lattice_sampler._space.factors.continuous import Factor
from lattice_sampler._space.factors.discrete import Discrete

# Spreadsheets keep 15 digits, and pandas' fast reader of CSV may lose the last few.
FILE_ROUNDING = 1e-12
# On average, setting a dial or rounding moves a factor by less than this share of its range.
# Unrelated runs are a third of it apart.
NEAR_SHARE = 0.1
# A row has moved elsewhere if this share as many factors differ as between unrelated runs. Of two
# continuous factors that is both, so the correction of one column never counts.
ELSEWHERE_SHARE = 0.6


def is_same_value(a: Any, b: Any) -> bool:
    """Tell whether two levels are equal, or two numbers differ only by a file's rounding."""
    if is_json_number(a) and is_json_number(b) and float in (type(a), type(b)):
        return math.isclose(a, b, rel_tol=FILE_ROUNDING)
    return bool(level_key(a) == level_key(b))


def is_same_setting(x: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Tell whether two runs give each factor the same value."""
    return all(is_same_value(value, other[name]) for name, value in x.items())


def setting_key(x: Mapping[str, Any]) -> Hashable:
    """Return a key that runs with the same setting share. It keeps nine digits of a number."""
    return tuple(
        float(f"{value:.9g}") if is_json_number(value) else level_key(value) for value in x.values()
    )


def _distance(a: Any, b: Any, factor: Factor) -> float:
    """Return how far apart two values are, as a share of the range. Levels are 1 apart."""
    if is_same_value(a, b):
        return 0
    if isinstance(factor, Discrete) or factor.fixed:
        return 1
    return float(np.ptp(factor.to_unit(np.array([a, b], dtype=float))))


def _keeps_responses(row: Row, run: Run) -> bool:
    """Tell whether a row repeats all of a run's responses, and so only corrects its settings."""
    told = list(filter(math.isfinite, row.result.numbers))
    own = [run.y[k] for k in sorted(run.y)]
    return len(told) == len(own) > 0 and all(map(is_same_value, told, own))


def refuse_foreign_sheet(rows: Sequence[Row], table: RunTable) -> None:
    """Refuse rows whose ids seem to be those of another campaign."""
    factors = table.space.factors
    # How often two unrelated runs differ in each factor.
    chances = [1 - 1 / f.count if isinstance(f, Discrete) else 1 for f in factors if not f.fixed]
    many = ELSEWHERE_SHARE * sum(chances)
    named = [(row, table.runs[row.id]) for row in rows if row.id is not None and row.x]
    finished = [(row, run) for row, run in named if run.has_ended]
    moved = {}
    for row, run in finished:
        distances = list(map(_distance, row.x.values(), run.x.values(), factors))
        if np.count_nonzero(distances) > many and not _keeps_responses(row, run):
            moved[run.id] = distances
    if len(moved) <= max(len(finished) / 2, 1):
        return
    # A single row may lie near the run with its id by chance, so the mean distance is judged.
    if np.count_nonzero(np.mean(list(moved.values()), axis=0) > NEAR_SHARE) > many:
        raise ValueError(
            f"runs seems to come from another campaign: {len(moved)} of its {len(finished)} "
            f"finished runs have wholly other settings here, such as the id {min(moved)}. Nothing "
            "was recorded. To import them as new runs, leave the ids out, as "
            "runs.drop(columns='id') does. To correct these runs, tell them one at a time."
        )
