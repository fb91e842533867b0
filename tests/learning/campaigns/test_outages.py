"""Failures that are not the runs' fault, and `retry` and `drop`."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lattice_sampler import Campaign

BOUNDS = {"load": (1, 5), "span": (2, 4)}
QUIET = {"pass_id": True, "verbose": False}
pytestmark = pytest.mark.usefixtures("quick_choices")


class Licensed:
    """A simulator that returns its run's id, until its licence server goes down."""

    def __init__(self, lasts=np.inf):
        self.lasts, self.ids = lasts, []

    def __call__(self, run, key):
        self.ids.append(key)
        if len(self.ids) > self.lasts:
            raise ConnectionError("no licence")
        return key


def statuses(campaign):
    return list(campaign.to_frame()["status"])


@pytest.mark.parametrize(("n", "failures"), [(60, 6), (13, 3)])
def test_an_outage_fails_no_run(n, failures, tmp_path):
    simulate = Licensed(10)
    with pytest.raises(ConnectionError, match="the run with id 10, which once succeeded"):
        Campaign(BOUNDS, tmp_path / "runs").run(simulate, n, **QUIET)
    assert simulate.ids == [*range(1, 11 + failures), 0]
    mended = Campaign(BOUNDS, tmp_path / "runs").run(Licensed(), n, **QUIET)
    assert mended.y.tolist() == list(range(1, n + 1))


def test_an_outage_is_found_across_calls():
    campaign, simulate = Campaign(BOUNDS), Licensed(2)
    for n in (2, 3, 4):
        campaign.run(simulate, n, **QUIET)
    with pytest.raises(ConnectionError):
        campaign.run(simulate, 5, **QUIET)
    assert statuses(campaign) == ["done"] * 2 + ["queued"] * 3


def test_an_outage_of_one_response_loses_none_of_the_others():
    def simulate(run, key):
        return {"mass": key, "sag": key if next(calls) < 2 else np.nan}

    campaign, calls = Campaign(BOUNDS), itertools.count()
    with pytest.raises(ValueError, match="no usable result"):
        campaign.run(simulate, 20, **QUIET)
    assert campaign.to_frame()["mass"].tolist() == list(range(1, 9))
    assert len(campaign.y) == 2


def test_a_slow_run_from_before_an_outage_does_not_hide_it():
    controlled = threading.Event()

    def simulate(run, key):
        if key == 0:
            controlled.set()
        if key == 2:
            assert controlled.wait(50)
        return key if key in (1, 2) else np.nan

    campaign = Campaign(BOUNDS).run(simulate, 1, **QUIET)
    with ThreadPoolExecutor(3) as threads, pytest.raises(ValueError, match="once succeeded"):
        campaign.run(simulate, 30, workers=3, executor=threads, **QUIET)
    assert campaign.y.tolist() == [1, 2]


def test_real_failures_in_a_row_stay_failed_and_the_control_changes_nothing():
    def simulate(run, key):
        ids.append(key)
        return np.nan if 3 <= key <= 15 else key

    ids = []
    campaign = Campaign(BOUNDS).run(simulate, 20, **QUIET)
    assert_array_equal(campaign.y, [1, 2, *[np.nan] * 13, *range(16, 21)])
    assert ids.count(0) == 2


@pytest.mark.parametrize("failure", [lambda: 1 / 0, lambda: np.nan])
def test_a_control_that_fails_in_another_way_shows_no_outage(failure, tmp_path):
    def simulate(run, key):
        ids.append(key)
        (tmp_path / str(run["load"])).mkdir()
        return failure() if 3 <= key <= 9 else key

    ids = []
    with pytest.warns(UserWarning, match=r"another way \(FileExistsError\).*retry"):
        campaign = Campaign(BOUNDS).run(simulate, 11, **QUIET)
    assert_array_equal(campaign.y, [1, 2, *[np.nan] * 7, 10, 11])
    assert ids.count(0) == 1


@pytest.mark.filterwarnings("ignore:.*lie outside the bounds")
@pytest.mark.parametrize("has_control", [True, False])
@pytest.mark.parametrize("by_bounds", [True, False])
def test_a_control_is_feasible_now(by_bounds, has_control, tmp_path):
    def simulate(run, key):
        loads.append(run["load"])
        raise ConnectionError

    first = Campaign(BOUNDS, tmp_path / "runs")
    first.tell({"load": [1.5 if has_control else 3, 4], "span": [3, 3]}, [1, 2])
    first.retry([1, 2]).run(Licensed(), 2, **QUIET)
    bounds, loads = BOUNDS | {"load": (1, 2)}, []
    if by_bounds:
        narrow = Campaign(bounds, tmp_path / "runs")
    else:
        narrow = Campaign(BOUNDS, tmp_path / "runs", constraint=lambda X: X["load"] <= 2)
    with pytest.raises(ConnectionError):
        narrow.run(simulate, 20, **QUIET)
    assert max(loads) <= 2
    assert loads[6:] == [1.5] * has_control


