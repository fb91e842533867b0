"""The code that runs on a worker.

These functions are nested, so that they travel by value, and they use nothing else from this
package. A worker then starts without importing it, and need not have it installed.
"""

import os
import pickle
import signal
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

from joblib import wrap_non_picklable_objects

MAX_MESSAGE = 2000


class Outcome(NamedTuple):
    """What `simulate` returned, or else its exception as a message and, if it can travel, whole."""

    value: Any
    seconds: float | None
    message: str | None = None
    error: BaseException | None = None


def _by_value() -> list[Callable[..., Any]]:
    def attempt(simulate: Callable[..., Any], run: Any, parent: int, ticket: str) -> Any:
        """Return the fields of an `Outcome`. A new `ticket` keeps Dask from reusing a result."""
        start = time.perf_counter()
        try:
            return simulate(run), time.perf_counter() - start
        except (Exception, SystemExit) as error:
            seconds = time.perf_counter() - start
            # A wrapped script may call sys.exit, but so may a handler that stops the campaign.
            on_main = threading.current_thread() is threading.main_thread()
            has_handler = on_main and callable(signal.getsignal(signal.SIGTERM))
            if isinstance(error, SystemExit) and has_handler:
                raise
            message = f"{type(error).__name__}: {error}"[:MAX_MESSAGE]
            if os.getpid() != parent:
                frames = traceback.format_tb(error.__traceback__)[1:]
                error.add_note("".join(["In the worker:\n", *frames]).rstrip())
                try:
                    pickle.loads(pickle.dumps(wrap_non_picklable_objects(error)))
                except Exception:
                    return None, seconds, message
            return None, seconds, message, error

    def die_with(parent: int) -> None:
        """End this worker once its parent is gone, as after kill -9."""

        def watch() -> None:
            while os.getppid() == parent:
                time.sleep(0.5)
            os._exit(1)

        if os.name == "posix":  # Windows does not give an orphan a new parent.
            threading.Thread(target=watch, daemon=True).start()

    return [wrap_non_picklable_objects(task, keep_wrapper=False) for task in (attempt, die_with)]


attempt, die_with = _by_value()
