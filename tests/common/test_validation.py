"""Checks of arguments that several parts share."""

import os

import pytest

from lattice_sampler._common.validation import check_workers


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_every_core_means_those_that_a_batch_queue_allows():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(allowed)])
    try:
        assert check_workers(-1) == 1
    finally:
        os.sched_setaffinity(0, allowed)
