"""The problems on which surrogates are compared, each seen on the unit cube."""

from functools import cache
from typing import NamedTuple

import numpy as np
from functions import FUNCTIONS, OTHER_FUNCTIONS
from kriging import predict
from scipy.stats import qmc
from simulators import SIMULATORS

from lattice_sampler import Surrogate

PROBLEMS = FUNCTIONS | OTHER_FUNCTIONS | SIMULATORS
TEST_POINTS = 4000


def respond(name, U):
    function, bounds = PROBLEMS[name]
    return function(*qmc.scale(U, *np.transpose(bounds)).T)


@cache
def test_set(name):
    U = np.random.default_rng(2026).random((TEST_POINTS, len(PROBLEMS[name][1])))
    return U, respond(name, U)


class Case(NamedTuple):
    """A problem, with further inert inputs, and noise as a share of the response's spread."""

    name: str
    inert: int = 0
    noise: float = 0.0

    @property
    def d(self):
        return len(PROBLEMS[self.name][1]) + self.inert

    def __str__(self):
        return (
            self.name + f" + {self.inert} inert" * bool(self.inert) + ", noisy" * bool(self.noise)
        )


class Trial:
    """One seed of a case, which decides the order of the inputs, and the noise."""

    def __init__(self, case, seed):
        self.case, self.seed, self.d = case, seed, case.d
        self.rng = np.random.default_rng([seed, case.d])
        self.active = self.rng.permutation(case.d)[: case.d - case.inert]
        self.test = self.rng.random((TEST_POINTS, case.d))
        self.test[:, self.active], self.truth = test_set(case.name)

    def simulate(self, U):
        noise = self.case.noise * self.truth.std() * self.rng.normal(size=len(U))
        return respond(self.case.name, U[:, self.active]) + noise

    def rmse(self, predictions):
        return np.sqrt(np.mean((predictions - self.truth) ** 2))

    def error(self, U, y):
        """Return the test error of the one model that all designs get."""
        if self.case.noise:  # The benchmark's own model interpolates.
            return self.rmse(Surrogate((0, 1)).fit(U, y).predict(self.test))
        return self.rmse(predict(U, y, self.test))
