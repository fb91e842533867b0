"""A goal's start with many factors, and a lab that cannot set a factor exactly."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint
from scipy.spatial.distance import pdist

from lattice_sampler import Campaign

MANY = {f"x{k}": (0, 1) for k in range(12)}
SQUARE = {"x0": (0, 1), "x1": (0, 1)}


def bowl(run):
    return sum((run[name] - 0.3) ** 2 for name in MANY if name in run)


def work(campaign, count, used, response=bowl):
    """Make runs one at a time, each at the settings `used(run)`. Return those that were asked."""
    asked = []
    for _ in range(count):
        asked += campaign.ask(1)
        made = asked[-1] | used(asked[-1])
        campaign.tell(made, response(made))
    return np.array([[run[name] for name in MANY if name in run] for run in asked])


def shifted(run):
    return {"x0": run["x0"] + 0.03}


@pytest.mark.parametrize("in_file", [False, True])
def test_a_setting_that_was_missed_is_not_asked_for_again(in_file, tmp_path):
    campaign = Campaign(MANY, tmp_path / "runs" if in_file else None, goal="min", rng=0)
    first = work(campaign, 5, shifted)
    second = work(pickle.loads(pickle.dumps(campaign)), 20, shifted)
    axial = 0.5 + np.vstack([np.zeros(12), np.eye(12), -np.eye(12)]) / 4
    assert_allclose(np.vstack([first, second]), axial, atol=0.05)


@pytest.mark.slow
def test_an_optimum_that_the_lab_keeps_missing_is_not_asked_for_again():
    asked = work(Campaign(SQUARE, goal="min", rng=0), 19, shifted)
    assert pdist(asked).min() > 0.003


@pytest.mark.slow
def test_the_test_for_noise_is_made_once_even_if_it_is_missed():
    campaign, rng = Campaign(SQUARE, goal="min", rng=0), np.random.default_rng(0)
    asked = work(campaign, 28, shifted, lambda run: bowl(run) + 0.1 * rng.normal())
    assert sum((x == campaign.X).all(axis=1).any() for x in asked) == 1


def test_rounding_that_repeats_settings_is_warned_of():
    campaign = Campaign(SQUARE, rng=0)
    runs = campaign.ask(12)
    rounded = [run | {name: round(run[name]) for name in SQUARE} for run in runs]
    campaign.tell(rounded[:3], [1, 2, 3])
    campaign.tell([[0.5, 0.5]] * 5, range(5))  # Replicates are no such repeats.
    with pytest.warns(UserWarning, match="^8 runs .* declare those steps as its levels"):
        campaign.tell(rounded[3:], range(9))


@pytest.mark.parametrize("workers", [1, 8])
def test_if_the_middle_fails_the_design_fills_the_space(workers):
    def simulate(run):
        calls.append(run)
        if max(abs(x - 0.5) for x in run.values()) < 0.3:
            raise RuntimeError("diverged")
        return bowl(run)

    calls, campaign = [], Campaign(MANY, goal="min", rng=0)
    with ThreadPoolExecutor(workers) as threads:
        campaign.run(simulate, 20, workers=workers, executor=threads, verbose=False)
    assert (len(calls), np.isnan(campaign.y).sum()) == (20, workers)


def test_run_makes_the_whole_axial_design_with_every_level():
    bounds = MANY | {"metal": ["tin", "zinc", "iron", "lead"]}
    frame = Campaign(bounds, goal="min", rng=0).run(bowl, 28, verbose=False).to_frame()
    assert set(frame["metal"][:16]) == set(bounds["metal"])
    steps = np.round(4 * (frame[list(MANY)] - 0.5))
    assert (steps.abs().sum(axis=1) <= 1).all()
    assert ((steps == 1).sum().tolist(), (steps == -1).sum().tolist()) == ([1] * 12, [1] * 12)


def test_too_many_factors_for_a_goal_are_refused():
    with pytest.raises(ValueError, match="at most 10,000"):
        Campaign({f"x{k}": (0, 1) for k in range(10_001)}, goal="min").ask(1)


@pytest.mark.parametrize(
    "constraint",
    [LinearConstraint(np.ones(3), 1, 1), lambda X: np.abs(X.sum(axis=1) - 1.002) < 0.002],
)
@pytest.mark.parametrize("blend", [[0.333] * 3, np.float32([0.1, 0.3, 0.6]) - 1e-7, [0.329] * 3])
def test_a_rounded_blend_can_win_and_be_retried(blend, constraint):
    campaign = Campaign(dict.fromkeys("abc", (0, 1)), constraint=constraint, goal="min")
    campaign.tell([[0.5, 0.25, 0.251], blend, [0.32] * 3], [2, 1, 3])
    assert campaign.best["id"] == 2
    assert campaign.retry(2).ask(1)[0]["id"] == 2
    with pytest.raises(ValueError, match="cannot be made again"):
        campaign.retry(3)


def test_a_best_run_that_is_passed_over_for_its_padding_is_warned_of():
    campaign = Campaign(SQUARE, goal=lambda Y: np.nanmax(Y, axis=1))
    campaign.tell([[0, 0], [1, 1]], [[3, 4, 5], [7, 8, np.nan]])
    assert campaign.best["id"] == 1
    campaign.tell([[0, 1]], [[1, 2, np.nan]])
    with pytest.warns(UserWarning, match="passed over.*np.pad"):
        assert campaign.best["id"] == 1


def test_a_run_on_a_bound_in_float32_is_within_it():
    campaign = Campaign({"a": (0.1, 0.8)}, goal="min")
    campaign.tell(np.float32([[0.8], [0.5]]), [1, 2])
    assert campaign.best["a"] > 0.8
    assert campaign.retry(1).ask(1)[0]["id"] == 1
