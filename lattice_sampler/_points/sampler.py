"""`DensestPackingSampler`: its arguments and its state. `sequences` generates the points."""

import numbers
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lattice_sampler._common.progress import warn
from lattice_sampler._common.stored import check_version
from lattice_sampler._common.typing import Array, Criterion, Seed
from lattice_sampler._common.validation import (
    check_count,
    check_size,
)
from lattice_sampler._points import scipy_engine
from lattice_sampler._points.engine import (
    DESIGN_STREAM,
    Engine,
    check_optimization,
    explained_memory_error,
)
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

OPTIMIZATIONS = (*GRADIENT_OPTIMISERS, "latin", *per_draw.OPTIMIZERS)


class _Position(NamedTuple):
    """The state that a draw changes, kept together so that one assignment commits it."""

    design_size: int | None
    num_generated: int = 0
    cursor: Cursor | None = None
    # How many points the cursor is behind `num_generated`: those skipped but not yet generated.
    lag: int = 0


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


class DensestPackingSampler(Engine):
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
        False gives one fixed design, whatever `rng` is. If that is a Latin hypercube, its
        points are at the centres of their cells.
    strength : {None, 1, 2}
        As in `scipy.stats.qmc.LatinHypercube`. With 1, every draw is a Latin hypercube.
        With 2, it is also based on an orthogonal array, so n must be p² for a prime p
        with d <= p + 1. If `design_size` is given, this holds for each consecutive block
        of that many points instead. Rows come in random order, and each margin is uniform.
    optimization : {None, "imse", "maxpro", "latin", "random-cd", "lloyd"}
        "imse" moves the points to lower the integrated mean squared error of a Gaussian
        process. "maxpro" moves them to lower ψ and raise the separation. Both put more
        points near the faces of the cube, so they are not uniform. "latin" refines the
        design into a centred Latin hypercube. "random-cd" and "lloyd" are SciPy's optimisers.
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

    _OWN_ATTRIBUTES = ("_recipe", "_given_size", "_strength", "_position")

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
        optimizer = check_optimization(optimization, OPTIMIZATIONS)
        self._strength = _check_strength(strength, recipe, optimizer)
        if self._strength == 2 and design_size is not None:
            check_orthogonal_size(design_size, recipe.d, "design_size")
        self._recipe, self._given_size = recipe, design_size
        super().__init__(recipe.d, scramble, optimizer, rng, seed)

    def _rewind(self) -> None:
        self._position = _Position(self._given_size)

    @property
    def design_size(self) -> int | None:
        """The size of the base design, or None until a draw sets it."""
        return self._position.design_size

    @property
    def _drawn(self) -> int:
        return self._position.num_generated

    @property
    def _is_per_draw(self) -> bool:
        """Whether each draw is a Latin hypercube of its own size."""
        return self._strength is not None and self._given_size is None

    def _start(self, size: int, workers: int) -> Cursor:
        """Return a cursor at the start of the sequence."""
        rng = self._make_rng(DESIGN_STREAM)
        centred = not self.scramble or self.optimization == "latin"
        if self._strength is None:
            return start_sequence(self._recipe, size, self.optimization, rng, workers, centred)
        no_rows = np.empty((0, self.d))
        return hypercubes.next_hypercube(
            self._recipe, self._strength, size, no_rows, rng, workers, centred
        )

    def _count(self, n: int) -> _Position:
        """Return the position with n more points counted, but not yet generated."""
        size, done, cursor, lag = self._position
        check_size(done + n, self.d, "n" if done == 0 else "n, with the points drawn so far,")
        return _Position(size or n, done + n, cursor, lag + n)

    def _generate(self, position: _Position, n: int, workers: int) -> tuple[Array, _Position]:
        """Move the cursor up to the count. Return the last n points, and the new position."""
        size, done, cursor, lag = position
        assert size is not None
        if self.d == 0:
            return np.empty((n, self.d)), position
        with explained_memory_error(max(size, done), self.d):
            if cursor is None:
                cursor = self._start(n if self._is_per_draw else size, workers)
            elif self._is_per_draw:
                cursor = hypercubes.resized(cursor, n)
            if lag > n and not self._is_per_draw:
                cursor = cursor.take(lag - n, workers, keep=False)[1]
            points, cursor = cursor.take(n, workers)
        return points, _Position(size, done, cursor)

    def _draw(self, n: int, workers: int) -> Array:
        position = self._count(n)
        if self._must_be_uniform():
            # The sampler's own points are skipped, and made only if a later draw needs them.
            points = self._replicate(n, workers)
        else:
            per_draw.check_cost(n, self.d, self.optimization)
            points, position = self._generate(position, n, workers)
            points = self._finish(points, workers)
        self._position = position
        return points

    def _must_be_uniform(self) -> bool:
        """Return whether SciPy will average over this draw, and the design would bias that."""
        consumer = self._consumer()
        if consumer == "distribution":
            # A lattice rule is a Latin hypercube too, so it can stand in for `strength=1`.
            wants_hypercube = self._strength == 1 and self.scramble
            return wants_hypercube or self.optimization in GRADIENT_OPTIMISERS
        return consumer == "quadrature" or self.optimization == scipy_engine.REPLICATE

    def _skip(self, n: int) -> None:
        position = self._generate(self._count(n), n if self._is_per_draw else 0, 1)[1]
        if self.design_size is None and not self._is_per_draw:
            warn(
                f"fast_forward({n}) on a fresh sampler sets design_size={n}. To resume "
                "a design, pass the design_size that it was drawn with."
            )
        self._position = position

    def __repr__(self) -> str:
        arguments = vars(self._recipe) | {
            "design_size": self.design_size,
            "scramble": self.scramble,
            "strength": self._strength,
            "optimization": self.optimization,
        }
        return self._describe(arguments, DensestPackingSampler.__init__.__kwdefaults__ or {})

    def _dump(self) -> dict[str, Any]:
        position = self._position  # Read once, since another thread may be drawing.
        if position.lag and position.cursor is not None:
            position = self._generate(position, 0, 1)[1]  # The format has no key for the lag.
        return {
            "recipe": dump_recipe(self._recipe),
            "given_size": self._given_size,
            "strength": self._strength,
            "design_size": position.design_size,
            "num_generated": position.num_generated,
            "cursor": dump_cursor(position.cursor),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = check_version(state, "sampler")
        self._recipe, self._given_size = load_recipe(state["recipe"]), state["given_size"]
        self._strength = state.get("strength")  # Formats before 5 have none.
        self._restore(self._recipe.d, state)
        cursor, done = load_cursor(state["cursor"]), state["num_generated"]
        lag = done if cursor is None else 0
        self._position = _Position(state["design_size"], done, cursor, lag)
