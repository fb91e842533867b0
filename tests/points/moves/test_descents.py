"""optimization="imse" and "maxpro": their gains, and the contract that they share."""

from functools import partial

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from lattice_sampler import DensestPackingSampler, make_design, metrics
from lattice_sampler._points.moves import imse, problem
from lattice_sampler._points.sequences import optimised

slow = partial(pytest.param, marks=pytest.mark.slow)

BOTH = pytest.mark.parametrize("name", ["imse", "maxpro"])


def mean_variance(X, nodes):
    process = GaussianProcessRegressor(Matern(1.2, nu=2.5), optimizer=None).fit(X, X[:, 0])
    return np.mean(process.predict(nodes, return_std=True)[1] ** 2)


def check_columns(X, n):
    assert np.minimum(X, 1 - X).min() >= 1 / (20 * n)
    assert np.diff(np.sort(X, axis=0), axis=0).min(initial=1) > 1e-9


@BOTH
@pytest.mark.parametrize(
    ("d", "n"), [(2, 2), slow(1, 1), slow(1, 9), slow(3, 1), slow(5, 37), slow(20, 25), slow(70, 6)]
)
def test_values_are_distinct_and_off_the_faces_in_later_draws_too(name, d, n):
    sampler = DensestPackingSampler(d, optimization=name, rng=0)
    check_columns(np.vstack([sampler.random(n), sampler.random(min(n, 8))]), n)


@pytest.mark.parametrize("name", [slow("imse"), "maxpro"])
def test_later_draws_fill_the_gaps(name):
    sampler = DensestPackingSampler(3, optimization=name, rng=0)
    first, second = sampler.random(30), sampler.random(30)
    assert metrics.separation(np.vstack([first, second])) > 0.5 * metrics.separation(first)


@pytest.mark.parametrize(("d", "n", "seeds", "most"), [(3, 30, 1, 0.93), slow(6, 60, 6, 0.98)])
def test_imse_lowers_a_processs_variance(d, n, seeds, most):
    """At d=6, one seed's ratio moves by 0.04 with the rounding of the processor's BLAS."""
    nodes = np.random.default_rng(0).random((3000, d))

    def variance(optimization):
        designs = (
            make_design(n, (0, 1), d=d, optimization=optimization, rng=s) for s in range(seeds)
        )
        return np.mean([mean_variance(design, nodes) for design in designs])

    assert variance("imse") < most * variance("latin")


def test_imse_does_not_collapse_columns():
    X = DensestPackingSampler(6, optimization="imse", rng=0).random(60)
    assert metrics.margin_fill_distance(X).mean() < 0.03
    assert metrics.maxpro(X) < 60  # Sobol points have 77.


@pytest.mark.parametrize(
    ("d", "n", "maxpro", "separation"),
    [
        slow(2, 20, 1.08 * 25.65, 0.98 * 0.2403),
        slow(2, 100, 1.05 * 92.6, 0.96 * 0.1075),
        slow(3, 30, 1.05 * 26.68, 0.3612),
        (4, 40, 27.3, 0.4729),
        slow(4, 400, 111.38, 0.96 * 0.2659),
        slow(8, 80, 27.96, 0.8178),
        slow(16, 160, 30.5, 1.237),
    ],
)
def test_maxpro_matches_the_best_r_packages_on_both_counts(d, n, maxpro, separation):
    seeds = range(5 if n <= 30 else 1)  # Small designs vary most.
    designs = [DensestPackingSampler(d, optimization="maxpro", rng=s).random(n) for s in seeds]
    assert np.mean([metrics.maxpro(X) for X in designs]) < maxpro
    assert np.mean([metrics.separation(X) for X in designs]) > separation


STUDIES = {
    "existing": {"existing": np.random.default_rng(0).random((15, 3))},
    "predicate": {"constraint": lambda X: (X**2).sum(axis=1) < 1},
    "inequality": {"constraint": LinearConstraint([1, 1, 1], ub=1)},
    "mixture": {"constraint": LinearConstraint([1, 1, 1], 1, 1)},
}


@BOTH
@pytest.mark.parametrize(
    "kind", ["existing", slow("predicate"), slow("inequality"), slow("mixture")]
)
def test_make_design_improves_the_design_that_it_returns(name, kind):
    study = STUDIES[kind]
    nodes = make_design(1500, [(0, 1)] * 3, constraint=study.get("constraint"), rng=1)

    def figures(optimization, seed):
        X = make_design(25, [(0, 1)] * 3, optimization=optimization, rng=seed, **study)
        if optimization:
            check_columns(X, 25)
        rows = np.vstack([X, study.get("existing", X[:0])])
        squares = (X[:, None] - rows) ** 2 + np.eye(25, len(rows))[..., None]
        gap = np.sort(cdist(X, rows), axis=1)[:, 1].min()
        return np.array([mean_variance(rows, nodes), (1 / squares.prod(axis=2)).sum(), gap])

    ratios = [figures(name, seed) / figures(None, seed) for seed in range(3)]
    variance, psi, gap = stats.gmean(ratios)
    if name == "imse":
        assert variance < 0.97
    else:
        assert psi < 0.9
        assert gap > 0.93


@pytest.mark.slow
def test_maxpro_in_a_region_does_not_end_with_two_values_almost_equal():
    def psi(optimization, seed):
        options = {"optimization": optimization, "rng": seed, **STUDIES["predicate"]}
        return metrics.maxpro(make_design(25, [(0, 1)] * 3, **options))

    assert max(psi("maxpro", seed) / psi(None, seed) for seed in range(100, 124)) < 1.1


@BOTH
@pytest.mark.parametrize("existing", [slow(None), [[0.5, "a", 2, 50]]])
def test_levels_stay_balanced(name, existing):
    bounds = [(0, 1), list("abc"), stats.randint(0, 4), range(100)]
    X = make_design(24 - bool(existing), bounds, existing=existing, optimization=name, rng=0)
    X = np.vstack([X, *(np.array(existing or [], dtype=object))])
    assert [set(np.unique(x, return_counts=True)[1]) for x in X.T] == [{1}, {8}, {6}, {1}]


@BOTH
def test_past_the_limit_less_is_done_with_a_warning(name, monkeypatch):
    monkeypatch.setitem(problem.MAX_MOVED_ROWS, name, 20)
    with pytest.warns(UserWarning, match="21 points in 2 dimensions.*not optimised"):
        X = DensestPackingSampler(2, optimization=name, rng=0).random(21)
    assert (np.arange(21) == np.sort(np.floor(21 * X), axis=0).T).all()


def test_few_steps_are_warned_of(monkeypatch):
    monkeypatch.setattr(imse, "IMSE_WORK", 5e7)
    with pytest.warns(UserWarning, match="takes only"):
        DensestPackingSampler(2, optimization="imse", rng=0).random(20)


@pytest.mark.slow
def test_a_long_continuation_warns_and_goes_on(monkeypatch):
    monkeypatch.setattr(optimised, "MAX_CONTINUED", 15)
    sampler = DensestPackingSampler(2, design_size=10, optimization="maxpro", rng=0)
    first = sampler.random(15)
    with pytest.warns(UserWarning, match="after the first 15"):
        assert len(np.unique(np.vstack([first, sampler.random(100)]), axis=0)) == 115
