import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.model_selection import LeaveOneOut, cross_val_predict

from lattice_sampler import Campaign, Categorical, Surrogate, make_design, metrics
from lattice_sampler.plot import plot_design, plot_progress, plot_separation, plot_validation

X = np.random.default_rng(0).random((12, 3))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("batches", [[8, 4], ["old"] * 8 + ["new"] * 4])
def test_pairs_are_drawn_and_coloured_by_batch(batches):
    figure = plot_design(X, batches=batches, names=list("abc"))
    assert len(figure.axes) == 6
    corner = next(ax for ax in figure.axes if (ax.get_xlabel(), ax.get_ylabel()) == ("a", "c"))
    first, second = corner.collections
    assert_allclose(second.get_offsets(), X[8:, [0, 2]])
    assert not np.array_equal(first.get_facecolor(), second.get_facecolor())
    assert len(figure.legends[0].get_texts()) == 2


def test_a_frame_names_factors_and_levels():
    frame = make_design(9, {"load": (0, 5), "alloy": ["low", "mid", "high"]}, as_frame=True, rng=0)
    last = plot_design(frame).axes[-1]
    assert last.get_xlabel() == "alloy"
    assert [label.get_text() for label in last.get_xticklabels()] == ["low", "mid", "high"]


def test_levels_of_mixed_types_keep_their_order():
    frame = make_design(9, {"x": (0, 5), "k": Categorical(["sqrt", None, 0.5])}, as_frame=True)
    labels = plot_design(frame).axes[-1].get_xticklabels()
    assert [label.get_text() for label in labels] == ["sqrt", "None", "0.5"]


def test_a_polars_enum_keeps_its_order():
    levels = ["low", "mid", "high"]
    frame = pl.DataFrame({"x": [1.0, 2.0], "k": pl.Series(["high", "low"], dtype=pl.Enum(levels))})
    assert [label.get_text() for label in plot_design(frame).axes[-1].get_xticklabels()] == levels


def test_validation_draws_what_a_model_fitted_without_each_run_predicts():
    runs = X[:7, :2]
    y = np.append(np.sin(3 * runs[:-1, 0]) + runs[:-1, 1], np.nan)
    given = pyplot.subplots()[1]
    assert plot_validation(Surrogate((0, 1), warp=False).fit(runs, y), ax=given) is given
    expected = cross_val_predict(Surrogate((0, 1), warp=False), runs[:-1], y[:-1], cv=LeaveOneOut())
    assert_allclose(given.collections[0].get_offsets().T, [y[:-1], expected], rtol=1e-4)
    error = np.sqrt(np.mean((expected - y[:-1]) ** 2))
    assert given.collections[0].get_label() == f"RMSE {error:.3g}"
    assert len(plot_validation(Surrogate(warp=False).fit(X, X[:, :2] ** 2)).collections) == 2


def test_validation_of_a_model_that_was_stored_without_its_runs_says_what_it_shows():
    stored = pickle.loads(
        Path(__file__).with_name("stored").joinpath("format_3.pickle").read_bytes()
    )
    model = stored["surrogates"][0][0]
    axes = plot_validation(model)
    assert axes.get_ylabel() == "leave-one-out prediction"
    assert_allclose(axes.collections[0].get_offsets()[:, 1], model.loo_predictions_)


@pytest.mark.slow
def test_progress_is_the_error_that_the_campaign_had_at_each_stage():
    def told(count):
        campaign = Campaign(dict.fromkeys("abc", (0, 1)), threshold={"v": 0.5}, rng=0)
        campaign.tell(X[:count], {"u": np.sin(3 * X[:count, 0]), "v": X[:count, 1] ** 2})
        return campaign

    given = pyplot.subplots()[1]
    assert plot_progress(told(9), ax=given) is given
    assert [line.get_label() for line in given.lines] == ["u: RMSE", "v: share on the wrong side"]
    assert list(given.lines[0].get_xdata()) == [6, 7, 8, 9]
    curves = np.column_stack([line.get_ydata() for line in given.lines])
    assert_allclose(curves[[1, 3]], [told(7).error, told(9).error])


def test_names_of_responses_stay_text():
    campaign = Campaign({"a": (0, 1)})
    campaign.tell(X[:3, :1], {"$5_$10": X[:3, 1], "_spare": X[:3, 2]})
    axes = plot_progress(campaign)
    axes.figure.canvas.draw()
    texts = [text.get_text() for text in axes.get_legend().get_texts()]
    assert texts == ["$5_$10: RMSE", "_spare: RMSE"]


def test_separation_curves():
    given = pyplot.subplots()[1]
    assert plot_separation({"all": X, "half": X[:6]}, ax=given) is given
    assert [line.get_label() for line in given.lines] == ["all", "half"]
    assert_allclose(given.lines[1].get_ydata(), metrics.projective_separation(X[:6]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot_design(X, batches=[5, 5]), "batches must be"),
        (lambda: plot_design(X, names=["a"]), "names has 1"),
        (lambda: plot_design(X[0]), "X must be 2-D"),
        (lambda: plot_validation(X), "model must be"),
        (lambda: plot_validation(Surrogate()), "not fitted"),
        (lambda: plot_progress(X), "campaign must be"),
        (lambda: plot_progress(Campaign({"a": (0, 1)})), "needs 2 runs"),
        (lambda: plot_separation(X), "designs must be"),
    ],
)
def test_bad_input_opens_no_figure(call, message):
    with pytest.raises(ValueError, match=message):
        call()
    assert not pyplot.get_fignums()


@pytest.mark.slow
def test_the_extras_are_optional():
    script = """
import sys
class Absent:
    def find_spec(name, path, target=None):
        if name in ("matplotlib", "pandas"):
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent)
import lattice_sampler as ls
X = ls.make_design(5, [(0, 1), ["a", "b"]])
print(ls.Campaign({"a": (0, 1)}).run(lambda run: run["a"], 6).X.shape)
for call in (lambda: ls.plot.plot_design(X), lambda: ls.make_design(5, (0, 1), as_frame=True)):
    try:
        call()
    except ImportError as error:
        print(error)
"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "(6, 1)" in output
    assert "pip install matplotlib" in output
    assert "pip install pandas" in output
