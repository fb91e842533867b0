"""Find the place of each value that a run gives in the form of a campaign's responses.

Responses are only ever added at the end, so a column of `Campaign.y` never moves.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from lattice_sampler._learning.campaigns.runs import Form, Run, entries, form_of, response_names
from lattice_sampler._space.factors.spelling import find_names

# A value for each response of a form. None is a response that is not given.
Values = list[float | None]


class ShapeError(ValueError):
    """A result without names has another number of responses than the campaign has."""


def _unnamed_positions(form: Form, size: int, is_vector: bool) -> list[int]:
    """Values without names fill all responses, or all those that have no names of their own."""
    defaults = response_names(Form(size, is_vector=is_vector))
    fills_defaults = list(form.names[:size]) == defaults
    if size == form.size or (fills_defaults and f"y{size}" not in form.names):
        return list(range(size))
    raise ShapeError(f"the number of responses is {size}, but was {form.size} before")


def are_names_for(form: Form, given: Form) -> bool:
    """Tell whether there is a new name for each of the responses, which have none so far."""
    return not form.names and find_names(given.names, response_names(form)) == [None] * form.size


def _with_names(form: Form, given: Form) -> tuple[Form, list[int]]:
    """Return the form with any names that are new, and the position in it of each given value."""
    if not given.names or (form.is_vector and given.names == ("y",)):
        return form, _unnamed_positions(form, given.size, given.is_vector)
    if are_names_for(form, given):
        named = Form(1, given.names, is_vector=True) if form.is_vector else form
        return named, list(range(form.size))
    names = response_names(form)
    found = find_names(given.names, names)
    positions = []
    for name, position in zip(given.names, found, strict=True):
        if position is None:
            position = len(names)
            names.append(name)
        positions.append(position)
    if len(names) == form.size:
        return form, positions
    return Form(len(names), tuple(names)), positions


def spread(values: Iterable[Any], positions: Iterable[int | None], form: Form) -> list[Any]:
    """Return an entry for each response: the value that has its position, or else None."""
    by_position = dict(zip(positions, values, strict=False))
    return [by_position.get(k) for k in range(form.size)]


def widened(form: Form | None, given: Form) -> tuple[Form, list[int]]:
    """Return the form with any new names and units, and the position in it of each given value.

    A response keeps the first unit that it is given.
    """
    if form is None or form == given:
        return given, list(range(given.size))
    wider, positions = _with_names(form, given)
    units = spread(given.units, positions, wider)
    for k, unit in enumerate(form.units):
        if unit is not None:
            units[k] = unit
    return wider.with_units(units), positions


def values_in(run: Run, form: Form | None) -> Values:
    """Return a run's value of each response of a form, which may have grown since the run."""
    if form is None:
        return []
    own = form_of(run)
    if own is not None and own.names and form.names:
        by_name = dict(zip(own.names, entries(run.y), strict=True))
        return [by_name.get(name) for name in form.names]
    return (entries(run.y) + [None] * form.size)[: form.size]


def is_measured(value: float | None) -> bool:
    """Tell whether a value is a finite number."""
    return value is not None and math.isfinite(value)


def shaped(values: Sequence[Any], form: Form) -> Any:
    """Return an entry for each response as a run holds them: alone, by name or in a list."""
    if form.is_vector:
        return values[0]
    return dict(zip(form.names, values, strict=True)) if form.names else list(values)


def with_values(run: Run, values: Values, form: Form | None) -> Run:
    """Return a run that holds these values, each a finite number or None, and no others."""
    if form is None or not any(map(is_measured, values)):
        return run._replace(y=None, y_name=None, y_unit=None)
    return run._replace(
        y=shaped(values, form),
        y_name=form.names[0] if form.is_vector and form.names else None,
        y_unit=shaped(form.units, form) if form.units else None,
    )


def common_form(runs: Iterable[Run]) -> Form | None:
    """Return the form that holds the responses of runs which were recorded at different times."""
    forms = [form for form in dict.fromkeys(map(form_of, runs)) if form is not None]
    # Names and units are only ever added, so the latest form has most of them.
    forms.sort(key=lambda form: (len(form.names), _count_units(form)), reverse=True)
    if not forms:
        return None
    common = forms[0]
    for form in forms[1:]:
        if form.names:
            common = widened(common, form)[0]
    return common


def _count_units(form: Form) -> int:
    return sum(unit is not None for unit in form.units)


def in_form(run: Run, form: Form | None) -> Run:
    """Return a run in the `common_form`, or raise `ValueError` if it does not fit."""
    own = form_of(run)
    if own is None or form is None or own == form:
        return run
    # A number without a name is from the time when the first response was the only one.
    is_first = own.is_vector and not own.names and bool(form.names)
    positions = [0] if is_first else widened(form, own)[1]
    units = spread(own.units, positions, form)
    for unit, common in zip(units, form.units, strict=False):
        if unit not in (None, common):
            raise ValueError(f"a response is in {unit}, but in {common} in other runs")
    return with_values(run, spread(entries(run.y), positions, form), form)
