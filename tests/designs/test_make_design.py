import itertools
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.ensemble import RandomForestRegressor

from lattice_sampler import Categorical, DensestPackingSampler, make_design


def spread_of_counts(column, levels):
    return np.ptp([list(column).count(level) for level in levels])


def test_a_plain_box_is_the_samplers_design():
    X = make_design(20, [(0, 10), (5, 6)], rng=3, rotation="random")
    U = DensestPackingSampler(2, rng=3, rotation="random").random(20)
    assert_allclose(X, U * [10, 1] + [0, 5])


def test_a_fixed_factor_uses_no_dimension():
    X = make_design(30, [(0, 1), (7, 7), Categorical([4]), (0, 1)], rng=0)
    assert_array_equal(X[:, [0, 3]], make_design(30, (0, 1), d=2, rng=0))
    assert (X[:, 1:3] == [7, 4]).all()


def test_edge_cases_of_size():
    assert make_design(0, [(0, 1), ["a", "b"]]).shape == (0, 2)
    assert make_design(1, [(0, 1), ["a", "b"]]).shape == (1, 2)
    assert make_design(3, (0, 1)).shape == (3, 1)
    assert make_design(2, [(1, 1)]).tolist() == [[1], [1]]


@pytest.mark.parametrize("n", [2, 7, 30, 31, 300])
@pytest.mark.parametrize("seed", range(3))
def test_levels_are_balanced(n, seed):
    X = make_design(n, [stats.randint(0, 3), (0, 1), list("abc"), stats.randint(0, 40)], rng=seed)
    for column, levels in [(0, range(3)), (2, "abc"), (3, range(40))]:
        assert spread_of_counts(X[:, column], levels) <= 1


def test_unequal_levels_follow_their_probabilities():
    X = make_design(100, [stats.bernoulli(0.2), (0, 1)], rng=0)
    assert X[:, 0].sum() == 20


@pytest.mark.parametrize("counts", [(3,), (2, 2), (3, 4), (2, 3, 5), (4, 4, 4), (2,) * 6])
def test_an_all_discrete_space_is_balanced_and_repeats_only_when_exhausted(counts):
    size = np.prod(counts)
    for n in {1, size // 3, size // 2, size // 2 + 1, size - 1, size, size + 1, 2 * size + 2}:
        X = make_design(n, [stats.randint(0, k) for k in counts], rng=n)
        uses = Counter(map(tuple, X))
        assert len(X) == n
        assert np.ptp([uses[row] for row in itertools.product(*map(range, counts))]) <= 1
        assert all(spread_of_counts(x, range(k)) <= 1 for x, k in zip(X.T, counts, strict=True))


@pytest.mark.slow
def test_a_huge_or_roomy_discrete_space_has_no_repeats():
    for n, bounds in [(200, [stats.randint(0, 2)] * 20), (40, [stats.binom(20, 0.5)] * 2)]:
        assert len(np.unique(make_design(n, bounds, rng=0), axis=0)) == n


def test_a_frame_can_be_passed_to_an_estimator():
    bounds = {
        "n_estimators": stats.randint(1, 4),
        "max_depth": Categorical([None, 2]),
        "max_features": (0.5, 1),
        "bootstrap": Categorical([True, False]),
        "criterion": ["squared_error", "poisson"],
    }
    frame = make_design(6, bounds, as_frame=True, rng=0)
    assert list(frame) == list(bounds)
    assert list(frame.dtypes.astype(str)) == ["int64", "object", "float64", "bool", "category"]
    for parameters in frame.to_dict("records"):
        forest = RandomForestRegressor(**parameters).fit(np.eye(3), [1, 2, 3])
        assert len(forest.estimators_) == parameters["n_estimators"]


def test_edge_weight_moves_only_continuous_factors():
    bounds = [(0, 1), stats.randint(0, 5)]
    plain, moved = (make_design(40, bounds, edge_weight=w, rng=0) for w in (0, 0.4))
    u = plain[:, 0]
    assert_allclose(moved[:, 0], 0.6 * u + 0.4 * (1 - np.cos(np.pi * u)) / 2)
    assert_array_equal(moved[:, 1], plain[:, 1])


@pytest.mark.parametrize("options", [{"rng": 1}, {"seed": 1}, {"scramble": False}])
def test_the_whole_study_is_reproducible(options):
    study = {"existing": [[0.1, 0.1]], "constraint": lambda X: X[:, 0] < X[:, 1], **options}
    assert_array_equal(*(make_design(9, [(0, 1)] * 2, **study) for _ in range(2)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": -1}, "n must be"),
        ({"n": 1.5}, "n must be"),
        ({"n": 10**12}, "n is too large"),
        ({"edge_weight": 1.5}, "edge_weight must be"),
        ({"edge_weight": np.nan}, "edge_weight must be"),
        ({"as_frame": "yes"}, "as_frame must be"),
        ({"d": 3}, "d is 3, but bounds has 2"),
        ({"rotation": "best"}, "rotation must be"),
        ({"existing": [[0.5]]}, "existing has 1 columns"),
        ({"existing": [0.5, 0.5]}, "existing must be 2-D"),
        ({"existing": [[0.5, np.nan]]}, "existing, column 1, holds NaN"),
        ({"existing": [[0.5, "x"]]}, "existing, column 1, must be"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_design(**{"n": 5, "bounds": [(0, 1)] * 2, **arguments})
