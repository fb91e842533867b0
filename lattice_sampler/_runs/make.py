"""The public entry point for a design in the user's units."""

import numbers
from typing import Any

import numpy as np

from lattice_sampler._factors.bounds import parse_bounds
from lattice_sampler._factors.space import require_pandas
from lattice_sampler._runs.augment import augment
from lattice_sampler._runs.balance import balanced, unconstrained_axes
from lattice_sampler._runs.constraint import Region
from lattice_sampler._runs.cube import Cube
from lattice_sampler._runs.fit import check_thickness, covers, fitted, probe, thinned
from lattice_sampler._runs.grid import grid_design
from lattice_sampler._sampler import DensestPackingSampler
from lattice_sampler._seeds import draw_entropy
from lattice_sampler._typing import Array, Seed
from lattice_sampler._validation import check_count, check_flag, check_size, is_absent


def _read_study(bounds: Any, existing: Any, edge_weight: Any, d: Any) -> tuple[Cube, Array, Any]:
    """Return the design cube, the existing runs in it, and their column names if any."""
    if not isinstance(edge_weight, numbers.Real) or not 0 <= float(edge_weight) <= 1:
        raise ValueError(f"edge_weight must be a number from 0 to 1, got {edge_weight!r}.")
    width = None if d is None else check_count(d, "d", 1)
    space, table = parse_bounds(bounds, width), None
    if not is_absent(existing):
        existing = space.align(existing, "existing", extra=True)
        plain = isinstance(existing, np.ndarray)
        table = np.asarray(existing) if plain else np.asarray(existing, dtype=object)
        if width is None and table.ndim == 2:
            space = parse_bounds(bounds, table.shape[1])
        space.check_width(table, "existing")
    if width not in (None, len(space.factors)):
        raise ValueError(f"d is {d}, but bounds has {len(space.factors)} factors.")
    cube = Cube(space, float(edge_weight))
    runs = np.empty((0, cube.d)) if table is None else cube.locate(table, "existing")
    return cube, runs, getattr(existing, "columns", None)


class _Designer:
    """Makes designs in one region, from one stream of seeds."""

    def __init__(self, region: Region, rng: Seed, options: dict[str, Any]) -> None:
        self.region, self.options = region, options
        # The first design is the sampler's own for this seed.
        self.sampler = DensestPackingSampler(region.cube.d, rng=rng, **options)
        self.options.pop("seed", None)
        self.rng = np.random.default_rng(
            draw_entropy(self.sampler.rng) if self.sampler.scramble else 0
        )

    def draw(self, n: int) -> Array:
        if self.sampler.num_generated:
            self.sampler = DensestPackingSampler(self.sampler.d, rng=self.rng, **self.options)
        return self.sampler.random(n)

    def design(self, n: int, runs: Array) -> Array:
        region, rng = self.region, self.rng
        if not region.tests and len(runs) == 0:
            return balanced(self.draw(n), region, list(region.cube.discrete))
        probes, share = probe(region, rng)
        check_thickness(region, n, share)
        even = unconstrained_axes(region, probes, rng)
        if len(runs):
            points = augment(self.draw, n, runs, region, (probes, share), even, rng)
        else:
            points = self._constrained(n, probes, share)
        return balanced(thinned(region, n, runs, rng) if points is None else points, region, even)

    def _constrained(self, n: int, probes: Array, share: float) -> Array | None:
        if share == 1 and self.region.contains(whole := self.draw(n)).all():
            return whole  # The constraint does not bind.
        points = fitted(self.draw, n, self.region.contains, share, self.rng)
        return points if points is not None and covers(points, probes, self.rng) else None


def make_design(
    n: int,
    bounds: Any,
    *,
    existing: Any = None,
    constraint: Any = None,
    edge_weight: float = 0.0,
    as_frame: bool = False,
    rng: Seed = None,
    **sampler_options: Any,
) -> Any:
    """Return n space-filling runs, in the user's units.

    Levels of a discrete factor are balanced to within one, unless a constraint
    involves it. An all-discrete space repeats no row until it is exhausted.

    Parameters
    ----------
    n : int
        Number of new runs.
    bounds : pair, sequence, array, scipy.optimize.Bounds or dict
        As for `DesignScaler`. One factor for all columns gives as many columns as
        `existing` has, or as ``d=`` says, or else one.
    existing : array_like or DataFrame, optional
        Runs to keep away from. They may repeat, or lie outside the bounds. With
        named bounds, columns are matched by name and any others are ignored.
    constraint : callable, LinearConstraint, NonlinearConstraint, or a list of these
        A callable takes an array of runs, one to a row, and returns a boolean for
        each. With named bounds, ``X["name"]`` gives a column too.
    edge_weight : float from 0 to 1, default 0
        Moves continuous factors toward their faces, by
        ``u -> (1 - w) u + w (1 - cos(pi u)) / 2``.
    as_frame : bool, default False
        Return a pandas DataFrame, each column in the dtype of its factor.
    rng : int, Generator, RandomState or SeedSequence, optional
    **sampler_options
        Passed to `DensestPackingSampler`, with a dimension for each factor that
        is not fixed.

    Returns
    -------
    ndarray or DataFrame of shape (n, number of factors)
        An array holds floats, or objects if a factor is not numeric.

    Examples
    --------
    >>> runs = make_design(30, {"load": (1, 5), "alloy": ["A", "B", "C"]}, rng=0)
    >>> [list(runs[:, 1]).count(alloy) for alloy in "ABC"]
    [10, 10, 10]
    """
    n = check_count(n, "n")
    cube, runs, names = _read_study(bounds, existing, edge_weight, sampler_options.pop("d", None))
    check_size(n, len(cube.space.factors), "n")
    if check_flag(as_frame, "as_frame"):
        require_pandas()
    region = Region(constraint, cube)
    designer = _Designer(region, rng, sampler_options)
    if n == 0 or cube.d == 0:
        points = np.empty((n, cube.d))
        if not region.contains(points).all():
            raise ValueError("constraint does not hold at the one point that bounds allows.")
    elif cube.continuous:
        points = designer.design(n, runs)
    else:
        points = grid_design(designer.design, n, runs, region, designer.rng)
    columns = cube.values(points)
    if not as_frame:
        return cube.space.to_array(columns)
    frame = cube.space.to_frame(columns)
    return frame if names is None else frame.set_axis(names, axis=1)
