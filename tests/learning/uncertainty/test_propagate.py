"""`propagate` against distributions that are known exactly."""

import logging

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

from lattice_sampler import Campaign, Surrogate, make_design, plot
from lattice_sampler._common import progress
from lattice_sampler._learning.uncertainty.events import sample_event, subset_simulation
from lattice_sampler._learning.uncertainty.mixtures import Mixture

NORMALS = {"a": stats.norm(), "b": stats.norm()}


def covers(interval, truth, slack=1.0):
    """Tell whether an interval, widened about its middle, holds the truth on nearly any seed."""
    low, high = np.array(interval)
    return np.all(np.abs(truth - (low + high) / 2) <= (1 + slack) * (high - low) / 2)


@pytest.fixture(scope="module")
def linear():
    """A model of a standard normal response, whose runs reach into the far tails."""
    X = 2.5 * make_design(24, NORMALS, rng=0)
    return Surrogate(NORMALS).fit(X, X.sum(axis=1) / np.sqrt(2))


def test_the_figures_of_a_normal_response(linear):
    result = linear.propagate(quantiles=[0.1, 0.975], threshold=1, rng=0)
    expected = {"mean": 0, "std": 1, "quantiles": stats.norm.ppf([0.1, 0.975])}
    for name, truth in (expected | {"above": stats.norm.sf(1), "below": stats.norm.cdf(1)}).items():
        interval = getattr(result, f"{name}_interval")
        assert_allclose(getattr(result, name), truth, atol=0.04)
        assert covers(interval, truth)
        assert np.ptp(interval, axis=0).max() < 0.15
    assert "97.5% quantile" in str(result)
    assert str(linear.propagate(quantiles=[0.1, 0.975], threshold=1, rng=0)) == str(result)


@pytest.mark.parametrize("threshold", [-3.5, pytest.param(6, marks=pytest.mark.slow)])
def test_a_rare_event_to_within_its_sampling_error(threshold, linear):
    result = linear.propagate(threshold=threshold, rng=0)
    assert min(result.above, result.below) == pytest.approx(stats.norm.sf(abs(threshold)), rel=0.07)
    assert result.above + result.below == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The threshold of")
def test_an_event_that_is_never_reached_has_an_upper_bound(linear):
    result = linear.propagate(threshold=1e3, rng=0)
    assert result.above == result.above_interval[0] == 0 < result.above_interval[1] < 1e-9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The threshold of")
def test_the_floor_at_zero_hides_no_failure():
    X = make_design(30, NORMALS, rng=0)
    y = np.exp(X.sum(axis=1)) - 0.03
    model = Surrogate(NORMALS).fit(X[y > 0], y[y > 0])
    assert model.predict([[-3, -3]]) == 0
    result = model.propagate(threshold=0, rng=0)
    assert covers(result.below_interval, stats.norm.cdf(np.log(0.03) / np.sqrt(2)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The model's cross-validated")
def test_intervals_include_the_models_error():
    def respond(X):
        return np.sin(4 * X[:, 0]) + X[:, 1] * np.cos(3 * X[:, 2])

    values = respond(stats.qmc.Sobol(3, rng=0).random(2**16))
    hits = []
    for seed in range(12):
        X = np.random.default_rng(seed).random((16, 3))
        result = Surrogate((0, 1)).fit(X, respond(X)).propagate(threshold=1, rng=seed)
        hits += [covers(result.mean_interval, values.mean(), 0)]
        hits += [covers(result.above_interval, np.mean(values > 1), 0)]
    assert np.mean(hits) > 0.7


def test_mixed_factors_several_responses_and_other_distributions():
    bounds = {"x": (0, 2), "metal": ["tin", "zinc"], "bolts": range(1, 4)}
    X = make_design(30, bounds, as_frame=True, rng=0)
    y = pd.DataFrame({"cost": X["x"] + 3 * (X["metal"] == "tin"), "life": X["bolts"] * X["x"]})
    model = Surrogate(bounds, warp=False).fit(X, y)
    result = model.propagate(threshold={"cost": 2.5}, rng=0)
    assert_allclose(result.mean, [2.5, 2], atol=0.02)
    assert_allclose(result.above, [0.5, np.nan], atol=0.01)
    assert result.quantiles_interval[0].shape == (2, 3)
    fixed = model.propagate({"Metal": "tin", "bolts": (3, 3)}, rng=0)
    assert_allclose([fixed.mean, fixed.std], [[4, 3], [3**-0.5, 3**0.5]], atol=0.03)
    assert fixed.above is None
    point = model.propagate({"x": 1, "metal": "zinc", "bolts": 2}, threshold=1.5, rng=0)
    assert_allclose([point.mean, point.std, point.above], [[1, 2], [0, 0], [0, 1]], atol=0.02)
    axes = plot.plot_distribution(result, response="cost")
    assert [axes.get_xlabel(), axes.lines[-1].get_xdata()[0]] == ["cost", 2.5]
    assert_allclose(np.interp(0.25, *axes.lines[0].get_data()[::-1]), 1, atol=0.03)
    pyplot.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distributions": {"a": stats.norm(30)}}, "distributions reach far from every run"),
        ({"quantiles": [1e-5]}, "cannot resolve"),
    ],
)
def test_warnings(options, message, linear):
    with pytest.warns(UserWarning, match=message):
        linear.propagate(**options, rng=0)


