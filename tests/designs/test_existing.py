import itertools
import logging

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist, pdist

from lattice_sampler import Categorical, make_design
from lattice_sampler._common import progress

pytestmark = pytest.mark.filterwarnings("ignore:The balance properties")


def clearance(new, old):
    return min(pdist(new).min(), cdist(new, old).min())


@pytest.mark.parametrize(
    ("d", "m", "n"), [(4, 40, 40), (2, 15, 30), (3, 500, 10), (3, 300, 800), (4, 2000, 600)]
)
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_new_points_keep_twice_sobols_distance(d, m, n, seed):
    old = np.random.default_rng(seed).random((m, d))
    new = make_design(n, (0, 1), existing=old, rng=seed)
    sobol = [stats.qmc.Sobol(d, rng=s).random(n) for s in range(9)]
    assert new.shape == (n, d)
    assert clearance(new, old) >= 2 * np.median([clearance(X, old) for X in sobol])


@pytest.mark.parametrize("order", [1, 2, 3])
def test_projections_stay_spread(order):
    old = np.random.default_rng(0).random((40, 4))

    def worst(new):
        return min(clearance(new[:, k], old[:, k]) for k in itertools.combinations(range(4), order))

    sobol = np.median([worst(stats.qmc.Sobol(4, rng=s).random(40)) for s in range(25)])
    ours = np.median([worst(make_design(40, (0, 1), existing=old, rng=s)) for s in range(5)])
    assert ours > 1.5 * sobol


def test_duplicates_and_outside_points_are_accepted():
    old = np.array([[1, 1], [1, 1], [-3, 0], [1e9, 50], [0.5, 0.1]])
    new = make_design(10, [(0, 2), stats.loguniform(0.1, 10)], existing=old, rng=0)
    unit = np.column_stack([new[:, 0] / 2, np.log10(new[:, 1]) / 2 + 0.5])
    assert ((unit > 0) & (unit < 1)).all()
    assert clearance(unit, [[0.5, 0.5], [0.25, 0]]) > 0.2


def test_a_frame_is_matched_by_name_and_left_alone():
    bounds = {"a": (0, 1), "kind": ["x", "y", "z"], "b": (10, 20)}
    old = make_design(12, bounds, as_frame=True, rng=0)
    shuffled = old[["b", "kind", "a"]].assign(response=np.nan)
    before = shuffled.copy()
    new = make_design(9, bounds, existing=shuffled, as_frame=True, rng=1)
    pd.testing.assert_frame_equal(shuffled, before)
    assert list(new) == list(bounds)
    assert_array_equal(new.to_numpy(), make_design(9, bounds, existing=old.to_numpy(), rng=1))
    assert new["kind"].value_counts().tolist() == [3, 3, 3]
    with pytest.raises(ValueError, match=r"existing must have .* lacks \['a'\]"):
        make_design(9, bounds, existing=old[["b", "kind"]])


@pytest.mark.parametrize("empty", [[], np.empty((0, 2))])
def test_no_runs_are_as_none(empty):
    assert_array_equal(*(make_design(9, [(0, 1)] * 2, existing=e, rng=0) for e in (empty, None)))


@pytest.mark.parametrize("batch", [pytest.param(1, marks=pytest.mark.slow), 4, 6])
def test_batches_exhaust_a_discrete_space_before_repeating(batch):
    bounds = [stats.randint(0, 4), list("abc")]
    runs = make_design(batch, bounds, rng=0)
    while len(runs) < 12:
        runs = np.vstack([runs, make_design(batch, bounds, existing=runs, rng=len(runs))])
    assert len(set(map(tuple, runs))) == 12


def test_edge_weight_looks_for_gaps_in_the_weighted_design():
    old = make_design(8, (0, 1), edge_weight=1, rng=0)
    both = np.vstack([old, make_design(7, (0, 1), existing=old, edge_weight=1, rng=0)])
    assert pdist(np.arccos(1 - 2 * both) / np.pi).min() > 0.045


def test_a_run_between_levels_or_at_a_retired_category_is_kept_away_from():
    bounds = {"x": (0, 1), "kind": ["a", "b"]}
    for seed in range(5):
        retired = make_design(4, bounds, existing=[[0.0, "c"], [1.0, "d"]], rng=seed)
        assert np.abs(retired[:, 0] - 0.5).max() < 0.4
    half = [[x, "c"] for x in np.linspace(0, 0.5, 40)]
    assert make_design(12, bounds, existing=half, rng=0)[:, 0].min() > 0.5
    levels = [Categorical([0, 10, 20, 30, 40])]
    assert make_design(1, levels, existing=[[3], [12]], rng=0)[0, 0] >= 30
    assert make_design(1, levels, existing=[[38], [27]], rng=0)[0, 0] <= 10


def test_very_many_runs_in_many_dimensions_are_cleared_with_progress(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "lattice_sampler")
    monkeypatch.setattr(progress, "SECONDS_BETWEEN_REPORTS", 0)
    old, random = np.split(np.random.default_rng(0).random((5010, 16)), [5000])
    new = make_design(10, (0, 1), existing=old, rng=0)
    assert clearance(new, old) > 1.1 * clearance(random, old)
    assert "Measuring distances to 5000 runs: 100%" in caplog.messages
