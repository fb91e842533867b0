"""`predict_gradient` against differences of `predict`, and few rows against many."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from lattice_sampler import Surrogate, make_design
from lattice_sampler._learning.models.coordinates import _unchecked
from lattice_sampler._learning.models.fitting import one_response

BOUNDS = {
    "modulus": (1.9e11, 2.1e11),
    "metal": ["tin", "zinc"],
    "load": stats.norm(3e4, 2e3),
    "bolts": range(2, 6),
    "rate": stats.loguniform(1e-3, 1),
    "share": stats.beta(2, 3),
    "wait": stats.gamma(a=3, scale=2),
    "depth": (4, 4),
}
STEPS = {"modulus": 1e7, "load": 2, "rate": 1e-6, "share": 1e-4, "wait": 1e-3, "depth": 1e-3}


def response(X):
    angle = X["modulus"] / 1e10 + X["load"] / 4e3 + X["share"] + np.log(X["rate"] * X["wait"]) / 9
    return np.exp(np.sin(angle) + X["bolts"] / 4 + (X["metal"] == "tin")).to_numpy()


def check(model, X, steps):
    gradient = model.predict_gradient(X)
    for k, name in enumerate(X):
        if name not in steps:
            assert np.isnan(gradient[..., k]).all()
            continue
        up, down = (model.predict(X.assign(**{name: X[name] + s * steps[name]})) for s in (1, -1))
        expected = (up - down) / (2 * steps[name])
        assert_allclose(gradient[..., k], expected, rtol=1e-3, atol=1e-3 * np.abs(expected).max())


@pytest.fixture(scope="module")
def runs():
    return make_design(40, BOUNDS, as_frame=True, rng=0)


@pytest.fixture(scope="module")
def rows():
    """The last lie outside the runs, and in the far tails."""
    rows = make_design(7, BOUNDS, as_frame=True, rng=1)
    rows.loc[5, ["modulus", "load"]], rows.loc[6, ["rate", "wait"]] = (1.8e11, 5e4), (3, 90)
    return rows


@pytest.mark.parametrize("member", range(4), ids=["standard", "warped", "anova", "directions"])
@pytest.mark.parametrize("sign", [1, -1])
def test_each_kernel_and_warp_with_every_kind_of_factor(member, sign, runs, rows, monkeypatch):
    monkeypatch.setattr(one_response, "DRAWN_BELOW", ())
    monkeypatch.setattr(one_response, "_member_weights", lambda *_: np.eye(4)[member])
    check(Surrogate(BOUNDS).fit(runs, sign * response(runs)), rows, STEPS)


@pytest.mark.parametrize(("count", "warp"), [(2, True), (60, False)])
def test_several_responses_and_a_curve(count, warp, runs, rows):
    y = np.sin(np.outer(response(runs), np.linspace(0.05, 0.4, count)))
    model = Surrogate(BOUNDS, warp=warp).fit(runs, y)
    assert model.predict_gradient(rows).shape == (7, count, 8)
    check(model, rows, STEPS)
    many = pd.concat([rows] * 300)
    assert_allclose(model.predict_gradient(many)[-7:], model.predict_gradient(rows), atol=1e-7)
    for k in (0, 6):
        alone = model.predict(rows[k : k + 1], return_std=True)
        assert_allclose(alone, np.array(model.predict(many, return_std=True))[:, [k]], atol=1e-6)


def test_the_order_is_that_of_the_bounds_and_an_empty_row_is_nan():
    X = pd.DataFrame(np.random.default_rng(0).random((12, 2)), columns=["b", "a"])
    model = Surrogate({"a": (0, 1), "b": (0, 1)}).fit(X, 2 * X["a"] - 3 * X["b"])
    gradient = model.predict_gradient({"b": [0.5, np.nan], "a": [0.5, np.nan]})
    assert_allclose(gradient, [[2, -3], [np.nan] * 2], atol=0.02)
    assert model.predict_gradient(X[:0]).shape == (0, 2)


def test_a_prediction_at_its_floor_is_flat():
    X = pd.DataFrame({"a": np.linspace(0, 1, 9)})
    model = Surrogate().fit(X, np.exp(3 * X["a"]) - 1)
    rows = pd.DataFrame({"a": [-0.05, 0.5]})
    assert model.predict(rows)[0] == 0
    check(model, rows, {"a": 1e-5})


def test_stored_models_have_gradients_too():
    for path in sorted((Path(__file__).parents[1] / "stored").glob("format_[2-9].pickle")):
        for model, given, _ in pickle.loads(path.read_bytes())["surrogates"]:
            up, down = (
                model.predict([[a + s, *rest] for a, *rest in given]) for s in (1e-4, -1e-4)
            )
            expected = (up - down) / 2e-4
            assert_allclose(model.predict_gradient(given)[..., 0], expected, rtol=1e-2, atol=1e-3)


@pytest.mark.parametrize(
    "distribution",
    [
        *(stats.norm(), stats.lognorm(0.5, 1, 2), stats.gumbel_r(scale=3), stats.t(df=4)),
        *(stats.weibull_min(c=2, loc=1), stats.genextreme(0.2), stats.truncnorm(1, np.inf)),
        *(stats.skewnorm(3), stats.pearson3(0.5), stats.invgauss(0.4), stats.Normal(mu=1, sigma=2)),
    ],
    ids=lambda each: getattr(getattr(each, "dist", None), "name", "Normal"),
)
def test_the_quick_way_to_a_distribution_agrees_with_scipys_own(distribution):
    x = (getattr(distribution, "ppf", None) or distribution.icdf)(np.linspace(0.01, 0.99, 5))
    for name in ("cdf", "pdf"):
        assert_allclose(_unchecked(distribution, name)(x), getattr(distribution, name)(x))
