"""The picture that compares designs by their separation in projections."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lattice_sampler._common.validation import check_matrix
from lattice_sampler.metrics import projective_separation
from lattice_sampler.plot._matplotlib import add_legend, import_pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_separation(designs: Mapping[str, ArrayLike], *, ax: "Axes | None" = None) -> "Axes":
    """Draw each design's worst separation against the order of the projection.

    Parameters
    ----------
    designs : dict of label to array_like of shape (n, d)
        In the unit cube, or in any one set of comparable units.
    ax : matplotlib.axes.Axes, optional
        By default, new axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    pyplot = import_pyplot()
    if not isinstance(designs, Mapping) or not designs:
        raise ValueError("designs must be a non-empty dict of label to design.")
    curves = {
        label: projective_separation(check_matrix(design, f"designs[{label!r}]", 2))
        for label, design in designs.items()
    }
    axes = pyplot.subplots(layout="constrained")[1] if ax is None else ax
    earlier, earlier_labels = axes.get_legend_handles_labels()
    lines = [
        axes.plot(np.arange(1, len(curve) + 1), curve, marker="o", label=str(label))[0]
        for label, curve in curves.items()
    ]
    if any(curve.any() for curve in curves.values()):
        axes.set_yscale("log")
    axes.set(xlabel="factors in the projection", ylabel="worst separation")
    axes.locator_params(axis="x", integer=True)
    add_legend(axes, earlier + lines, [*earlier_labels, *map(str, curves)])
    return axes
