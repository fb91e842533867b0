"""The picture of what each factor does to a response."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.model import Model
from lattice_sampler._learning.sensitivity.indices import Indices
from lattice_sampler._learning.sensitivity.main_effects import MainEffects
from lattice_sampler._learning.sensitivity.result import check_effects
from lattice_sampler._learning.surrogate import Surrogate
from lattice_sampler._learning.uncertainty.distributions import Distributions
from lattice_sampler._learning.uncertainty.fit_quality import fit_quality
from lattice_sampler._learning.uncertainty.printing import response_labels
from lattice_sampler.plot._main_effect import PLAIN_POWERS, draw_main_effect
from lattice_sampler.plot._matplotlib import import_pyplot
from lattice_sampler.plot._responses import response_position

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# So many panels are legible across a page. One response gets two rows, and several get one each.
COLUMNS = 4
# More rows than this do not fit on a page.
MAX_RESPONSES = 6
PANEL_INCHES = 2.4
CAPTION = "Main effects with 95% intervals, about the dashed mean. Shares are of the variance."


def _chosen_responses(response: Any, count: int, names: list[str] | None) -> list[int]:
    if response is None:
        if count > MAX_RESPONSES:
            raise ValueError(
                f"The model has {count} responses, and a figure holds up to {MAX_RESPONSES}. "
                "Choose one with response=."
            )
        return list(range(count))
    return [response_position(response, count, names)]


def _percent(share: float) -> str:
    return f"{share:.1%}" if 0 < share < 0.095 else f"{share:.0%}"


def _draw_response(grid: Array, model: Model, distributions: Distributions, label: str) -> float:
    """Fill a grid of axes, and return the largest total index of a factor that is left out."""
    first, total = Indices(model, distributions).estimates[..., 0]
    ranked = sorted(distributions.varying, key=lambda k: -total[k])
    effects = MainEffects(model, distributions)
    for axes, k in zip(grid.flat, ranked, strict=False):
        factor = distributions.cube.factors[distributions.varying.index(k)]
        axes.axhline(effects.mean, color="0.6", linewidth=0.8, linestyle="--")
        draw_main_effect(axes, distributions.names[k], factor, effects.of(k))
        axes.set_title(f"total {_percent(total[k])}, alone {_percent(first[k])}", fontsize="medium")
        axes.grid(axis="y", color="0.92")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    for axes in grid.flat[len(ranked) :]:
        axes.remove()
    for axes in grid[:, 0]:
        axes.set_ylabel(label, parse_math=False)
        axes.ticklabel_format(axis="y", scilimits=PLAIN_POWERS, useOffset=False)
    return float(total[ranked[grid.size :]].max(initial=0))


def plot_effects(model: Surrogate, *, response: int | str | None = None) -> "Figure":
    """Draw each factor's main effect: the mean response at each of its values.

    The mean is over the distributions of the other factors, and its band is a 95% interval.
    Panels share one scale, and are ordered by total Sobol index. Each gives that index, and the
    first-order one as "alone". Up to eight factors are shown, or four for each of several
    responses. The caption gives the cross-validated R², with a warning if that is too low.

    Parameters
    ----------
    model : Surrogate
        Fitted.
    response : int or str, optional
        The position or the name of the response to draw. By default all, if there are up to six.

    Returns
    -------
    matplotlib.figure.Figure
    """
    pyplot = import_pyplot()
    if not isinstance(model, Surrogate):
        raise ValueError(f"model must be a fitted Surrogate, got {model!r}.")
    fitted = model._learnt()
    distributions = Distributions(fitted.encoder, getattr(model, "feature_names_in_", None))
    whole, names = fitted.model, fitted.response_names
    count = len(whole.scales)
    chosen = _chosen_responses(response, count, names)
    check_effects(whole, distributions)
    labels = ["response"] if count == 1 and not names else response_labels(names, count)
    quality = fit_quality(fitted, model.noise_, model.n_jobs)
    quality.warn_if_poor(labels, chosen)

    rows_each = 2 if len(chosen) == 1 and len(distributions.varying) > COLUMNS else 1
    columns = min(math.ceil(len(distributions.varying) / rows_each), COLUMNS)
    rows = rows_each * len(chosen)
    figure, grid = pyplot.subplots(
        rows,
        columns,
        figsize=(PANEL_INCHES * max(columns, 2) + 1, PANEL_INCHES * rows + 0.5),
        sharey="all" if len(chosen) == 1 else "row",
        squeeze=False,
        layout="constrained",
        gridspec_kw={"hspace": 0.1, "wspace": 0.06},
    )
    largest_hidden = max(
        _draw_response(own, whole.only(np.arange(count) == k), distributions, f"mean {labels[k]}")
        for k, own in zip(chosen, np.split(grid, len(chosen)), strict=True)
    )
    caption = CAPTION
    if (hidden := len(distributions.varying) - rows_each * columns) > 0:
        caption += (
            f"\nNot shown: {hidden} of {len(distributions.varying)} factors, "
            f"with totals of up to {_percent(largest_hidden)}."
        )
    if not np.isnan(quality.r2[chosen]).all():
        scores = [
            f"{quality.r2[k]:.3f}" + " (too low to trust)" * quality.is_poor[k].item()
            for k in chosen
        ]
        caption += "\n" + textwrap.fill(f"Cross-validated R²: {', '.join(scores)}.", len(CAPTION))
    figure.align_ylabels()
    figure.supxlabel(caption, fontsize="small", color="0.35")
    return figure
