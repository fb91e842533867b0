"""The picture of how well a surrogate predicts the runs that it leaves out."""

from typing import TYPE_CHECKING

import numpy as np
from sklearn.utils.validation import check_is_fitted

from lattice_sampler._learning.surrogate import Surrogate
from lattice_sampler.plot._matplotlib import import_pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_validation(model: Surrogate, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a surrogate's leave-one-out predictions against its responses.

    Points on the diagonal are runs that the others predict well. The legend gives the
    root-mean-square error. Several responses are each drawn in their own standard
    deviations from their mean.

    Parameters
    ----------
    model : Surrogate
        Fitted.
    ax : matplotlib.axes.Axes, optional
        By default, new axes.

    Returns
    -------
    matplotlib.axes.Axes
    """
    pyplot = import_pyplot()
    if not isinstance(model, Surrogate):
        raise ValueError(f"model must be a fitted Surrogate, got {model!r}.")
    check_is_fitted(model)
    responses, predictions = (
        values.reshape(len(values), -1).T
        for values in (model._learnt().responses, model.loo_predictions_)
    )
    several = len(responses) > 1
    axes = pyplot.subplots(layout="constrained")[1] if ax is None else ax
    for k, (y, predicted) in enumerate(zip(responses, predictions, strict=True)):
        y, predicted = y[~np.isnan(y)], predicted[~np.isnan(y)]
        label = f"response {k}: " * several + f"RMSE {np.sqrt(np.mean((predicted - y) ** 2)):.3g}"
        mean, spread = (y.mean(), y.std() or 1) if several else (0, 1)
        axes.scatter((y - mean) / spread, (predicted - mean) / spread, s=16, label=label)
    middle = float(np.mean(axes.get_xlim()))
    axes.axline((middle, middle), slope=1, color="0.6", linewidth=1, zorder=0)
    unit = ", standardised" * several
    axes.set(xlabel=f"response{unit}", ylabel=f"leave-one-out prediction{unit}")
    axes.legend()
    return axes
