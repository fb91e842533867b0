import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from lattice_sampler._common.tight_loop import tight_loop


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_loops_hold_one_thread_until_the_last_ends():
    with threadpool_limits(2):
        before, first, second = threads(), tight_loop(), tight_loop()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() <= {1}
        second.__exit__(None, None, None)
        assert threads() == before


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_error_restores_the_threads(error):
    @tight_loop()
    def fail():
        raise error

    with threadpool_limits(2):
        before = threads()
        with pytest.raises(error):
            fail()
        assert threads() == before
