import io

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import NotFittedError

from lattice_sampler import Campaign, Surrogate, make_design
from lattice_sampler.plot import plot_design, plot_effects, plot_separation

X = stats.qmc.LatinHypercube(2, rng=0).random(16)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def fit(X, y, bounds=(0, 1)):
    return Surrogate(bounds, warp=False).fit(X, y)


def panels(figure):
    return {axes.get_xlabel(): axes for axes in figure.axes}


def curve(axes):
    """Return the effect's x and y. The first line is the overall mean."""
    return axes.lines[1].get_xydata().T


def test_each_kind_of_factor_is_drawn_in_its_own_units():
    bounds = {
        "load": (10, 20),
        "fixed": (1, 1),
        "gap": stats.loguniform(0.01, 100),
        "alloy": ["B", "A", "C"],
        "heat": stats.norm(300, 10),
        "mesh": np.array([1, 10, 100]),
    }
    runs = make_design(45, bounds, rng=0, as_frame=True)
    y = runs["load"] + np.log10(runs["gap"]) + runs["heat"] / 5 + np.log10(runs["mesh"]) / 2
    y += runs["alloy"].map({"B": 12, "A": -12, "C": 0}).astype(float)
    drawn = panels(plot_effects(fit(runs, y, bounds)))

    assert list(drawn) == ["alloy", "load", "heat", "gap", "mesh"]
    assert [name for name in drawn if drawn[name].get_xscale() == "log"] == ["gap", "mesh"]
    assert len({axes.get_ylim() for axes in drawn.values()}) == 1
    assert [label.get_text() for label in drawn["alloy"].get_xticklabels()] == ["B", "A", "C"]
    assert drawn["alloy"].lines[1].get_linestyle() == "None"
    mean = 15 + 60 + 0.5
    effects = {
        "alloy": lambda _: [12, -12, 0],
        "load": lambda x: x - 15,
        "heat": lambda x: x / 5 - 60,
        "gap": np.log10,
        "mesh": lambda x: np.log10(x) / 2 - 0.5,
    }
    for name, effect in effects.items():
        x, means = curve(drawn[name])
        assert_allclose(means - mean, effect(x), atol=0.1)
    assert_allclose(curve(drawn["gap"])[0][[0, -1]], [0.01, 100])


@pytest.mark.parametrize(
    ("factor", "scale"),
    [(stats.lognorm(1), "log"), (stats.expon(), "linear"), (range(1, 100), "linear")],
)
def test_only_a_factor_that_is_even_in_its_logarithm_has_a_log_axis(factor, scale):
    runs = make_design(8, [factor], rng=0)
    assert plot_effects(fit(runs, runs[:, 0], [factor])).axes[0].get_xscale() == scale


def test_an_effect_averages_over_an_interaction_and_is_labelled_with_both_shares():
    runs = stats.qmc.LatinHypercube(2, rng=0).random(50)
    drawn = panels(plot_effects(fit(runs, runs[:, 0] * runs[:, 1] ** 2)))
    x, means = curve(drawn["x0"])
    assert_allclose(means, x / 3, atol=0.005)
    # The variance is 7/180, of which the square alone gives 4/180, and the interaction 1/135.
    assert drawn["x1"].get_title() == "total 76%, alone 57%"


def test_the_band_is_as_wide_as_the_uncertainty():
    x = np.linspace(0, 1, 6)[:, None]
    model = Surrogate((0, 1), noise=0.1, warp=False).fit(x, np.sin(4 * x[:, 0]))
    axes = plot_effects(model).axes[0]
    places = curve(axes)[0]
    outline = axes.collections[0].get_paths()[0].vertices
    widths = [np.ptp(outline[outline[:, 0] == place, 1]) for place in places]
    assert_allclose(widths, 2 * 1.96 * model.predict(places[:, None], True)[1], rtol=0.25)


def test_of_many_factors_the_leading_ones_are_shown():
    runs = stats.qmc.LatinHypercube(10, rng=0).random(30)
    figure = plot_effects(fit(runs, runs @ np.arange(1, 11)))
    assert list(panels(figure)) == [f"x{k}" for k in range(9, 1, -1)]
    assert "2 of 10 factors, with totals of up to 1.0%" in figure.get_supxlabel()


