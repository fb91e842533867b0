"""Propagate the distributions of the factors through a model and through its sample paths."""

from typing import Any

import numpy as np

from lattice_sampler._common.progress import Progress, warn
from lattice_sampler._common.tight_loop import tight_loop
from lattice_sampler._common.typing import Array
from lattice_sampler._common.validation import check_reals
from lattice_sampler._learning.fitted import Fitted
from lattice_sampler._learning.models.model import Model
from lattice_sampler._learning.uncertainty.distributions import Distributions, normal_sample
from lattice_sampler._learning.uncertainty.fit_quality import FitQuality
from lattice_sampler._learning.uncertainty.intervals import sampling_margin, with_interval
from lattice_sampler._learning.uncertainty.printing import response_labels
from lattice_sampler._learning.uncertainty.propagation import Propagation
from lattice_sampler._learning.uncertainty.reach import is_far, warn_of_unvaried_factors
from lattice_sampler._learning.uncertainty.sample_paths import ANCHORS, SamplePaths
from lattice_sampler._learning.uncertainty.tails import SAMPLING_SHARE, rare_probability

# The model is evaluated on so many independent lattice rules, and its paths on the first of them.
REPLICATES = 8
POINTS = 2039
# A level beyond this has fewer than two of a rule's points outside it.
LEAST_LEVEL = 2 / POINTS
# A probability is counted on the rules only if the rarer side has at least this share.
COMMON_SHARE = 0.02
# The picture's curve has a quantile at each of these levels.
DRAWN_LEVELS = np.r_[0.002, 0.005, np.linspace(0.01, 0.99, 99), 0.995, 0.998]


def read_levels(quantiles: Any) -> Array:
    """Return the levels of the quantiles."""
    levels = np.atleast_1d(check_reals(quantiles, "quantiles"))
    if levels.ndim != 1 or not ((levels > 0) & (levels < 1)).all():
        raise ValueError(f"quantiles must be numbers between 0 and 1, got {quantiles!r}.")
    if (np.minimum(levels, 1 - levels) < LEAST_LEVEL).any():
        warn(
            "quantiles holds a level beyond 0.001 or 0.999, which the sample cannot resolve. So "
            "its interval has no outer end. For a rare event, give a threshold."
        )
    return levels


def _statistics(values: Array, levels: Array) -> Array:
    """Return each row's mean, standard deviation and quantiles, as columns."""
    ordered = np.sort(values, axis=1)
    # Each value stands for the middle of its share of the probability.
    places = (levels * values.shape[1] - 0.5).clip(0, values.shape[1] - 1)
    below, above = ordered[:, np.floor(places).astype(int)], ordered[:, np.ceil(places).astype(int)]
    # Squares of extreme values would overflow or vanish.
    size = np.abs(ordered).max() or 1
    stds = size * (values / size).std(axis=1)
    return np.column_stack([values.mean(axis=1), stds, below + places % 1 * (above - below)])


class _Sample:
    """The model's scores on all the rules, and those of its paths on the first."""

    def __init__(
        self, model: Model, distributions: Distributions, rng: np.random.Generator
    ) -> None:
        self._model = model
        scores = [normal_sample(POINTS, distributions.cube.d, rng) for _ in range(REPLICATES)]
        rules = [distributions.inputs_at(each) for each in scores]
        self.inputs = rules[0]
        paths = SamplePaths(model, self.inputs[:ANCHORS], rng)
        self._drawn = paths.matched_scores(self.inputs)
        progress = Progress("Propagating the distributions", REPLICATES)
        self._scores = np.empty((REPLICATES, POINTS, len(model.loadings)))
        for scores_of_rule, inputs in zip(self._scores, rules, strict=True):
            scores_of_rule[:] = model.predict_scores(inputs, with_std=False)[0]
            progress.advance()

    def values(self, k: int) -> tuple[Array, Array]:
        """Return a response on each rule, and on the first for the model and then each path."""
        return self._model.response(self._scores, k), self._model.response(self._drawn, k).T


def _summary(values: Array, drawn: Array, levels: Array, limits: tuple[float, float]) -> Array:
    """Return the `_statistics` with their intervals. Only estimates keep within the `limits`."""
    values = values.clip(*limits)
    estimates = _statistics(values.reshape(1, -1), levels)[0]
    errors = _statistics(drawn[1:], levels) - _statistics(values[:1], levels)
    figures = with_interval(estimates, sampling_margin(_statistics(values, levels)), errors)
    figures[1, 1] = max(figures[1, 1], 0)
    figures[1, 2:][levels < LEAST_LEVEL] = -np.inf
    figures[2, 2:][1 - levels < LEAST_LEVEL] = np.inf
    return figures


