"""Which responses a picture shows."""

from numbers import Integral
from typing import Any


def response_position(response: Any, count: int, names: list[str] | None) -> int:
    """Return the position of the response that a user gives by position or by name."""
    if isinstance(response, str) and names and response in names:
        return names.index(response)
    is_position = isinstance(response, Integral) and not isinstance(response, bool)
    if is_position and -count <= response < count:
        return int(response) % count
    others = f" or one of {names}" if names else ", since the responses have no names"
    raise ValueError(
        f"response must be a position from 0 to {count - 1}{others}; got {response!r}."
    )
