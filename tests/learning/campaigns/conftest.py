import numpy as np
import pytest

from lattice_sampler._learning.campaigns.planner import Planner


@pytest.fixture
def quick_choices(monkeypatch):
    """Choose new runs at random, for tests of bookkeeping that need no design and no fit."""

    def choose(planner, n, table, adapt):
        rng = np.random.default_rng([planner.entropy, len(table.runs)])
        ranges = planner.domain.bounds.items()
        runs = []
        while len(runs) < n:
            x = {name: rng.uniform(*limits) for name, limits in ranges}
            if planner.domain.constraint is None or planner.domain.constraint(x):
                runs.append(x)
        return runs

    monkeypatch.setattr(Planner, "choose", choose)
