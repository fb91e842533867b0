"""Settings of BLAS and the allocator that speed up loops over matrices of a few hundred rows."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

# The size, in doubles, of the largest temporary whose memory should be reused.
KEPT_VALUES = 1 << 21

_controller = cache(ThreadpoolController)
# The thread limit is process-wide, so the first loop to start sets it, and the last one lifts it.
_lock, _limit, _loops = threading.Lock(), ExitStack(), 0


@contextmanager
def tight_loop() -> Iterator[None]:
    """Limit BLAS to one thread, and let the allocator reuse memory. Also works as a decorator.

    NumPy and SciPy each have their own BLAS thread pool. When calls alternate between them,
    the idle pool busy-waits, which can make a loop twenty times slower.
    """
    global _loops
    # Freeing one large block raises glibc's mmap threshold to that size. Otherwise it returns
    # each step's temporaries to the system, and the page faults take a third of the time.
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
