import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from lattice_sampler import Categorical, DesignScaler, UnitCubeScaler

INNER = np.linspace(0.013, 0.981, 41)[:, None]
ENDS = np.array([[0], [1e-300], [1 - 2.0**-53], [1]])
CONTINUOUS = [
    stats.loguniform(1e-4, 0.2),
    stats.loguniform(1, 10, loc=3),
    stats.norm(5, 2),
    stats.expon(),
    stats.beta(2, 3),
    stats.truncnorm(-1, 2),
]
DISCRETE = [
    stats.randint(-2, 5),
    stats.binom(6, 0.3),
    stats.poisson(3),
    stats.bernoulli(0.2, loc=0.5),
    stats.rv_discrete(values=([0.5, 2, 7], [0.2, 0.5, 0.3])),
]


@pytest.mark.parametrize("factor", CONTINUOUS + DISCRETE)
def test_values_are_quantiles_and_stay_in_the_support(factor):
    scaler = DesignScaler([factor])
    assert_allclose(scaler.fit_transform(INNER), factor.ppf(INNER))
    ends, (low, high) = scaler.transform(ENDS), factor.support()
    assert (np.isfinite(ends) & (low <= ends) & (ends <= high)).all()


@pytest.mark.parametrize("factor", CONTINUOUS)
def test_continuous_values_go_back(factor):
    assert_allclose(UnitCubeScaler([factor]).fit_transform(factor.ppf(INNER)), INNER)


@pytest.mark.parametrize("factor", DISCRETE)
def test_discrete_values_go_to_the_middle_of_their_cells(factor):
    x = factor.ppf(INNER)
    scaler = UnitCubeScaler([factor], out_of_bounds="raise")
    assert_allclose(scaler.fit_transform(x), (factor.cdf(x - 0.25) + factor.cdf(x)) / 2)
    assert_array_equal(scaler.inverse_transform(scaler.transform(x)), x)
    with pytest.raises(ValueError, match="outside the values"):
        scaler.transform(x + 0.1)


def test_a_log_range_extrapolates_in_logs():
    scaler = UnitCubeScaler([stats.loguniform(1, 100)])
    assert_allclose(scaler.fit_transform([[0.1], [1e4]]), [[-0.5], [2]])
    with pytest.raises(ValueError, match="cannot be extrapolated"):
        scaler.transform([[0]])


@pytest.mark.parametrize(
    "levels",
    [["b", "a"], [16, 32, 8], [0.5, 0.1], [None, 1, 1.5], [(3,), (3, 3)], [True, False], [{}, [1]]],
)
def test_levels_come_back_as_they_were_given(levels):
    middles = (np.arange(len(levels))[:, None] + 0.5) / len(levels)
    scaler = DesignScaler({"level": Categorical(levels)}).fit(middles)
    assert scaler.transform(middles)[:, 0].tolist() == levels
    assert_allclose(scaler.inverse_transform(scaler.transform(middles)), middles)
    frame = scaler.set_output(transform="pandas").transform(middles)
    values = [row["level"] for row in frame.to_dict("records")]
    assert [(type(v), v) for v in values] == [(type(v), v) for v in levels]
    assert_allclose(scaler.inverse_transform(frame), middles)


@pytest.mark.parametrize("mode", ["extrapolate", "clip", "raise"])
def test_an_unknown_level_always_raises(mode):
    with pytest.raises(ValueError, match="'c', which is not among"):
        UnitCubeScaler([(0, 1), ["a", "b"]], out_of_bounds=mode).fit_transform([[0.5, "c"]])


@pytest.mark.parametrize(
    ("factor", "message"),
    [
        (stats.loguniform(0, 1), "invalid parameters"),
        (stats.loguniform(2, 1), "invalid parameters"),
        (stats.norm(0, -1), "invalid parameters"),
        (stats.norm(np.nan, 1), "invalid parameters"),
        (stats.randint(3, 3), "invalid parameters"),
        (stats.uniform(0, np.inf), "invalid parameters"),
        (stats.norm([0, 1]), "parameters are arrays"),
        (stats.norm, "not frozen"),
        (["a", "a"], "distinct"),
    ],
)
def test_invalid_factors(factor, message):
    with pytest.raises(ValueError, match=message):
        DesignScaler([factor]).fit(INNER)


@pytest.mark.parametrize("levels", [[], "abc", {1, 2}, [1, 1], [np.nan], 3])
def test_invalid_levels(levels):
    with pytest.raises(ValueError, match="levels must"):
        Categorical(levels)


def test_booleans_are_read_from_an_array_of_floats():
    scaler = UnitCubeScaler([Categorical([True, False])])
    assert_allclose(scaler.fit_transform(np.array([[0.0], [1.0]])), [[0.75], [0.25]])
