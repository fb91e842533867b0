"""Read what one run gave, from a simulator or from `tell`, and end the run with it."""

import math
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from lattice_sampler._learning.campaigns.runs import Response, Run, entries
from lattice_sampler._space.factors.spelling import folded, to_number


def _number(value: Any) -> float:
    if np.ma.is_masked(value):
        return math.nan
    try:
        return to_number(np.asarray(value).item() if hasattr(value, "__array__") else value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"a response must be a real number, got {reprlib.repr(value)}") from None


def read_response(value: Any) -> Response:
    """Return a number, a sequence or a dict as built-in floats, which may not be finite."""
    is_labelled = hasattr(value, "iloc") and all(isinstance(name, str) for name in value.index)
    if isinstance(value, Mapping) or is_labelled:
        return {str(name): _number(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple) or len(getattr(value, "shape", ())) > 0:
        return [_number(entry) for entry in value]
    return _number(value)


def in_form(response: Response, form: Response) -> Response:
    """Return a response in the form of earlier ones: by name if both have names, else in order."""
    if response is None or form is None:
        return response
    values = entries(response)
    if isinstance(response, dict) and isinstance(form, dict) and list(response) != list(form):
        spelt = {folded(name): value for name, value in response.items()}
        if sorted(map(folded, response)) != sorted(map(folded, form)):
            raise ValueError(f"the responses are {list(response)}, but were {list(form)} before")
        values = [response.get(name, spelt[folded(name)]) for name in form]
    if len(values) != (count := len(entries(form))):
        raise ValueError(f"the number of responses is {len(values)}, but was {count} before")
    if isinstance(form, dict):
        return dict(zip(form, values, strict=True))
    return values if isinstance(form, list) else values[0]


def with_result(run: Run, value: Any, form: Response) -> Run:
    """Return the run as ended. It has failed if any response is not finite, and keeps the others.

    Raise `ValueError` if the value is no response, or is unlike `form`.
    """
    response = read_response(value)
    finite = [v if v is not None and math.isfinite(v) else None for v in entries(response)]
    if finite and None not in finite:
        return run._replace(status="done", y=in_form(response, form), message=None)
    kept: Response = None
    if finite.count(None) < len(finite):
        kept = dict(zip(response, finite, strict=True)) if isinstance(response, dict) else finite
    message = f"the response is {None if value is None else response}"
    return run._replace(status="failed", y=in_form(kept, form), message=message)
