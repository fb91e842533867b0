"""The problems on which surrogates are compared, each seen on the unit cube."""

import inspect
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from functions import FUNCTIONS, OTHER_FUNCTIONS, SENSITIVITY_FUNCTIONS
from joblib import Memory
from scipy.stats import qmc
from simulators import SIMULATORS
from unseen_simulators import UNSEEN_SIMULATORS

from lattice_sampler import Surrogate

ALL_SIMULATORS = SIMULATORS | UNSEEN_SIMULATORS
SIMULATOR_GROUPS = {"tuned on": list(SIMULATORS), "never tuned on": list(UNSEEN_SIMULATORS)}
PROBLEMS = FUNCTIONS | OTHER_FUNCTIONS | SENSITIVITY_FUNCTIONS | ALL_SIMULATORS
TEST_POINTS = 4000
# Test sets are stored in blocks of this many runs, so that a larger one reuses a smaller.
BLOCK = 2000
MEMORY = Memory(Path(tempfile.gettempdir()) / "lattice_sampler_benchmarks", verbose=0)


def respond(name, U):
    function, bounds = PROBLEMS[name]
    return function(*qmc.scale(U, *np.transpose(bounds)).T)


@MEMORY.cache
def _stored_responses(name, U, definition):
    """`definition` is only part of the key, so that a changed problem is run again."""
    return respond(name, U)


@cache
def test_set(name, size=TEST_POINTS):  # noqa: PT028
    function, bounds = PROBLEMS[name]
    U = np.random.default_rng(2026).random((size, len(bounds)))
    definition = inspect.getsource(getattr(function, "pyfunc", function)), bounds
    blocks = [_stored_responses(name, U[k : k + BLOCK], definition) for k in range(0, size, BLOCK)]
    return U, np.concatenate(blocks)


class Case(NamedTuple):
    """A problem, with noise as a share of the response's spread."""

    name: str
    noise: float = 0.0

    @property
    def d(self):
        return len(PROBLEMS[self.name][1])

    def __str__(self):
        return self.name + ", noisy" * bool(self.noise)


class Trial:
    """One seed of a case, which decides the order of the inputs, and the noise."""

    def __init__(self, case, seed, test_points=TEST_POINTS):
        self.case, self.seed, self.d = case, seed, case.d
        self.rng = np.random.default_rng([seed, case.d])
        self.active = self.rng.permutation(case.d)
        self.test = self.rng.random((test_points, case.d))
        self.test[:, self.active], self.truth = test_set(case.name, test_points)

    def simulate(self, U):
        noise = self.case.noise * self.truth.std() * self.rng.normal(size=len(U))
        return respond(self.case.name, U[:, self.active]) + noise

    def rmse(self, predictions):
        return np.sqrt(np.mean((predictions - self.truth) ** 2))

    def coverage(self, predictions, stds):
        """Return the share of the test set that lies within the 95% intervals."""
        return np.mean(np.abs(predictions - self.truth) <= 1.96 * stds)

    def error(self, U, y, *, warp):
        """Return the test error of a `Surrogate` fitted to these runs."""
        return self.rmse(Surrogate((0, 1), warp=warp).fit(U, y).predict(self.test))
