"""The format of a campaign's file: a header, then a line for each change to a run.

docs/campaigns.md describes it. To change it, raise `FORMAT`, and go on reading the older ones.

Format 2 adds the keys "y_name", "y_unit" and "x_unit", lines that lack some responses, and
responses on a run that is to be made again. Every line of format 1 is one of format 2, so an
older file is simply continued.
"""

import json
from pathlib import Path
from typing import Any, get_args

from lattice_sampler._learning.campaigns.forms import common_form, in_form
from lattice_sampler._learning.campaigns.levels import LevelCodec, is_json_number
from lattice_sampler._learning.campaigns.runs import Form, Run, Status, entries
from lattice_sampler._space.factors.space import Space

FORMAT = 2
SIGNATURE = {"lattice_sampler": "campaign"}
STATUSES = get_args(Status)


def _line(fields: dict[str, Any]) -> bytes:
    text = json.dumps(fields, ensure_ascii=False, allow_nan=False)
    return text.encode("utf-8", "backslashreplace") + b"\n"


def _object(line: bytes) -> dict[str, Any]:
    try:
        fields = json.loads(line.decode("utf-8"))
    except UnicodeDecodeError:
        raise ValueError("it is not UTF-8 text") from None
    except (ValueError, RecursionError):
        raise ValueError("it is not valid JSON") from None
    if not isinstance(fields, dict):
        raise ValueError("it is not a JSON object")
    return fields


def _named(run: Run, name: str, form: Form | None) -> Run:
    """Give a number without a name the one that its response got later.

    Its place among the responses would not do, since a tool may have sorted the file's keys.
    """
    if is_json_number(run.y) and run.y_name is None and form is not None and name in form.names:
        return run._replace(y_name=name)
    return run


def _has_shape_of(y: Any, units: Any) -> bool:
    """Tell whether there is a unit, or None, for each of the responses."""
    if not all(isinstance(unit, str | None) for unit in entries(units)):
        return False
    if isinstance(y, dict):
        return isinstance(units, dict) and list(units) == list(y)
    if isinstance(y, list):
        return isinstance(units, list) and len(units) == len(y)
    return isinstance(units, str)


class LineFormat:
    """Turns the runs of one space into lines, and back."""

    def __init__(self, space: Space, path: Path) -> None:
        self._path = path
        self._codecs = dict(zip(space.names or [], map(LevelCodec, space.factors), strict=True))
        self.header = _line({**SIGNATURE, "format": FORMAT, "factors": list(self._codecs)})

    def write(self, run: Run) -> bytes:
        """Return a run's line."""
        x = {name: codec.write(run.x[name]) for name, codec in self._codecs.items()}
        fields = run._replace(x=x)._asdict()
        return _line({key: value for key, value in fields.items() if value is not None})

    def read(self, lines: list[bytes], torn: bytes) -> tuple[dict[int, Run], list[Run]]:
        """Return each run as its last line has it, by rising id, and the runs of all lines.

        `torn` is a cut-off last line.
        """
        filled = [(number, line) for number, line in enumerate(lines, 1) if line.strip()]
        if not filled and self.header.startswith(torn):
            return {}, []
        self._check_header(filled[0][1] if filled else torn)
        runs = {}
        line_numbers = {}
        states = []
        try:
            for number, line in filled[1:]:
                run = self._run(_object(line))
                runs[run.id] = run
                line_numbers[run.id] = number
                states.append(run)
            form = common_form(runs.values())
            name = next((state.y_name for state in reversed(states) if state.y_name), "y")
            for key, run in runs.items():
                number = line_numbers[key]
                runs[key] = in_form(_named(run, name, form), form)
        except ValueError as error:
            raise ValueError(
                f"{self._path}, line {number}, cannot be read: {error}. "
                "The file is unchanged: mend or delete that line."
            ) from None
        return dict(sorted(runs.items())), states

    def _check_header(self, line: bytes) -> None:
        try:
            header = _object(line)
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

    def _run(self, fields: dict[str, Any]) -> Run:
        # Any other key, such as a remark that a user has typed, is left alone.
        run = Run._make(map(fields.get, Run._fields))
        values = entries(run.y)
        has_response = any(value is not None for value in values)
        valid = {
            "id": type(run.id) is int and run.id > 0,
            "status": run.status in STATUSES,
            "x": isinstance(run.x, dict) and run.x.keys() == self._codecs.keys(),
            "y": all(value is None or is_json_number(value) for value in values)
            and (has_response or run.status != "done"),
            "y_name": run.y_name is None or isinstance(run.y_name, str),
            "y_unit": run.y_unit is None or _has_shape_of(run.y, run.y_unit),
            "x_unit": run.x_unit is None or isinstance(run.x_unit, dict),
            "seconds": run.seconds is None or is_json_number(run.seconds),
            "message": run.message is None or isinstance(run.message, str),
        }
        for key, is_valid in valid.items():
            if not is_valid:
                raise ValueError(
                    f"{key} is {fields[key]!r}" if key in fields else f"it lacks {key}"
                )
        x = {}
        for name, codec in self._codecs.items():
            try:
                x[name] = codec.read(run.x[name])
            except ValueError as error:
                raise ValueError(f"the factor {name!r} {error}") from None
        return run._replace(x=x, y=run.y if has_response and run.status != "dropped" else None)
