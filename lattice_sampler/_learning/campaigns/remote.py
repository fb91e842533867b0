"""The code that runs on a worker.

These functions are nested, so that they travel by value, and they use nothing else from this
package. A worker then starts without importing it, and need not have it installed.
"""

import os
import pickle
import signal
import socket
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


def outcome_of(result: Any, is_pickled: bool, seconds: float, message: str | None) -> Outcome:
    """Return the outcome of an `attempt`, whose result is a value or, with a message, an error."""
    if is_pickled:
        try:
            result = pickle.loads(result)
        except Exception as error:
            unread = f"its result cannot be read in the calling process: {error!r}"[:MAX_MESSAGE]
            return Outcome(None, seconds, message or unread)
    if message is None:
        return Outcome(result, seconds)
    return Outcome(None, seconds, message, result)


def this_process() -> tuple[str, int]:
    """Return what tells this process from a worker, even one on another machine."""
    return socket.gethostname(), os.getpid()


def _by_value() -> list[Callable[..., Any]]:
    def pickled(result: Any) -> bytes:
        try:
            return pickle.dumps(result)
        except Exception:  # Its class may be a local one, or from a notebook.
            return pickle.dumps(wrap_non_picklable_objects(result, keep_wrapper=False))

    def attempt(simulate: Callable[..., Any], arguments: Any, caller: Any, ticket: str) -> Any:
        """Return the arguments of `outcome_of`. A new `ticket` keeps Dask from reusing a result."""
        is_remote = caller != (socket.gethostname(), os.getpid())
        message = None
        start = time.perf_counter()
        try:
            result = simulate(*arguments)
        except (Exception, SystemExit) as error:
            # A wrapped script may call sys.exit, but so may a handler that stops the campaign.
            on_main = threading.current_thread() is threading.main_thread()
            has_handler = on_main and callable(signal.getsignal(signal.SIGTERM))
            if isinstance(error, SystemExit) and has_handler:
                raise
            result = error
            message = f"{type(error).__name__}: {error}"[:MAX_MESSAGE]
        seconds = time.perf_counter() - start
        if not is_remote:
            return result, False, seconds, message
        if message is not None:
            frames = traceback.format_tb(result.__traceback__)[1:]
            result.add_note("".join(["In the worker:\n", *frames]).rstrip())
        # The result travels as bytes. An executor that had to rebuild an object of a class
        # which only the workers can import would hang or break.
        try:
            return pickled(result), True, seconds, message
        except Exception as error:
            unsent = f"its result cannot be sent from the worker: {error!r}"[:MAX_MESSAGE]
            return None, False, seconds, message or unsent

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
