"""What the user hears while work goes on: progress in the log, and warnings."""

import logging
import sys
import time
import warnings

LOGGER = logging.getLogger("lattice_sampler")
SECONDS_BETWEEN_REPORTS = 2.0


def warn(message: str) -> None:
    """Give a `UserWarning` that points at the user's line, however deep it is raised."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("lattice_sampler."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


class Progress:
    """Logs how far a task has got, but only once it has run for a while."""

    def __init__(self, task: str, total: float) -> None:
        self._task, self._total, self._done = task, total, 0.0
        self._last = time.monotonic()

    def advance(self, amount: float = 1) -> None:
        """Count some more work as done."""
        self._done += amount
        if (now := time.monotonic()) - self._last >= SECONDS_BETWEEN_REPORTS:
            self._last = now
            LOGGER.info("%s: %.0f%%", self._task, 100 * min(1, self._done / self._total))
