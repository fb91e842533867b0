"""The lines that show what a call of `run` is doing."""

import contextlib
import datetime
import sys
import time
from pathlib import Path

import numpy as np

from lattice_sampler._common.progress import LOGGER
from lattice_sampler._common.typing import Array

# The least time between two lines, where one replaces the last, and where they pile up in a log.
SCREEN_SECONDS = 0.1
LOG_SECONDS = 2.0


def report_resuming(path: Path, count: int, makes_runs: bool, verbose: bool) -> None:
    """Say how many runs came from the file. Even a quiet call logs it, if it will make none."""
    line = f"Resuming with {count:,} {'run' if count == 1 else 'runs'} from {path}."
    if not makes_runs:
        line += " No more are needed. To start afresh, give another path."
    if verbose:
        with contextlib.suppress(OSError):
            print(line, flush=True)
    elif makes_runs:
        LOGGER.info(line)
    else:
        LOGGER.warning(line)


class Report:
    """Prints the progress of one call, if `verbose`.

    Its `figures` are the estimated errors or, with a goal, the best value so far.
    """

    def __init__(self, n: int, verbose: bool, has_goal: bool) -> None:
        self.verbose = verbose
        self._n = n
        self._start = time.monotonic()
        self._has_goal = has_goal
        self.figures: Array = np.array([np.nan])
        is_terminal = getattr(sys.stdout, "isatty", bool)()
        self._in_place = is_terminal or "ipykernel" in sys.modules
        self._shown = ""
        self._width = 0
        self._last = -np.inf

    def _figures_text(self) -> str:
        if self._has_goal:
            best = self.figures[0]
            return "no best run yet" if np.isnan(best) else f"best {best:.6g}"
        errors = ("unknown" if np.isnan(error) else f"{error:.3g}" for error in self.figures)
        return f"error {' '.join(errors)}"

    def show(self, ended: int, failed: int, in_flight: int, ending: str = "") -> None:
        """Print the line, unless that is too soon. The last one has an `ending` that says why."""
        counts = f"{ended}/{self._n} runs ended, {failed} failed, {in_flight} in flight"
        state = f"{counts}, {self._figures_text()}"
        now = time.monotonic()
        pause = SCREEN_SECONDS if self._in_place else LOG_SECONDS
        is_due = state != self._shown and now - self._last >= pause
        if not self.verbose or not (is_due or ending):
            return
        line = f"{state}, {datetime.timedelta(seconds=round(now - self._start))}"
        if ending:
            line += f", {ending}"
        self._shown = state
        self._width = max(self._width, len(line))
        self._last = now
        with contextlib.suppress(OSError):  # A closed pipe must not stop the runs.
            if self._in_place:
                print("\r" + line.ljust(self._width), end="\n" if ending else "", flush=True)
            else:
                print(line, flush=True)