def _counted(values: Array, drawn: Array, threshold: float) -> tuple[Array, bool]:
    """Return the share of values above a threshold with its interval, and whether that will do."""
    shares, (own, *others) = ((rows > threshold).mean(axis=1) for rows in (values, drawn))
    estimate, margin = shares.mean(), sampling_margin(shares)
    rarer = min(estimate, 1 - estimate)
    is_precise = rarer >= COMMON_SHARE and margin <= SAMPLING_SHARE * rarer
    # The rules may all miss a part that is smaller than one of their cells.
    margin = np.maximum(margin, 1 / values.size)
    return with_interval(estimate, margin, np.array(others) - own).clip(0, 1), is_precise


def _complement(figures: Array) -> Array:
    return 1 - figures[[0, 2, 1]]


def _warn_of_far(moments: list[str], events: list[str]) -> None:
    if moments:
        warn(
            f"The distributions reach far from every run, so the figures of {moments[0]} rest on "
            "extrapolation, and their intervals may be too narrow. Add runs from make_design with "
            "those distributions, and fit again."
        )
    elif events:
        warn(
            f"The threshold of {events[0]} is crossed far from every run, so its probability "
            "rests on extrapolation, and its interval may be too narrow. Add runs from next_batch "
            "with that threshold, and fit again."
        )


@tight_loop()
def propagate(
    fitted: Fitted,
    distributions: Distributions,
    levels: Array,
    thresholds: Array,
    quality: FitQuality,
    rng: np.random.Generator,
) -> Propagation:
    """Return the result, given a threshold or NaN for each response."""
    model, count = fitted.model, len(thresholds)
    labels = response_labels(fitted.response_names, count) if count > 1 else ["the response"]
    quality.warn_if_poor(
        labels, list(range(count)), "the figures and their intervals may be wrong."
    )
    warn_of_unvaried_factors(fitted, distributions)
    sample = _Sample(model, distributions, rng)
    summaries = np.empty((3, count, 2 + len(levels) + len(DRAWN_LEVELS)))
    above, below = np.full((2, 3, count), np.nan)
    far_moments, far_events = [], []
    progress = Progress(f"Summarising {count} responses", count)
    for k, threshold in enumerate(thresholds):
        values, drawn = sample.values(k)
        limits = model.floors[k], model.ceilings[k]
        summaries[:, k] = _summary(values, drawn, np.r_[levels, DRAWN_LEVELS], limits)
        alone = model.only(np.arange(count) == k).unlimited()
        far_moments += [labels[k]] * is_far(alone, sample.inputs)
        progress.advance()
        if np.isnan(threshold):
            continue
        above[:, k], is_precise = _counted(values, drawn, threshold)
        below[:, k] = _complement(above[:, k])
        if is_precise or distributions.cube.d == 0:
            continue
        sign, rare, common = (1, above, below) if above[0, k] < 0.5 else (-1, below, above)
        rare[:, k], inputs = rare_probability(alone, threshold, sign, distributions, rng)
        if not limits[0] < threshold < limits[1]:
            rare[1, k] = 0  # No run has crossed zero, and perhaps none can.
        common[:, k] = _complement(rare[:, k])
        far_events += [labels[k]] * is_far(alone, inputs)
    _warn_of_far(far_moments, far_events)

    figures = {"mean": summaries[..., 0], "std": summaries[..., 1], "above": above, "below": below}
    figures["quantiles"] = summaries[..., 2 : 2 + len(levels)]
    attributes: dict[str, Any] = {}
    for name, array in figures.items():
        own = array[:, 0] if fitted.is_vector else array
        estimate, low, high = own.tolist() if own.ndim == 1 else own
        attributes |= {name: estimate, f"{name}_interval": (low, high)}
    if np.isnan(thresholds).all():
        attributes |= dict.fromkeys(["above", "above_interval", "below", "below_interval"])
    return Propagation(
        **attributes,
        _levels=levels,
        _thresholds=thresholds,
        _response_names=fitted.response_names,
        _drawn_levels=DRAWN_LEVELS.copy(),
        _drawn_quantiles=summaries[..., 2 + len(levels) :],
    )
