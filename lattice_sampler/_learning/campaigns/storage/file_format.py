"""The format of a campaign's file: a header, and then a line for each change to a run.

docs/campaign-reference.md describes it. To change the meaning of a key, raise `FORMAT`, and go on
reading the older formats. Every line of format 1 is valid in format 2, so such a file is continued.
"""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, get_args

from lattice_sampler._learning.campaigns.responses import Schema
from lattice_sampler._learning.campaigns.run import Run, Status
from lattice_sampler._learning.campaigns.storage.levels import LevelCodec, is_json_number
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._space.factors.space import Space

FORMAT = 2
SIGNATURE = {"lattice_sampler": "campaign"}
KEYS = ("id", "status", "x", "y", "seconds", "message", "y_name", "y_unit", "x_unit")
SETTING_KEYS = {"x", "x_asked"}
DROPPED_BY_USER = "left out by drop"


class Record(NamedTuple):
    """What one line holds: a state of a run, and the schema that its values were recorded in."""

    run: Run
    schema: Schema

    def to_fields(self) -> dict[str, Any]:
        """Return a value for each of the `KEYS`, as a line or a pickle stores them."""
        run, schema = self
        fields = {key: getattr(run, key, None) for key in KEYS}
        fields["y"] = schema.shaped(list(map(run.y.get, range(schema.size)))) if run.y else None
        if run.y and schema.is_scalar and schema.is_named:
            fields["y_name"] = schema.names[0]
            if not schema.has_y_copy:
                fields["y_copy"] = False
        if run.y and any(unit is not None for unit in schema.units):
            fields["y_unit"] = schema.shaped(schema.units)
        if run.x_asked:
            fields["x_asked"] = run.x_asked
        if run.is_dropped_by_user:
            fields["message"] = DROPPED_BY_USER
        return fields

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> "Record":
        """Undo `to_fields`. The flags of a run are not stored, since its other fields show them."""
        run_id, status, x, y, seconds, message, y_name, y_unit, x_unit = map(fields.get, KEYS)
        entries = [] if status == "dropped" else _entries(y)
        values = {k: value for k, value in enumerate(entries) if value is not None}
        run = Run(run_id, status, x, values, seconds, message, x_unit)._replace(  # type: ignore[arg-type]
            is_simulated=seconds is not None,
            has_failed_before=status == "queued" and message is not None,
            is_dropped_by_user=status == "dropped" and message == DROPPED_BY_USER,
            x_asked=fields.get("x_asked"),
        )
        if not values:
            return cls(run, Schema())
        is_scalar = not isinstance(y, dict | list)
        names = list(y) if isinstance(y, dict) else [y_name] if is_scalar and y_name else []
        units = [None] * len(entries) if y_unit is None else _entries(y_unit)
        schema = Schema.of(names, units, is_scalar)
        return cls(run, schema._replace(has_y_copy=fields.get("y_copy") is not False))

    def placed(self, schema: Schema) -> Run:
        """Return the run with its values in a common schema, or raise `ValueError`."""
        run, own = self
        if own == schema or not run.y:
            return run
        # A number without a name is from the time when the first response was the only one.
        is_first = own.is_scalar and not own.is_named and schema.is_named
        positions = [0] if is_first else schema.extended(own)[1]
        for k, unit in zip(positions, own.units, strict=True):
            if unit not in (None, schema.units[k]):
                raise ValueError(f"a response is in {unit}, but in {schema.units[k]} in other runs")
        return run._replace(y={positions[k]: value for k, value in run.y.items()})


def common_schema(records: Iterable[Record]) -> Schema:
    """Return the schema that holds the responses of runs which were recorded at different times."""

    def age(schema: Schema) -> tuple[int, int]:
        # Names and units are only ever added, so the latest schema has most of them.
        return -schema.size * schema.is_named, -sum(unit is not None for unit in schema.units)

    common = Schema()
    for schema in sorted(dict.fromkeys(own for run, own in records if run.y), key=age):
        if schema.is_named or common.size == 0:
            common = common.extended(schema)[0]
    return common


def _reordered(schema: Schema, order: list[str]) -> Schema:
    """Return the schema with the names that `order` lists first, and in that order."""
    units = dict(zip(schema.names, schema.units, strict=True))
    names = tuple(name for name in dict.fromkeys([*order, *schema.names]) if name in units)
    return schema._replace(names=names, units=tuple(map(units.get, names)))


def _entries(stored: Any) -> list[Any]:
    """Return the numbers of a stored `y`, or its units, whatever its shape."""
    if isinstance(stored, dict):
        return list(stored.values())
    return stored if isinstance(stored, list) else [stored]


def _has_shape_of(y: Any, units: Any) -> bool:
    """Tell whether there is a unit, or None, for each of the responses."""
    if not all(isinstance(unit, str | None) for unit in _entries(units)):
        return False
    if isinstance(y, dict):
        return isinstance(units, dict) and list(units) == list(y)
    if isinstance(y, list):
        return isinstance(units, list) and len(units) == len(y)
    return isinstance(units, str)


def _encode(fields: dict[str, Any]) -> bytes:
    text = json.dumps(fields, ensure_ascii=False, allow_nan=False)
    return text.encode("utf-8", "backslashreplace") + b"\n"


