"""Reduce every accepted form of seed to one integer, without using global random state."""

import numpy as np

from lattice_sampler._common.typing import Seed


def draw_entropy(seed: Seed, name: str = "rng") -> int:
    """Return 128 random bits from `seed`. If it is a generator, this advances its state."""
    if isinstance(seed, np.random.RandomState):
        return int.from_bytes(seed.bytes(16), "little")
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a non-negative integer or a sequence of them, a Generator, "
            f"a RandomState, a SeedSequence or None; got {seed!r}."
        ) from None
    return int.from_bytes(rng.bytes(16), "little")
