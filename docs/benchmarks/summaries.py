"""Averages over seeds and problems, as cells of a table."""

import numpy as np
from cases import SIMULATOR_GROUPS
from scipy.stats import gmean, t

GROUP_HEADER = [f"{group}: mean; median; worst" for group in SIMULATOR_GROUPS]


def spread(values, worst=max, show="{:.2f}".format, mean=gmean):
    """Format the mean, the median and the worst of a value for each problem."""
    return f"**{show(mean(values))}**; {show(np.median(values))}; {show(worst(values))}"


def by_group(value, **options):
    """Return the spread of `value(simulator)` in each group, as the cells under GROUP_HEADER."""
    groups = SIMULATOR_GROUPS.values()
    return [spread([value(name) for name in names], **options) for names in groups]


def interval(ratios):
    """Format the geometric mean of a ratio for each seed, with its 95% t-interval."""
    logs, n = np.log(ratios), len(ratios)
    if n == 1:
        return f"{ratios[0]:.2f}"
    half = t.ppf(0.975, n - 1) * logs.std(ddof=1) / np.sqrt(n)
    return "{:.2f} ({:.2f}–{:.2f})".format(*np.exp(logs.mean() + np.array([0, -half, half])))
