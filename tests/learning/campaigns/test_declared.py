"""`responses=`, and results whose names differ from run to run."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from lattice_sampler import Campaign

BOUNDS = {"a": (0, 1), "b": (1, 3)}
NAN = np.nan
MODES = ["yield", "buckling"]


def made(results, **options):
    campaign = Campaign(BOUNDS, rng=0, **options)
    return campaign.run(lambda _, k: results[k - 1], len(results), pass_id=True, verbose=False)


@pytest.mark.usefixtures("quick_choices")
class TestDeclaredNames:
    def test_any_may_be_absent_and_their_order_is_that_of_y(self, tmp_path):
        results = [{"error": 3}, {"buckling": 1}, {"Yield": 2}, {"buckling": 3, "yield": 4}, [5, 6]]
        campaign = made(results, responses=MODES, path=tmp_path / "runs")
        expected = [[NAN, NAN], [NAN, 1], [2, NAN], [4, 3], [5, 6]]
        for twin in (campaign, Campaign(BOUNDS, tmp_path / "runs")):
            assert_array_equal(twin.y, expected)
        frame = campaign.to_frame()
        assert list(frame["status"]) == ["failed", *["done"] * 4]
        assert "{'error': 3}" in frame["message"][0]

    def test_they_hold_before_any_result_and_in_a_pickle(self):
        campaign = pickle.loads(pickle.dumps(Campaign(BOUNDS, responses=MODES)))
        assert campaign.y.shape == (0, 2)
        runs = pd.DataFrame(campaign.ask(2))
        campaign.tell(runs, pd.Series([1.0, 2.0], name="buckling"))
        twin = pickle.loads(pickle.dumps(campaign))
        twin.tell(twin.to_frame(), twin.to_frame())
        assert_array_equal(twin.y, [[NAN, 1], [NAN, 2]])

    def test_another_name_is_left_out_with_a_warning(self):
        with pytest.warns(UserWarning, match="responses= does not declare") as caught:
            campaign = made([{"yield": 1, "log": "fine"}] * 3, responses=MODES)
        assert len(caught) == 1
        assert campaign.to_frame()["message"][2] == "left out: {'log': 'fine'}"
        with pytest.warns(UserWarning, match=r"y names \['mass'\]"):
            campaign.tell({"id": 1}, {"buckling": 2, "mass": 3})
        with pytest.raises(ValueError, match=r"names \['mass'\], but responses declares"):
            campaign.tell({"id": [2]}, pd.Series([3], name="mass"))
        assert_array_equal(campaign.y, [[1, 2], [1, NAN], [1, NAN]])

    @pytest.mark.parametrize(
        ("result", "row"),
        [([1, 2], [1, 2]), ({"mass": 3, "buckling": 2}, [NAN, 2, 3]), (1, None)],
    )
    def test_they_can_be_declared_for_an_existing_file(self, result, row, tmp_path):
        made([result], path=tmp_path / "runs")
        if row is None:
            with pytest.raises(ValueError, match="responses has 2 names"):
                Campaign(BOUNDS, tmp_path / "runs", responses=MODES)
            return
        Campaign(BOUNDS, tmp_path / "runs", responses=MODES).tell([[0, 2]], [{"yield": 9}])
        y = Campaign(BOUNDS, tmp_path / "runs", responses=MODES).y
        assert_array_equal(y, [row, [9, NAN, NAN][: len(row)]])

    def test_without_them_a_result_of_other_names_is_kept_and_warned_of_once(self):
        results = [{"buckling": 1}, {"buckling": 2}, {"yield": 3}, {"buckling": 4}, {"yield": 5}]
        with pytest.warns(UserWarning, match="responses=") as caught:
            campaign = made(results)
        assert len(caught) == 1
        assert "{'yield': 5}" in campaign.to_frame()["message"][4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"responses": bad}, "list of one or more names") for bad in ("cost", [], [1], {"a"})),
        ({"responses": ["cost", "cost"]}, "distinct"),
        ({"responses": ["cost"], "goal": {"mass": "min"}}, r"goal names \['mass'\]"),
    ],
)
def test_bad_names_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Campaign(BOUNDS, **options)


@pytest.mark.parametrize("responses", [None, ["mass", "stress"]])
def test_a_limit_may_name_a_response_that_the_first_results_lack(responses, recwarn):
    results = [{"mass": k} | ({"stress": 9 - k} if k > 6 else {}) for k in range(1, 10)]
    campaign = made(results, goal={"mass": "min", "stress": (None, 1)}, responses=responses)
    assert campaign.best["mass"] == 8
    assert any("goal limits ['stress']" in str(w.message) for w in recwarn) == (responses is None)


@pytest.mark.slow
def test_each_declared_response_is_learnt_where_it_is_given():
    def simulate(run):
        return {"buckling": run["b"]} if run["a"] < 0.5 else {"yield": 2 * run["b"]}

    campaign = Campaign(BOUNDS, responses=MODES, rng=0).run(simulate, 24, verbose=False)
    assert set(campaign.to_frame()["status"]) == {"done"}
    assert campaign.model.predict([[0.8, 2], [0.2, 2]]).diagonal() == pytest.approx(
        [4, 2], rel=0.02
    )
