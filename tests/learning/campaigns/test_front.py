"""Campaigns with several objectives: `front`, the progress line, and the pictures."""

import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from lattice_sampler import Campaign, make_design
from lattice_sampler.plot import plot_front, plot_progress

LINE = {"a": (0, 10)}
SQUARE = {"a": (0, 1), "b": (0, 1)}
GOAL = {"mass": "min", "life": "max", "stress": (None, 5)}
# Run 2 is beaten by run 4, run 3 breaks the limit, run 5 lacks an objective, and run 6 failed.
RESULTS = {
    "life": [9, 3, 9, 4, None, None, 1],
    "mass": [6, 4, 1, 3, 0, None, 2],
    "stress": [1, 1, 6, 5, 1, None, 1],
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def told(goal=GOAL, **options):
    campaign = Campaign(LINE, goal=goal, **options)
    campaign.tell({"a": range(1, 8)}, RESULTS)
    campaign.tell(
        {"a": [2]}, {name: values[1:2] for name, values in RESULTS.items()}, replicates=True
    )
    return campaign  # The replicate shows that there is no noise.


def ids(campaign):
    return [run["id"] for run in campaign.front]


def test_the_front_is_the_unbeaten_feasible_runs_sorted_by_the_objective_named_first():
    assert told().front[1] == {"id": 4, "a": 4, "life": 4, "mass": 3, "stress": 5}
    assert ids(told()) == [7, 4, 1]
    assert ids(told(["max", "min", (None, 5)])) == [1, 4, 7]
    assert ids(told({"mass": "min", "life": "max"})) == [3]


def test_with_one_objective_the_front_is_the_best_run_and_with_several_there_is_none():
    campaign = told({"life": "max"})
    assert campaign.front == [campaign.best]
    assert Campaign(LINE, goal=GOAL).front == []
    with pytest.raises(ValueError, match="use front"):
        _ = Campaign(LINE, goal=GOAL).best
    with pytest.raises(ValueError, match="front needs a goal"):
        _ = Campaign(LINE).front


def test_forbidden_runs_do_not_compete_and_surprises_are_warned_of():
    with pytest.warns(UserWarning, match="id 4 measured 3, 4, but it breaks the constraint"):
        assert ids(told(constraint=lambda X: abs(X["a"] - 4) > 0.5)) == [7, 2, 8, 1]
    with pytest.warns(UserWarning, match="No run is known to meet the goal's limits"):
        assert told(GOAL | {"stress": (None, 0)}).front == []
    campaign = told()
    campaign.tell({"a": 11}, {"life": 20, "mass": 9, "stress": 1})
    with pytest.warns(UserWarning, match="front, with id 9, lies outside the bounds"):
        assert ids(campaign)[-1] == 9


@pytest.mark.slow
def test_with_noise_a_lucky_run_is_not_on_the_front():
    runs = make_design(40, SQUARE, rng=0).repeat(2, axis=0)
    truth = np.column_stack([runs[:, 0] + runs[:, 1], 1 - runs[:, 0] + runs[:, 1]])
    y = truth + np.random.default_rng(0).normal(0, 0.1, truth.shape)
    lucky = np.abs(runs - [0.5, 0.5]).sum(axis=1).argmin()
    y[lucky] -= 0.6
    campaign = Campaign(SQUARE, goal=["min", "min"])
    campaign.tell(runs, y)
    with pytest.warns(UserWarning, match="seem noisy"):
        front = campaign.front
    rows = [run["id"] - 1 for run in front]
    assert lucky not in rows
    assert [run["y0"] for run in front] == sorted(y[rows, 0])


def trade_off(run):
    return {
        "mass": run["a"] + (run["b"] - 0.3) ** 2,
        "life": np.sqrt(1 + 9 * run["a"]),
        "stress": 1,
    }


@pytest.mark.slow
def test_a_campaign_covers_a_known_front_and_resumes_with_the_same_runs(tmp_path):
    whole = Campaign(SQUARE, goal=GOAL, rng=0).run(trade_off, 24, verbose=False)
    near = [run["a"] for run in whole.front if abs(run["b"] - 0.3) < 0.05]
    assert np.diff([0, *near, 1]).max() < 0.25
    Campaign(SQUARE, tmp_path / "runs", goal=GOAL, rng=0).run(trade_off, 15, verbose=False)
    resumed = Campaign(SQUARE, tmp_path / "runs", goal=GOAL, rng=0)
    assert resumed.run(trade_off, 24, verbose=False).front == whole.front
    assert pickle.loads(pickle.dumps(resumed)).front == whole.front


def test_the_progress_line_and_picture_show_the_hypervolume(capsys):
    # Runs 1, 2, 4 and 7 have been on the front, so the reference is at mass 6.8 and life -0.6.
    first = 0.8 * 9.6
    second = first + 2 * 3.6
    fourth = first + 3 * 4.6
    last = fourth + 1 * 1.6
    campaign = told().run(trade_off, 8)
    assert f"3 on the front, hypervolume {last:.6g}" in capsys.readouterr().out
    axes = plot_progress(campaign, ax=Figure().subplots())
    assert_allclose(axes.lines[0].get_ydata(), [first, second, second, *[fourth] * 3, last, last])
    assert axes.get_ylabel() == "hypervolume from (6.8, -0.6)"


def test_the_picture_of_two_objectives_sets_the_front_and_infeasible_runs_apart():
    (axes,) = plot_front(told()).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("mass", "life")
    drawn = {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
    assert drawn == {
        "infeasible": [[1, 9]],
        "feasible": [[4, 3], [4, 3]],
        "Pareto front": [[2, 1], [3, 4], [6, 9]],
    }


def test_more_objectives_are_drawn_in_pairs():
    campaign = told(GOAL | {"stress": "min"})
    figure = plot_front(campaign)
    figure.canvas.draw()
    pairs = [("mass", "life"), ("mass", "stress"), ("life", "stress")]
    for axes, (x, y) in zip(figure.axes, pairs, strict=True):
        assert_array_equal(axes.lines[-1].get_xydata(), [(r[x], r[y]) for r in campaign.front])


@pytest.mark.parametrize(
    ("campaign", "message"),
    [
        (None, "must be a Campaign"),
        (Campaign(LINE, goal="min"), "several objectives"),
        (Campaign(LINE, goal=GOAL), "has no run"),
    ],
)
def test_a_picture_of_no_front_is_refused(campaign, message):
    with pytest.raises(ValueError, match=message):
        plot_front(campaign)
