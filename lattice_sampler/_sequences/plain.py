"""A cursor as plain data, so that pickles name no private class."""

from typing import Any

from lattice_sampler._sequences.cosets import Cosets
from lattice_sampler._sequences.latin import Tripling
from lattice_sampler._sequences.stream import Cursor
from lattice_sampler._sequences.tiles import Tiles

# These names, and the classes' field names, are part of the stored format.
KINDS: dict[str, type] = {"cursor": Cursor, "cosets": Cosets, "tiles": Tiles, "tripling": Tripling}


def to_plain(value: Any) -> Any:
    """Return a cursor or a source as nested dicts."""
    for kind, cls in KINDS.items():
        if isinstance(value, cls):
            return {"kind": kind} | {name: to_plain(item) for name, item in vars(value).items()}
    return value


def from_plain(value: Any) -> Any:
    """Undo `to_plain`."""
    if not isinstance(value, dict):
        return value
    fields = {name: from_plain(item) for name, item in value.items() if name != "kind"}
    return KINDS[value["kind"]](**fields)
