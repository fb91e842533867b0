"""The versioned form in which samplers and scalers are pickled.

A stored form is a dict of built-in values and arrays. Its names are a public
format: when one changes, raise `FORMAT_VERSION` and migrate in `check_version`.
"""

from typing import Any

FORMAT_VERSION = 1


def check_version(state: dict[str, Any], kind: str) -> dict[str, Any]:
    """Return a stored state in today's format, without its version number."""
    state = dict(state)
    version = state.pop("format_version", None)
    if version != FORMAT_VERSION:
        raise ValueError(
            f"This {kind} was stored in format {version}, and this release of "
            f"lattice_sampler reads formats up to {FORMAT_VERSION}. Upgrade it."
        )
    return state
