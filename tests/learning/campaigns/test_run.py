"""`Campaign.run` with one worker: the runs chosen, failures, the error, and stopping."""

import copy
import pickle
import re
import signal
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint
from scipy.stats import gmean, norm

from lattice_sampler import Campaign, Categorical, Surrogate, make_design, next_batch
from lattice_sampler._learning.campaigns import progress
from lattice_sampler._learning.campaigns.budget import Budget

BOUNDS = {"a": (0, 1), "b": (1, 3)}
TEST = np.random.default_rng(0).uniform([0, 1], [1, 3], (4000, 2))


def wave(run):
    return np.sin(5 * run["a"]) * run["b"] + 1 / run["b"]


def truth(X):
    return wave({"a": X[:, 0], "b": X[:, 1]})


def rmse(model, X=TEST):
    return np.sqrt(np.mean((model.predict(X) - truth(X)) ** 2))


def finished(simulate, n, bounds=BOUNDS, *, tol=None, rng=0, **options):
    return Campaign(bounds, rng=rng, **options).run(simulate, n, tol=tol, verbose=False)


class Counted:
    """A simulator that keeps its arguments, and is interrupted at some calls."""

    def __init__(self, simulate=wave, stop_at=()):
        self.simulate, self.stop_at, self.calls = simulate, stop_at, []

    def __call__(self, run):
        self.calls.append(dict(run))
        if len(self.calls) in self.stop_at:
            raise KeyboardInterrupt
        return self.simulate(run)


@pytest.mark.slow
def test_a_second_call_extends_and_repeats_nothing():
    simulate = Counted()
    campaign = finished(simulate, 8)
    for n in (8, 3, 0, 11):
        campaign.run(simulate, n, verbose=False)
    assert [list(call.values()) for call in simulate.calls] == campaign.X.tolist()
    assert len(np.unique(campaign.X, axis=0)) == 11
    assert_allclose(campaign.y, truth(campaign.X))


@pytest.mark.slow
def test_a_seed_repeats_exactly_however_often_it_is_stopped(tmp_path):
    whole, simulate = finished(wave, 16), Counted(stop_at={1, 4, 9, 13})
    for _ in simulate.stop_at:
        with pytest.raises(KeyboardInterrupt):
            Campaign(BOUNDS, tmp_path / "runs", rng=0).run(simulate, 16)
    resumed = Campaign(BOUNDS, tmp_path / "runs", rng=0).run(simulate, 16)
    assert_array_equal(resumed.X, whole.X)
    assert resumed.error == whole.error
    assert len(simulate.calls) == 16 + 4
    assert not np.isin(finished(wave, 4, rng=1).X, whole.X).any()


@pytest.mark.parametrize(
    ("n", "d", "has_tol", "start"),
    [
        (80, 8, False, [32, 12, 12, 12, 12]),
        (10, 8, False, [10]),
        (1000, 5, True, [20, 4, 5, 6, 7]),
        (5000, 3, False, [1000, 1000, 750, 750]),
    ],
)
def test_the_budget_is_split_as_documented(n, d, has_tol, start):
    sizes = []
    while sum(sizes) < n:
        sizes.append(Budget(n, d, 0.1 if has_tol else None, has_goal=False).batch_size(sum(sizes)))
    assert (sizes[: len(start)], sum(sizes)) == (start, n)


@pytest.mark.slow
def test_it_is_as_accurate_as_the_loop_by_hand():
    ratios = []
    for seed in range(8):
        X = make_design(12, BOUNDS, optimization="imse", rng=seed)
        for size in (5, 5, 4, 4):
            X = np.vstack([X, next_batch(size, BOUNDS, X, truth(X), rng=seed)])
        by_hand = rmse(Surrogate(BOUNDS).fit(X, truth(X)))
        ratios.append(rmse(finished(wave, 30, rng=seed).model) / by_hand)
    assert gmean(ratios) < 1.3