def test_several_responses_get_a_row_each_or_one_is_chosen():
    model = fit(X, X * [1, 100])
    grid = np.reshape(plot_effects(model).axes, (2, 2))
    assert [axes.get_xlabel() for axes in grid.flat] == ["x0", "x1", "x1", "x0"]
    assert grid[0, 1].get_ylim()[1] < 2 < grid[1, 1].get_ylim()[1]
    chosen = plot_effects(model, response=1).axes[0]
    assert_allclose(curve(chosen), curve(grid[1, 0]))


@pytest.mark.slow
def test_a_campaigns_responses_are_known_by_name():
    campaign = Campaign({"a": (0, 1), "b": (0, 1)}, rng=0)
    campaign.run(lambda run: {"mass": run["a"], "stress": run["b"]}, 6, verbose=False)
    leading = plot_effects(campaign.model, response="stress").axes[0]
    assert (leading.get_xlabel(), leading.get_ylabel()) == ("b", "mean stress")
    assert str(campaign.model.sensitivity()).startswith("mass\n")


def test_runs_in_part_of_the_bounds_give_a_warning():
    with pytest.warns(UserWarning, match="only part of the bounds"):
        plot_effects(fit(X / 3, X[:, 0]))


@pytest.mark.parametrize(
    ("y", "response", "message"),
    [
        (X, 2, "response must be a position from 0 to 1"),
        (X, True, "got True"),
        (X, "mass", "the responses have no names"),
        ({"cost": X[:, 0]}, "mass", r"or one of \['cost'\]"),
        (X[:, :1] * np.arange(1, 8), None, "7 responses.*Choose one with response="),
    ],
)
def test_a_bad_response_opens_no_figure(y, response, message):
    with pytest.raises(ValueError, match=message):
        plot_effects(fit(X, y), response=response)
    assert not pyplot.get_fignums()


def test_the_model_must_be_a_fitted_surrogate():
    with pytest.raises(ValueError, match="model must be a fitted Surrogate"):
        plot_effects(X)
    with pytest.raises(NotFittedError):
        plot_effects(Surrogate())


@pytest.mark.parametrize(
    "factors",
    [
        [
            stats.loguniform(*ends)
            for ends in [(1e-5, 1e-3), (2e-4, 9e-3), (1e4, 3e6), (1e-4, 9e-4)]
        ],
        [(1e-4, 1.2e-3), (-900_000, -100_000), (1.0001, 1.0009), stats.loguniform(1e-9, 1e9)],
    ],
)
def test_tick_labels_do_not_run_together(factors):
    runs = make_design(16, factors, rng=0)
    figure = plot_effects(fit(runs, stats.rankdata(np.abs(runs[:, 2])), factors))
    figure.draw_without_rendering()
    for axes in figure.axes:
        low, high = axes.get_xlim()
        labels = [each for each in axes.get_xticklabels() if low <= each.get_position()[0] <= high]
        edges = np.ravel([label.get_window_extent().intervalx for label in labels])
        assert len(labels) >= 2
        assert np.diff(edges).min() > 2


def test_a_users_text_stays_text_in_every_picture():
    bounds = {"$a_$": (0, 1), "price": ["$5_$10", "_free"]}
    runs = make_design(12, bounds, as_frame=True, rng=0)
    effects = plot_effects(fit(runs, {"$y_$": runs["$a_$"]}, bounds))
    design = plot_design(runs, batches=runs["price"])
    separation = plot_separation({"$5_$10": X, "_free": X / 2}).figure
    for figure, legend in [
        (design, design.legends[0]),
        (separation, separation.axes[0].get_legend()),
    ]:
        figure.savefig(io.BytesIO())
        assert sorted(text.get_text() for text in legend.get_texts()) == bounds["price"]
    effects.savefig(io.BytesIO())
    assert [label.get_text() for label in panels(effects)["price"].get_xticklabels()] == bounds[
        "price"
    ]


def test_the_caption_says_how_far_to_trust_the_effects():
    model = fit(X, np.column_stack([X[:, 0], np.random.default_rng(0).normal(size=16)]))
    assert plot_effects(model, response=0).get_supxlabel().endswith("Cross-validated R²: 1.000.")
    with pytest.warns(UserWarning, match="R² is only .* for response 1"):
        assert plot_effects(model).get_supxlabel().endswith("(too low to trust).")
