"""Add the rows that a campaign is told to what it knows. No row loses a value by accident."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from lattice_sampler._common.progress import warn
from lattice_sampler._learning.campaigns.forms import (
    Values,
    are_names_for,
    is_measured,
    values_in,
    with_values,
)
from lattice_sampler._learning.campaigns.record import Record
from lattice_sampler._learning.campaigns.runs import (
    Form,
    Run,
    entries,
    response_form,
    response_names,
)
from lattice_sampler._learning.campaigns.sameness import (
    NEAR_SHARE,
    are_most_factors,
    gaps,
    is_same_setting,
    is_same_value,
    setting_key,
)
from lattice_sampler._learning.campaigns.sheets import Row
from lattice_sampler._space.factors.space import Space


def _refuse_foreign_sheet(rows: Sequence[Row], space: Space, known: Mapping[int, Run]) -> None:
    """Refuse rows whose ids seem to be those of another campaign."""
    finished = 0
    moved = {}
    for row in rows:
        if row.id is None or row.x is None or not known[row.id].has_ended:
            continue
        run = known[row.id]
        finished += 1
        gap = gaps(row.x, run.x, space)
        if are_most_factors(gap > 0, space) and not _keeps_responses(row, run):
            moved[run.id] = gap
    if len(moved) <= max(finished / 2, 1):
        return
    # A single run may lie near its namesake by chance, so the distance is judged over all.
    if are_most_factors(np.mean(list(moved.values()), axis=0) > NEAR_SHARE, space):
        raise ValueError(
            f"runs seems to come from another campaign: {len(moved)} of its {finished} finished "
            f"runs have wholly other settings here, such as the id {min(moved)}. Nothing was "
            "recorded. To import them as new runs, leave the ids out, as runs.drop(columns='id') "
            "does. To correct these runs, tell them one at a time."
        )


def _keeps_responses(row: Row, run: Run) -> bool:
    """Tell whether a row repeats all of a run's responses, and so only corrects its settings."""
    told = list(filter(is_measured, row.result.numbers))
    own = list(filter(is_measured, entries(run.y)))
    return len(told) == len(own) > 0 and all(map(is_same_value, told, own))


def _form_for(rows: Sequence[Row], known: Mapping[int, Run]) -> Form | None:
    """Return the campaign's form, made ready for the names in some rows.

    Names usually stand for responses that have none. But if they would overwrite most of the
    values that they meet, they are other responses, and the first keep their default names.
    """
    form = response_form(known.values())
    if form is None or form.names:
        return form
    defaults = response_names(form)
    agreements = []
    for row in rows:
        if row.id is None or not known[row.id].has_ended:
            continue
        if are_names_for(form, row.result.form):
            names = list(row.result.form.names)
            pairs = zip(entries(known[row.id].y), row.result.numbers, strict=False)
            agreements += [is_same_value(*pair) for pair in pairs if all(map(is_measured, pair))]
    if 2 * sum(agreements) >= len(agreements):
        return form
    warn(
        f"y is named {names}, and differs from what these runs have without a name, so it is "
        f"added beside that. To correct those values, tell them by their headings, {defaults}."
    )
    return replace(form, names=tuple(defaults))


def _repeats(told: Values, recorded: Values) -> bool:
    """Tell whether each response that is told, even as missing, is as it was recorded."""
    return all(
        is_same_value(new, old) if is_measured(new) else new is None or old is None
        for new, old in zip(told, recorded, strict=True)
    )


def _agrees(told: Values, recorded: Values) -> bool:
    """Tell whether both have responses, and none has another value in one than in the other."""
    pairs = zip(told, recorded, strict=True)
    shared = [(new, old) for new, old in pairs if is_measured(new) and is_measured(old)]
    have_responses = any(map(is_measured, told)) and any(map(is_measured, recorded))
    return have_responses and all(is_same_value(new, old) for new, old in shared)


def _merged(old: float | None, new: float | None, erases: bool) -> float | None:
    """Return a response's value once it is told. None is not told, and NaN is a blank."""
    if new is None or is_same_value(old, new):
        return old
    if math.isnan(new):
        return None if erases else old
    return new if math.isfinite(new) else None


