"""`tell` adds to what is known: it loses no value, and pairs none with the wrong run."""

import contextlib
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from lattice_sampler import Campaign

BOUNDS = {"load": (1, 5), "span": (2, 4)}
NAN = np.nan
pytestmark = pytest.mark.usefixtures("quick_choices")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.jsonl"


@pytest.fixture
def campaign(path):
    return Campaign(BOUNDS, path, rng=0)


@pytest.fixture
def sheet(campaign):
    """Four pending runs, each with ten times its id as its sag, and 100 times as its life."""
    asked = pd.DataFrame(campaign.ask(4))
    return asked.assign(sag=10.0 * asked["id"], life=100.0 * asked["id"])


def statuses(campaign):
    return list(campaign.to_frame()["status"])


@pytest.mark.parametrize(
    "form",
    [
        lambda results: results,
        lambda results: results.rename(columns={"id": " ID"}),
        lambda results: results.set_index("id"),
        lambda results: results.set_index("id")["sag"],
        lambda results: results.assign(rig="A").set_index(["rig", "id"])["sag"],
        lambda results: results.to_dict("records"),
        lambda results: pl.DataFrame(results.to_dict("list")),
    ],
)
@pytest.mark.parametrize("order", [[2, 0, 3, 1], [3, 1]])
def test_ids_in_y_pair_the_rows(form, order, campaign, sheet, path):
    campaign.tell(sheet, form(sheet[["id", "sag"]].iloc[order]))
    frame = campaign.to_frame()
    assert list(frame) == ["id", "load", "span", "sag", "status", "seconds", "message"]
    assert Campaign(BOUNDS, path).to_frame().equals(frame)
    assert_array_equal(frame["sag"], [10 * (k + 1) if k in order else NAN for k in range(4)])
    assert statuses(campaign) == ["done" if k in order else "pending" for k in range(4)]


def test_ids_in_y_that_cannot_be_paired_are_refused(campaign, sheet):
    results = sheet[["id", "sag"]]
    for runs, y, message in [
        (sheet[:2], results[1:3], "the id 3, which runs lacks"),
        (sheet[["load", "span"]], results, "the id 1, which runs lacks"),
        (sheet, results.iloc[[0, 0, 1, 2]], "y holds the id 1 twice"),
        (sheet, results.assign(id=[4, 3, None, 1]), "row 2 .* has no id"),
        (sheet, results.assign(id=[4, 3, 9, 1]), "y, column 'id', holds 9"),
    ]:
        with pytest.raises(ValueError, match=message):
            campaign.tell(runs, y)
    assert len(campaign.y) == 0


@pytest.mark.parametrize(
    "form",
    [
        lambda sag: sag,
        lambda sag: {"sag": sag.to_dict()},
        lambda sag: sag.set_axis(pd.Index(list("abcd"), name="id")),
    ],
)
def test_an_ambiguous_index_is_paired_by_position_with_a_warning(form, campaign, sheet):
    with pytest.warns(UserWarning, match="paired by position"):
        campaign.tell(sheet, form(sheet["sag"][::-1]))
    assert campaign.y.ravel().tolist() == [40, 30, 20, 10]


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(4, name="id"), pd.Index([None, 1, 2, 3], dtype="Int64")]
)
def test_an_index_that_both_tables_share_pairs_them_in_order(index, campaign, sheet):
    sheet = sheet.set_axis(index)
    campaign.tell(sheet, sheet["sag"])
    assert campaign.y.tolist() == [10, 20, 30, 40]


def test_a_blank_erases_only_in_a_call_of_blanks(campaign, sheet):
    campaign.tell(sheet[:2].round(1), sheet["sag"][:2])
    with pytest.warns(UserWarning, match=r"ids \[1, 2\] have values.*tell\({'id': 1}, None\)"):
        campaign.tell(sheet, sheet["sag"].where(sheet["id"] > 2))
    assert campaign.y.tolist() == [10, 20, 30, 40]
    assert campaign.X[0].tolist() == sheet.round(1).loc[0, ["load", "span"]].tolist()
    campaign.tell(sheet, sheet["life"] * NAN)
    assert (campaign.y.tolist(), set(statuses(campaign))) == ([10, 20, 30, 40], {"done"})
    campaign.tell(sheet, sheet[["life"]])
    campaign.tell({"id": 1}, {"life": None})
    campaign.tell({"id": 2}, None)
    assert_array_equal(campaign.y[:3], [[10, NAN], [NAN, NAN], [30, 300]])
    assert statuses(campaign) == ["failed", "failed", "done", "done"]


