"""The picture of how well a surrogate predicts the runs that it leaves out."""

from typing import TYPE_CHECKING

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._learning.models.validation import cross_validated
from lattice_sampler._learning.surrogate import Surrogate
from lattice_sampler.plot._matplotlib import import_pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# With more runs the parameters overfit little, and ten further fits would take minutes.
_MAX_REFITTED_RUNS = 1000


def _held_out(model: Surrogate) -> tuple[Array, Array, str]:
    """Return responses and their predictions, with a column for each, and the method's name."""
    fitted = model._learnt()
    data = fitted.observations
    if data is not None and 1 < len(np.unique(data.inputs.values, axis=0)) <= _MAX_REFITTED_RUNS:
        return data.y, cross_validated(data, fitted.warp, model.n_jobs), "cross-validated"
    shape = len(fitted.responses), -1
    return fitted.responses.reshape(shape), model.loo_predictions_.reshape(shape), "leave-one-out"


def plot_validation(model: Surrogate, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a surrogate's cross-validated predictions against its responses.

    The model is fitted ten more times, each without a tenth of the runs, which it then
    predicts. Above 1,000 distinct runs, and for a pickle from before 0.4.0, the picture shows
    `loo_predictions_` instead, and its axis says so.

    The legend gives the root-mean-square error. Several responses are each drawn in their own
    standard deviations from their mean.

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
    responses, predictions, method = _held_out(model)
    several = responses.shape[1] > 1
    axes = pyplot.subplots(layout="constrained")[1] if ax is None else ax
    for k, (y, predicted) in enumerate(zip(responses.T, predictions.T, strict=True)):
        is_drawn = ~np.isnan(y + predicted)
        if not is_drawn.any():
            continue
        y, predicted = y[is_drawn], predicted[is_drawn]
        label = f"RMSE {np.sqrt(np.mean((predicted - y) ** 2)):.3g}"
        if several:
            label = f"response {k}: {label}"
            mean = y.mean()
            spread = y.std() or 1
            y, predicted = (y - mean) / spread, (predicted - mean) / spread
        axes.scatter(y, predicted, s=16, label=label)
    middle = float(np.mean(axes.get_xlim()))
    axes.axline((middle, middle), slope=1, color="0.6", linewidth=1, zorder=0)
    unit = ", standardised" if several else ""
    axes.set(xlabel=f"response{unit}", ylabel=f"{method} prediction{unit}")
    axes.legend()
    return axes
