"""Write a factor's values as JSON, and read them back as the very levels of the bounds."""

import ast
import re
import sys
from typing import Any

from lattice_sampler._space.categorical import level_key
from lattice_sampler._space.factors.continuous import Factor
from lattice_sampler._space.factors.discrete import Levels

ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def is_json_number(value: Any) -> bool:
    """Tell whether a value is a built-in number that JSON and a double can both hold."""
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _is_json(value: Any) -> bool:
    return value is None or type(value) in (str, bool) or is_json_number(value)


def _text(level: Any) -> str:
    """Return a level's repr, without the parts that differ from one process to the next."""
    if isinstance(level, set | frozenset):
        return f"{type(level).__name__}({{{', '.join(sorted(map(_text, level)))}}})"
    return ADDRESS.sub("", repr(level))


class LevelCodec:
    """One factor's values in a file. A level that JSON lacks is ``{"repr": text}``.

    The text is only looked up among the levels of the bounds, so no code is run to read it.
    """

    def __init__(self, factor: Factor) -> None:
        levels = factor.levels if isinstance(factor, Levels) else ()
        self._needs_number = not isinstance(factor, Levels) or factor.ordered
        self._has_none = any(level is None for level in levels)
        self._levels: dict[str, Any] = {}
        for level in (level for level in levels if not _is_json(level)):
            text = _text(level)
            while text in self._levels:  # Such as two lambdas, which only their order tells apart.
                text += "'"
            self._levels[text] = level
        self._texts = {level_key(level): text for text, level in self._levels.items()}

    def write(self, value: Any) -> Any:
        """Return what stands for a value in JSON."""
        if _is_json(value):
            return value
        return {"repr": self._texts.get(level_key(value)) or _text(value)}

    def read(self, stored: Any) -> Any:
        """Return the value. A level that has left the bounds is its text, unless a literal."""
        if is_json_number(stored):
            return stored
        text = stored.get("repr") if isinstance(stored, dict) else None
        if isinstance(text, str) and text in self._levels:
            return self._levels[text]
        if self._needs_number:
            raise ValueError(f"is {stored!r}, where bounds calls for a number")
        if stored is None and not self._has_none:
            return "None"  # In a table, None would be an empty cell.
        if _is_json(stored):
            return stored
        if not isinstance(text, str):
            raise ValueError(f"is {stored!r}, which is no level")
        try:
            return ast.literal_eval(text)
        except (ValueError, TypeError, SyntaxError):
            return text
