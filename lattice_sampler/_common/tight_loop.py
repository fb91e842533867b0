"""Set the process up for a loop over matrices of a few hundred rows."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

KEPT_VALUES = 1 << 21

_controller = cache(ThreadpoolController)
# The limit is the whole process's, so the first loop to start sets it, and the last lifts it.
_lock, _limit, _loops = threading.Lock(), ExitStack(), 0


@contextmanager
def tight_loop() -> Iterator[None]:
    """Hold BLAS to one thread, and keep memory at hand. This also decorates a function.

    NumPy and SciPy each bring their own BLAS threads, which spin against one another
    when calls alternate, for up to twenty times the time.
    """
    global _loops
    # Freeing one large block makes glibc keep memory of that size. Otherwise it returns each
    # step's temporaries to the system, and faulting them in again takes a third of the time.
    np.empty(KEPT_VALUES)
    with _lock:
        if _loops == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _loops += 1
    try:
        yield
    finally:
        with _lock:
            _loops -= 1
            if _loops == 0:
                _limit.close()
