import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.spatial.distance import cdist, pdist

from lattice_sampler import make_design
from lattice_sampler._designs import cut

SQUARE = [(0, 1)] * 2


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def in_simplex(X):
    return X.sum(axis=1) <= 1


@pytest.mark.parametrize(
    "constraint",
    [
        in_simplex,
        LinearConstraint([1, 1], ub=1),
        NonlinearConstraint(lambda x: x[0] + x[1], -np.inf, 1),
        [NonlinearConstraint(lambda x: x, 0, [1, 1]), LinearConstraint([[-1, -1]], lb=-1)],
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_triangle_is_filled_evenly(constraint, seed):
    X = make_design(100, SQUARE, constraint=constraint, rng=seed)
    assert X.shape == (100, 2)
    assert in_simplex(X).all()
    assert pdist(X).min() > 0.065
    assert_allclose(X.mean(axis=0), 1 / 3, atol=0.03)


@pytest.mark.parametrize(("d", "n"), [(1, 7), (2, 1), (2, 2), (3, 2000), (6, 50), (18, 20)])
def test_exactly_n_feasible_points(d, n):
    def constraint(X):
        return X[:, :6].sum(axis=1) <= 0.9 if d <= 6 else X[:, 0] < X[:, 1]

    X = make_design(n, [(0, 1)] * d, constraint=constraint, rng=n)
    assert len(np.unique(X, axis=0)) == n
    assert constraint(X).all()


def test_separate_pieces_share_the_points_by_area():
    X = make_design(90, SQUARE, constraint=lambda X: (X[:, 0] < 0.1) | (X[:, 0] > 0.8), rng=0)
    assert abs((X[:, 0] < 0.1).sum() - 30) <= 3


def test_a_constraint_that_never_binds_changes_nothing():
    X = make_design(20, SQUARE, constraint=lambda X: X[:, 0] < 2, rng=0)
    assert_array_equal(X, make_design(20, SQUARE, rng=0))


def test_with_existing_runs_mixed_factors_and_edge_weight():
    bounds = {"a": (0, 10), "kind": list("xyz"), "b": (0, 10), "k": stats.randint(1, 5)}

    def constraint(X):
        assert ((X["a"] >= 0) & (X["a"] <= 10)).all()
        return np.hypot(X["a"], X["b"]) <= 4 + X["k"]

    study = {"constraint": constraint, "edge_weight": 0.4, "as_frame": True}
    old = make_design(30, bounds, rng=0, **study)
    new = make_design(24, bounds, existing=old, rng=1, **study)
    assert constraint(old).all()
    assert constraint(new).all()
    assert old["kind"].value_counts().tolist() == [10] * 3
    assert new["kind"].value_counts().tolist() == [8] * 3
    assert cdist(new[["a", "b"]], old[["a", "b"]]).min() > 0.1


def test_a_linear_constraint_may_skip_a_categorical_factor():
    bounds = [(0, 1), list("ab"), (0, 1)]
    X = make_design(20, bounds, constraint=LinearConstraint([1, 0, 1], ub=1), rng=0)
    assert in_simplex(X[:, [0, 2]]).all()
    with pytest.raises(ValueError, match="not numeric"):
        make_design(20, bounds, constraint=LinearConstraint([1, 1, 1], ub=1))


@pytest.mark.parametrize("n", [4, 9, 10, 15])
def test_feasible_discrete_rows_are_exhausted_first(n):
    X = make_design(n, [stats.randint(0, 4)] * 3, constraint=LinearConstraint([1] * 3, 3, 3), rng=0)
    assert (X.sum(axis=1) == 3).all()
    assert (len(X), len(np.unique(X, axis=0))) == (n, min(n, 10))


@pytest.mark.parametrize(
    ("bounds", "constraint", "message"),
    [
        slow(SQUARE, lambda X: X[:, 0] > 2, "empty or too thin"),
        (SQUARE, lambda X: X.sum(axis=1) == 1, "empty or too thin.*LinearConstraint"),
        slow(SQUARE, NonlinearConstraint(sum, 1, 1), "LinearConstraint"),
        ([(0, 1)] * 9, in_simplex, "too thin a region: a search found.*LinearConstraint"),
        (SQUARE, lambda X: 0 < X[:, 0] < X[:, 1], r"not vectorised.*\(a < b\) & \(b < c\)"),
        (SQUARE, lambda X: math.sin(X[:, 0]) > 0.5, "not vectorised"),
        (SQUARE, lambda X: sum(X) < 1, "must be vectorised"),
        (SQUARE, LinearConstraint([1, np.nan], ub=1), "not finite"),
        slow([(0, 1)] * 10, in_simplex, "too thin"),
        ([list("ab")], lambda X: X[:, 0] == "c", "empty"),
        ([(2, 2)], in_simplex, "does not hold"),
        (SQUARE, lambda X: X[:, 0] - 0.5, "one boolean for each"),
        (SQUARE, lambda x: x[0] < x[1], "one boolean for each"),
        (SQUARE, LinearConstraint([1, 1, 1], ub=1), "constraint has 3 columns"),
        (SQUARE, "x0 < x1", "constraint must be a function"),
    ],
)
def test_bad_constraints(bounds, constraint, message):
    with pytest.raises(ValueError, match=message):
        make_design(50, bounds, constraint=constraint, rng=0)


@pytest.mark.parametrize("seed", [0, *map(slow, range(1, 4))])
def test_a_thin_strip_along_the_lattices_rows(seed):
    X = make_design(20, SQUARE, constraint=LinearConstraint([1, -1], -1e-3, 1e-3), rng=seed)
    assert X.shape == (20, 2)
    assert np.abs(X[:, 0] - X[:, 1]).max() <= 1e-3
    assert np.diff(np.sort([0, *X[:, 0], 1])).max() < 0.25


@pytest.mark.parametrize("d", [2, 3])
def test_a_lattice_too_large_to_hold_is_cut_in_slabs(d, monkeypatch):
    monkeypatch.setattr(cut, "SLAB_VALUES", 20_000)
    monkeypatch.setattr(cut, "lattice_in", lambda *_: pytest.fail("the whole lattice was held"))
    X = make_design(2000, [(0, 1)] * d, constraint=lambda X: X[:, 1] < 0.1 * X[:, 0], rng=0)
    assert X.shape == (2000, d)
    assert (X[:, 1] < 0.1 * X[:, 0]).all()
    assert pdist(X).min() > 0.95 * (0.05 / 2000) ** (1 / d)
    assert X[:, 0].mean() == pytest.approx(2 / 3, abs=0.02)


def test_an_error_of_the_predicates_own_is_passed_on():
    with pytest.raises(ZeroDivisionError):
        make_design(5, SQUARE, constraint=lambda X: 1 / 0)
