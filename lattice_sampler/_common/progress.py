"""Progress reports in the log, and warnings that point at the caller's line."""

import logging
import sys
import time
import unicodedata
import warnings

LOGGER = logging.getLogger("lattice_sampler")
SECONDS_BETWEEN_REPORTS = 2.0
# Their frames can lie between the user's and ours: decorators, pipelines, `qmc_quad`.
LIBRARIES = sys.stdlib_module_names | {"lattice_sampler", "numpy", "scipy", "sklearn", "joblib"}


def warn(message: str) -> None:
    """Issue a `UserWarning`, attributed to the innermost frame of the user's own code."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def printable(text: str) -> str:
    """Return text that the console can encode. Any other character is simplified or escaped."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def shown(character: str) -> str:
        if not character.encode(encoding, "ignore").decode(encoding):
            character = unicodedata.normalize("NFKC", character)  # It turns ² into 2.
        return character.encode(encoding, "backslashreplace").decode(encoding)

    return text if text.isascii() else "".join(map(shown, text))


class Notices:
    """Warnings that any thread may add, and that the user's own thread then issues, once each."""

    def __init__(self) -> None:
        self._is_issued: dict[str, bool] = {}

    def add(self, message: str) -> None:
        self._is_issued.setdefault(message, False)

    def issue(self) -> None:
        """Issue those that are new."""
        for message, is_issued in list(self._is_issued.items()):
            self._is_issued[message] = True
            if not is_issued:
                warn(message)


class Progress:
    """Log the completed percentage of a task, at most once every few seconds."""

    def __init__(self, task: str, total: float) -> None:
        self._task, self._total, self._done = task, total, 0.0
        self._last = time.monotonic()

    def advance(self, amount: float = 1) -> None:
        """Add `amount` to the completed work."""
        self._done += amount
        if (now := time.monotonic()) - self._last >= SECONDS_BETWEEN_REPORTS:
            self._last = now
            LOGGER.info("%s: %.0f%%", self._task, 100 * min(1, self._done / self._total))
