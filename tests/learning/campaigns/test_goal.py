"""Campaigns with a goal."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.spatial.distance import pdist

from lattice_sampler import Campaign, make_design
from lattice_sampler._learning.acquisition import predictor, propose
from lattice_sampler._learning.campaigns import planner
from lattice_sampler._learning.campaigns.budget import Budget
from lattice_sampler.plot import plot_progress

SQUARE = {"a": (0, 1), "b": (0, 1)}
GOAL = {"mass": "min", "stress": (None, 4)}


def bowl(run):
    return np.pi + (run["a"] - 0.3) ** 2 + (run["b"] - 0.6) ** 2


def part(run):
    """The least mass within the limit is 1.1, at a = b = 0.5."""
    return {
        "mass": 0.1 + run["a"] + run["b"],
        "stress": 1.21 / (run["a"] + 0.05) / (run["b"] + 0.05),
    }


def test_the_optimum_is_found_and_resuming_makes_the_same_runs(tmp_path, capsys):
    whole = Campaign(SQUARE, goal="min", rng=0).run(bowl, 12)
    assert capsys.readouterr().out.splitlines()[-1].count(f"best {whole.y.min():.6g}") == 1
    row = whole.y.argmin()
    assert whole.best == {
        "id": row + 1,
        "a": whole.X[row, 0],
        "b": whole.X[row, 1],
        "y": whole.y[row],
    }
    assert whole.best["y"] - np.pi < 1e-4
    Campaign(SQUARE, tmp_path / "runs", goal="min", rng=0).run(bowl, 8, verbose=False)
    resumed = Campaign(SQUARE, tmp_path / "runs", goal="min", rng=0).run(bowl, 12, verbose=False)
    assert_array_equal(resumed.X, whole.X)
    assert pickle.loads(pickle.dumps(resumed)).best == whole.best


@pytest.mark.slow
def test_limits_are_met_by_asking_and_telling():
    campaign = Campaign(SQUARE, goal=GOAL, rng=0)
    assert campaign.best is None
    for _ in range(7):
        runs = campaign.ask(4)
        campaign.tell(runs, [part(run) for run in runs])
    assert campaign.best["stress"] <= 4
    assert campaign.best["mass"] == pytest.approx(1.1, rel=0.01)


@pytest.mark.slow
def test_an_optimum_where_two_limits_meet_is_found_to_many_digits():
    """This is G06 of CEC 2006, whose feasible region is a thin crescent."""

    def simulate(run):
        a, b = run["a"], run["b"]
        return [
            (a - 10) ** 3 + (b - 20) ** 3,
            (a - 5) ** 2 + (b - 5) ** 2,
            (a - 6) ** 2 + (b - 5) ** 2,
        ]

    goal = ["min", (100, None), (None, 82.81)]
    campaign = Campaign({"a": (13, 100), "b": (0, 100)}, goal=goal, rng=0)
    best = campaign.run(simulate, 40, verbose=False).best
    assert best["y0"] == pytest.approx(-6961.81387558, rel=1e-4)


MANY = {f"x{k}": (0, 8) for k in range(12)}


def asked(campaign, n):
    return np.array([[run[name] for name in MANY] for run in campaign.ask(n)])


def test_with_many_factors_the_first_runs_step_each_way_from_the_middle_however_they_are_asked():
    campaign = Campaign(MANY, goal="min", rng=0)
    X = np.vstack([asked(campaign, n) for n in (1, 14, 15)])
    assert_allclose(X[:25], 4 + 2 * np.vstack([np.zeros(12), np.eye(12), -np.eye(12)]), atol=0.4)
    assert np.abs(X[25:] - 4).max(axis=1).min() > 2.5


@pytest.mark.parametrize(
    ("more", "constraint", "holds"),
    [
        ({}, LinearConstraint(np.ones(12), 8, 8), lambda X: np.isclose(X.sum(axis=1), 8)),
        ({}, lambda X: abs(X["x0"] - 4) > 1, lambda X: abs(X[:, 0] - 4) > 1),
        ({"metal": ["tin", "zinc"], "bolts": range(3)}, None, np.isfinite),
    ],
    ids=["mixture", "hole", "levels"],
)
def test_the_axial_runs_are_feasible_and_distinct(more, constraint, holds):
    campaign = Campaign(MANY | more, constraint=constraint, goal="min", rng=0)
    assert holds(np.vstack([asked(campaign, 20), asked(campaign, 8)])).all()
    frame = campaign.to_frame()[[*MANY, *more]]
    assert not frame.round(2).duplicated().any()
    assert all(set(frame[name]) == set(levels) for name, levels in more.items())


@pytest.mark.slow
def test_maximising_a_response_is_minimising_its_negative():
    def loss(run):
        return np.exp(9 * bowl(run))

    least = Campaign(SQUARE, goal="min", rng=0).run(loss, 12, verbose=False)
    most = Campaign(SQUARE, goal="max", rng=0).run(lambda run: -loss(run), 12, verbose=False)
    assert most.best["y"] == pytest.approx(-least.best["y"], rel=0.01)


def test_the_best_meets_the_limits_and_the_picture_ends_at_it():
    campaign = Campaign(SQUARE, goal={"gain": "max", "stress": (None, 4)})
    campaign.tell({"a": [0.1], "b": [0.1]}, {"gain": [9], "stress": [5]})
    with pytest.warns(UserWarning, match="meet the goal's limits"):
        assert campaign.best is None
    campaign.tell(
        {"a": [0.2, 0.3, 0.4], "b": [0.1] * 3}, {"gain": [2, 8, 3], "stress": [4, None, 1]}
    )
    assert campaign.best == {"id": 4, "a": 0.4, "b": 0.1, "gain": 3, "stress": 1}
    axes = plot_progress(campaign, ax=Figure().subplots())
    assert_array_equal(axes.lines[0].get_ydata(), [np.nan, 2, 2, 3])


def test_with_noise_the_best_is_not_the_luckiest():
    runs = make_design(60, SQUARE, as_frame=True, rng=0)
    truth = bowl(runs)
    y = truth + np.random.default_rng(0).normal(0, 0.03, 60)
    lucky = truth.sort_values().index[12]
    y[lucky] = y.min() - 0.005
    campaign = Campaign(SQUARE, goal="min")
    campaign.tell(runs, y)
    with pytest.warns(UserWarning, match=f"The run with id {lucky + 1} measured .* seem noisy"):
        row = campaign.best["id"] - 1
    assert row == campaign.model.predict(runs).argmin()
    assert truth[row] < truth[lucky] - 0.03
    axes = plot_progress(campaign, ax=Figure().subplots())
    assert_array_equal(axes.collections[0].get_offsets()[:, 1], y)
    assert {line.get_label(): line.get_ydata()[-1] for line in axes.lines} == {
        "best so far": y[row],
        "model's estimate of it": pytest.approx(campaign.model.predict(runs)[row]),
    }


@pytest.mark.slow
def test_workers_and_failures():
    def fragile(run):
        return np.nan if run["a"] > 0.7 else bowl(run)

    with ThreadPoolExecutor(3) as threads:
        campaign = Campaign(SQUARE, goal="min", rng=0)
        campaign.run(fragile, 24, workers=3, executor=threads, verbose=False)
    assert campaign.best["y"] - np.pi < 0.003
    assert pdist(campaign.X).min() > 0


@pytest.mark.parametrize(
    ("goal", "error"),
    [
        (lambda Y: 1 / 0, ZeroDivisionError),
        (lambda Y: Y.sum(), ValueError),
        ({"weight": "min"}, ValueError),
    ],
)
@pytest.mark.parametrize("n", [1, 20])
def test_a_goal_that_does_not_suit_the_first_result_stops_the_call_and_keeps_it(goal, error, n):
    campaign = Campaign(SQUARE, goal=goal, rng=0)
    with pytest.raises(error):
        campaign.run(part, n, verbose=False)
    assert campaign.y.shape == (1, 2)


def test_what_cannot_go_with_a_goal_is_refused_before_any_run():
    with pytest.raises(ValueError, match="function that weighs them"):
        Campaign(SQUARE, goal=dict.fromkeys("vwxyz", "min"))
    with pytest.raises(ValueError, match="goal and threshold cannot"):
        Campaign(SQUARE, goal="min", threshold=1)
    with pytest.raises(ValueError, match="tol cannot be combined with a goal"):
        Campaign(SQUARE, goal="min").run(bowl, 9, tol=0.1)
    with pytest.raises(ValueError, match="best needs a goal"):
        _ = Campaign(SQUARE).best


@pytest.mark.parametrize("aim", [{"goal": "min"}, {"threshold": 3.2}])
def test_a_response_that_is_added_later_is_left_out_of_an_aim_for_one(aim):
    campaign = Campaign(SQUARE, **aim, rng=0)
    runs = campaign.ask(3)
    campaign.tell(runs, [{"sag": bowl(run)} for run in runs])
    campaign.tell(runs[0], {"life": 7.5})
    assert len(campaign.ask(1)) == 1
    assert campaign.error.shape == (2,)


def test_batches_are_single_runs_at_first_and_grow_so_that_fits_stay_few():
    budget = Budget(1000, 6, tol=None, has_goal=True)
    counts = [0]
    while counts[-1] < 1000:
        counts.append(counts[-1] + budget.batch_size(counts[-1]))
    assert counts[:70] == [0, *range(12, 81)]
    assert len(counts) < 130


def test_a_goal_that_is_nan_for_every_run_is_warned_of():
    measured = np.array([0.5, np.nan])
    campaign = Campaign(SQUARE, goal=lambda Y: ((Y - measured) ** 2).sum(axis=1), rng=0)
    with pytest.warns(UserWarning, match="NaN or infinite for every run"):
        campaign.run(lambda run: [run["a"], run["b"]], 6, verbose=False)


RIG = {"T": (20, 100), "p": (1, 5)}


@pytest.mark.parametrize("bounds", [RIG, RIG | {"T": (20, 90)}])
@pytest.mark.parametrize(
    "constraint",
    [
        lambda X: X["T"] + 20 * X["p"] <= 140,
        LinearConstraint([1, 20], ub=140),
        NonlinearConstraint(lambda x: x[0] + 20 * x[1], -np.inf, 140),
    ],
)
def test_a_run_that_breaks_the_constraint_does_not_compete(constraint, bounds):
    campaign = Campaign(bounds, constraint=constraint, goal="max")
    campaign.tell({"T": [100], "p": [5]}, [500])
    with pytest.warns(UserWarning, match="Every run with a result breaks the constraint"):
        assert campaign.best is None
    campaign.tell({"T": [80, 30], "p": [3, 1]}, [240, 30])  # The first is on the boundary.
    with pytest.warns(UserWarning, match="id 1 measured 500, but it breaks the constraint"):
        assert campaign.best == {"id": 2, "T": 80, "p": 3, "y": 240}


def test_a_run_outside_the_bounds_wins_with_a_warning():
    most = {1: 90, 2: 80, 3: 80}  # The constraint is not defined for other pressures.

    def constraint(X):
        return X["T"] <= np.array([most[p] for p in X["p"]])

    campaign = Campaign(RIG | {"p": range(1, 4)}, constraint=constraint, goal="max")
    campaign.tell({"T": [100, 80, 30], "p": [5, 3, 1]}, [500, 240, 30])
    with pytest.warns(UserWarning, match="id 1, lies outside the bounds"):
        assert campaign.best["id"] == 1
    assert campaign.drop(1).best["id"] == 2


def test_the_nearest_run_is_named_when_none_meets_the_limits():
    campaign = Campaign(SQUARE, goal=GOAL)
    campaign.tell({"a": [0.1, 0.2, 0.3], "b": [0.1] * 3}, {"mass": [1, 2, 3], "stress": [9, 5, 7]})
    with pytest.warns(UserWarning, match=r"nearest has the id 2, with {'stress': 5.0}"):
        assert campaign.best is None


def test_the_choice_the_progress_line_and_best_share_one_fit(monkeypatch):
    campaign, fits, fit = Campaign(SQUARE, goal="min", rng=0), [], planner.goal_predictor
    runs = make_design(12, SQUARE, as_frame=True, rng=0)
    campaign.tell(runs, bowl(runs))
    for module in (planner, propose):
        monkeypatch.setattr(module, "goal_predictor", lambda given: fits.append(1) or fit(given))
    assert campaign.run(bowl, 12).best == campaign.best
    campaign.ask(1)
    assert fits == [1]


PLATE = {"a": (1, 10), "b": (1, 10)}


def stepped_cost(run):
    return 10 * np.ceil(40 / (run["a"] * run["b"])) + 3 * np.ceil(run["a"]) + 4 * run["b"]


@pytest.mark.parametrize("noise", [0, 5])
@pytest.mark.filterwarnings("ignore:best is the run with id")
def test_one_repeat_tells_steps_from_noise(noise, monkeypatch):
    def simulate(run):
        return stepped_cost(run) + rng.normal(0, noise)

    # Whatever the model is, it misses these runs by so much that they seem noisy.
    monkeypatch.setattr(predictor.Predictor, "means", lambda _, values: values[0][:, None])
    rng, campaign = np.random.default_rng(0), Campaign(PLATE, goal="min", rng=0)
    runs = make_design(20, PLATE, as_frame=True, rng=0).to_dict("records")
    campaign.tell(runs, list(map(simulate, runs)))
    cheapest = campaign.y.argmin()
    campaign.run(simulate, 21, verbose=False).run(simulate, 22, verbose=False)
    assert_array_equal(campaign.X[20], campaign.X[cheapest])
    assert len(np.unique(campaign.X, axis=0)) == 21
    values = campaign.model.predict(campaign.X) if noise else campaign.y
    assert campaign.best["id"] == values.argmin() + 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_the_best_of_a_cost_with_steps_is_the_cheapest_run(seed):
    campaign = Campaign(PLATE, goal="min", rng=seed).run(stepped_cost, 40, verbose=False)
    assert campaign.best["y"] == campaign.y.min()
