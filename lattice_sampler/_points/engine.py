"""What our samplers share: SciPy's methods, seeds, the lock, and the stored settings."""

import threading
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lattice_sampler._common.parallel import row_slices, run
from lattice_sampler._common.stored import FORMAT_VERSION
from lattice_sampler._common.typing import Array, Seed
from lattice_sampler._common.validation import (
    MAX_VALUES,
    check_count,
    check_flag,
    check_workers,
    draw_entropy,
)
from lattice_sampler._points.rank_one import lattice_rule
from lattice_sampler._points.scipy_engine import REPLICATE, RebuildableEngine
from lattice_sampler._points.sequences import per_draw

# Independent streams of random numbers, all from one seed.
DESIGN_STREAM, OPTIMIZER_STREAM, SCIPY_STREAM, REPLICATE_STREAM = range(4)
# The peak memory of a draw, as a multiple of the points' own size.
MEMORY_FACTOR = 4


def check_optimization(optimization: object, choices: Sequence[str]) -> str | None:
    """Return the name in lower case, as SciPy accepts any case."""
    if optimization is REPLICATE:
        return REPLICATE
    if optimization is None:
        return None
    name = optimization.lower() if isinstance(optimization, str) else None
    if name not in choices:
        raise ValueError(
            f"{optimization!r} is not a valid optimization method. optimization must be None, "
            f"{', '.join(map(repr, choices[:-1]))} or {choices[-1]!r}."
        )
    return name


@contextmanager
def explained_memory_error(n: int, d: int) -> Iterator[None]:
    """Turn a `MemoryError` into one that says how much memory n points need."""
    try:
        yield
    except MemoryError as error:
        raise MemoryError(
            f"n is too large for the free memory: making {n:,} points in {d} "
            f"dimensions needs up to {MEMORY_FACTOR * 8e-9 * n * d + 0.2:.1f} GB."
        ) from error


def _clipped(points: Array, workers: int) -> Array:
    run(per_draw.clip_to_open_cube, [points[s] for s in row_slices(*points.shape)], workers)
    return points