def flaky(seed):
    """Return a simulator that fails half the time, at random."""
    rng = np.random.default_rng(seed)

    def simulate(run, key):
        if rng.random() < 0.5:
            raise ConnectionError
        return key

    return simulate


def test_random_failures_seldom_stop_a_campaign():
    """About 3 seeds in 100 stop, and with a single control about 26 do."""
    stops = 0
    for seed in range(100):
        try:
            Campaign(BOUNDS, rng=seed).run(flaky(seed), 60, **QUIET)
        except ConnectionError:
            stops += 1
    assert stops <= 11


def test_an_outage_of_a_flaky_simulator_costs_only_a_few_runs():
    campaign = Campaign(BOUNDS).run(lambda run, key: key % 2 or np.nan, 21, **QUIET)
    simulate = Licensed(0)
    with pytest.raises(ConnectionError, match="so did 8 repeats"):
        campaign.run(simulate, 200, **QUIET)
    assert (len(simulate.ids), len(campaign.y)) == (14, 21)


def test_a_value_told_by_hand_is_no_control():
    def simulate(run, key):
        return 1 if list(run.values()) == first else np.nan

    campaign = Campaign(BOUNDS).run(lambda run, key: [1, np.nan][key - 1], 2, **QUIET)
    first = campaign.X[0].tolist()
    campaign.tell({"id": 2}, 5)
    assert len(campaign.run(simulate, 10, **QUIET).y) == 10


def test_results_of_the_wrong_shape_stop_the_call_with_advice():
    campaign = Campaign(BOUNDS)
    with pytest.raises(ValueError, match=r"wrong shape in a row.*fixed grid.*is 4, but was 1"):
        campaign.run(lambda run, key: [0.5] * key, 30, **QUIET)
    assert campaign.y.shape == (1, 1)
    assert "failed" not in statuses(campaign)
    campaign.drop(1).run(lambda run, key: [0.5] * 9, 5, **QUIET)
    assert campaign.y.tolist() == [[0.5] * 9] * 5


@pytest.mark.parametrize(
    ("result", "headings"), [(lambda v: {"lift": v, "drag": v}, ["lift", "drag"]), (float, ["y"])]
)
def test_a_result_without_any_known_response_is_a_failed_run(result, headings):
    def simulate(run, key):
        return {"error_code": 3} if key in (2, 5, 6, 7) else result(key)

    with pytest.warns(UserWarning, match="responses="):
        frame = Campaign(BOUNDS).run(simulate, 9, **QUIET).to_frame()
    assert list(frame)[3:-3] == headings
    assert_array_equal(frame[headings[0]], [1, np.nan, 3, 4, *[np.nan] * 3, 8, 9])
    assert list(frame["id"][frame["status"] == "failed"]) == [2, 5, 6, 7]
    assert "none of the responses" in frame["message"][1]
    assert "{'error_code': 3}" in frame["message"][1]


@pytest.mark.parametrize(("codes", "calls"), [([3], 4), ([3, 7], 9)])
@pytest.mark.filterwarnings("ignore:simulate gave a result with none")
def test_error_codes_that_come_first_do_not_fail_the_whole_budget(codes, calls):
    def simulate(run, key):
        ids.append(key)
        return {"error_code": codes[key - 1]} if key <= len(codes) else {"lift": key}

    campaign, ids = Campaign(BOUNDS), []
    with pytest.raises(ValueError, match="If the earlier results are the wrong ones, drop"):
        campaign.run(simulate, 50, **QUIET)
    assert len(ids) == calls
    campaign.drop(range(1, len(codes) + 1)).retry().run(simulate, 9, **QUIET)
    assert campaign.to_frame()["lift"][:9].tolist() == list(range(len(codes) + 1, len(codes) + 10))


@pytest.mark.parametrize(("result", "heading"), [(lambda v: {"lift": v}, "lift"), (float, "y")])
def test_error_codes_that_start_a_resumed_call_fail_too(result, heading, tmp_path):
    def simulate(run, key):
        return {"error_code": 3} if key in (3, 4, 6) else result(key)

    Campaign(BOUNDS, tmp_path / "runs").run(simulate, 2, **QUIET)
    with pytest.warns(UserWarning, match="responses="):
        resumed = Campaign(BOUNDS, tmp_path / "runs").run(simulate, 7, **QUIET)
    for campaign in (resumed, Campaign(BOUNDS, tmp_path / "runs")):
        frame = campaign.to_frame()
        assert list(frame)[3:-3] == [heading]
        assert_array_equal(frame[heading], [1, 2, np.nan, np.nan, 5, np.nan, 7])
        assert list(frame["id"][frame["status"] == "failed"]) == [3, 4, 6]


