"""Stopping on `tol`, and campaigns that learn a threshold."""

import numpy as np
import pytest

from lattice_sampler import Campaign

BOUNDS = {"a": (0, 1), "b": (1, 3)}
TEST = np.random.default_rng(0).uniform([0, 1], [1, 3], (4000, 2))


def wave(run):
    return np.sin(5 * run["a"]) * run["b"] + 1 / run["b"]


TRUTH = wave(dict(zip(BOUNDS, TEST.T, strict=True)))


def finished(simulate, n, tol=None, threshold=None):
    return Campaign(BOUNDS, threshold=threshold, rng=0).run(simulate, n, tol=tol, verbose=False)


@pytest.mark.slow
def test_tol_stops_early_and_truly(capsys):
    campaign = Campaign(BOUNDS, rng=0).run(wave, 2000, tol=0.05)
    assert campaign.error <= 0.05
    assert np.sqrt(np.mean((campaign.model.predict(TEST) - TRUTH) ** 2)) < 0.1
    assert (count := len(campaign.y)) < 60
    assert capsys.readouterr().out.endswith("tol reached\n")
    assert len(campaign.run(wave, 2000, tol=0.05).y) == count


@pytest.mark.slow
def test_tol_can_name_the_responses_that_count():
    noise = np.random.default_rng(0)

    def simulate(run):
        return {"noise": noise.normal(), "line": run["a"]}

    assert len(finished(simulate, 24, tol={"line": 0.02}).y) < 24
    assert len(finished(simulate, 24, tol=0.02).y) == 24


@pytest.mark.parametrize(
    ("simulate", "threshold"),
    [
        (lambda run: run["a"], 5.0),
        pytest.param(lambda run: run["a"], -5.0, marks=pytest.mark.slow),
        (len, None),
    ],
)
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No run has crossed")
def test_tol_never_stops_on_an_event_that_no_run_has_shown(simulate, threshold):
    campaign = finished(simulate, 20, threshold=threshold, tol=0.1)
    assert campaign.error < 0.1
    assert len(campaign.y) == 20


@pytest.mark.slow
def test_only_the_thresholds_that_no_run_has_crossed_are_warned_of_and_only_after_new_runs():
    def simulate(run):
        return dict.fromkeys(["below", "crossed", "above", "free"], run["a"])

    campaign = Campaign(BOUNDS, threshold={"below": 5, "crossed": 0.5, "above": -5}, rng=0)
    campaign.tell(runs := campaign.ask(7), list(map(simulate, runs)))
    with pytest.warns(UserWarning, match=r"crossed the threshold of \['below', 'above'\]"):
        campaign.run(simulate, 8, verbose=False)
    campaign.run(simulate, 8, verbose=False)


@pytest.mark.slow
def test_with_a_threshold_the_error_is_a_share_and_runs_gather_at_it():
    campaign = finished(lambda run: {"mass": run["b"], "y": wave(run)}, 24, threshold={"y": 2.5})
    wrong = (campaign.model.predict(TEST)[:, 1] > 2.5) != (TRUTH > 2.5)
    assert max(wrong.mean(), campaign.error[1]) < 0.01
    assert np.median(np.abs(campaign.y[-8:, 1] - 2.5)) < 0.3


@pytest.mark.slow
def test_a_single_tol_is_for_the_responses_with_a_threshold():
    campaign = finished(lambda run: [run["a"], 1e6 * wave(run)], 40, 0.02, [0.5, None])
    assert campaign.error[0] <= 0.02 < campaign.error[1]
    assert len(campaign.y) < 40


@pytest.mark.parametrize(("tol", "ending"), [(1, ", tol reached"), (1e-12, ", tol not reached")])
@pytest.mark.slow
def test_the_last_line_says_whether_the_last_batch_reached_tol(tol, ending, capsys):
    Campaign({"a": (0, 1)}, rng=0).run(lambda run: np.sin(5 * run["a"]), 15, tol=tol)
    assert capsys.readouterr().out.strip().endswith(ending)
