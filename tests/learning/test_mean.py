"""Under skewed noise, and with replicates, a surrogate predicts the mean."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import qmc

from lattice_sampler import Surrogate, next_batch

NOISES = {
    "log-normal": lambda means, rng: means * rng.lognormal(-0.32, 0.8, len(means)),
    "waiting": lambda means, rng: rng.gamma(0.7, means / 0.7),
    "counts": lambda means, rng: rng.poisson(means),
    "pass or fail": lambda means, rng: rng.random(len(means)) < means,
}


def truth(U):
    return 0.9 * np.exp(-U[:, 0] - U[:, 1] ** 2)


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
@pytest.mark.parametrize(
    ("count", "replicates"), [(20, 40), pytest.param(200, 1, marks=pytest.mark.slow)]
)
def test_skewed_noise_leaves_the_mean_where_it_is(noise, count, replicates):
    rng = np.random.default_rng(0)
    U = qmc.LatinHypercube(2, rng=rng).random(count).repeat(replicates, axis=0)
    y = noise(truth(U), rng).astype(float)
    model, standard = (Surrogate((0, 1), warp=warp).fit(U, y) for warp in (True, False))
    means, stds = model.predict(U, return_std=True)
    assert means.mean() == pytest.approx(y.mean(), rel=0.03)
    assert rms(means - truth(U)) < 1.5 * rms(standard.predict(U) - truth(U))
    assert np.mean(np.abs(means - truth(U)) < 3 * stds) > 0.8


def test_a_skewed_level_is_judged_by_its_mean():
    # Without replicates, each level has the quantiles of its noise, in random order.
    rng = np.random.default_rng(0)
    scores = rng.permutation(qmc.MultivariateNormalQMC([0], rng=rng).random(128)[:, 0])
    y = np.r_[5 * np.exp(scores) / np.exp(scores).mean(), 4 + 0.2 * scores]
    X = {"x": rng.random(256), "level": ["skewed"] * 128 + ["steady"] * 128}
    bounds = {"x": (0, 1), "level": ["skewed", "steady"]}
    means = Surrogate(bounds).fit(X, y).predict(X).reshape(2, -1).mean(axis=1)
    assert means[0] > means[1] + 0.2


def test_a_goal_takes_the_level_of_the_lower_mean():
    rng = np.random.default_rng(0)
    y = np.r_[5 * rng.lognormal(-0.5, 1, 800), rng.normal(np.repeat([4, 7, 8], 50), 0.2)]
    X = {"level": np.repeat(["skewed", "steady", "c", "d"], [800, 50, 50, 50])}
    bounds = {"level": ["skewed", "steady", "c", "d"]}
    means = Surrogate(bounds).fit(X, y).predict({"level": ["skewed", "steady"]})
    assert means[1] < means[0] == pytest.approx(y[:800].mean(), rel=0.07)
    with pytest.warns(UserWarning, match="repeats"):
        assert next_batch(1, bounds, X, y, goal="min", rng=0).tolist() == [["steady"]]


def test_a_rare_rate_is_not_inflated_and_a_table_loaded_twice_gives_the_same_fit():
    X = np.linspace(0, 1, 20).repeat(50)[:, None]
    y = 1.0 * (np.random.default_rng(0).random(1000) < 0.014)
    once, twice = (Surrogate().fit(np.tile(X, (k, 1)), np.tile(y, k)).predict(X) for k in (1, 2))
    assert once.mean() == pytest.approx(y.mean(), rel=0.03)
    assert_allclose(twice, once, rtol=1e-6)


@pytest.mark.parametrize("warp", [False, True])
def test_all_the_readings_of_specimens_are_as_good_as_their_means(warp):
    rng = np.random.default_rng(0)
    U = qmc.LatinHypercube(2, rng=rng).random(30)
    y = (5 * truth(U) + rng.normal(0, 0.3, 30))[:, None] + rng.normal(0, 0.01, (30, 5))
    readings = Surrogate(warp=warp).fit(U.repeat(5, axis=0), y.ravel())
    means = Surrogate(warp=warp).fit(U, y.mean(axis=1))
    assert rms(readings.predict(U) - 5 * truth(U)) < 1.3 * rms(means.predict(U) - 5 * truth(U))
    assert readings.noise_ == pytest.approx(means.noise_, rel=0.25)
