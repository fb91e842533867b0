"""Linear regions, however thin."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.spatial.distance import cdist, pdist

from lattice_sampler import Categorical, make_design, next_batch
from lattice_sampler._designs import thin


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def blend(parts, total=1):
    return LinearConstraint(np.ones(parts), total, total)


def worst_distance(X, distribution):
    return max(stats.kstest(x, distribution.cdf).statistic for x in X.T)


@pytest.mark.parametrize(
    ("parts", "gain"), [(2, 2.2), (3, 2.2), (5, 2.2), slow(7, 1.4), (12, 1.4), slow(30, 1.4)]
)
def test_a_simplex_is_filled_apart_and_uniformly(parts, gain):
    X = make_design(100, [(0, 1)] * parts, constraint=blend(parts), rng=parts)
    random = np.random.default_rng(0).dirichlet(np.ones(parts), (21, 100))
    assert_allclose(X.sum(axis=1), 1, rtol=1e-12)
    assert X.min() >= 0
    assert pdist(X).min() >= gain * np.median([pdist(points).min() for points in random])
    assert worst_distance(X, stats.beta(1, parts - 1)) <= 0.15


@pytest.mark.parametrize("d", [9, slow(30)])
def test_thin_inequalities(d):
    X = make_design(100, [(0, 1)] * d, constraint=LinearConstraint(np.ones(d), ub=1), rng=0)
    assert X.sum(axis=1).max() <= 1
    assert worst_distance(X, stats.beta(1, d)) <= 0.15
    rising = LinearConstraint(np.diff(np.eye(d), axis=0), lb=0)
    X = make_design(100, [(0, 1)] * d, constraint=rising, rng=0)
    assert np.diff(X).min() >= 0
    assert max(worst_distance(X[:, [k]], stats.beta(k + 1, d - k)) for k in range(d)) <= 0.15


def test_many_points_are_thinned_in_rounds():
    X = make_design(1200, [(0, 1)] * 12, constraint=blend(12), rng=0)
    assert pdist(X).min() > 1.4 * pdist(np.random.default_rng(0).dirichlet(np.ones(12), 1200)).min()


def test_too_many_points_to_thin_are_random_with_a_warning(monkeypatch):
    monkeypatch.setattr(thin, "MAX_PAIRED_ROWS", 50)
    with pytest.warns(UserWarning, match="they are random"):
        assert_allclose(make_design(60, [(0, 1)] * 12, constraint=blend(12), rng=0).sum(axis=1), 1)


PAINT = {
    "dye": (0.01, 0.2),
    "resin": (40, 70),
    "kind": ["matt", "silk", "gloss"],
    "solvent": (10, 50),
    "water": (2, 2),
    "filler": (0, 30),
    "cure": stats.loguniform(1, 100),
}
PARTS = ["dye", "resin", "solvent", "water", "filler"]
RECIPE = [
    LinearConstraint([name in PARTS for name in PAINT], 100, 100),
    lambda X: X["filler"] < X["solvent"],
]


def check_paint(runs):
    assert_allclose(runs[PARTS].sum(axis=1), 100, rtol=1e-9)
    assert all(runs[name].between(*PAINT[name]).all() for name in PARTS)
    assert (runs["filler"] < runs["solvent"]).all()
    assert not runs.duplicated().any()


@pytest.mark.parametrize(
    "options",
    [
        {},
        slow({"optimization": "imse"}),
        slow({"optimization": "maxpro"}),
        slow({"edge_weight": 0.5}),
    ],
)
@pytest.mark.slow
def test_a_mixture_beside_other_factors(options):
    study = {"constraint": RECIPE, "as_frame": True, "rng": 0}
    old = make_design(30, PAINT, **study, **options)
    new = make_design(12, PAINT, existing=old, **study, **options)
    batch = next_batch(6, PAINT, old, old["dye"] * old["resin"] ** 2, **study)
    for runs in (old, new, batch):
        check_paint(runs)
    assert old["kind"].value_counts().tolist() == [10] * 3
    assert new["kind"].value_counts().tolist() == [4] * 3
    assert np.ptp(old["dye"]) > 0.8 * 0.19


def test_a_logarithmic_part_keeps_its_distribution():
    bounds = [stats.loguniform(1e-4, 0.1), (0.2, 0.4), (0, 1)]
    X = make_design(100, bounds, constraint=blend(3), rng=0)
    assert_allclose(X.sum(axis=1), 1, rtol=1e-9)
    assert worst_distance(X[:, :1], bounds[0]) < 0.15


@pytest.mark.parametrize("name", [None, slow("imse")])
def test_an_integer_part_beside_continuous_ones(name):
    bounds = [range(0, 50, 10), (0, 100), (0, 100)]
    X = make_design(40, bounds, constraint=blend(3, 100), optimization=name, rng=0)
    assert_allclose(X.sum(axis=1), 100, rtol=1e-9)
    assert set(X[:, 0]) == {0, 10, 20, 30, 40}


@pytest.mark.parametrize(
    ("constraint", "residuals"),
    [
        (
            [LinearConstraint([1, 1, 1], lb=1), LinearConstraint([2, 2, 2], ub=2)],
            lambda x: sum(x) - 1,
        ),
        (LinearConstraint([[1, -1, 0], [0, 1, -1], [-1, 0, 1]], lb=0), lambda x: x - x[0]),
        (LinearConstraint([[1, 1, 1], [2, 2, 2]], [1, 2], [1, 2]), lambda x: sum(x) - 1),
        (LinearConstraint([1, 1, 0], ub=0), lambda x: x[:2]),
        (LinearConstraint([1, 1, 0], lb=2), lambda x: x[:2] - 1),
        (LinearConstraint([1, -1, 0], 0, 1e-10), lambda x: x[0] - x[1]),
    ],
)
def test_hidden_and_repeated_equalities(constraint, residuals):
    X = make_design(20, [(0, 1)] * 3, constraint=constraint, rng=0)
    assert np.abs(residuals(X.T)).max() < 1e-9
    assert pdist(X).min() > 0.02


def test_equalities_that_leave_one_point():
    constraint = LinearConstraint([[1, 1], [1, -1]], [1, 0.2], [1, 0.2])
    assert_allclose(make_design(2, [(0, 1)] * 2, constraint=constraint), [[0.6, 0.4]] * 2)


@pytest.mark.parametrize(
    "constraint",
    [
        blend(3, 3.1),
        [blend(3, 1), blend(3, 1.001)],
        [LinearConstraint([1, -1, 0], lb=0.1), LinearConstraint([1, -1, 0], ub=0)],
        LinearConstraint([1, 0, 0], 0.6, 0.5),
        LinearConstraint([0, 0, 0], lb=1),
    ],
)
@pytest.mark.parametrize("factor", [(0, 1), np.linspace(0, 1, 11)])
def test_contradictions_are_infeasible(constraint, factor):
    with pytest.raises(ValueError, match="infeasible"):
        make_design(5, [factor] * 3, constraint=constraint, rng=0)


@pytest.mark.parametrize(
    "grid",
    [slow(np.arange(11) / 10), np.arange(0, 1.05, 0.1), slow(Categorical(np.linspace(1, 0, 11)))],
)
@pytest.mark.parametrize("constraint", [blend(3), NonlinearConstraint(sum, 1, 1)])
def test_every_blend_of_a_grid_is_found(grid, constraint):
    X = make_design(66, [grid] * 3, constraint=constraint, rng=0)
    blends = {row for row in itertools.product(range(11), repeat=3) if sum(row) == 10}
    assert set(map(tuple, np.rint(10 * X))) == blends


@pytest.mark.parametrize(
    "constraint", [LinearConstraint([1, 1], ub=10), slow(lambda X: X.sum(axis=1) <= 10)]
)
@pytest.mark.parametrize("n", [20, slow(60), slow(66), 70])
def test_a_corner_of_a_large_grid_is_exhausted_first(constraint, n):
    X = make_design(n, [stats.randint(0, 1000)] * 2, constraint=constraint, rng=n)
    assert X.sum(axis=1).max() <= 10
    assert len(np.unique(X, axis=0)) == min(n, 66)


def test_a_grid_too_large_to_list():
    X = make_design(50, [range(101)] * 12, constraint=blend(12, 100), rng=0)
    assert (X.sum(axis=1) == 100).all()
    assert pdist(X).min() > 12


def test_large_integers_are_not_rounded_together():
    X = make_design(3, [range(10**12, 10**12 + 9)] * 2, constraint=blend(2, 2 * 10**12 + 2), rng=0)
    assert sorted(X[:, 0] - 10**12) == [0, 1, 2]


def test_existing_blends_are_kept_away_from():
    old, random = np.split(np.random.default_rng(0).dirichlet(np.ones(8), 60), [40])
    new = make_design(20, (0, 1), existing=old, constraint=blend(8), rng=0)
    assert cdist(new, old).min() > 1.5 * cdist(random, old).min()


def simplex(kind, d):
    """Return a constraint, the Beta parameters of each factor, and exact uniform designs."""
    rng, k = np.random.default_rng(0), np.arange(1, d + 1)
    if kind == "ordered":
        rising = LinearConstraint(np.diff(np.eye(d), axis=0), lb=0)
        return rising, (k, d + 1 - k), lambda n: np.sort(rng.random((n, d)))
    parts = d if kind == "mixture" else d + 1
    total = LinearConstraint(np.ones(d), 1 if kind == "mixture" else 0, 1)
    return total, (1, parts - 1), lambda n: rng.dirichlet(np.ones(parts), n)[:, :d]


def check_no_worse_than_random(kind, d, n, seeds):
    constraint, shapes, random = simplex(kind, d)

    def distance(designs):
        uniform = stats.beta.cdf(designs, *shapes)
        return np.median(stats.kstest(uniform, "uniform", axis=1).statistic.max(axis=1))

    ours = [make_design(n, (0, 1), d=d, constraint=constraint, rng=seed) for seed in range(seeds)]
    theirs = [random(n) for _ in range(31)]
    assert distance(ours) <= distance(theirs)
    assert min(pdist(X).min() for X in ours) > 1.3 * np.median([pdist(X).min() for X in theirs[:5]])


@pytest.mark.parametrize(
    ("kind", "d", "n", "seeds"),
    [("mixture", 4, 60, 3), slow("mixture", 6, 30, 3), ("sum", 3, 60, 3), ("mixture", 8, 1200, 1)],
)
def test_no_part_is_lopsided(kind, d, n, seeds):
    check_no_worse_than_random(kind, d, n, seeds)


@pytest.mark.slow
@pytest.mark.parametrize("n", [17, 45, 140])
@pytest.mark.parametrize(
    ("kind", "d"), [*(("mixture", d) for d in range(3, 9)), ("sum", 5), ("ordered", 5)]
)
def test_no_part_is_lopsided_at_any_size(kind, d, n):
    check_no_worse_than_random(kind, d, n, 5)


@pytest.mark.parametrize("fixed", [(3, 3), slow(range(3, 4)), slow(Categorical([3]))], ids=str)
@pytest.mark.parametrize(("low", "high"), [(10, 10), (-np.inf, 11), (9, np.inf)])
def test_a_fixed_factor_counts_in_the_sum_on_a_grid(fixed, low, high):
    rows = {(a, 3, b) for a in range(5) for b in range(5) if low <= a + 2 * 3 + b <= high}
    constraint = LinearConstraint([1, 2, 1], low, high)
    X = make_design(len(rows), [range(5), fixed, range(5)], constraint=constraint, rng=0)
    assert set(map(tuple, X)) == rows


def test_too_many_linear_factors_are_refused_with_the_limit():
    with pytest.raises(ValueError, match=r"involve 201 factors.*at most 200") as caught:
        make_design(5, [(0, 1)] * 201, constraint=blend(201), rng=0)
    assert "as a LinearConstraint" not in str(caught.value)
