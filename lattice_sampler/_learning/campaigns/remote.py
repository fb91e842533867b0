"""The code that runs on a worker. It travels as source, and needs only the standard library."""

import contextlib
import importlib
import os
import pickle
import signal
import socket
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

MAX_MESSAGE = 2000
# These pickle a class from a notebook by value. An executor that sent one has one of them.
PICKLERS = ("joblib.externals.cloudpickle", "cloudpickle")


def this_process() -> tuple[str, int]:
    """Return what tells this process from a worker, even one on another machine."""
    return socket.gethostname(), os.getpid()


def _pickled(result: Any) -> bytes:
    try:
        return pickle.dumps(result)
    except Exception:
        for name in PICKLERS:
            with contextlib.suppress(ImportError):
                return bytes(importlib.import_module(name).dumps(result))
        raise


def call(
    simulate: Callable[..., Any], arguments: list[Any], caller: tuple[str, int], ticket: str
) -> tuple[Any, bool, float, str | None]:
    """Return the result or the exception, whether it is pickled, the seconds, and any message.

    A new `ticket` keeps Dask from reusing the result of an equal call.
    """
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
    if this_process() == caller:
        return result, False, seconds, message
    if message is not None:
        frames = traceback.format_tb(result.__traceback__)[1:]
        result.add_note("".join(["In the worker:\n", *frames]).rstrip())
    # The result travels as bytes. An executor that had to rebuild an object of a class which only
    # the workers can import would hang or break.
    try:
        return _pickled(result), True, seconds, message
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
