"""The lines that show what a call of `run` is doing."""

import contextlib
import datetime
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from lattice_sampler._common.progress import LOGGER, printable
from lattice_sampler._learning.campaigns.best import Ranking
from lattice_sampler._learning.campaigns.planner import Planner
from lattice_sampler._learning.campaigns.table import RunTable
from lattice_sampler._learning.pareto import hypervolume

# The least time between two lines, where one replaces the last, and where they pile up in a log.
SCREEN_SECONDS = 0.1
LOG_SECONDS = 2.0
NO_BEST = "no best run yet"


def _print(text: str, end: str = "\n") -> None:
    with contextlib.suppress(OSError, ValueError):  # A closed pipe or file must not stop the runs.
        print(printable(text), end=end, flush=True)


def _is_screen() -> bool:
    """Tell whether a printed line can be replaced by the next."""
    with contextlib.suppress(AttributeError, OSError, ValueError):
        return "ipykernel" in sys.modules or sys.stdout.isatty()
    return False


def report_resuming(path: Path, count: int, makes_runs: bool, verbose: bool) -> None:
    """Say how many runs came from the file. Even a quiet call logs it, if it will make none."""
    line = f"Resuming with {count:,} {'run' if count == 1 else 'runs'} from {path}."
    if not makes_runs:
        line += " No more are needed. To start afresh, give another path."
    if verbose:
        _print(line)
    elif makes_runs:
        LOGGER.info(line)
    else:
        LOGGER.warning(line)


def _describe(ranking: Ranking) -> str:
    """Return the best value so far, or the size and the hypervolume of the Pareto front."""
    if ranking.goal.seeks_front:
        volume = hypervolume(ranking.estimated)
        return f"{len(ranking.rows)} on the front, hypervolume {volume:.6g}"
    row, sign = ranking.rows[0], ranking.goal.signs[0]
    measured, estimated = sign * ranking.measured[row, 0], sign * ranking.estimated[row, 0]
    remark = "" if estimated == measured else f" (estimated {estimated:.6g})"
    return f"best {measured:.6g}{remark}"


class ProgressLine:
    """Prints the progress of one call, if `verbose`."""

    def __init__(self, planner: Planner, n: int, verbose: bool) -> None:
        self._planner = planner
        self._n = n
        self._verbose = verbose
        self._figures = "error unknown" if planner.goal is None else NO_BEST
        self._start = time.monotonic()
        self._in_place = _is_screen()
        self._shown = ""
        self._shown_at = -np.inf
        self._width = 0

    def measure(self, table: RunTable, is_final: bool) -> None:
        """Update the estimated errors or, with a goal, what it has reached. This may need a fit."""
        if not self._verbose:
            return
        if self._planner.goal is None:
            errors = self._planner.errors(table)
            texts = ["unknown" if np.isnan(error) else f"{error:.3g}" for error in errors]
            self._figures = f"error {' '.join(texts)}"
            return
        ranking = self._planner.rank(table, quick=not is_final)
        self._figures = NO_BEST if ranking is None or not ranking.rows else _describe(ranking)

    def has_reached(self, tol: Any, table: RunTable) -> bool:
        """Tell whether the last runs have reached `tol`. Only a printed line is worth the fits."""
        return self._verbose and self._planner.has_reached(tol, table)

    def show(self, table: RunTable, in_flight: int, ending: str = "") -> None:
        """Print the line, unless that is too soon. The last one has an `ending` that says why."""
        now = time.monotonic()
        is_due = now - self._shown_at >= (SCREEN_SECONDS if self._in_place else LOG_SECONDS)
        if not self._verbose or not (is_due or ending):
            return
        counts = (
            f"{len(table.ended)}/{self._n} runs ended, {len(table.with_status('failed'))} failed"
        )
        state = f"{counts}, {in_flight} in flight, {self._figures}"
        if state == self._shown and not ending:
            return
        line = f"{state}, {datetime.timedelta(seconds=round(now - self._start))}"
        if ending:
            line += f", {ending}"
        self._shown = state
        self._shown_at = now
        self._width = max(self._width, len(line))
        if self._in_place:
            _print("\r" + line.ljust(self._width), end="\n" if ending else "")
        else:
            _print(line)
