"""`LatticeRuleSampler`: its arguments and its state. `rank_one` generates the points."""

from typing import Any, Literal

from lattice_sampler._common.stored import check_version
from lattice_sampler._common.typing import Array, Seed
from lattice_sampler._common.validation import check_dimension, check_size
from lattice_sampler._points.engine import (
    DESIGN_STREAM,
    Engine,
    check_optimization,
    explained_memory_error,
)
from lattice_sampler._points.rank_one import lattice_rule
from lattice_sampler._points.scipy_engine import REPLICATE
from lattice_sampler._points.sequences import per_draw


class LatticeRuleSampler(Engine):
    """Points for means and integrals: a randomly shifted, tent-transformed rank-1 lattice rule.

    Each draw is a rule for its own n, which can be any number. It is also a Latin hypercube,
    and it is independent of the other draws. Every row is exactly uniform, so any average is
    unbiased. But only the average over a whole draw has the rule's small error.

    The points are not far apart. For the runs of a surrogate, use `DensestPackingSampler`.

    Parameters
    ----------
    d : int
        Number of dimensions, up to 10,000.
    scramble : bool, default True
        False puts the points at the centres of their cells, and gives the same points whatever
        `rng` is. Averages are then biased.
    optimization : {None, "random-cd", "lloyd"}
        SciPy's optimisers, which act on each draw. They undo the lattice, so averages get worse.
    rng : int, sequence of int, Generator, RandomState or SeedSequence, optional
        Source of randomness. A seed gives the same points within a release, but a later
        release may give better ones.
    seed : int, Generator or RandomState, optional
        SciPy's older name for `rng`.

    References
    ----------
    J. Dick, D. Nuyens and F. Pillichshammer, "Lattice rules for nonperiodic smooth integrands",
    Numerische Mathematik 126 (2014).

    Examples
    --------
    >>> points = LatticeRuleSampler(d=3, rng=0).random(1000)
    >>> round(float(points.prod(axis=1).mean()), 3)  # The integral is 1/8.
    0.125
    """

    _OWN_ATTRIBUTES = ("_count",)

    def __init__(
        self,
        d: int,
        *,
        scramble: bool = True,
        optimization: Literal["random-cd", "lloyd"] | None = None,
        rng: Seed = None,
        seed: Seed = None,
    ) -> None:
        d, optimizer = check_dimension(d), check_optimization(optimization, per_draw.OPTIMIZERS)
        super().__init__(d, scramble, optimizer, rng, seed)

    @property
    def _drawn(self) -> int:
        return self._count

    def _rewind(self) -> None:
        self._count = 0

    def _draw(self, n: int, workers: int) -> Array:
        check_size(n, self.d, "n")
        per_draw.check_cost(n, self.d, self.optimization)
        if self.optimization == REPLICATE:
            points = self._replicate(n, workers)
        else:
            rng = self._make_rng(DESIGN_STREAM, self._count)
            with explained_memory_error(n, self.d):
                points = lattice_rule(n, self.d, rng, workers, centred=not self.scramble)
            points = self._finish(points, workers)
        self._count += n
        return points

    def _skip(self, n: int) -> None:
        check_size(n, self.d, "n")
        self._count += n

    def __repr__(self) -> str:
        arguments = {"d": self.d, "scramble": self.scramble, "optimization": self.optimization}
        return self._describe(arguments, LatticeRuleSampler.__init__.__kwdefaults__ or {})

    def _dump(self) -> dict[str, Any]:
        return {"d": self.d, "num_generated": self._count}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = check_version(state, "sampler")
        self._restore(state["d"], state)
        self._count = state["num_generated"]
