import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from lattice_sampler import Categorical, DesignScaler, UnitCubeScaler, make_design

INNER = np.linspace(0.013, 0.981, 41)[:, None]
ENDS = np.array([[0], [1e-300], [1 - 2.0**-53], [1]])
CONTINUOUS = [
    stats.loguniform(1e-4, 0.2),
    stats.loguniform(1, 10, loc=3),
    stats.norm(5, 2),
    stats.expon(),
    stats.beta(2, 3),
    stats.truncnorm(-1, 2),
    stats.rv_histogram(([1, 3, 2], [0, 1, 2, 4]), density=False),
]
DISCRETE = [
    stats.randint(-2, 5),
    stats.binom(6, 0.3),
    stats.poisson(3),
    stats.bernoulli(0.2, loc=0.5),
    stats.rv_discrete(values=([0.5, 2, 7], [0.2, 0.5, 0.3])),
    stats.rv_discrete(values=([0.2, 0.9, 1.3, 2.9], [0.25] * 4)),
    stats.rv_discrete(values=([0.2, 0.7, 1.9], [0.3, 0.4, 0.3])),
    stats.dlaplace(0.8),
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


@pytest.mark.parametrize("seed", range(20))
def test_every_value_of_a_table_comes_with_its_probability(seed):
    rng = np.random.default_rng(seed)
    values = np.sort(rng.choice(np.arange(1, 40), 4, replace=False)) / 10
    counts = rng.multinomial(16, [0.25] * 4) + 1
    factor = stats.rv_discrete(values=(values, counts / 20))
    for bounds, shift in [([factor], 0), ([factor(loc=0.1), (0, 1)], 0.1)]:
        assert_array_equal(
            np.sort(make_design(20, bounds, rng=seed)[:, 0]), values.repeat(counts) + shift
        )


def test_a_shifted_count_is_recognised_whatever_the_rounding():
    scaler = UnitCubeScaler([stats.poisson(3, loc=0.1)], out_of_bounds="raise")
    k = np.arange(9)[:, None]
    assert_allclose(
        scaler.fit_transform(k + 0.1), stats.poisson.cdf(k, 3) - stats.poisson.pmf(k, 3) / 2
    )


@pytest.mark.parametrize(
    ("make", "oracle"),
    [
        (lambda: stats.truncate(stats.Normal(), -1, 2), stats.truncnorm(-1, 2)),
        (lambda: 2 * stats.Normal() + 1, stats.norm(1, 2)),
        (lambda: stats.exp(stats.Normal()), stats.lognorm(1)),
        (lambda: stats.abs(stats.Normal()), stats.halfnorm()),
        (lambda: stats.order_statistic(stats.Uniform(a=0, b=1), r=2, n=4), stats.beta(2, 3)),
        (lambda: stats.Mixture([stats.Normal(), stats.Normal()]), stats.norm()),
    ],
)
def test_transformed_distributions(make, oracle):
    scaler = DesignScaler([make()])
    assert_allclose(scaler.fit_transform(INNER), oracle.ppf(INNER), atol=1e-9)
    assert_allclose(scaler.inverse_transform(oracle.ppf(INNER)), INNER)


@pytest.mark.parametrize(
    ("given", "levels"),
    [
        (range(3), [0, 1, 2]),
        (range(2), [0, 1]),
        (range(20, 0, -8), [4, 12, 20]),
        (np.array([0.5, 1, 4]), [0.5, 1, 4]),
        (pd.Series([8, 16, 32]), [8, 16, 32]),
        (pd.array(["b", "a"]), ["b", "a"]),
        (pd.Series(["b", "a", "b"]).unique(), ["b", "a"]),
        (pd.Index(["b", "a"]), ["b", "a"]),
        (pd.Categorical(["b", "a"]), ["b", "a"]),
    ],
)
def test_ranges_and_arrays_give_levels(given, levels):
    middles = (np.arange(len(levels))[:, None] + 0.5) / len(levels)
    for bounds in ([given], {"a": given}, given):
        assert DesignScaler(bounds).fit_transform(middles)[:, 0].tolist() == levels


def test_rows_of_lows_and_highs_are_not_taken_for_levels():
    with pytest.raises(ValueError, match=r"bounds\[0\] must be"):
        make_design(3, np.array([[0, 1, 2], [3, 4, 5]]))


@pytest.mark.parametrize("words", [["1e-6", "1e-3"], ["0", "10"], ["1e-6", "1e-4", "0.01"]])
def test_numbers_in_strings_warn(words):
    with pytest.warns(UserWarning, match=r"bounds\['rate'\] holds the strings"):
        make_design(4, {"rate": words})
    assert set(make_design(4, {"rate": Categorical(words)})[:, 0]) == set(words)
