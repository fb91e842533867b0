"""Hamiltonian Monte Carlo, against distributions whose moments are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from lattice_sampler._learning.models.fitting.hmc import draw_parameters, widths

SPREADS = np.array([0.01, 0.3, 1.0])


class Normal:
    """Independent normal distributions, of which the last is cut off below its mean."""

    lows, highs, spreads = np.array([-9, -9, -1.0]), np.full(3, 9.0), np.full(3, np.inf)

    def packed(self, parameters):
        return parameters["x"]

    def unpacked(self, vector):
        return {"x": vector}

    def __call__(self, vector):
        return ((vector / SPREADS) ** 2).sum() / 2, vector / SPREADS**2


MODE = {"x": np.zeros(3)}


def test_widths_are_the_standard_deviations():
    assert_allclose(widths(Normal(), MODE, np.random.default_rng(0)), SPREADS, rtol=1e-3)


def test_draws_follow_the_distribution_and_keep_its_limits():
    draws = draw_parameters(Normal(), MODE, 150, np.random.default_rng(0))
    x = np.array([draw["x"] for draw in draws])
    assert_allclose(x[:, :2].std(axis=0), SPREADS[:2], rtol=0.25)
    assert x[:, 2].min() == -1
    inside = x[x[:, 2] > -1, 2]
    assert inside.mean() == pytest.approx(stats.truncnorm(-1, 9).mean(), abs=0.15)


def test_a_pair_of_draws_lies_on_opposite_sides_of_the_mode():
    uncut = Normal()
    uncut.lows = -uncut.highs
    first, second = draw_parameters(uncut, MODE, 1, np.random.default_rng(0))
    assert_allclose(first["x"], -second["x"])
    assert (first["x"] != 0).all()