@pytest.mark.slow
def test_every_kind_of_factor_reaches_the_simulator_in_its_own_type():
    bounds = {
        "x": norm(),
        "k": range(3),
        "c": ["p", "q"],
        "m": Categorical([None, [1]]),
        "f": (2, 2),
    }

    def simulate(run):
        assert [type(run[name]) for name in "xkcf"] == [float, int, str, float]
        if run.pop("m"):  # What the simulator does to its argument stays there.
            run["x"] = 0
        return run["k"] + run["x"]

    campaign = finished(simulate, 12, bounds)
    assert not np.isnan(campaign.y).any()
    assert list(campaign.X[:, 3]).count([1]) > 0
    assert 0 not in campaign.X[:, 0]
    assert [1] in finished(lambda run: (run["m"] or []).append(2) or 1.0, 4, bounds).X[
        :, 3
    ].tolist()


def test_a_small_grid_and_a_single_point_can_be_run():
    grid = finished(lambda run: run["k"] ** 2, 10, {"k": range(5), "c": ["p", "q"]})
    assert len(set(map(tuple, grid.X))) == 10
    assert finished(lambda run: 1.0, 3, {"f": (2, 2)}).X.tolist() == [[2.0]] * 3


@pytest.mark.slow
def test_the_error_is_that_of_the_feasible_region():
    campaign = finished(wave, 16, constraint=LinearConstraint([4, 1], ub=3.5))
    assert (campaign.X @ [4, 1] <= 3.5).all()
    deviations = campaign.model.predict(TEST[TEST @ [4, 1] <= 3.5], return_std=True)[1]
    assert campaign.error == pytest.approx(np.sqrt(np.mean(deviations**2)), rel=0.2)


@pytest.mark.parametrize(
    ("simulate", "shape", "names"),
    [
        (lambda run: np.float32(run["a"]), (6,), ["y"]),
        (lambda run: np.array(run["a"]), (6,), ["y"]),
        (lambda run: [run["a"]], (6, 1), ["y0"]),
        (lambda run: np.array([run["a"], 2]), (6, 2), ["y0", "y1"]),
        (lambda run: {"lift": run["a"], "drag": 2}, (6, 2), ["lift", "drag"]),
        (lambda run: pd.Series({"lift": run["a"]}), (6, 1), ["lift"]),
        (lambda run: pd.DataFrame({"lift": [run["a"]], "drag": [2]}), (6, 2), ["lift", "drag"]),
        (lambda run: pl.DataFrame({"lift": [run["a"]], "drag": [2]}), (6, 2), ["lift", "drag"]),
        (lambda run: pd.DataFrame([[run["a"], 2]]), (6, 2), ["y0", "y1"]),
        (lambda run: pd.DataFrame({"curve": [run["a"], 2]}), (6, 2), ["y0", "y1"]),
        (lambda run: {"a": run["a"], "status": 2}, (6, 2), ["a_", "status"]),
    ],
)
def test_responses_keep_their_form(simulate, shape, names, quick_choices):
    campaign = finished(simulate, 6)
    assert (campaign.y.shape, np.shape(campaign.error)) == (shape, shape[1:])
    frame = campaign.to_frame()
    assert list(frame)[: 3 + len(names)] == ["id", "a", "b", *names]
    assert len(frame.columns) == 6 + len(names)
    assert_allclose(frame[names[0]], frame["a"], rtol=1e-6)


def test_named_responses_are_matched_by_name():
    def simulate(run):
        return {"u": 1, "v": 2} if run["a"] < 0.5 else {"v": 2, "u": 1}

    assert len(np.unique(finished(simulate, 6).y, axis=0)) == 1


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (lambda: 1 / 0, "ZeroDivisionError: division by zero"),
        (lambda: sys.exit(3), "SystemExit: 3"),
        (lambda: np.nan, "the response is nan"),
        (lambda: -np.inf, "the response is -inf"),
        (lambda: None, "the response is None"),
        (lambda: "diverged", "must be a real number, got 'diverged'"),
        (lambda: pd.DataFrame(np.eye(2)), "must have one row or one column"),
        (lambda: ["1.250", "980,5"], "may mark thousands"),
        (lambda: 1j, "must be a real number"),
        (lambda: [1, 2], "is 2, but was 1 before: simulate returned [1, 2]"),
    ],
)
def test_a_failed_run_is_kept_with_its_message(bad, message, quick_choices):
    calls = iter(range(5))
    campaign = finished(lambda run: bad() if next(calls) in (1, 3) else wave(run), 5)
    frame = campaign.to_frame()
    assert list(frame["status"]) == ["done", "failed", "done", "failed", "done"]
    assert list(np.isnan(campaign.y)) == [False, True, False, True, False]
    assert message in frame["message"][3]
    assert (frame["seconds"] >= 0).all()


