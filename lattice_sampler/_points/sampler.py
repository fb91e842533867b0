"""`DensestPackingSampler`: its arguments and its state. `sequences` generates the points."""

import numbers
import threading
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lattice_sampler._common.parallel import row_slices, run
from lattice_sampler._common.progress import warn
from lattice_sampler._common.stored import FORMAT_VERSION, check_version
from lattice_sampler._common.typing import Array, Criterion, Seed
from lattice_sampler._common.validation import (
    MAX_VALUES,
    check_count,
    check_flag,
    check_size,
    check_workers,
    draw_entropy,
)
from lattice_sampler._points import scipy_engine
from lattice_sampler._points.sequences import hypercubes, per_draw
from lattice_sampler._points.sequences.optimised import GRADIENT_OPTIMISERS
from lattice_sampler._points.sequences.orthogonal import check_orthogonal_size
from lattice_sampler._points.sequences.recipe import Recipe, check_recipe
from lattice_sampler._points.sequences.start import start_sequence
from lattice_sampler._points.sequences.stored import (
    dump_cursor,
    dump_recipe,
    load_cursor,
    load_recipe,
)
from lattice_sampler._points.sequences.stream import Cursor

# Independent streams of random numbers, all from one seed.
DESIGN_STREAM, OPTIMIZER_STREAM, SCIPY_STREAM, REPLICATE_STREAM = range(4)
# The peak memory of building a design, as a multiple of the design's own size.
MEMORY_FACTOR = 4


class _Position(NamedTuple):
    """The state that a draw changes, kept together so that one assignment commits it."""

    design_size: int | None
    num_generated: int = 0
    cursor: Cursor | None = None
    # How many points the cursor is behind `num_generated`: those skipped but not yet generated.
    lag: int = 0


def _check_optimization(optimization: object) -> str | None:
    """Return the name in lower case, as SciPy accepts any case."""
    if optimization is scipy_engine.REPLICATE:
        return scipy_engine.REPLICATE
    if optimization is None:
        return None
    name = optimization.lower() if isinstance(optimization, str) else None
    if name not in ("latin", *GRADIENT_OPTIMISERS, *per_draw.OPTIMIZERS):
        raise ValueError(
            f"{optimization!r} is not a valid optimization method. "
            "optimization must be None, 'imse', 'maxpro', 'latin', 'random-cd' or 'lloyd'."
        )
    return name


def _check_strength(strength: object, recipe: Recipe, optimization: str | None) -> int | None:
    """Return `strength` as an int or None, unless another argument contradicts it."""
    if strength is None:
        return None
    if not isinstance(strength, numbers.Real) or strength not in (1, 2):
        raise ValueError(f"{strength!r} is not a valid strength. It must be None, 1 or 2.")
    if optimization in GRADIENT_OPTIMISERS:
        raise ValueError(
            f"strength={strength} asks for a Latin hypercube, but optimization={optimization!r} "
            "moves points out of their cells. Pass only one of the two."
        )
    if strength == 2 and not recipe.has_default_lattice:
        raise ValueError(
            "strength=2 starts from an orthogonal array, so lattice and rotation cannot be chosen."
        )
    return 1 if strength == 1 else 2