@pytest.mark.parametrize(
    "result",
    [lambda v: v, lambda v: [v, None if v < 0.3 else v], lambda v: {"load": v, "status": v}],
)
@pytest.mark.parametrize("through_csv", [False, True])
def test_telling_back_the_frame_changes_nothing(result, through_csv, campaign, path):
    campaign.run(lambda run, key: result(1 / (key - 2)), 6, pass_id=True, verbose=False)
    campaign.ask(2)
    frame, before = campaign.retry(3).to_frame(), path.read_bytes()
    if through_csv:
        frame = pd.read_csv(io.StringIO(frame.to_csv(float_format="%.15g")), index_col=0)
    for y in (frame.iloc[:, 3:-3], frame.iloc[:, 3], frame, frame.set_index("id")):
        campaign.tell(frame, y)
    assert path.read_bytes() == before


@pytest.mark.parametrize("series", [pd.Series, lambda values, name: pl.Series(name, values)])
def test_a_series_names_its_response(series, campaign, sheet, path):
    campaign.tell(sheet, series([1, 2, 3, 4], name=" Sag"))
    assert Campaign(BOUNDS, path).y.shape == (4,)
    with pytest.warns(UserWarning, match=r"'life', which is added .* column.rename\(' Sag'\)"):
        Campaign(BOUNDS, path).tell(sheet[2:], series([7, 8], name="life"))
    campaign.tell(sheet[:1], series([5], name="sag"))
    for each in (campaign, Campaign(BOUNDS, path)):
        assert_array_equal(each.y, [[5, NAN], [2, NAN], [3, 7], [4, 8]])
        assert list(each.to_frame())[3:5] == [" Sag", "life"]
        assert set(statuses(each)) == {"done"}


@pytest.mark.parametrize(("factor", "second"), [("span", "y"), ("y", "y_")])
def test_a_response_that_a_series_names_is_also_headed_y(factor, second, path):
    campaign = Campaign({"load": (1, 5), factor: (2, 4)}, path)
    campaign.tell(campaign.ask(3)[:2], pd.Series([1.5, 2.5], name="sag"))
    frame, before = campaign.to_frame(), path.read_bytes()
    assert list(frame)[3:-3] == ["sag", second]
    assert_array_equal(frame[second], [1.5, 2.5, NAN])
    for y in (frame, frame.iloc[:, 3:-3], frame["sag"], frame[second], frame[[second]]):
        campaign.tell(frame, y)
    assert path.read_bytes() == before
    edited = frame.assign(sag=[1.5, 7, 8])
    campaign.tell(edited, edited)
    assert campaign.y.tolist() == [1.5, 7, 8]
    campaign.tell(frame, frame[second].fillna(0) * 2)
    assert campaign.y.tolist() == [3, 5, 0]


def test_a_row_of_a_frame_names_even_a_single_response(campaign, sheet):
    def tell(name):
        for _, row in sheet[:2].iterrows():
            campaign.tell(row.to_dict(), row[[name]])
        return campaign.y.tolist()

    assert tell("sag") == [10, 20]
    with pytest.warns(UserWarning, match="second response"):
        assert tell("life") == [[10, 100], [20, 200]]


def test_other_values_under_y_are_a_second_response(campaign, sheet):
    campaign.tell(sheet[:2], sheet["sag"][:2])
    with pytest.warns(UserWarning, match="'y', which is added as a second response"):
        campaign.tell(sheet[:2], {"sag": [10, 20], "y": [10, 3]})
    assert campaign.y.tolist() == [[10, 10], [20, 3]]


def test_a_name_that_arithmetic_left_on_a_series_is_no_response(campaign, sheet):
    campaign.tell(sheet[:2], sheet["load"][:2] * 0)
    campaign.tell(sheet[2:3], sheet["span"][2:3] ** 0)
    campaign.tell(sheet[3:], sheet["id"][3:] ** 0)
    assert campaign.y.tolist() == [0, 0, 1, 1]


