"""Find the place of each value that a run gives in the form of a campaign's responses.

Responses are only ever added at the end, so a column of `Campaign.y` never moves.
"""

import math
from collections.abc import Iterable, Sequence

from lattice_sampler._learning.campaigns.runs import Form, Run, entries, form_of, response_names
from lattice_sampler._space.factors.spelling import folded

# A value for each response of a form. None is a response that is not given.
Values = list[float | None]


class ShapeError(ValueError):
    """A result without names has another number of responses than the campaign has."""


def find_names(names: Sequence[str], own: Sequence[str]) -> list[int | None]:
    """Return the position of each name among `own`, or None.

    As with factors, case and surrounding spaces matter only where they tell two names apart.
    """
    exact = {name: k for k, name in enumerate(own)}
    given = set(names)
    loose = {folded(name): k for name, k in exact.items() if name not in given}
    return [exact[name] if name in exact else loose.pop(folded(name), None) for name in names]


def _unnamed_positions(given: Form, form: Form) -> list[int]:
    """Values without names fill all responses, or all those that have no names of their own."""
    defaults = response_names(given)
    fills_defaults = list(form.names[: given.size]) == defaults
    if given.size == form.size or (fills_defaults and f"y{given.size}" not in form.names):
        return list(range(given.size))
    raise ShapeError(f"the number of responses is {given.size}, but was {form.size} before")


def widened(form: Form | None, given: Form) -> tuple[Form, list[int]]:
    """Return the form with any names that are new, and the position in it of each given value."""
    if form is None or form == given:
        return given, list(range(given.size))
    if not given.names or (form.is_vector and given.names == ("y",)):
        return form, _unnamed_positions(Form(given.size, is_vector=given.is_vector), form)
    names = response_names(form)
    found = find_names(given.names, names)
    if not form.names and found == [None] * form.size:
        # These are names for the responses that the campaign has.
        named = Form(1, given.names, is_vector=True) if form.is_vector else form
        return named, list(range(form.size))
    positions = []
    for name, position in zip(given.names, found, strict=True):
        if position is None:
            position = len(names)
            names.append(name)
        positions.append(position)
    if len(names) == form.size:
        return form, positions
    return Form(len(names), tuple(names)), positions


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


def with_values(run: Run, values: Values, form: Form | None) -> Run:
    """Return a run that holds these values, each a finite number or None, and no others."""
    if form is None or not any(map(is_measured, values)):
        return run._replace(y=None, y_name=None)
    if form.is_vector:
        return run._replace(y=values[0], y_name=form.names[0] if form.names else None)
    if form.names:
        return run._replace(y=dict(zip(form.names, values, strict=True)), y_name=None)
    return run._replace(y=list(values), y_name=None)


def common_form(runs: Iterable[Run]) -> Form | None:
    """Return the form that holds the responses of runs which were recorded at different times."""
    forms = [form for form in dict.fromkeys(map(form_of, runs)) if form is not None]
    named = sorted((form for form in forms if form.names), key=lambda form: -form.size)
    if not named:
        return forms[0] if forms else None
    common = named[0]
    for form in named[1:]:
        common = widened(common, form)[0]
    return common


def in_form(run: Run, form: Form | None) -> Run:
    """Return a run in the `common_form`, or raise `ShapeError` if it does not fit."""
    own = form_of(run)
    if own is None or form is None or own == form:
        return run
    # A number without a name is from the time when the first response was the only one.
    is_first = own.is_vector and not own.names and bool(form.names)
    positions = [0] if is_first else widened(form, own)[1]
    by_position = dict(zip(positions, entries(run.y), strict=True))
    return with_values(run, [by_position.get(k) for k in range(form.size)], form)
