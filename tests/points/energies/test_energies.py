"""Every energy against its definition, and every gradient against differences."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import kernels

from lattice_sampler._points.energies.matern import Matern
from lattice_sampler._points.energies.spacing import log_phi_p, log_psi
from lattice_sampler._points.energies.variance import Reductions, variance_gradient

MOVING, FIXED, NODES = np.split(np.random.default_rng(0).random((60, 3)), [4, 15])
WEIGHTS = np.linspace(0.5, 2, len(NODES))
KERNEL = Matern(np.array([0.5, 1, 2]), 1e-4)
ORACLE = kernels.Matern(KERNEL.lengths, nu=2.5)


def slopes(energy):
    return approx_fprime(MOVING.ravel(), lambda x: energy(x.reshape(4, 3))).reshape(4, 3)


def summed_variance(points):
    across = ORACLE(points, NODES)
    known = np.linalg.solve(ORACLE(points) + KERNEL.nugget * np.eye(len(points)), across)
    return WEIGHTS @ (1 - (across * known).sum(axis=0))


def differences(moving):
    pairs = [*itertools.combinations(moving, 2), *itertools.product(moving, FIXED)]
    return np.array([a - b for a, b in pairs])


@pytest.mark.parametrize("fixed", [FIXED, FIXED[:2], FIXED[:0]])
def test_the_gradient_of_the_variance(fixed):
    expected = slopes(lambda moving: summed_variance(np.vstack([moving, fixed])))
    assert_allclose(
        2 * variance_gradient(KERNEL, MOVING, fixed, NODES, WEIGHTS), expected, atol=1e-3
    )


def test_greedy_reductions_match_refitting():
    reductions, made = Reductions(KERNEL, FIXED, MOVING, NODES, WEIGHTS), FIXED
    assert reductions.total == pytest.approx(summed_variance(FIXED), rel=1e-4)
    for pick in (2, 0, 3):
        after = np.array([summed_variance(np.vstack([made, row])) for row in MOVING])
        assert_allclose(reductions.gains(), summed_variance(made) - after, atol=1e-9)
        reductions.add(pick)
        made = np.vstack([made, MOVING[pick]])


@pytest.mark.parametrize(
    ("ours", "definition"),
    [
        (
            lambda x: log_psi(x, FIXED, 0.02),
            lambda x: np.log((1 / (differences(x) ** 2 + 0.02**2).prod(axis=1)).sum()) / 3,
        ),
        (
            lambda x: log_phi_p(x, FIXED, 20),
            lambda x: np.log((np.linalg.norm(differences(x), axis=1) ** -20).sum()) / 20,
        ),
    ],
)
def test_the_spacing_energies(ours, definition):
    value, gradient = ours(MOVING)
    assert value == pytest.approx(definition(MOVING), abs=1e-4)
    assert_allclose(gradient, slopes(definition), atol=2e-3)
