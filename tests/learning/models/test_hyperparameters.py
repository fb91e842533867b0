"""The posterior of the hyperparameters: its gradient, and when the search for its mode stops."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

from lattice_sampler._learning.models.fitting.hyperparameters import Posterior, Prior
from lattice_sampler._learning.models.training import Training

X = np.random.default_rng(0).random((30, 2))
RUNS = Training(
    X, np.arange(2), 2, np.arange(30), np.sin(4 * X[:, :1]) * X[:, 1:], np.zeros(30), True
)
PRIORS = {"log_lengths": Prior(-3, 5, 0, np.array([0.5, 2])), "log_nugget": Prior(-20, 4)}
START = {"log_lengths": np.array([-2.0, 1.0]), "log_nugget": np.array(-2.0)}


def test_the_gradient_includes_the_priors():
    posterior = Posterior("matern", PRIORS, RUNS, START)
    vector = posterior.packed(START)
    expected = approx_fprime(vector, lambda v: posterior.value(posterior.unpacked(v)), 1e-7)
    assert posterior(vector)[0] == pytest.approx(posterior.value(START))
    assert_allclose(posterior(vector)[1], expected, atol=1e-4)


def test_where_a_search_stops_does_not_depend_on_the_densitys_constant():
    class Shifted(Posterior):
        def __call__(self, vector):
            value, gradient = super().__call__(vector)
            return value + 1e5, gradient

    usual, shifted = (
        kind("matern", PRIORS, RUNS, START).search(START) for kind in (Posterior, Shifted)
    )
    assert shifted.value - 1e5 == pytest.approx(usual.value, abs=0.01)