class DensestPackingSampler(scipy_engine.Engine):
    """Space-filling designs whose points stay far apart in every projection.

    The first `design_size` points are a rotated lattice packing, restricted to the
    unit cube. Any number of later points fill its gaps. Above d=16 the design is an
    optimised Latin hypercube instead.

    Parameters
    ----------
    d : int
        Number of dimensions, up to 10,000.
    design_size : int, optional
        Size of the base design. By default, the first non-empty draw sets it.
        If it is given, the points do not depend on how they are split into draws.
    lattice : {"densest", "covering", "integer"} or array_like of shape (d, d)
        The densest packing (the default), the thinnest covering, the integer grid,
        or your own generator matrix.
    rotation : {"auto", "magic", "random"}
        "auto", the default, takes rotated lattices from the built-in catalogue if it can.
        "magic" takes the paper's rotations, and "random" uniformly random ones.
    criterion : {"maxpro", "separation"} or callable
        How candidate designs are compared: by `metrics.maxpro` (ψ, the default), by
        `metrics.separation_score` (φ) over orders 2 to d, or by a function from a
        design to a number, of which lower is better.
    n_trials : int, optional
        Number of candidate designs. By default it is 100 for magic or random rotations
        (10 above d=8). For the catalogue it is 28 (12 above d=8), and falls to 1 for
        large designs, but "separation" gets many more. Above d=16, or with
        ``strength=2``, it is 1 for "maxpro" and 4 for any other criterion.
    scramble : bool, default True
        False gives one fixed design, whatever `rng` is.
    strength : {None, 1, 2}
        As in `scipy.stats.qmc.LatinHypercube`. With 1, every draw is a Latin hypercube.
        With 2, it is also based on an orthogonal array, so n must be p² for a prime p
        with d <= p + 1. If `design_size` is given, this holds for each consecutive block
        of that many points instead.
    optimization : {None, "imse", "maxpro", "latin", "random-cd", "lloyd"}
        "imse" moves the points to lower the integrated mean squared error of a Gaussian
        process. "maxpro" moves them to lower ψ and raise the separation. Both put more
        points near the faces of the cube, so they are not uniform. "latin" refines the
        design into a Latin hypercube. "random-cd" and "lloyd" are SciPy's optimisers.
        They act on each draw separately, so the points then depend on how draws are split.
    rng : int, sequence of int, Generator, RandomState or SeedSequence, optional
        Source of randomness. A seed gives the same points within a release, but a later
        release may give better ones.
    seed : int, Generator or RandomState, optional
        SciPy's older name for `rng`.

    References
    ----------
    Xu He, "Lattice-based designs possessing quasi-optimal separation distance on
    all projections", Biometrika, doi:10.1093/biomet/asaa057.

    Examples
    --------
    >>> from lattice_sampler import metrics
    >>> sampler = DensestPackingSampler(d=8, rng=0)
    >>> design = sampler.random(256)
    >>> round(metrics.separation(design), 4)  # sqrt(2) * 256 ** (-1 / 8)
    0.7071
    >>> sampler.random(20).shape  # in the gaps of the first 256
    (20, 8)
    """

    def __init__(
        self,
        d: int,
        *,
        design_size: int | None = None,
        lattice: Literal["densest", "covering", "integer"] | ArrayLike = "densest",
        rotation: Literal["auto", "magic", "random"] = "auto",
        criterion: Literal["maxpro", "separation"] | Criterion = "maxpro",
        n_trials: int | None = None,
        scramble: bool = True,
        strength: Literal[1, 2] | None = None,
        optimization: Literal["imse", "maxpro", "latin", "random-cd", "lloyd"] | None = None,
        rng: Seed = None,
        seed: Seed = None,
    ) -> None:
        recipe = check_recipe(d, lattice, rotation, criterion, n_trials)
        if design_size is not None:
            design_size = check_count(design_size, "design_size", 1)
            check_size(design_size, recipe.d, "design_size")
        scramble = check_flag(scramble, "scramble")
        optimizer = _check_optimization(optimization)
        checked_strength = _check_strength(strength, recipe, optimizer)
        if checked_strength == 2 and design_size is not None:
            check_orthogonal_size(design_size, recipe.d, "design_size")
        if rng is not None and seed is not None:
            raise TypeError("Got multiple values for the seed: pass rng or seed, not both.")
        entropy = draw_entropy(rng) if seed is None else draw_entropy(seed, "seed")
        self._lock = threading.RLock()
        self._strength = checked_strength
        self._initialise_state(recipe, design_size, scramble, optimizer, entropy)

    def _initialise_state(
        self,
        recipe: Recipe,
        design_size: int | None,
        scramble: bool,
        optimization: str | None,
        entropy: int,
    ) -> None:
        self._recipe, self._given_size, self._entropy = recipe, design_size, entropy
        self.scramble, self._optimizer = scramble, optimization
        self._position = _Position(design_size)
        self._init_scipy_attributes(recipe.d, np.random.default_rng([SCIPY_STREAM, entropy]))

    def _make_rng(self, *key: int) -> np.random.Generator:
        """Return the generator of one stream, which ignores the seed unless `scramble`."""
        entropy = self._entropy if self.scramble else 0
        return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))

    @property
    def optimization(self) -> str | None:
        """The `optimization` argument, in lower case."""
        return self._optimizer

    @property
    def design_size(self) -> int | None:
        """The size of the base design, or None until a draw sets it."""
        return self._position.design_size

    @property
    def num_generated(self) -> int:
        """The number of points drawn or skipped so far."""
        return self._position.num_generated

    @num_generated.setter
    def num_generated(self, value: int) -> None:
        if value != self.num_generated:
            raise AttributeError("num_generated is read-only: use reset or fast_forward.")

    @property
    def _is_per_draw(self) -> bool:
        """Whether each draw is a Latin hypercube of its own size."""
        return self._strength is not None and self._given_size is None

    def _start(self, size: int, workers: int, replicate: bool) -> Cursor:
        """Return a cursor at the start of the sequence. A replicate is a plain lattice design."""
        rng = self._make_rng(DESIGN_STREAM)
        if replicate:
            return start_sequence(self._recipe, size, None, rng, workers)
        if self._strength is None:
            return start_sequence(self._recipe, size, self.optimization, rng, workers)
        no_rows = np.empty((0, self.d))
        return hypercubes.next_hypercube(self._recipe, self._strength, size, no_rows, rng, workers)

    def _count(self, n: int) -> _Position:
        """Return the position with n more points counted, but not yet generated."""
        size, done, cursor, lag = self._position
        check_size(done + n, self.d, "n" if done == 0 else "n, with the points drawn so far,")
        return _Position(size or n, done + n, cursor, lag + n)

    def _generate(
        self, position: _Position, n: int, workers: int, replicate: bool = False
    ) -> tuple[Array, _Position]:
        """Move the cursor up to the count. Return the last n points, and the new position."""
        size, done, cursor, lag = position
        assert size is not None
        if self.d == 0:
            return np.empty((n, self.d)), position
        try:
            if cursor is None:
                cursor = self._start(n if self._is_per_draw else size, workers, replicate)
            elif self._is_per_draw:
                cursor = hypercubes.resized(cursor, n)
            if lag > n and not self._is_per_draw:
                cursor = cursor.take(lag - n, workers, keep=False)[1]
            points, cursor = cursor.take(n, workers)
        except MemoryError as error:
            rows = max(size, done)
            raise MemoryError(
                f"n is too large for the free memory: making {rows:,} points in {self.d} "
                f"dimensions needs up to {MEMORY_FACTOR * 8e-9 * rows * self.d + 0.2:.1f} GB."
            ) from error
        return points, _Position(size, done, cursor)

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
            position = self._count(n)
            if self._must_be_uniform():
                # The sampler's own points are skipped, and made only if a later draw needs them.
                points = self._generate(_Position(n, n, lag=n), n, workers, replicate=True)[0]
                rng = np.random.default_rng([REPLICATE_STREAM, self.num_generated, self._entropy])
                points = per_draw.randomise(points, rng)
            else:
                per_draw.check_cost(n, self.d, self.optimization)
                points, position = self._generate(position, n, workers)
                if self.optimization in per_draw.OPTIMIZERS:
                    rng = self._make_rng(OPTIMIZER_STREAM, self.num_generated)
                    points = per_draw.optimise(points, self.optimization, rng)
            run(per_draw.clip_to_open_cube, [points[s] for s in row_slices(n, self.d)], workers)
            self._position = position
        return points

    def random_base2(self, m: int) -> NDArray[np.float64]:
        """Draw the next 2**m points, as `scipy.stats.qmc.Sobol.random_base2` does.

        A lattice design is equally good at any size, so the total need not be a power of two.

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

    def _must_be_uniform(self) -> bool:
        """Return whether SciPy will average over this draw, and the design would bias that."""
        consumer = self._consumer()
        if consumer == "distribution" and self.optimization in GRADIENT_OPTIMISERS:
            return True
        return consumer == "quadrature" or self.optimization == scipy_engine.REPLICATE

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
        """Skip the next n points, and return the sampler.

        This generates the points, so takes about as long as drawing them.
        """
        if (n := check_count(n, "n")) == 0:
            return self
        with self._lock:
            position = self._generate(self._count(n), n if self._is_per_draw else 0, 1)[1]
            if self.design_size is None and not self._is_per_draw:
                warn(
                    f"fast_forward({n}) on a fresh sampler sets design_size={n}. To resume "
                    "a design, pass the design_size that it was drawn with."
                )
            self._position = position
        return self

    def reset(self) -> Self:
        """Go back to the start, forgetting a `design_size` that a draw set."""
        with self._lock:
            self._initialise_state(
                self._recipe, self._given_size, self.scramble, self.optimization, self._entropy
            )
        return self

    def _replicate_options(self) -> dict[str, Any]:
        # A replicate is shifted at random, so it is not worth choosing among candidates.
        return vars(self._recipe) | {"n_trials": 1}

    def __repr__(self) -> str:
        options = vars(self._recipe) | {
            "design_size": self.design_size,
            "scramble": self.scramble,
            "strength": self._strength,
            "optimization": self.optimization,
        }
        defaults = DensestPackingSampler.__init__.__kwdefaults__ or {}
        shown = [
            f"{name}={value.tolist() if isinstance(value, np.ndarray) else value!r}"
            for name, value in options.items()
            if name == "d" or isinstance(value, np.ndarray) or value != defaults[name]
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        internal = {"_recipe", "_given_size", "_entropy", "_position", "_optimizer", "_lock"}
        internal |= {"scramble", "_strength", *self._SCIPY_ATTRIBUTES}
        position = self._position  # Read once, since another thread may be drawing.
        if position.lag and position.cursor is not None:
            position = self._generate(position, 0, 1)[1]  # The format has no key for the lag.
        return {
            "format_version": FORMAT_VERSION,
            "recipe": dump_recipe(self._recipe),
            "given_size": self._given_size,
            "scramble": self.scramble,
            "optimization": self.optimization,
            "strength": self._strength,
            "entropy": self._entropy,
            "design_size": position.design_size,
            "num_generated": position.num_generated,
            "cursor": dump_cursor(position.cursor),
            "attributes": {k: v for k, v in vars(self).items() if k not in internal},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = check_version(state, "sampler")
        settings = (state[key] for key in ("given_size", "scramble", "optimization", "entropy"))
        self._lock = threading.RLock()
        self._strength = state.get("strength")  # Formats before 5 have none.
        self._initialise_state(load_recipe(state["recipe"]), *settings)
        cursor, done = load_cursor(state["cursor"]), state["num_generated"]
        lag = done if cursor is None else 0
        self._position = _Position(state["design_size"], done, cursor, lag)
        self.__dict__.update(state["attributes"])
