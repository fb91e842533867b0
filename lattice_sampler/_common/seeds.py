"""Turn every accepted form of seed into a generator, without global state."""

import numpy as np

from lattice_sampler._common.typing import Seed


def draw_entropy(seed: Seed, name: str = "rng") -> int:
    """Return 128 bits. A generator that is passed in moves on, as it would in NumPy."""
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