class Engine(RebuildableEngine):
    """The base class of our samplers.

    A subclass owns its position in the sequence. It changes the position in one assignment, at
    the end of `_draw` or `_skip`, so that a call which fails changes nothing.
    """

    # The subclass's private attributes. A pickle keeps any others as the user's own.
    _OWN_ATTRIBUTES: ClassVar[tuple[str, ...]]

    def __init__(
        self, d: int, scramble: bool, optimization: str | None, rng: Seed, seed: Seed
    ) -> None:
        scramble = check_flag(scramble, "scramble")
        if rng is not None and seed is not None:
            raise TypeError("Got multiple values for the seed: pass rng or seed, not both.")
        entropy = draw_entropy(rng) if seed is None else draw_entropy(seed, "seed")
        self._configure(d, scramble, optimization, entropy)

    def _configure(self, d: int, scramble: bool, optimization: str | None, entropy: int) -> None:
        self._lock = threading.RLock()
        self.d, self.scramble = d, scramble
        self._optimizer, self._entropy = optimization, entropy
        Engine.reset(self)

    @property
    @abstractmethod
    def _drawn(self) -> int:
        """The number of points drawn or skipped so far."""

    @abstractmethod
    def _rewind(self) -> None:
        """Set the position to the start."""

    @abstractmethod
    def _draw(self, n: int, workers: int) -> Array:
        """Return the next n points, where n > 0, and move past them."""

    @abstractmethod
    def _skip(self, n: int) -> None:
        """Move past the next n points, where n > 0."""

    @abstractmethod
    def _dump(self) -> dict[str, Any]:
        """Return the subclass's part of the stored state."""

    def _make_rng(self, *key: int) -> np.random.Generator:
        """Return the generator of one stream, which ignores the seed unless `scramble`."""
        entropy = self._entropy if self.scramble else 0
        return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))

    def _replicate(self, n: int, workers: int) -> Array:
        """Return a lattice rule for SciPy to average over. It is random even without `scramble`."""
        rng = np.random.default_rng([REPLICATE_STREAM, self.num_generated, self._entropy])
        with explained_memory_error(n, self.d):
            return _clipped(lattice_rule(n, self.d, rng, workers), workers)

    def _finish(self, points: Array, workers: int) -> Array:
        """Return a draw after SciPy's optimiser, if there is one, and strictly inside the cube."""
        if self.optimization in per_draw.OPTIMIZERS:
            rng = self._make_rng(OPTIMIZER_STREAM, self.num_generated)
            points = per_draw.optimise(points, self.optimization, rng)
        return _clipped(points, workers)

    @property
    def optimization(self) -> str | None:
        """The `optimization` argument, in lower case."""
        return self._optimizer

    @property
    def num_generated(self) -> int:
        """The number of points drawn or skipped so far."""
        return self._drawn

    @num_generated.setter
    def num_generated(self, value: int) -> None:
        if value != self.num_generated:
            raise AttributeError("num_generated is read-only: use reset or fast_forward.")

    def random(self, n: int = 1, *, workers: int = 1) -> NDArray[np.float64]:
        """Draw the next n points.

        Parameters
        ----------
        n : int, default 1
            Number of points.
        workers : int, default 1
            Threads for large draws, or -1 for one per core. It does not change the points.

        Returns
        -------
        ndarray of shape (n, d)
            The points, with every value strictly between 0 and 1.
        """
        n, workers = check_count(n, "n"), check_workers(workers)
        if n == 0:
            return np.empty((0, self.d))
        with self._lock:
            return self._draw(n, workers)

    def random_base2(self, m: int) -> NDArray[np.float64]:
        """Draw the next 2**m points, as `scipy.stats.qmc.Sobol.random_base2` does.

        A lattice can have any size, so the total need not be a power of two.

        Parameters
        ----------
        m : int
            The logarithm in base 2 of the number of points.

        Returns
        -------
        ndarray of shape (2**m, d)
        """
        if (m := check_count(m, "m")) >= MAX_VALUES.bit_length():
            raise ValueError(f"m is too large: 2**{m} points are more than {MAX_VALUES:,}.")
        return self.random(2**m)

    def integers(
        self,
        l_bounds: ArrayLike,
        *,
        u_bounds: ArrayLike | None = None,
        n: int = 1,
        endpoint: bool = False,
        workers: int = 1,
    ) -> NDArray[np.int64]:
        """Draw n rows of integers, as `scipy.stats.qmc.QMCEngine.integers` does.

        They run from `l_bounds` up to `u_bounds`, or from 0 up to `l_bounds` if
        that is the only bound. `endpoint` includes the upper bound.
        """
        given = (0, l_bounds) if u_bounds is None else (l_bounds, u_bounds)
        low, high = map(np.asarray, given)
        if low.dtype.kind not in "iu" or high.dtype.kind not in "iu":
            raise ValueError("'u_bounds' and 'l_bounds' must be integers or array-like of integers")
        if {low.shape, high.shape} - {(), (1,), (self.d,)}:
            raise ValueError(
                f"'l_bounds' and 'u_bounds' must be broadcastable to d={self.d} values."
            )
        counts = high.astype(object) - low.astype(object) + bool(endpoint)
        if np.any(counts < 1):
            raise ValueError("Bounds are not consistent: 'l_bounds' must be below 'u_bounds'.")
        if np.any(counts > 2**53) or np.any(high > np.iinfo(np.int64).max):
            raise ValueError("'l_bounds' and 'u_bounds' must fit int64 and be within 2**53.")
        steps = self.random(n, workers=workers) * np.asarray(counts, dtype=float)
        return low.astype(np.int64) + steps.astype(np.int64)

    def fast_forward(self, n: int) -> Self:
        """Skip the points that ``random(n)`` would draw, and return the sampler."""
        if n := check_count(n, "n"):
            with self._lock:
                self._skip(n)
        return self

    def reset(self) -> Self:
        """Go back to the state before the first draw, and return the sampler."""
        with self._lock:
            self._rewind()
            rng = np.random.default_rng([SCIPY_STREAM, self._entropy])
            self._init_scipy_attributes(self.d, rng)
        return self

    def _describe(self, arguments: dict[str, Any], defaults: dict[str, Any]) -> str:
        """Return the `repr`, which shows d and the arguments that differ from their defaults."""
        shown = [
            f"{name}={value.tolist() if isinstance(value, np.ndarray) else value!r}"
            for name, value in arguments.items()
            if name == "d" or isinstance(value, np.ndarray) or value != defaults[name]
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        internal = {"scramble", "_optimizer", "_entropy", "_lock"}
        internal |= {*self._OWN_ATTRIBUTES, *self._SCIPY_ATTRIBUTES}
        return self._dump() | {
            "format_version": FORMAT_VERSION,
            "scramble": self.scramble,
            "optimization": self.optimization,
            "entropy": self._entropy,
            "attributes": {k: v for k, v in vars(self).items() if k not in internal},
        }

    def _restore(self, d: int, state: dict[str, Any]) -> None:
        """Set what `__getstate__` adds to `_dump`, and go to the start."""
        self._configure(d, state["scramble"], state["optimization"], state["entropy"])
        self.__dict__.update(state["attributes"])