def test_a_name_goes_to_an_unnamed_response_unless_it_would_overwrite_it(campaign, sheet, path):
    campaign.tell(sheet[:3], [10, 20, 33])
    other = Campaign(BOUNDS)
    other.tell(campaign.X, campaign.y)
    campaign.tell(sheet, sheet["sag"])
    assert Campaign(BOUNDS, path).to_frame()["sag"].tolist() == [10, 20, 30, 40]
    with pytest.warns(UserWarning, match="added beside"):
        other.tell(sheet[:3], sheet["life"][:3])
    other.tell({"id": 1}, 11)
    assert other.y.tolist() == [[11, 100], [20, 200], [33, 300]]


def test_several_names_do_not_overwrite_as_many_unnamed_responses(campaign, sheet, path):
    campaign.tell(sheet[:3], [[1, 2], [3, 4], [5, 6]])
    with pytest.warns(UserWarning, match="added beside"):
        campaign.tell(sheet[:2], sheet[["sag", "life"]][:2])
    expected = [[1, 2, 10, 100], [3, 4, 20, 200], [5, 6, NAN, NAN]]
    assert_array_equal(Campaign(BOUNDS, path).y, expected)


def test_a_run_that_lacked_a_response_is_done_once_it_is_told(campaign, sheet):
    campaign.tell(sheet, sheet[["sag", "life"]].assign(life=NAN))
    campaign.tell(sheet[:2], sheet["life"][:2])
    campaign.tell({"id": 3}, {"sag": 31})
    assert statuses(campaign) == ["done", "done", "failed", "failed"]


def test_a_script_that_tells_old_runs_can_be_executed_twice(path):
    old = pd.DataFrame({"load": [1, 2, 2, 3], "span": 3, "sag": [27, 54, 54, NAN]})
    for n in (6, 8):
        campaign = Campaign(BOUNDS, path, rng=0)
        with pytest.warns(UserWarning, match="4 in all") if n == 8 else contextlib.nullcontext():
            campaign.tell(old, old["sag"])
        campaign.retry().drop(1).run(lambda run: -1, n, verbose=False)
        assert campaign.y.tolist() == [54, 54] + [-1] * (n - 2)


@pytest.mark.parametrize("names", [["sag"], ["sag", "life"]])
def test_a_blank_in_a_sheet_without_ids_is_warned_of_too(names, campaign):
    old = pd.DataFrame({"load": [1, 2], "span": 3, "sag": [27, 54], "life": [5, 6]})
    campaign.tell(old, old[names])
    with pytest.warns(UserWarning, match="erase a recorded value, tell it with its run's id"):
        campaign.tell(old, old.assign(sag=[27, NAN])[names])
    assert campaign.y[:2, 0].tolist() == [27, 54]


def test_rows_without_ids_add_replicates_and_fill_in_responses(campaign):
    row = {"load": 2, "span": 3}
    campaign.tell([row], {"sag": [5]})
    with pytest.warns(UserWarning, match=r"ids \[1\] .*replicates=True"):
        campaign.tell([row] * 3, {"sag": [5, 5, 6]})
    campaign.tell([row] * 2, {"life": [7, 8]})
    assert_array_equal(campaign.y, [[5, 7], [5, 8], [6, NAN]])


PASSES = [1, 1, 0, 1, 1, 1, 0, 1, 1, 1]


@pytest.mark.parametrize("form", [lambda row, y: (row, y), lambda row, y: ([row], [{"ok": y}])])
def test_single_rows_are_replicates_unless_the_script_is_executed_again(form, campaign, path):
    row = {"load": 2, "span": 3}
    for y in PASSES:
        campaign.tell(*form(row, y))
    assert campaign.y.ravel().tolist() == PASSES
    again = Campaign(BOUNDS, path)
    for y in PASSES:
        with pytest.warns(UserWarning, match="skipped"):
            again.tell(*form(row, y))
    again.tell(*form(row, 0))
    assert again.y.ravel().tolist() == [*PASSES, 0]


