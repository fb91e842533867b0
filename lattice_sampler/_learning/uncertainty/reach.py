"""Warn when an answer rests on predictions that the runs do not support."""

import numpy as np

from lattice_sampler._common.neighbours import nearest
from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.fitted import Fitted
from lattice_sampler._learning.models.model import Model
from lattice_sampler._learning.uncertainty.distributions import Distributions
from lattice_sampler._space.tables.read import as_cells

# A point is far if its nearest run is this many times as far as all but a tenth of the runs' are.
FAR_RATIO = 1.5
# An answer rests on far points if they are more than this share of its points.
FAR_SHARE = 0.2
# So many of the points are measured.
PROBES = 512


def is_far(model: Model, inputs: Array) -> bool:
    """Tell whether many of some points are far from every run, in the model's length scales."""
    ensemble = model.ensembles[0]
    lengths = np.exp(ensemble.guide["log_lengths"])[ensemble.members[0].owners]
    probes, runs = (
        ensemble.scaled(rows) / lengths for rows in (inputs[:PROBES], ensemble.training_inputs())
    )
    if probes.size == 0:
        return False
    usual = np.quantile(nearest(runs)[0], 0.9, method="higher") if len(runs) > 1 else 0
    return bool(np.mean(nearest(probes, runs)[0] > FAR_RATIO * usual) > FAR_SHARE)


def warn_of_unvaried_factors(fitted: Fitted, distributions: Distributions) -> None:
    """Warn if the distributions move a factor that had one value in the bounds and in all runs."""
    points = np.linspace(0.01, 0.99, 9)[:, None].repeat(distributions.cube.d, axis=1)
    if fitted.departure_stds(as_cells(distributions.cube.values(points))).any():
        names = [distributions.names[k] for k in fitted.constants]
        warn(
            f"distributions changes one of {names}, each of which had one value in all runs. The "
            "model knows nothing of their effect, and the answer leaves it out. Add runs that "
            "vary them."
        )
