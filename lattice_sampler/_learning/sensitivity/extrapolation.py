"""Warn when the runs leave much of the bounds empty, so that effects rest on extrapolation."""

import numpy as np

from lattice_sampler._common.progress import warn
from lattice_sampler._common.typing import Array
from lattice_sampler._learning.uncertainty.distributions import Distributions

# So many probes measure a share to about 0.02.
PROBES = 1024
# Few runs span little even when they are well spread. So they are compared with random designs.
RANDOM_DESIGNS = 16
# Runs clearly fall short if they span less than this much of what the worst of those spans.
CLEARLY_LESS = 0.8
# Allows for rounding in a run that is at a level.
ROUNDING = 1e-6


def _within(runs: Array, probes: Array) -> Array:
    """Tell for each probe and column whether it is within the range of the runs."""
    return (runs.min(axis=0) - ROUNDING <= probes) & (probes <= runs.max(axis=0) + ROUNDING)


def _spanned_shares(runs: Array, probes: Array, distributions: Distributions) -> Array:
    """Return the share of probes that the runs span in each varying factor, and then obliquely.

    A constraint on several factors flattens the runs along one of their principal axes.
    """
    within = _within(runs, probes)
    shares = [
        within[:, distributions.owners == k].all(axis=1).mean() for k in distributions.varying
    ]

    ordered = [distributions.cube.columns[axis] for axis in distributions.cube.ordered]
    columns = np.isin(distributions.owners, ordered) & (np.ptp(probes, axis=0) > 0)
    spreads = probes[:, columns].std(axis=0)
    runs, probes = runs[:, columns] / spreads, probes[:, columns] / spreads
    centred = runs - runs.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred).eigenvectors
    oblique = _within(runs @ axes, probes @ axes).mean(axis=0).min(initial=1)
    return np.array([*shares, oblique])


def warn_of_extrapolation(runs: Array, distributions: Distributions) -> None:
    """Warn if the inputs of some runs span clearly less than as many random runs would."""
    rng = np.random.default_rng(0)
    probes = distributions.samples(1, PROBES, rng)[0]
    shares = _spanned_shares(runs, probes, distributions)
    designs = [probes[rng.permutation(PROBES)[: len(runs)]] for _ in range(RANDOM_DESIGNS)]
    usual = np.min([_spanned_shares(design, probes, distributions) for design in designs], axis=0)
    # Hardly more runs than factors are always flat, so nothing can be told from that.
    is_short = (shares < CLEARLY_LESS * usual) & (usual > 0.1)

    if short := [
        repr(distributions.names[distributions.varying[k]]) for k in np.flatnonzero(is_short[:-1])
    ]:
        warn(
            f"The runs cover only part of the bounds of {', '.join(short)}, so the indices and "
            "effects rest on extrapolation. Add runs, or fit with narrower bounds."
        )
    elif is_short[-1]:
        warn(
            "The runs cover only part of the bounds: their factors depend on each other, as in a "
            "mixture or under a constraint. Indices and effects take the factors as independent "
            "over the whole bounds, so they rest on extrapolation."
        )