def _needed(run: Run, before: Values, told: Values) -> list[bool]:
    """Tell which responses a run must have, to be done."""
    if run.status == "done":
        return list(map(is_measured, before))
    if run.status == "failed" and run.y is not None:
        return [True] * len(before)
    return [new is not None for new in told]


def _answered(run: Run, row: Row, told: Values, form: Form | None, erases: bool) -> Run:
    """Return a run with what a row says of it."""
    before = values_in(run, form)
    after = [_merged(old, new, erases) for old, new in zip(before, told, strict=True)]
    is_left_blank = row.result.is_blank and run.y is not None
    is_still_open = row.is_marked_open and run.is_open
    if after == before and (is_left_blank or is_still_open):
        return run
    answered = with_values(run, after, form)
    if row.x is not None and not is_same_setting(row.x, run.x):
        answered = answered._replace(x=row.x)
    if row.x_unit:
        answered = answered._replace(x_unit=(run.x_unit or {}) | row.x_unit)
    if after == before and run.has_ended:
        return answered
    if answered.y is None:
        # Without a time, no call of `run` takes it for a failure of its simulator.
        return answered._replace(status="failed", seconds=None, message=row.result.fault)
    if None in compress(after, _needed(run, before, told)):
        return answered._replace(status="failed", message=row.result.fault or run.message)
    return answered._replace(status="done", message=None)


class _Telling:
    """One call of `tell`. It changes nothing, and collects the runs to record in `changed`."""

    def __init__(self, rows: Sequence[Row], record: Record) -> None:
        self._known = record.runs
        self._form = _form_for(rows, self._known)
        self._erases = all(row.result.is_blank for row in rows)
        self._last_id = max(self._known, default=0)
        # A recorded run stands for only one row, so replicates within a call are all kept.
        self._claimed = {row.id for row in rows}
        self._history = record.history
        self._by_setting: dict[Any, list[Run]] = defaultdict(list)
        if any(row.id is None for row in rows):
            for state in record.history:
                self._by_setting[setting_key(state.x)].append(state)
        self.changed: list[Run] = []
        self.left_out: list[int] = []

    def add(self, row: Row) -> None:
        """Take in one row."""
        if row.result.is_blank and (row.is_marked_open or (row.x is None and row.id is None)):
            return
        try:
            form, told = row.result.placed(self._form)
        except ValueError as error:
            raise ValueError(f"y, row {row.number} (counting from 0): {error}.") from None
        if row.x is None:
            raise ValueError(f"runs has no factors in row {row.number}, counting from 0.")
        run = self._run_without_id(row.x, told, form) if row.id is None else self._known[row.id]
        if run is None:
            return
        if run.is_dropped_by_user:
            states = [state for state in self._history if state.id == run.id]
            is_known = any(_repeats(told, values_in(state, form)) for state in states)
            if not is_known and not row.result.is_blank:
                self.left_out.append(run.id)
            return
        self._form = form
        answered = _answered(run, row, told, form, self._erases)
        if answered.x is not run.x or answered != run:
            self.changed.append(answered)

    def _run_without_id(self, x: dict[str, Any], told: Values, form: Form | None) -> Run | None:
        """Return the run that a row adds to, or a new one, or None if it is already recorded."""
        states = [
            state
            for state in self._by_setting[setting_key(x)]
            if state.id not in self._claimed and is_same_setting(state.x, x)
        ]
        for state in states:
            if _repeats(told, values_in(state, form)):
                self._claimed.add(state.id)
                return None
        for run in (self._known[state.id] for state in states):
            if run.has_ended and is_same_setting(run.x, x) and _agrees(told, values_in(run, form)):
                self._claimed.add(run.id)
                return run
        self._last_id += 1
        return Run(self._last_id, "pending", x)


def told_runs(rows: Sequence[Row], space: Space, record: Record) -> list[Run]:
    """Return the runs that the rows change or add, or raise an error that names the fault."""
    _refuse_foreign_sheet(rows, space, record.runs)
    telling = _Telling(rows, record)
    for row in rows:
        telling.add(row)
    if telling.left_out:
        warn(
            f"The runs with the ids {telling.left_out} were dropped, so their rows are left out. "
            "To take them back, call retry with those ids, and tell them again."
        )
    return telling.changed
