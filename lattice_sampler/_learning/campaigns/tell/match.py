"""Find the run that each row stands for, allowing for a trip through a spreadsheet."""

import math
import reprlib
from collections.abc import Container, Iterable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from lattice_sampler._common.progress import warn
from lattice_sampler._learning.campaigns.responses import finite
from lattice_sampler._learning.campaigns.run import Run, Values
from lattice_sampler._learning.campaigns.settings import is_same_setting, is_same_value
from lattice_sampler._learning.campaigns.storage.ended import EndedStates
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._learning.campaigns.tell.parse import Row
from lattice_sampler._space.factors.continuous import Factor
from lattice_sampler._space.factors.discrete import Discrete

# On average, setting a dial or rounding moves a factor by less than this share of its range.
# Unrelated runs are a third of it apart.
NEAR_SHARE = 0.1
# A row has moved elsewhere if this share as many factors differ as between unrelated runs. Of two
# continuous factors that is both, so the correction of one column never counts.
ELSEWHERE_SHARE = 0.6

# A run's id, and the positions of the responses in a row that was skipped as a repeat of that run.
Match: TypeAlias = tuple[int, frozenset[int]]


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


def repeats(told: Values, recorded: Values) -> bool:
    """Tell whether each response that is told, even as missing, is as it was recorded."""
    return all(
        is_same_value(value, recorded.get(k)) if math.isfinite(value) else k not in recorded
        for k, value in told.items()
    )


def _agrees(row: Row, run: Run) -> bool:
    """Tell whether a row and an ended run both have values, and none that differ."""
    measured = finite(row.values)
    shared = {k: value for k, value in measured.items() if k in run.y}
    is_comparable = run.has_ended and is_same_setting(run.x, row.x) and bool(measured and run.y)
    return is_comparable and repeats(shared, run.y)


def _repeated_run(
    row: Row, states: Iterable[Run], table: RunTable, matched: Container[Match]
) -> int | None:
    """Return the id of a run that a row only repeats, as that run is now or once was."""
    for old in states:
        if (old.id, frozenset(row.values)) in matched:
            continue
        if is_same_setting(old.x, row.x) and repeats(row.values, old.y):
            return old.id
        if table.runs[old.id].y == old.y and _agrees(row, table.runs[old.id]):
            return old.id
    return None


def _lacking_run(row: Row, states: Iterable[Run], table: RunTable) -> int | None:
    """Return the id of a run to which a row only adds responses."""
    for old in states:
        run = table.runs[old.id]
        if finite(row.values).keys() - run.y.keys() and _agrees(row, run):
            return run.id
    return None


def match_rows(
    rows: Sequence[Row],
    table: RunTable,
    history: EndedStates,
    skippable: Container[int],
    matched: Container[Match],
) -> tuple[list[Row], set[Match]]:
    """Return the rows that are not skipped as repeats, and the matches of those that are.

    Only a run whose id is `skippable` can be repeated, and not with a match that is `matched`.
    A row without an id gets the id of a run to which it only adds responses, if there is one.
    """
    # A recorded run stands for only one row, so replicates within a call are all kept.
    claimed = {row.id for row in rows}
    kept = []
    skipped = set()
    for row in rows:
        if row.id is not None:
            kept.append(row)
            continue
        like = partial(history.like, row.x, finite(row.values))
        complete = like(is_complete=True) if skippable else ()
        complete = (old for old in complete if old.id not in claimed and old.id in skippable)
        if (run_id := _repeated_run(row, complete, table, matched)) is not None:
            skipped.add((run_id, frozenset(row.values)))
        else:
            others = (old for old in like(is_complete=False) if old.id not in claimed)
            run_id = _lacking_run(row, others, table)
            kept.append(row._replace(id=run_id))
        claimed.add(run_id)
    if ids := sorted(run_id for run_id, _ in skipped):
        warn(
            "Rows without an id were skipped, since they repeat the runs with the ids "
            f"{reprlib.repr(ids)} ({len(ids):,} in all). If they are new measurements, tell those "
            "rows again with replicates=True. To correct or erase a recorded value, tell it with "
            "its run's id."
        )
    return kept, skipped