def test_a_script_that_tells_a_run_one_response_at_a_time_can_be_executed_twice(campaign, path):
    row = {"load": 2, "span": 3}
    results = [{"sag": 5}, {"life": 7}]
    for y in results:
        campaign.tell(row, y)
    again = Campaign(BOUNDS, path)
    for y in results:
        with pytest.warns(UserWarning, match="skipped"):
            again.tell(row, y)
    assert again.y.tolist() == [[5, 7]]


@pytest.mark.parametrize("y", [{"sag": [5]}, pd.DataFrame({"sag": [5]})])
def test_a_table_of_one_row_is_recorded_once(y, campaign):
    campaign.tell([[2, 3]], y)
    with pytest.warns(UserWarning, match="replicates=True"):
        campaign.tell([[2, 3]], y)
    assert campaign.y.tolist() == [[5]]


def test_replicates_makes_every_row_without_an_id_a_new_run(campaign, path):
    rows = [{"load": 2, "span": 3}] * 2
    campaign.tell(rows, {"sag": [5, 6]})
    campaign.tell(rows, {"sag": [5, 6]}, replicates=True)
    Campaign(BOUNDS, path).tell(rows[0], {"sag": 5}, replicates=True)
    campaign.tell([rows[0] | {"id": 1}, rows[0]], {"life": [7, 8]}, replicates=True)
    assert_array_equal(campaign.y, [[5, 7], [6, NAN], [5, NAN], [6, NAN], [5, NAN], [NAN, 8]])
    with pytest.raises(ValueError, match="replicates must be"):
        campaign.tell(rows, [1, 2], replicates="yes")


def test_another_campaigns_frame_is_refused_and_can_be_imported(campaign, sheet):
    campaign.tell(sheet, sheet["sag"])
    other = Campaign(BOUNDS, rng=1)
    other.tell(other.ask(4)[:3], [1, 2, 3])
    frame = other.to_frame()
    with pytest.raises(ValueError, match=r"another campaign.*drop\(columns='id'\)"):
        campaign.tell(frame, frame["y"])
    campaign.tell(frame.drop(columns="id"), frame["y"])
    assert campaign.y.tolist() == [10, 20, 30, 40, 1, 2, 3]


def test_a_foreign_sheet_is_refused_though_its_runs_are_near_in_some_factor():
    campaign = Campaign(BOUNDS)
    campaign.tell([[1, 2], [5, 4], [3, 3]], [1, 2, 3])
    with pytest.raises(ValueError, match="another campaign: 3 of its 3"):
        campaign.tell({"id": [1, 2, 3], "load": [1.1, 2, 5], "span": [4, 3.95, 2]}, [4, 5, 6])


@pytest.mark.parametrize(
    "correct",
    [
        lambda sheet: sheet[:1].assign(load=9.0, span=9.0, sag=1.0),
        lambda sheet: sheet.assign(load=9.0, sag=1.0),
        lambda sheet: sheet.round(1).assign(sag=1.0),
        lambda sheet: sheet.round().assign(sag=1.0),
        lambda sheet: sheet.assign(load=9.0, span=9.0),
    ],
)
def test_corrections_are_not_taken_for_another_campaign(correct, campaign, sheet):
    campaign.tell(sheet, sheet["sag"])
    corrected = correct(sheet)
    campaign.tell(corrected, corrected["sag"])
    columns = ["load", "span", "sag"]
    assert campaign.to_frame()[columns][: len(corrected)].equals(corrected[columns])


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (["1.250", "980,5"], "may mark thousands"),
        ({"sag": ["1.250", "2"], "life": ["3", "980,5"]}, "may mark thousands"),
        (pd.DataFrame([[1, 2], [3, 4]], columns=["sag", "sag"]), "distinct headings"),
    ],
)
def test_numbers_that_could_be_misread_are_refused(y, message, campaign):
    with pytest.raises(ValueError, match=message):
        campaign.tell([[1, 2], [2, 3]], y)
    assert len(campaign.y) == 0


def test_a_blank_column_that_erases_values_is_warned_of(campaign, sheet):
    campaign.tell(sheet[:2], sheet["sag"][:2])
    with pytest.warns(UserWarning, match=r"erased values of the runs with the ids \[1, 2\]"):
        campaign.tell(sheet, sheet["sag"] * NAN)