@pytest.mark.slow
def test_a_poor_fit_a_far_threshold_and_an_unvaried_factor_are_warned_of():
    X = make_design(20, NORMALS, rng=0)
    with pytest.warns(UserWarning, match="crossed far from every run"):
        Surrogate(NORMALS).fit(X, X.sum(axis=1)).propagate(threshold=7.5, rng=0)
    with pytest.warns(UserWarning, match="cross-validated R² is only"):
        Surrogate(NORMALS).fit(X, np.sin(99 * X.prod(axis=1))).propagate(rng=0)
    model = Surrogate([stats.norm(), (1, 1)]).fit(np.column_stack([X[:, 0], [1] * 20]), X[:, 0])
    with pytest.warns(UserWarning, match="had one value in all runs"):
        model.propagate(stats.norm(), rng=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distributions": {"c": (0, 1)}}, r"distributions names \['c'\], but the factors are"),
        ({"distributions": [(0, 1)] * 3}, "distributions has 3 factors, but the model has 2"),
        ({"distributions": {"a": stats.norm}}, r"distributions\['a'\] is not frozen"),
        ({"distributions": {"a": ["x", "y"]}}, "distributions, for 'a', must be real numbers"),
        ({"quantiles": [50]}, "quantiles must be numbers between 0 and 1"),
        ({"threshold": [1, 2]}, "threshold must have one entry for each response"),
        ({"threshold": np.nan}, "threshold must be a finite number"),
        ({"rng": -1}, "rng must be"),
    ],
)
def test_bad_arguments(options, message, linear):
    with pytest.raises(ValueError, match=message):
        linear.propagate(**options)


def test_subset_simulation_finds_both_regions_and_logs_its_progress(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "lattice_sampler")
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_REPORTS", 0)
    rng = np.random.default_rng(0)
    found = subset_simulation(lambda Z: np.abs(Z[:, 0]) - 5, rng.normal(size=(20_000, 3)), rng)
    assert found.probability == pytest.approx(2 * stats.norm.sf(5), rel=0.35)
    assert np.mean(found.points[:, 0] > 5) == pytest.approx(0.5, abs=0.2)
    assert found.points[:, 1:].std() == pytest.approx(1, abs=0.1)
    assert any("Sampling a rare event" in message for message in caplog.messages)


@pytest.mark.parametrize(("far_std", "least_calls", "most_calls"), [(0, 2, 10), (4, 20, 50)])
def test_the_predicted_event_starts_from_the_plausible_one_only_if_it_fills_it(
    far_std, least_calls, most_calls
):
    """The model predicts an event above 4.5. It may be so unsure below -1 as to allow one there."""
    rng, calls = np.random.default_rng(0), []

    def excess(Z, stds):
        calls.append(stds)
        return Z[:, 0] - 4.5 + stds * np.where(Z[:, 0] < -1, far_std, 0.05)

    predicted = sample_event(excess, rng.normal(size=(5000, 2)), rng).predicted
    assert predicted.points[:, 0].min() > 4.5
    assert predicted.probability == pytest.approx(stats.norm.sf(4.5), rel=0.6)
    assert least_calls <= calls.count(0) <= most_calls


def test_importance_sampling_works_around_copies_of_one_point():
    rng = np.random.default_rng(0)
    points, ratios = Mixture.around([np.tile([3.0, 0], (9, 1))], rng).weighted_sample(4093, rng)
    assert np.mean(ratios * (points[:, 0] > 3)) == pytest.approx(stats.norm.sf(3), rel=0.15)


@pytest.mark.slow
def test_a_campaign_finds_four_separate_regions_of_one_in_a_million():
    def simulate(run):
        p, q = (run["a"] + run["b"]) / np.sqrt(2), (run["a"] - run["b"]) / np.sqrt(2)
        return max(abs(p) - 0.2 * q**2, abs(q))

    campaign = Campaign(NORMALS, threshold=5, rng=0).run(simulate, 100, verbose=False)
    q = np.linspace(-5, 5, 2001)
    truth = 2 * stats.norm.sf(5) + 2 * np.trapezoid(
        stats.norm.pdf(q) * stats.norm.sf(5 + q**2 / 5), q
    )
    assert campaign.model.propagate(threshold=5, rng=0).above == pytest.approx(truth, rel=0.15)
    assert 0 < campaign.error < truth
