"""The kernels and the likelihood against their definitions, and gradients against differences."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process.kernels import RBF, Matern

from lattice_sampler._learning.models import kernels, smearing
from lattice_sampler._learning.models.kernels import KERNELS
from lattice_sampler._learning.models.likelihood import negative_log_likelihood
from lattice_sampler._learning.models.process import condition
from lattice_sampler._learning.models.training import Training, gather_replicates
from lattice_sampler._learning.models.warps import Unwarp, warp_inputs, warp_response

RNG = np.random.default_rng(0)
# Two ordered factors, partly outside [0, 1], and a category with three indicators.
INPUTS = np.hstack([RNG.uniform(-0.2, 1.2, (14, 2)), np.eye(3)[np.arange(14) % 3]])
OWNERS = np.array([0, 1, 2, 2, 2])
ROWS = np.sort(np.r_[np.arange(14), 3, 3, 8])
Y = (np.sin(3 * INPUTS[ROWS, :1]) ** 2 + 0.1 * RNG.random((17, 1))) / 1.1
KNOWN = RNG.uniform(0.001, 0.01, 17)

PLAIN = {"log_lengths": np.log([0.6, 1.5, 2.0]), "log_nugget": np.log(0.02)}
WARPED = PLAIN | {"input_warps": np.array([0.7, -1.2]), "response_warp": np.array(1.3)}
MEMBERS = [
    ("matern", PLAIN),
    ("matern", WARPED | {"response_warp": np.array(0.0)}),
    ("matern", WARPED | {"directions": np.array([[0.5, -1.0], [0.2, 0.3]])}),
    ("matern", WARPED | {"log_replicate_noise": np.log(0.005)}),
    ("anova", WARPED | {"logit_shares": np.array([0.5, -1.0, 0.0])}),
]


@pytest.fixture(autouse=True)
def several_strips(monkeypatch):
    monkeypatch.setattr(kernels, "STRIP", 6)


def correlations(kernel, parameters, inputs=INPUTS):
    """The definition, through scikit-learn's kernels."""
    x, lengths = inputs.copy(), np.exp(parameters["log_lengths"])
    x[:, :2] = warp_inputs(x[:, :2], parameters.get("input_warps", np.zeros(2)))[0]
    if kernel == "anova":
        shares = 1 / (1 + np.exp(-parameters["logit_shares"]))
        terms = [RBF(lengths[k])(x[:, k == OWNERS]) for k in range(3)]
        return np.prod([1 - w + w * term for w, term in zip(shares, terms, strict=True)], axis=0)
    along = x[:, :2] @ parameters.get("directions", np.empty((0, 2))).T
    return Matern(nu=2.5)(np.hstack([x / lengths[OWNERS], along]))


def study(parameters, known):
    runs = Training(INPUTS, OWNERS, 2, ROWS, Y, KNOWN * known, True)
    return runs, parameters | ({"log_variance": np.log(0.3)} if known else {})


def dense_covariances(kernel, parameters, runs):
    """Return the warped responses, dz/dy and the covariances over all runs, replicates too."""
    is_replicate = ROWS[:, None] == ROWS
    centres = is_replicate @ Y[:, 0] / is_replicate.sum(axis=1)
    z, stretch = warp_response(centres, float(parameters.get("response_warp", 0)))
    known = runs.known_noise * stretch**2 / np.exp(parameters.get("log_variance", 0))
    noise = np.diag(known + np.exp(parameters.get("log_replicate_noise", parameters["log_nugget"])))
    if "log_replicate_noise" in parameters:
        noise += is_replicate * np.exp(parameters["log_nugget"])
    matrix = correlations(kernel, parameters, INPUTS[ROWS]) + noise
    return z + stretch * (Y[:, 0] - centres), stretch, matrix


@pytest.mark.parametrize(("kernel", "parameters"), MEMBERS)
def test_kernels_are_their_definitions(kernel, parameters):
    unwarped = parameters | {"input_warps": np.zeros(2)}
    ours, expected = KERNELS[kernel](parameters, OWNERS), correlations(kernel, unwarped)
    assert_allclose(ours.among(INPUTS)[0], expected, atol=1e-12)
    assert_allclose(1 - ours.variogram(INPUTS[:5], INPUTS), expected[:5], atol=1e-12)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(("kernel", "parameters"), MEMBERS)