@pytest.mark.slow
def test_a_run_that_lacks_one_response_keeps_the_other():
    campaign = finished(lambda run: [run["a"], np.inf if run["a"] > 0.7 else 1], 8)
    assert_array_equal(campaign.y[:, 0], campaign.X[:, 0])
    assert_array_equal(np.isnan(campaign.y[:, 1]), campaign.X[:, 0] > 0.7)
    assert_array_equal(campaign.to_frame()["status"] == "failed", campaign.X[:, 0] > 0.7)


@pytest.mark.parametrize("threshold", [None, {"life": 1}])
@pytest.mark.slow
def test_a_response_that_no_run_gives_stops_nothing(threshold):
    simulate = Counted(lambda run: {"life": None, "sag": run["a"] + run["b"]})
    campaign = finished(simulate, 7, threshold=threshold)
    assert (len(simulate.calls), campaign.y.shape) == (7, (7, 2))
    assert list(np.isnan(campaign.error)) == [True, False]
    with pytest.warns(UserWarning, match=r"predicts only \['sag'\]"):
        assert_allclose(campaign.model.predict([[0.5, 2]]), [[2.5]], rtol=0.05)


@pytest.mark.parametrize("threshold", [None, {" Life": 2}])
@pytest.mark.slow
def test_simulate_may_add_a_response_that_earlier_runs_lack(threshold):
    campaign = Campaign(BOUNDS, threshold=threshold, rng=0)
    campaign.tell(TEST[:6], {"sag": TEST[:6, 0]})
    campaign.tell(TEST[6:7], {"life": TEST[6:7, 1]})
    campaign.run(lambda run: {"life": run["b"], "sag": run["a"]}, 8, verbose=False)
    assert set(campaign.to_frame()["status"]) == {"done"}
    assert list(np.isnan(campaign.y[:, 1])) == [True] * 6 + [False] * 2
    assert_array_equal(campaign.y[-1], campaign.X[-1])
    assert campaign.model.predict([[0.5, 2]]).shape == (1, 2)


def test_simulate_gets_its_id_only_on_request(quick_choices):
    def simulate(run, key=-1):
        assert (type(run), list(run)) == (dict, ["a", "b"])
        return key

    campaign = finished(simulate, 2).run(simulate, 4, pass_id=True, verbose=False)
    assert campaign.y.tolist() == [-1, -1, 3, 4]


def test_a_handler_of_sigterm_can_stop_the_campaign():
    campaign, before = Campaign(BOUNDS), signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        with pytest.raises(SystemExit):
            campaign.run(lambda run: signal.raise_signal(signal.SIGTERM), 4, verbose=False)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert set(campaign.to_frame()["status"]) == {"queued"}


@pytest.mark.parametrize(("n", "earlier"), [(40, 0), (3, 0), (24, 4)])
@pytest.mark.slow
def test_a_broken_simulator_stops_the_call_and_its_runs_are_made_again(n, earlier, tmp_path):
    broken, mended = Counted(lambda run: run["typo"]), Counted(stop_at={7})
    campaign = Campaign(BOUNDS, tmp_path / "runs", rng=0).run(wave, earlier)
    with pytest.raises(KeyError, match="typo"):
        campaign.run(broken, n)
    if earlier:
        assert list(broken.calls.pop().values()) in campaign.X.tolist()  # The control.
    assert (len(broken.calls), len(campaign.y)) == (min(n, 6), earlier)
    Campaign(BOUNDS, tmp_path / "runs").run(mended, earlier + len(broken.calls))
    assert mended.calls == broken.calls
    assert not np.isnan(campaign.y).any()


def test_first_failures_are_made_again_after_ctrl_c_too():
    campaign = Campaign(BOUNDS)
    with pytest.raises(KeyboardInterrupt):
        campaign.run(Counted(lambda run: np.nan, stop_at={3}), 5)
    assert not np.isnan(campaign.run(wave, 5).y).any()


