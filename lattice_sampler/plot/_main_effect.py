"""One panel of `plot_effects`: a factor's main effect, on an axis that suits the factor."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.sensitivity.main_effects import MainEffect
from lattice_sampler._space.factors.continuous import Factor, LogRange
from lattice_sampler._space.factors.discrete import Discrete

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Up to this many numeric levels are drawn as points.
FEW_LEVELS = 8
# They get a label each, unless one gap is over this many times another, and labels would collide.
LABELLED_UNEVENNESS = 3
# Numbers between these powers of ten are short enough to be written out.
PLAIN_POWERS = (-4, 6)
# About so many letters fit side by side under a panel.
PANEL_LETTERS = 24
# A logarithmic axis of fewer decades has too few powers of ten to be read by them alone.
FEW_DECADES = 2.5


def _unevenness(places: Array) -> float:
    gaps = np.diff(places)
    return float(gaps.max() / gaps.min()) if gaps.min() > 0 else math.inf


def _is_logarithmic(factor: Factor, values: Array) -> bool:
    """Tell whether a factor is log-uniform, or is log-normal or like it over a decade or more."""
    if isinstance(factor, LogRange):
        return True
    if values[0] <= 0 or values[-1] < 10 * values[0]:
        return False
    if isinstance(factor, Discrete):
        return _unevenness(np.log(values)) < _unevenness(values)
    return math.isclose(_unevenness(np.log(values)), 1, rel_tol=1e-6)


def _labels_fit(axes: "Axes", ticks: Array) -> bool:
    """Tell whether the labels of these ticks would leave a letter's space between them."""
    labels = axes.xaxis.get_major_formatter().format_ticks(ticks.tolist())
    letters = np.array([len(label) for label in labels])
    low, high, *places = axes.xaxis.get_transform().transform([*axes.get_xlim(), *ticks])
    room = PANEL_LETTERS * np.diff(places) / (high - low)
    return bool((room >= (letters[:-1] + letters[1:]) / 2 + 1).all())


def _set_ticks(axes: "Axes", is_discrete: bool) -> None:
    """Give a numeric axis as many round ticks as there is room to label."""
    from matplotlib import ticker

    low, high = axes.get_xlim()
    locator: ticker.Locator = ticker.MaxNLocator(4, steps=[1, 2, 5, 10], integer=is_discrete)
    if axes.get_xscale() == "log":
        decades = math.log10(high / low)
        if decades >= FEW_DECADES:
            return
        if decades >= 1:
            locator = ticker.LogLocator(subs=(1, 2, 5) if decades < 1.5 else (1, 3))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        axes.ticklabel_format(axis="x", scilimits=PLAIN_POWERS, useOffset=False)
    axes.xaxis.set_major_locator(locator)
    rounding = 1e-9 * (high - low)
    ticks = axes.get_xticks()
    ticks = ticks[(low - rounding <= ticks) & (ticks <= high + rounding)]
    stride = next(k for k in itertools.count(1) if _labels_fit(axes, ticks[::k]))
    axes.set_xticks(ticks[::stride])


def _label_levels(axes: "Axes", places: Array, levels: Array) -> None:
    labels = [f"{level:g}" if isinstance(level, float) else str(level) for level in levels]
    style: dict[str, Any]
    if len(labels) * max(map(len, labels)) <= PANEL_LETTERS:
        style = {}
    elif len(labels) <= FEW_LEVELS:
        style = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    else:
        style = {"rotation": 90, "fontsize": min(140 / len(labels), 10)}
    axes.set_xticks(places, labels, parse_math=False, **style)
    axes.set_xticks([], minor=True)


def _draw_points(axes: "Axes", places: Array, effect: MainEffect) -> None:
    axes.errorbar(places, effect.means, effect.half_widths, fmt="o", color="C0", capsize=3)
    axes.set_xmargin(0.5 / len(places))


def _draw_ordered(axes: "Axes", factor: Factor, effect: MainEffect) -> None:
    values = effect.values.astype(float)
    is_logarithmic = _is_logarithmic(factor, values)
    if is_logarithmic:
        axes.set_xscale("log")
    has_few_levels = isinstance(factor, Discrete) and factor.count <= FEW_LEVELS
    if has_few_levels:
        _draw_points(axes, values, effect)
    else:
        low = effect.means - effect.half_widths
        high = effect.means + effect.half_widths
        axes.fill_between(values, low, high, color="C0", alpha=0.25, linewidth=0)
        axes.plot(values, effect.means, color="C0")
        axes.set_xmargin(0)
    places = np.log(values) if is_logarithmic else values
    if has_few_levels and _unevenness(places) <= LABELLED_UNEVENNESS:
        _label_levels(axes, values, effect.values)
    else:
        _set_ticks(axes, isinstance(factor, Discrete))


def draw_main_effect(axes: "Axes", name: str, factor: Factor, effect: MainEffect) -> None:
    """Draw a curve with its band, or a point with its interval for each of a few levels."""
    if isinstance(factor, Discrete) and not factor.ordered:
        shown = len(effect.values)
        _draw_points(axes, np.arange(shown), effect)
        _label_levels(axes, np.arange(shown), effect.values)
        if shown < factor.count:
            name = f"{name} ({shown} of {factor.count} levels)"
    else:
        _draw_ordered(axes, factor, effect)
    axes.set_xlabel(name, parse_math=False)
