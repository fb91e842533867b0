"""Quantities: a response keeps its first unit, and later values are converted to it."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lattice_sampler import Campaign, UnitCubeScaler, next_batch
from lattice_sampler._learning.campaigns import planner
from lattice_sampler._learning.responses import read_responses

pint = pytest.importorskip("pint")
Q = pint.Quantity
BOUNDS = {"load": (1, 5), "span": (2, 4)}
pytestmark = pytest.mark.usefixtures("quick_choices")


@pytest.fixture
def opened(tmp_path):
    """Open one file anew at each call."""
    return lambda: Campaign(BOUNDS, tmp_path / "runs", rng=0)


def tell(campaign, y, n=2):
    campaign.tell(campaign.ask(n), y)


@pytest.mark.parametrize(
    "form",
    [
        lambda sag: sag,
        list,
        lambda sag: sag.reshape(2, 1),
        lambda sag: pd.Series(list(sag), name="sag", dtype=object),
        lambda sag: {"sag": sag, "life": Q([1, 2], "hour")},
        lambda sag: [{"sag": value, "count": 3} for value in sag],
        lambda sag: [(value, Q(np.nan, "kg")) for value in sag],
    ],
)
def test_told_quantities_are_kept_in_their_first_unit(form, opened):
    for sag in (Q([900, 800], "mm"), Q([7, 6], "mm"), Q([1.2, 2], "m")):
        tell(opened(), form(sag))
    assert_allclose(opened().y.reshape(6, -1)[:, 0], [900, 800, 7, 6, 1200, 2000])


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([Q(900, "mm"), Q(1.2, "m"), 5], [900, 1200, 5]),
        ([5, Q(900, "mm"), Q(1.2, "m")], [5, 900, 1200]),
        ([Q(np.nan, "m"), Q(900, "mm"), Q(1.2, "m")], [np.nan, 900, 1200]),
        ([Q(0.5, ""), Q(20, "percent"), Q(1, "")], [0.5, 0.2, 1]),
        ([Q(20, "degC"), Q(300, "K"), Q(32, "degF")], [20, 26.85, 0]),
    ],
)
def test_mixed_units_are_converted(values, expected, opened):
    told = Campaign(BOUNDS)
    tell(told, values, 3)
    for n in (2, 3):
        opened().run(lambda run, key: values[key - 1], n, pass_id=True, verbose=False)
    for campaign in (told, opened()):
        assert_allclose(campaign.y, expected, atol=1e-9)


def test_a_unit_outlasts_a_new_name_a_new_response_and_a_pickle():
    campaign = Campaign(BOUNDS)
    tell(campaign, Q([900], "mm"), 1)
    tell(campaign, {"sag": Q([1], "m")}, 1)
    campaign.tell({"id": 2}, {"life": Q(2, "hour")})
    campaign = pickle.loads(pickle.dumps(campaign))
    campaign.tell({"id": 1}, {"life": Q(30, "minute"), "sag": Q(80, "cm")})
    assert_allclose(campaign.y, [[800, 0.5], [1000, 2]])


def test_the_way_that_units_are_shown_does_not_matter(opened, monkeypatch):
    monkeypatch.setattr(pint.get_application_registry().formatter, "default_format", "~L")
    tell(opened(), [Q(900, "mm"), Q(1.2, "m")])
    assert_allclose(opened().y, [900, 1200])


def test_a_unit_that_cannot_be_converted_is_refused_and_its_value_is_shown(opened):
    with pytest.raises(ValueError, match=r"y, row 1 .* 3 kilogram.* converted to 'millimeter'"):
        tell(opened(), [Q(900, "mm"), Q(3, "kg")])
    assert len(opened().y) == 0
    values = iter([Q(900, "mm"), Q(3, "kg")])
    campaign = opened().run(lambda run: next(values), 2, verbose=False)
    assert_array_equal(campaign.y, [900, np.nan])
    assert "3 kilogram" in campaign.to_frame()["message"].iloc[-1]


@pytest.mark.parametrize(("unit", "message"), [("meter", "is in meter"), (["meter"], "y_unit is")])
def test_a_line_whose_unit_does_not_fit_is_named(unit, message, opened, tmp_path):
    tell(opened(), Q([900, 800], "mm"))
    line = {"id": 3, "status": "done", "x": {"load": 1, "span": 2}, "y": 1.2, "y_unit": unit}
    with open(tmp_path / "runs", "a") as file:
        print(json.dumps(line), file=file)
    with pytest.raises(ValueError, match=f"line 6.*{message}"):
        opened()


@pytest.mark.filterwarnings("ignore:The unit of the quantity is stripped")
@pytest.mark.parametrize(
    "form",
    [
        lambda unit: {"load": [1, 2], "Span": Q([2, 3], unit), "room": Q([20, 21], "degC")},
        lambda unit: Q([[1, 2], [2, 3]], unit),
        lambda unit: [Q([1, 2], unit), Q([2, 3], unit)],
    ],
)
def test_factors_must_keep_their_unit(form, opened):
    opened().tell(form("m"), [1, 2])
    opened().tell(form("m"), [3, 4])
    with pytest.raises(ValueError, match="is in millimeter, but was in meter before"):
        opened().tell(form("mm"), [5, 6])
    assert opened().X.tolist() == [[1, 2], [2, 3]] * 2


def test_only_rows_that_would_lose_their_units_must_share_one():
    with pytest.raises(ValueError, match="several units"):
        UnitCubeScaler((0, 1000)).fit([Q([900], "mm"), Q([1.2], "m")])
    cells, _ = read_responses([Q(50, "percent"), Q(20, "permille")], np.ones(2, dtype=bool))
    assert_allclose(cells[:, 0], [0.5, 0.02])


def told_line(unit, **options):
    """A campaign of 15 runs whose first response is 200 times the load, in a unit."""
    campaign = Campaign(BOUNDS, rng=0, **options)
    runs = pd.DataFrame(campaign.ask(15))
    campaign.tell(runs, {"sag": Q(200 * runs["load"].to_numpy(), unit)})
    return campaign


@pytest.mark.parametrize("form", [lambda t: t, lambda t: [t], lambda t: {"sag": t}])
def test_a_threshold_is_converted(form, monkeypatch):
    monkeypatch.setattr(planner, "estimated_errors", lambda model, region, given, rng: given)
    assert told_line("mm", threshold=form(Q(0.5, "m"))).error == pytest.approx([500])


@pytest.mark.parametrize(
    ("unit", "threshold", "within", "beyond"),
    [
        ("mm", None, Q(0.0011, "m"), Q(900, "um")),
        ("degC", None, [Q(1.1, "K")], {"sag": Q(1.7, "delta_degF")}),
        ("K", None, Q(1.1, "degC"), Q(0.9, "degC")),
        ("mm", 600, Q(110, "percent"), Q(90, "percent")),
    ],
)
def test_tol_is_converted_as_a_difference(unit, threshold, within, beyond, monkeypatch):
    monkeypatch.setattr(planner.Planner, "errors", lambda *_: np.ones(1))
    for tol, count in [(within, 15), (beyond, 16)]:
        campaign = told_line(unit, threshold=threshold)
        assert len(campaign.run(lambda run: {"sag": 1}, 16, tol=tol, verbose=False).y) == count


def test_a_goals_limits_are_converted():
    campaign = Campaign(BOUNDS, goal={"mass": "min", "sag": (Q(900, "mm"), Q(1.2, "m"))})
    tell(campaign, {"mass": [1, 3, 2, 4], "sag": Q([80, 95, 130, 110], "cm")}, 4)
    assert campaign.best["id"] == 2


def test_a_threshold_of_another_dimension_is_refused():
    with pytest.raises(ValueError, match=r"threshold is 3 kilogram.* converted to 'millimeter'"):
        told_line("mm", threshold=Q(3, "kg")).run(len, 16, verbose=False)


@pytest.mark.filterwarnings("ignore:The unit of the quantity is stripped")
def test_next_batch_converts_a_threshold_and_a_limit_too():
    X = np.linspace(0, 1, 6)[:, None]
    y = {"mass": Q(2 - X[:, 0], "kg"), "sag": Q(1000 * X[:, 0], "mm")}
    for aim, limit in (("threshold", lambda x: [None, x]), ("goal", lambda x: ["min", (None, x)])):
        given, plain = (
            next_batch(1, (0, 1), X, y, rng=0, **{aim: limit(x)}) for x in (Q(0.5, "m"), 500)
        )
        assert given == plain
    with pytest.raises(ValueError, match=r"threshold is 3 kilogram.* converted to 'millimeter'"):
        next_batch(1, (0, 1), X, y["sag"], threshold=Q(3, "kg"))
