"""Balance, categories without an order, and probabilities before distinct rows."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

from lattice_sampler import Categorical, make_design


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def counts(column, levels):
    return [list(column).count(level) for level in levels]


@pytest.mark.parametrize(
    ("factor", "levels"),
    [(list("ABCDE"), "ABCDE"), (range(5), range(5)), (Categorical([8, 1, 2]), [1, 2, 8])],
)
@pytest.mark.parametrize("batch", [slow(1), slow(2), 7])
def test_balance_counts_existing_runs(factor, levels, batch):
    X = make_design(5, [(0, 1), factor], rng=0)
    while len(X) < 25:
        X = np.vstack([X, make_design(batch, [(0, 1), factor], existing=X, rng=len(X))])
        assert np.ptp(counts(X[:, 1], levels)) <= 1


@pytest.mark.parametrize(
    ("n", "expected"), [(2, [0, 0, 1, 1]), (5, [0, 1, 2, 2]), (600, [148, 150, 151, 151])]
)
def test_untried_levels_come_first(n, expected):
    old = [[0.1, "A"], [0.5, "A"], [0.9, "A"], [0.3, "B"]]
    new = make_design(n, [(0, 1), list("ABCD")], existing=old, rng=0)
    assert counts(new[:, 1], "ABCD") == expected


@pytest.mark.parametrize("existing", [None, [[0.5, 0.5, "A"]]])
@pytest.mark.parametrize("seed", range(3))
def test_continuous_factors_are_spread_within_each_category(existing, seed):
    X = make_design(40, [(0, 1), (0, 1), list("ABCDE")], existing=existing, rng=seed)
    for level in "ABCDE":
        own = X[X[:, 2] == level, :2].astype(float)
        assert pdist(own).min() > 0.2  # Eight random points have 0.1.
        assert np.abs(own.mean(axis=0) - 0.5).max() < 0.13


def test_a_full_level_is_closed_while_gaps_are_picked():
    """The wide gaps are all at level 0, which has had its share. Level 1's are narrow."""
    old = [[x, 0] for x in np.linspace(0, 0.1, 12)] + [[x, 1] for x in np.linspace(0, 1, 6)]
    new = make_design(5, [(0, 1), range(2)], existing=old, rng=0)
    assert (new[:, 1] == 1).all()
    assert np.diff(np.sort([*new[:, 0], *np.linspace(0, 1, 6)])).min() > 0.065


def test_numeric_levels_are_ordered_by_value():
    shuffled, rising = (
        make_design(12, [(0, 1), Categorical(k)], rng=0) for k in ([4, 1, 2], [1, 2, 4])
    )
    assert (shuffled == rising).all()


@pytest.mark.parametrize("optimiser", [["sgd", "adam"], range(2)])
def test_a_level_that_a_constraint_empties_is_warned_of(optimiser):
    def constraint(X):
        return (X["opt"] == optimiser[0]) | (X["momentum"] == 0)

    with pytest.warns(UserWarning, match=rf"'opt' with no run at the levels \[{optimiser[1]!r}\]"):
        make_design(20, {"opt": optimiser, "momentum": (0, 1)}, constraint=constraint, rng=0)


def test_probabilities_come_before_distinct_rows():
    X = make_design(100, [stats.bernoulli(0.1), stats.randint(0, 10)], rng=0)
    assert Counter(map(tuple, X)) == {(b, k): 1 if b else 9 for b in (0, 1) for k in range(10)}
    assert counts(make_design(31, [stats.binom(30, 0.01)], rng=0)[:, 0], range(3)) == [23, 7, 1]


@pytest.mark.parametrize(
    "distribution", [stats.poisson(3), stats.poisson(1e6), stats.geom(0.2), stats.dlaplace(1)]
)
@pytest.mark.parametrize("others", [[], [range(3)], [(0, 1)]])
def test_unbounded_counts_follow_their_distribution(distribution, others):
    x = make_design(60, [distribution, *others], rng=0)[:, 0]
    assert np.abs((x[:, None] <= x).mean(axis=0) - distribution.cdf(x)).max() <= 1 / 60


@pytest.mark.parametrize(
    ("constraint", "ones"),
    [(lambda X: X[:, 1] < 0.7, 10), (lambda X: X[:, 1] < 1 - X[:, 0] / 2, 100 * 0.05 / 0.95)],
)
def test_probabilities_hold_with_a_constraint_and_existing_runs(constraint, ones):
    bounds = [stats.bernoulli(0.1), (0, 1)]
    X = make_design(100, bounds, constraint=constraint, existing=[[0, 0.3]], rng=0)
    assert X[:, 0].sum() == pytest.approx(ones, abs=1)


@pytest.mark.parametrize("seed", [*range(3), *map(slow, range(3, 25))])
def test_any_grid_is_used_evenly_and_stays_balanced(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 6, rng.integers(2, 5))
    bounds = [list("abcde"[:k]) if rng.random() < 0.5 else range(k) for k in sizes]
    X = make_design(int(rng.integers(1, 2 * sizes.prod())), bounds, rng=seed)
    assert all(np.ptp(counts(x, levels)) <= 1 for x, levels in zip(X.T, bounds, strict=True))
    for rows in (
        X,
        np.vstack([X, make_design(int(sizes.prod()) // 2, bounds, existing=X, rng=seed)]),
    ):
        uses = Counter(map(tuple, rows))
        assert np.ptp([uses[row] for row in itertools.product(*bounds)]) <= 1


def test_a_category_with_very_many_levels():
    bounds = [[f"c{k}" for k in range(5000)], (0, 1)]
    new = make_design(30, bounds, existing=[["c1", 0.5]], rng=0)
    assert len({"c1", *new[:, 0]}) == 31
