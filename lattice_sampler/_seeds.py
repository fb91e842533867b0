"""Turn every accepted form of seed into a generator, without global state."""

import numbers

import numpy as np

from lattice_sampler._typing import Seed


def draw_entropy(seed: Seed, name: str = "rng") -> int:
    """Return 128 bits. A generator that is passed in moves on, as it would in NumPy."""
    if isinstance(seed, np.random.RandomState):
        return int.from_bytes(seed.bytes(16), "little")
    kinds = (np.random.Generator, np.random.SeedSequence, np.random.BitGenerator)
    natural = isinstance(seed, numbers.Integral) and int(seed) >= 0
    if not (seed is None or natural or isinstance(seed, kinds)):
        raise ValueError(
            f"{name} must be a non-negative integer, a Generator, a RandomState, "
            f"a SeedSequence or None; got {seed!r}."
        )
    return int.from_bytes(np.random.default_rng(seed).bytes(16), "little")
