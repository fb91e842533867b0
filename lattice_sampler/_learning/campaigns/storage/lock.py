"""A lock on an open file, held by the operating system, which frees it when its owner dies."""

import contextlib
import errno
import os
import sys
import time
from collections.abc import Iterator
from io import FileIO

from lattice_sampler._common.progress import warn

# Long enough for another process's `ask` or `tell` to end. Its `run` is not waited out.
WAIT_SECONDS = 10.0
POLL_SECONDS = 0.02
HELD_ELSEWHERE = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)

_locked: set[FileIO] = set()

if sys.platform == "win32":
    import msvcrt

    # Windows bars others from reading a locked byte, so lock one far past the end.
    LOCKED_BYTE = 2**31 - 2

    def _set_lock(file: FileIO, on: bool) -> None:
        file.seek(LOCKED_BYTE)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK if on else msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _set_lock(file: FileIO, on: bool) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if on else fcntl.LOCK_UN)

    def _close_inherited() -> None:
        """A forked worker shares its parent's locks, and would keep them if that were killed."""
        while _locked:
            _locked.pop().close()

    os.register_at_fork(after_in_child=_close_inherited)


def _acquire(file: FileIO) -> None:
    deadline = time.monotonic() + WAIT_SECONDS
    while True:
        try:
            return _set_lock(file, True)
        except OSError as error:
            if error.errno not in HELD_ELSEWHERE:
                return warn(
                    f"{file.name} is on a file system without locks ({error.strerror}). "
                    "Let only one process at a time write to it."
                )
        if time.monotonic() > deadline:
            raise TimeoutError(
                f"{file.name} is locked: another process, or another Campaign in this one, is "
                "writing to it. Nothing was changed. Try again when that has ended."
            )
        time.sleep(POLL_SECONDS)


@contextlib.contextmanager
def locked(file: FileIO) -> Iterator[None]:
    """Keep other writers out, or raise `TimeoutError` if one stays. Readers are not held up."""
    _locked.add(file)
    try:
        _acquire(file)
        yield
    finally:
        _locked.discard(file)
        with contextlib.suppress(OSError, ValueError):  # It was never locked, or is closed.
            _set_lock(file, False)
