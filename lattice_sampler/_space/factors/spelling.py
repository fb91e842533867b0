"""Recognise names, numbers and levels, as files and people write them."""

import datetime
import math
import numbers
import re
import unicodedata
import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from lattice_sampler._space.categorical import level_key

# Words that pandas reads from a file as a missing value, in lower case.
READ_AS_MISSING = frozenset(
    ["", "none", "na", "n/a", "#n/a", "#na", "<na>", "nan", "-nan", "null", "#n/a n/a"]
)
# The comma in 0,25 can only be a decimal point; that in 1,250 may mark thousands.
DECIMAL_COMMA = re.compile(r"(?![+-]?[1-9]\d{0,2},\d{3}$)[+-]?\d*,\d+(e[+-]?\d+)?")
# A mark surely separates thousands if it is a space, repeats, or comes before another mark.
GROUPED = re.compile(
    r"(?![+-]?\d+[.,]\d+$)[+-]?[1-9]\d{0,2}"
    r"(?P<mark>[ ,.'])\d{3}((?P=mark)\d{3})*((?!(?P=mark))[.,]\d+)?"
)
# The point in 1.250 is taken as a decimal point, unless other cells show that it may not be.
POINT_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def trimmed(text: str) -> str:
    """Return text without surrounding spaces or a byte-order mark, in one Unicode form."""
    return unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("\u200b", "").strip()


def folded(name: Any) -> Any:
    """Return a name without case or surrounding spaces, for comparison."""
    return trimmed(name).casefold() if isinstance(name, str) else name


def find_names(names: Sequence[str], own: Sequence[str]) -> list[int | None]:
    """Return the position of each name among `own`, or None.

    Case and surrounding spaces matter only where they tell two names apart.
    """
    exact = {name: k for k, name in enumerate(own)}
    given = set(names)
    loose = {folded(name): k for name, k in exact.items() if name not in given}
    return [exact[name] if name in exact else loose.pop(folded(name), None) for name in names]


def is_missing(value: Any) -> bool:
    """Tell whether a cell is empty: None, NaN, NaT, pandas' NA, masked, or blank."""
    if isinstance(value, str):
        return not trimmed(value)
    if isinstance(value, numbers.Real | np.datetime64):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant")


def unit_of(value: Any) -> str | None:
    """Return the unit of a quantity of pint, Astropy or unyt, and None for anything else."""
    if hasattr(type(value), "m_as"):
        return format(value.units, "D")  # pint's plain text, whatever the user has chosen to show.
    if not hasattr(type(value), "to_value"):
        return None
    unit = getattr(value, "units", getattr(value, "unit", None))
    return None if unit is None else str(unit)


def _number_text(text: str) -> str:
    return folded(text).replace("\u2212", "-")


def shows_decimal_comma(value: Any) -> bool:
    """Tell whether a cell is a number in which the decimal mark is, or must be, a comma."""
    if not isinstance(value, str):
        return False
    text = _number_text(value)
    if DECIMAL_COMMA.fullmatch(text):
        return True
    grouped = GROUPED.fullmatch(text)
    if grouped is None or grouped["mark"] == ",":
        return False
    return grouped["mark"] == "." or "," in text


def may_mark_thousands(value: Any) -> bool:
    """Tell whether a cell is text like "1.250", which is 1250 where decimals follow a comma."""
    return isinstance(value, str) and bool(POINT_OR_THOUSANDS.fullmatch(_number_text(value)))


def to_number(value: Any) -> float:
    """Return the number in a cell, or NaN if it is empty. Raise `ValueError` for text."""
    if is_missing(value):
        return math.nan
    if isinstance(value, str):
        value = _number_text(value)
        if DECIMAL_COMMA.fullmatch(value):
            value = value.replace(",", ".")
        elif grouped := GROUPED.fullmatch(value):
            value = value.replace(grouped["mark"], "").replace(",", ".")
    if isinstance(value, np.complexfloating | np.datetime64 | np.timedelta64):
        raise ValueError(f"{value!r} is not a real number")
    return float(value)


def _match_keys(value: Any) -> Iterator[Hashable]:
    """Yield keys under which two spellings of a value agree, from strictest to loosest."""
    text = trimmed(str(value))
    yield "text", text
    yield "folded", text.casefold()
    if isinstance(value, datetime.date | np.datetime64 | str) and ISO_DATE.match(text):
        with warnings.catch_warnings(action="ignore"):  # NumPy warns of time zones.
            try:
                yield "moment", np.datetime64(text, "us").item()
            except ValueError:
                return
    try:
        number = to_number({"true": 1, "false": 0}.get(text.casefold(), value))
    except (TypeError, ValueError, OverflowError):
        return
    yield "number", number
    # Doubles that differ by rounding, and a double and its float32, agree in one of these.
    if abs(number) < 1e38 and number % 1:
        yield "rounded", f"{number:.12g}"
        yield "single", float(np.float32(number))


class LevelMatcher:
    """Matches cells to levels, allowing for case, spaces, rounding and conversion to text."""

    def __init__(self, levels: tuple[Any, ...]) -> None:
        self.levels = levels
        self.exact = {level_key(level): i for i, level in enumerate(levels)}
        self.missing = [i for i, level in enumerate(levels) if level is None] or [
            i for i, level in enumerate(levels) if folded(str(level)) in READ_AS_MISSING
        ]
        self.loose: dict[Hashable, list[int]] = defaultdict(list)
        for i, level in enumerate(levels):
            for key in _match_keys(level):
                self.loose[key].append(i)

    def matches(self, value: Any) -> list[int]:
        """Return the indices of the best matching levels: several if the cell is ambiguous."""
        if is_missing(value) and not (isinstance(value, str) and value in self.exact):
            return self.missing
        if (key := level_key(value)) in self.exact:
            return [self.exact[key]]
        return next((self.loose[key] for key in _match_keys(value) if key in self.loose), [])
