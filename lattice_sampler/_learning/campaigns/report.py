"""The line that shows a campaign's progress."""

import contextlib
import datetime
import sys
import time

import numpy as np

from lattice_sampler._common.typing import Array

# The least time between two lines, where one replaces the last, and where they pile up in a log.
SCREEN_SECONDS = 0.1
LOG_SECONDS = 2.0


class Report:
    """Prints the progress of one call, if `verbose`."""

    def __init__(self, n: int, verbose: bool) -> None:
        self.verbose, self._n, self._start = verbose, n, time.monotonic()
        self.errors: Array = np.array([np.nan])
        is_terminal = getattr(sys.stdout, "isatty", bool)()
        self._in_place = is_terminal or "ipykernel" in sys.modules
        self._shown, self._width, self._last = "", 0, -np.inf

    def show(self, ended: int, failed: int, in_flight: int, ending: str = "") -> None:
        """Print the line, unless that is too soon. The last one has an `ending` that says why."""
        error = " ".join("unknown" if np.isnan(value) else f"{value:.3g}" for value in self.errors)
        counts = f"{ended}/{self._n} runs ended, {failed} failed, {in_flight} in flight"
        state = f"{counts}, error {error}"
        now = time.monotonic()
        pause = SCREEN_SECONDS if self._in_place else LOG_SECONDS
        is_due = state != self._shown and now - self._last >= pause
        if not self.verbose or not (is_due or ending):
            return
        line = f"{state}, {datetime.timedelta(seconds=round(now - self._start))}"
        line += f", {ending}" * bool(ending)
        self._shown, self._width, self._last = state, max(self._width, len(line)), now
        with contextlib.suppress(OSError):  # A closed pipe must not stop the runs.
            if self._in_place:
                print("\r" + line.ljust(self._width), end="\n" * bool(ending), flush=True)
            else:
                print(line, flush=True)