def test_a_design_that_starts_where_runs_really_fail_gets_past_it():
    campaign, broken = Campaign(BOUNDS, rng=0), Counted(lambda run: np.nan)
    with pytest.raises(ValueError, match="the response is nan"):
        campaign.run(broken, 20)
    campaign.run(lambda run: np.nan if run in broken.calls else wave(run), 8)
    assert list(np.isnan(campaign.y)) == [True] * 6 + [False] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": [1, 2]}, "threshold must have one entry for each response"),
        ({"threshold": {"lift": 1}}, r"threshold names \['lift'\], but the responses have no"),
        ({"tol": [1, 2]}, "tol has 2 entries"),
    ],
)
def test_entries_that_do_not_suit_the_responses_cost_one_run(options, message):
    simulate = Counted()
    with pytest.raises(ValueError, match=message):
        finished(simulate, 20, **options)
    assert len(simulate.calls) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 5001}, "the limit is 5,000"),
        ({"n": 2.5}, "n must be"),
        ({"workers": 0}, "workers"),
        ({"executor": "dask"}, "executor must be"),
        ({"simulate": 3}, "simulate must be"),
        ({"verbose": "no"}, "verbose must be"),
        ({"pass_id": "yes"}, "pass_id must be"),
        *(({"tol": tol}, "tol must be") for tol in (0, -1, np.nan, "1", True, [None], {})),
    ],
)
def test_bad_arguments_are_refused_before_any_run(options, message):
    campaign = Campaign(BOUNDS)
    with pytest.raises(ValueError, match=message):
        campaign.run(**{"simulate": wave, "n": 5, **options})
    assert campaign.to_frame().empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [(0, 1)]}, "bounds must be a dict"),
        ({"bounds": {"ID": (0, 1)}}, "must not name a factor 'id'"),
        ({"bounds": {"a": (1, 0)}}, "reversed"),
        ({"constraint": 3}, "constraint must be"),
        ({"threshold": "high"}, "threshold must be"),
        ({"threshold": {"y": np.nan}}, "threshold must be"),
        ({"rng": "seed"}, "rng must be"),
        ({"path": 3}, "path must be"),
    ],
)
def test_a_bad_campaign_makes_no_file(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        Campaign(**{"bounds": BOUNDS, "path": tmp_path / "runs", **options})
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_progress_is_one_short_line(capsys, monkeypatch):
    monkeypatch.setattr(progress, "LOG_SECONDS", 0)
    calls = iter(range(10))
    campaign = Campaign(BOUNDS, rng=0).run(
        lambda run: np.nan if next(calls) == 1 else wave(run), 10
    )
    lines = capsys.readouterr().out.splitlines()
    assert re.fullmatch(
        r"2/10 runs ended, 1 failed, 1 in flight, error unknown, 0:00:\d\d", lines[2]
    )
    assert lines[-1].startswith(
        f"10/10 runs ended, 1 failed, 0 in flight, error {campaign.error:.3g}"
    )
    campaign.run(wave, 11, verbose=False)
    assert capsys.readouterr() == ("", "")


@pytest.mark.slow
def test_the_model_is_fitted_only_when_needed(monkeypatch):
    fits, fit = [], Surrogate.fit
    monkeypatch.setattr(Surrogate, "fit", lambda *given: fits.append(len(given[1])) or fit(*given))
    campaign = finished(wave, 20)
    assert fits == [8, 11, 14, 17]
    assert campaign.model is campaign.model
    assert campaign.error > 0
    campaign.ask(2)
    assert fits[4:] == [20]


def test_before_any_run_there_is_no_model():
    campaign = Campaign(BOUNDS)
    assert (campaign.X.shape, campaign.y.shape) == ((0, 2), (0,))
    assert np.isnan(campaign.error)
    with pytest.raises(ValueError, match="needs 2 runs that succeeded"):
        _ = campaign.model


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))])
@pytest.mark.slow
def test_a_copy_goes_on_as_the_original_would(clone, tmp_path):
    campaign = finished(wave, 5, rng=None)
    twin = clone(campaign)
    assert twin.ask(2) == campaign.ask(2)
    stored = Campaign(BOUNDS, tmp_path / "runs")
    clone(stored).tell([[0.5, 2]], [1])
    assert stored.y.tolist() == [1]
    (tmp_path / "runs").unlink()
    with pytest.warns(UserWarning, match="only in memory"):
        assert clone(stored).y.tolist() == [1]