def test_another_simulator_may_give_only_new_responses():
    campaign = Campaign(BOUNDS).run(lambda run, key: {"sag": key}, 1, **QUIET)
    with pytest.warns(UserWarning, match=r"only the new responses \['life'\].*ids \[2, 3\]"):
        campaign.run(lambda run, key: {"life": key}, 3, **QUIET)
    assert_array_equal(campaign.y, [[1, np.nan], [np.nan, 2], [np.nan, 3]])


def test_a_simulator_may_name_the_responses_that_were_told_without_names():
    campaign = Campaign(BOUNDS)
    campaign.tell([[1, 2]], [[5, 6]])
    campaign.run(lambda run, key: {"lift": key, "drag": 0}, 3, **QUIET)
    assert campaign.y.tolist() == [[5, 6], [2, 0], [3, 0]]


@pytest.mark.parametrize(
    "result", [{"curve": np.arange(3.0), "cost": 2}, {"curve": [0, 1, 2]}, [np.arange(3.0), 2]]
)
def test_a_curve_inside_a_result_stops_the_call_at_once(result):
    campaign, ids = Campaign(BOUNDS), []
    with pytest.raises(ValueError, match=r"response of its own.*\[cost, \*curve\]"):
        campaign.run(lambda run, key: ids.append(key) or result, 30, **QUIET)
    assert ids == [1]
    assert set(statuses(campaign)) == {"queued"}
    campaign.run(lambda run, key: result if key == 2 else {"cost": 2}, 3, **QUIET)
    assert statuses(campaign)[:3] == ["done", "failed", "done"]


def test_retry_makes_failed_runs_again_under_their_ids():
    campaign = Campaign(BOUNDS).run(lambda run, key: key % 2 or np.nan, 5, **QUIET)
    campaign.tell({"load": 9, "span": 3}, None)  # Outside the bounds, so it cannot be made.
    X = campaign.X
    assert_array_equal(campaign.retry().run(Licensed(), 6, **QUIET).y, [1, 2, 1, 4, 1, np.nan])
    assert_array_equal(campaign.X, X)
    with pytest.raises(ValueError, match=r"holds \[6\], which cannot be made again"):
        campaign.retry([1, 6])
    assert "queued" not in statuses(campaign)


def test_a_retried_run_keeps_its_values_until_they_are_replaced(tmp_path):
    campaign = Campaign(BOUNDS, tmp_path / "runs")
    campaign.tell([[1, 2], [2, 3], [5, 4]], {"sag": [1, 2, 3], "life": [4, 5, 6]})
    campaign.retry([1, 2, 3])
    narrower = Campaign(BOUNDS | {"load": (1, 4)}, tmp_path / "runs")
    narrower.run(lambda run, key: {"sag": 7 / (2 - key)}, 3, **QUIET)
    assert campaign.y.tolist() == [[7, 4], [2, 5], [3, 6]]
    assert statuses(campaign) == ["done", "failed", "done"]


def test_a_dropped_run_stays_out_until_it_is_retried(tmp_path):
    path = tmp_path / "runs"
    campaign = Campaign(BOUNDS, path).run(Licensed(), 3, **QUIET)
    frame, before = campaign.to_frame(), path.read_bytes()
    campaign.drop(frame["id"][frame["y"] == 2]).tell(frame, frame["y"])
    with pytest.warns(UserWarning, match=r"ids \[2\] were dropped"):
        campaign.tell({"id": 2}, 22)
    assert Campaign(BOUNDS, path).run(Licensed(), 3, **QUIET).y.tolist() == [1, 3, 4]
    assert path.read_bytes().startswith(before)
    campaign.retry(2).tell({"id": 2}, 22)
    assert campaign.y.tolist() == [1, 22, 3, 4]


@pytest.mark.parametrize("method", [Campaign.retry, Campaign.drop])
@pytest.mark.parametrize("ids", [[1, 9], 1.5, "all", np.array([True]), [None], {"id": 1}])
def test_bad_ids_change_nothing(method, ids):
    campaign = Campaign(BOUNDS)
    campaign.tell([[1, 2]], [5])
    with pytest.raises(ValueError, match=r"^ids "):
        method(campaign, ids)
    assert statuses(campaign) == ["done"]


@pytest.mark.parametrize(("roots", "stops"), [([], 0), ([1.0, 2.0], 1)])
def test_an_odd_array_in_the_first_result_does_not_stop_every_call(roots, stops):
    def simulate(run, key):
        return {"cost": key, "root": np.array(roots if key == 1 else [1.0])}

    campaign = Campaign(BOUNDS)
    for _ in range(stops):
        with pytest.raises(ValueError, match="response of its own"):
            campaign.run(simulate, 4, **QUIET)
    assert statuses(campaign.run(simulate, 4, **QUIET)) == ["failed", "done", "done", "done"]
