"""`ask` and `tell`, for runs that are made elsewhere."""

import csv
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

from lattice_sampler import Campaign, Categorical

BOUNDS = {"load": (1, 5), "bolts": range(2, 9), "alloy": ["steel", "brass"]}
ROW = {"load": 2.0, "bolts": 3, "alloy": "steel"}


@pytest.fixture
def campaign(tmp_path):
    return Campaign(BOUNDS, tmp_path / "runs.jsonl", rng=0)


@pytest.mark.slow
def test_asking_again_gives_new_runs_far_from_the_pending(tmp_path):
    square = {"a": (0, 1), "b": (0, 1)}
    asked = [run for _ in range(3) for run in Campaign(square, tmp_path / "runs", rng=0).ask(4)]
    assert [run["id"] for run in asked] == list(range(1, 13))
    assert pdist([[run["a"], run["b"]] for run in asked]).min() > 0.15
    assert Campaign(square).ask(0) == []


@pytest.mark.parametrize(
    "read",
    [
        lambda text: pd.read_csv(io.StringIO(text)),
        lambda text: pd.read_csv(io.StringIO(text), index_col="id"),
        lambda text: pd.read_csv(io.StringIO(text), dtype={"id": float}).rename(columns=str.upper),
        lambda text: pd.read_csv(io.StringIO(text)).to_dict("list"),
        lambda text: pl.read_csv(io.StringIO(text)),
        lambda text: list(csv.DictReader(io.StringIO("\ufeff" + text))),
    ],
)
def test_a_sheet_comes_back_rounded_in_part_and_out_of_order(read, campaign, tmp_path):
    sheet = pd.DataFrame(campaign.ask(6)).round(1).iloc[[4, 0, 2]]
    later = Campaign(BOUNDS, tmp_path / "runs.jsonl")
    later.tell(read(sheet.to_csv(index=False)), [50, 10, 30])
    assert campaign.X.tolist() == sheet.sort_values("id").iloc[:, 1:].to_numpy().tolist()
    assert campaign.y.tolist() == [10, 30, 50]
    assert list(campaign.to_frame()["status"]) == ["done", "pending"] * 3
    assert [type(value) for value in campaign.X[0]] == [float, int, str]


def test_runs_from_elsewhere_get_ids_and_may_lie_outside_the_bounds(campaign):
    campaign.tell([[9.5, 12, "Steel "]], [1])
    (asked,) = campaign.ask(1)
    campaign.tell(pd.DataFrame([ROW, asked, {}]), [2, 3, None])
    assert campaign.X.tolist() == [[9.5, 12, "steel"], list(asked.values())[1:], [2, 3, "steel"]]
    assert campaign.y.tolist() == [1, 3, 2]


def test_telling_again_corrects_the_run_and_the_model(campaign):
    asked = campaign.ask(5)
    campaign.tell(asked, [1, np.nan, 3, np.inf, ""])
    assert list(campaign.to_frame()["status"]) == ["done", "failed", "done", "failed", "failed"]
    before = campaign.model
    campaign.tell({**asked[1], "load": 2.5}, 2)
    campaign.tell({"id": [4], "payload": [0]}, [4])
    campaign.tell({"id": 1}, None)
    assert_array_equal(campaign.y, [np.nan, 2, 3, 4, np.nan])
    assert campaign.X[[1, 3], 0].tolist() == [2.5, asked[3]["load"]]
    assert campaign.to_frame()["message"][1] == ""
    assert campaign.model is not before


@pytest.mark.parametrize(
    "y",
    [
        [{"drag": 2, "lift": 1}, None],
        {"Drag": [2, None], "lift": [1, None]},
        pd.DataFrame({"drag": [2, None], "lift": [1, None]}),
        pl.DataFrame({"drag": [2, None], "lift": [1, None]}),
        np.ma.masked_greater([[1, 2], [9, 9]], 5),
        [(1, 2), np.nan],
    ],
)
def test_several_responses_come_in_any_form(y, campaign):
    campaign.tell(ROW, {"lift": 5, "drag": 6})
    campaign.tell(ROW, [7, 8])
    campaign.tell([ROW, ROW], y)
    assert_array_equal(campaign.y, [[5, 6], [7, 8], [1, 2], [np.nan, np.nan]])


