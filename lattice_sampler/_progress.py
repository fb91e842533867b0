"""Progress reports, through the ``lattice_sampler`` logger."""

import logging
import time

LOGGER = logging.getLogger("lattice_sampler")
SECONDS_BETWEEN_REPORTS = 2.0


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
