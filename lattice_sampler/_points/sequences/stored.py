"""Convert recipes and cursors to and from the plain dicts that `_common.stored` specifies."""

from dataclasses import fields
from typing import Any

from lattice_sampler._common.stored import LAYOUTS
from lattice_sampler._points.sequences.cosets import Cosets
from lattice_sampler._points.sequences.hypercubes import Hypercubes
from lattice_sampler._points.sequences.latin import Tripling
from lattice_sampler._points.sequences.optimised import OptimisedBlocks
from lattice_sampler._points.sequences.recipe import Recipe
from lattice_sampler._points.sequences.stream import Cursor
from lattice_sampler._points.sequences.tiles import Tiles

# A class's fields are stored in order under the layout's keys, so they can be renamed freely.
KINDS: dict[str, type] = {
    "cursor": Cursor,
    "cosets": Cosets,
    "tiles": Tiles,
    "tripling": Tripling,
    "gaps": OptimisedBlocks,
    "hypercubes": Hypercubes,
    "recipe": Recipe,
}


def _dump(kind: str, value: Any) -> dict[str, Any]:
    items = (dump_cursor(getattr(value, field.name)) for field in fields(value))
    return dict(zip(LAYOUTS[kind], items, strict=True))


def dump_recipe(recipe: Recipe) -> dict[str, Any]:
    """Return a recipe as a dict."""
    return _dump("recipe", recipe)


def load_recipe(stored: dict[str, Any]) -> Recipe:
    """Return the recipe that `dump_recipe` stored."""
    return Recipe(*(stored[key] for key in LAYOUTS["recipe"]))


def dump_cursor(value: Any) -> Any:
    """Return a cursor or a source as nested dicts, and anything else as it is."""
    for kind, cls in KINDS.items():
        if isinstance(value, cls):
            return {"kind": kind} | _dump(kind, value)
    return value


def load_cursor(stored: Any) -> Any:
    """Return the cursor, source or plain value that `dump_cursor` stored."""
    if not isinstance(stored, dict):
        return stored
    return KINDS[stored["kind"]](*(load_cursor(stored[key]) for key in LAYOUTS[stored["kind"]]))