@pytest.mark.parametrize(
    ("row", "y", "message"),
    [
        ({"id": 7}, 1, "holds 7, which is the id of no run.*row 1"),
        ({"id": 1.5}, 1, "the id of no run"),
        ({"id": "A7"}, 1, "the id of no run"),
        ({"id": True}, 1, "the id of no run"),
        ({"id": 1}, 1, "the id 1 twice"),
        ({"load": None}, 1, "column 'load', holds NaN or nothing"),
        ({"load": "heavy"}, 1, "must be real numbers"),
        ({"alloy": "stel"}, 1, "not among its levels"),
        (dict.fromkeys(ROW), 1, "no factors in row 1"),
        ({}, "crashed", "y, row 1.*got 'crashed'"),
        ({}, [1, 2], "the number of responses is 2, but was 1"),
    ],
)
def test_a_bad_row_records_nothing(row, y, message, campaign, tmp_path):
    first, second = campaign.ask(2)
    before = (tmp_path / "runs.jsonl").read_bytes()
    with pytest.raises(ValueError, match=message):
        campaign.tell([first, second | row], [1, y])
    assert (tmp_path / "runs.jsonl").read_bytes() == before
    assert len(campaign.y) == 0


def test_tables_that_do_not_match_are_refused(campaign):
    campaign.tell(ROW, {"lift": 5})
    with pytest.raises(ValueError, match="y has 1 rows, but runs has 2"):
        campaign.tell([ROW, ROW], [1])
    with pytest.raises(ValueError, match=r"lacks \['bolts', 'alloy'\]"):
        campaign.tell([{"id": 1, "load": 2}], [1])
    with pytest.raises(ValueError, match="lacks"):
        campaign.tell([{"id": 1, "Load (kN)": 2}], [1])


@pytest.mark.slow
def test_ask_adapts_once_it_has_enough_runs():
    def asked(count, y):
        campaign, X = Campaign({"a": (0, 1), "b": (0, 1)}, rng=0), points[:count]
        campaign.tell(X, y(X))
        return campaign.ask(3)

    points = np.random.default_rng(0).random((12, 2))
    first, second = (lambda X, k=k: np.sin(6 * X[:, k]) for k in range(2))
    assert asked(4, first) == asked(4, second)
    assert asked(12, first) != asked(12, second)


@pytest.mark.slow
def test_run_leaves_pending_runs_alone_and_ask_takes_over_interrupted_ones(campaign):
    def interrupt(run):
        raise KeyboardInterrupt

    campaign.ask(2)
    with pytest.raises(KeyboardInterrupt):
        campaign.run(interrupt, 3)
    assert [run["id"] for run in campaign.ask(1)] == [3]
    campaign.run(lambda run: run["load"], 3)
    assert list(campaign.to_frame()["status"]) == ["pending"] * 3 + ["done"] * 3


def test_factors_may_share_names_with_the_frames_own_columns():
    campaign = Campaign({"seconds": (1, 2), "y": (3, 4), "status": Categorical([None, 1])})
    campaign.tell(campaign.ask(4), range(4))
    frame = campaign.to_frame()
    assert list(frame) == ["id", "seconds", "y", "status", "y_", "status_", "seconds_", "message"]
    assert set(frame["status"]) == {None, 1}
    campaign.tell(frame, 2 * frame["y_"])
    assert_allclose(campaign.y, [0, 2, 4, 6])


def test_fitting_the_model_to_other_data_changes_nothing_in_the_campaign():
    X = np.linspace(0, 1, 8)[:, None]
    campaign, twin = (Campaign({"a": (0, 1)}, rng=0) for _ in range(2))
    campaign.tell(X, np.sin(3 * X[:, 0])), twin.tell(X, np.sin(3 * X[:, 0]))
    campaign.model.fit(X, 100 * np.cos(9 * X[:, 0])).bounds["a"] = (5, 6)
    assert campaign.error == twin.error
    assert campaign.model.predict(X / 2).tolist() == twin.model.predict(X / 2).tolist()
    assert campaign.ask(1) == twin.ask(1)