def _decode(line: bytes) -> dict[str, Any]:
    try:
        fields = json.loads(line.decode("utf-8"))
    except UnicodeDecodeError:
        raise ValueError("it is not UTF-8 text") from None
    except (ValueError, RecursionError):
        raise ValueError("it is not valid JSON") from None
    if not isinstance(fields, dict):
        raise ValueError("it is not a JSON object")
    return fields


class FileFormat:
    """Turns the records of one campaign into lines, and back."""

    def __init__(self, space: Space, declared: Schema, path: Path) -> None:
        self._declared = declared
        self._space = space
        self._path = path
        self._codecs = dict(zip(space.names or [], map(LevelCodec, space.factors), strict=True))
        self.header = _encode({**SIGNATURE, "format": FORMAT, "factors": list(self._codecs)})

    def write(self, record: Record) -> bytes:
        """Return a record's line."""
        fields = record.to_fields()
        for key in fields.keys() & SETTING_KEYS:
            x = fields[key]
            fields[key] = {name: codec.write(x[name]) for name, codec in self._codecs.items()}
        if isinstance(fields["y"], dict) and record.schema.size > 1:
            fields["y_order"] = record.schema.names  # Tools such as jq may sort an object's keys.
        return _encode({key: value for key, value in fields.items() if value is not None})

    def read(self, lines: list[bytes], torn: bytes) -> tuple[RunTable, list[Record]]:
        """Return each run as its last line has it, and all records. `torn` is a cut-off line."""
        numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
        if numbered or not self.header.startswith(torn):
            self._check_header(numbered[0][1] if numbered else torn)
        records = {}  # By the number of their line.
        runs = {}
        order: list[str] = []
        try:
            for number, line in numbered[1:]:
                fields = self._checked(_decode(line))
                records[number] = Record.from_fields(fields)
                order = fields.get("y_order") or order
            last_lines = {record.run.id: number for number, record in records.items()}.values()
            schema = common_schema(records[number] for number in last_lines)
            if schema.is_named:
                schema = _reordered(schema, order)
            # In a file without that order, the first response must be found by its name.
            scalars = [own for _, own in records.values() if own.is_scalar and own.is_named]
            first = scalars[-1].names if scalars else ("y",)
            for number in last_lines:
                run, own = records[number]
                if own.is_scalar and not own.is_named and first[0] in schema.names:
                    own = own._replace(names=first, is_named=True)
                runs[run.id] = Record(run, own).placed(schema)
        except ValueError as error:
            raise ValueError(
                f"{self._path}, line {number}, cannot be read: {error}. "
                "The file is unchanged: correct or delete that line."
            ) from None
        table = RunTable(self._space, dict(sorted(runs.items())), schema, self._declared)
        return table.as_declared(), list(records.values())

    def _check_header(self, line: bytes) -> None:
        try:
            header = _decode(line)
            version, names = header.get("format"), header.get("factors")
            if not SIGNATURE.items() <= header.items() or type(version) is not int or version < 1:
                raise ValueError("it is not a campaign's header")
        except ValueError as error:
            reason = "it is not UTF-8 text" if b"\0" in line else error
            raise ValueError(
                f"{self._path} is not a campaign's file, or its line 1 is damaged: {reason}. "
                "The file is unchanged."
            ) from None
        if version > FORMAT:
            raise ValueError(
                f"{self._path} is in format {version}, and this release of lattice_sampler "
                f"reads formats up to {FORMAT}. Upgrade it."
            )
        if not isinstance(names, list) or sorted(map(str, names)) != sorted(self._codecs):
            raise ValueError(
                f"bounds has the factors {list(self._codecs)}, but {self._path} has {names}. "
                "For other factors, start a new file, and tell it the runs that still apply."
            )

    def _checked(self, fields: dict[str, Any]) -> dict[str, Any]:
        """Return a line's fields with the levels of the bounds. Unknown keys are ignored."""
        run_id, status, x, y, seconds, message, y_name, y_unit, x_unit = map(fields.get, KEYS)
        values = [value for value in _entries(y) if value is not None]
        order = fields.get("y_order", [])
        valid = {
            "id": type(run_id) is int and run_id > 0,
            "status": status in get_args(Status),
            "x": self._has_every_factor(x),
            "x_asked": self._has_every_factor(fields.get("x_asked", x)),
            "y": all(map(is_json_number, values)) and (bool(values) or status != "done"),
            "y_name": isinstance(y_name, str | None),
            "y_unit": y_unit is None or _has_shape_of(y, y_unit),
            "y_order": isinstance(order, list) and all(isinstance(name, str) for name in order),
            "x_unit": isinstance(x_unit, dict | None),
            "seconds": seconds is None or is_json_number(seconds),
            "message": isinstance(message, str | None),
        }
        if not all(valid.values()):
            key = next(key for key, is_valid in valid.items() if not is_valid)
            raise ValueError(f"{key} is {fields[key]!r}" if key in fields else f"it lacks {key}")
        return fields | {key: self._levels(fields[key]) for key in fields.keys() & SETTING_KEYS}

    def _has_every_factor(self, x: Any) -> bool:
        return isinstance(x, dict) and x.keys() == self._codecs.keys()

    def _levels(self, x: dict[str, Any]) -> dict[str, Any]:
        levels = {}
        for name, codec in self._codecs.items():
            try:
                levels[name] = codec.read(x[name])
            except ValueError as error:
                raise ValueError(f"the factor {name!r} {error}") from None
        return levels