def test_the_likelihood_is_that_of_all_runs_and_its_gradient_is_right(kernel, parameters, known):
    runs, parameters = study(parameters, known)
    z, stretch, matrix = dense_covariances(kernel, parameters, runs)
    inverse = np.linalg.inv(matrix)
    centred = z - inverse.sum(axis=0) @ z / inverse.sum()
    misfit = centred @ inverse @ centred
    variance = 0.3 if known else misfit / 16
    logs = 16 * np.log(variance) + np.linalg.slogdet(matrix)[1] + np.log(inverse.sum())
    value, gradient = negative_log_likelihood(kernel, parameters, runs)
    assert value == pytest.approx((logs + misfit / variance) / 2 - np.log(stretch).sum())

    for name, values in parameters.items():
        steps = 1e-5 * np.eye(np.size(values)).reshape(np.size(values), *np.shape(values))
        up, down = (
            [
                negative_log_likelihood(kernel, parameters | {name: values + s}, runs, False)[0]
                for s in side
            ]
            for side in (steps, -steps)
        )
        assert_allclose(np.ravel(gradient[name]), np.subtract(up, down) / 2e-5, atol=1e-5)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(("kernel", "parameters"), MEMBERS)
def test_a_run_is_left_out_with_its_replicates(kernel, parameters, known, monkeypatch):
    monkeypatch.setattr(smearing, "TOLERANCE", np.inf)  # Its correction has seen every run.
    runs, parameters = study(parameters, known)
    z, _, matrix = dense_covariances(kernel, parameters, runs)
    left_out = condition(kernel, parameters, runs).left_out
    for row in (0, 3, 8):
        rest = row != ROWS
        inverse = np.linalg.inv(matrix[rest][:, rest])
        mean = inverse.sum(axis=0) @ z[rest] / inverse.sum()
        expected = mean + matrix[~rest][0, rest] @ inverse @ (z[rest] - mean)
        strength = float(parameters.get("response_warp", 0))
        assert left_out[row, 0] == pytest.approx(Unwarp(strength)(expected)[0])


def test_the_input_warp_straightens_a_reciprocal_and_stays_monotone_outside():
    u = np.linspace(0, 1, 9)[:, None]
    assert_allclose(warp_inputs(u, -np.log([5]))[0], (1 - 1 / (1 + 4 * u)) / 0.8)
    wide, strengths = np.linspace(-3, 4, 99)[:, None], np.array([-3.5, 0, 3.5])
    warped = warp_inputs(wide, strengths)[0]
    assert (np.diff(warped, axis=0) > 0).all()
    assert_allclose(warp_inputs(warped, -strengths)[0], np.tile(wide, 3), atol=1e-12)


@pytest.mark.parametrize("strength", [-5, 0, 1e-9, 5])
def test_the_response_warp_is_undone_and_is_tame_far_away(strength):
    y = np.linspace(0, 1, 9)
    z, stretch = warp_response(y, strength)
    assert_allclose(Unwarp(strength)(z), [y, 1 / stretch], atol=1e-12)
    assert np.abs(Unwarp(strength)(np.array([-100, 100]))[0]).max() < 2000


def test_copies_are_dropped_and_chance_ties_keep_their_proportions():
    x = np.array([2, 2, 0, 0, 0, 0, 1, 1, 1, 1], dtype=float)[:, None]
    y = np.array([5, 5, 1, 1, 1, 2, 3, 4, 3, 4], dtype=float)[:, None]
    distinct, rows, used = gather_replicates(x, y)
    assert_allclose(distinct[rows], x)
    assert y[used, 0].tolist() == [1, 1, 1, 2, 3, 4, 5]


def test_ties_of_an_outcome_that_several_rows_have_are_no_copies():
    x, y = np.repeat([[0.0], [1.0]], 4, axis=0), np.array([[0.0]] * 7 + [[1.0]])
    for times in (1, 2):
        used = gather_replicates(np.tile(x, (times, 1)), np.tile(y, (times, 1)))[2]
        assert np.tile(y, (times, 1))[used].tolist() == y.tolist()


def test_responses_that_share_a_kernel_add_their_likelihoods():
    runs = study(PLAIN, False)[0]
    together, *apart = (
        negative_log_likelihood("matern", PLAIN, replace(runs, y=y))
        for y in (np.hstack([Y, Y**3]), Y, Y**3)
    )
    assert together[0] == pytest.approx(apart[0][0] + apart[1][0])
    for name in PLAIN:
        assert_allclose(together[1][name], apart[0][1][name] + apart[1][1][name])


@pytest.mark.parametrize("length", [0.03, 0.17, 0.25, 1.0, 300.0])
def test_the_series_of_the_anova_kernel_is_its_exponential(length):
    parameters = {"log_lengths": np.log([length]), "logit_shares": np.array([40.0])}
    x = np.linspace(0, 1, 30)[:, None]
    expected = -np.expm1(-((x - x.T) ** 2) / (2 * length**2))
    found = KERNELS["anova"](parameters, np.array([0])).variogram(x, x)
    assert_allclose(found, expected, atol=3e-14, rtol=0)
