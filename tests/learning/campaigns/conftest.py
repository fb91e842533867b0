import numpy as np
import pytest

from lattice_sampler._learning.campaigns.learner import Learner


@pytest.fixture
def quick_choices(monkeypatch):
    """Choose new runs at random, for tests of bookkeeping that need no design and no fit."""

    def choose(learner, n, runs, adapt):
        rng = np.random.default_rng([learner.entropy, len(runs)])
        ranges = learner.bounds.items()
        return [{name: rng.uniform(*limits) for name, limits in ranges} for _ in range(n)]

    monkeypatch.setattr(Learner, "choose", choose)
