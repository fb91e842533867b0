"""Calibrate a differential equation to noisy measurements, in 20 runs, and draw the fit.

The model is an epidemic's. It needs matplotlib, from the ``plot`` extra.
"""

import numpy as np
from matplotlib import pyplot
from scipy.integrate import solve_ivp
from scipy.stats import loguniform

from lattice_sampler import Campaign, plot

BOUNDS = {"contact": (0.3, 1.2), "recovery": (0.05, 0.4), "first cases": loguniform(1e-3, 0.03)}
TRUTH = {"contact": 0.62, "recovery": 0.17, "first cases": 0.006}
DAYS = np.linspace(2, 40, 20)
NOISE = 0.012
RUNS = 20


def simulate(run, days=DAYS):
    """Return the share of people who are ill on each day, by the SIR equations."""

    def rates(_, state):
        susceptible, ill = state
        infections = run["contact"] * susceptible * ill
        return -infections, infections - run["recovery"] * ill

    start = 1 - run["first cases"], run["first cases"]
    return solve_ivp(rates, (0, days[-1]), start, t_eval=days, rtol=1e-8, atol=1e-10).y[1]


MEASURED = simulate(TRUTH) + np.random.default_rng(0).normal(0, NOISE, len(DAYS))


def misfit(curves):
    """Return the sum of squares for each row. The campaign models the curves, and not this sum."""
    return ((curves - MEASURED) ** 2).sum(axis=1)


def main(picture="calibration.png"):
    campaign = Campaign(BOUNDS, goal=misfit, rng=0).run(simulate, RUNS)
    best = campaign.best
    for name in BOUNDS:
        print(f"{name:12}{best[name]:8.3g}  (the measurements were made at {TRUTH[name]})")

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    others = left.plot(DAYS, campaign.y.T, color="0.85", linewidth=0.8)
    others[0].set_label("other runs")
    days = np.linspace(0, DAYS[-1], 200)
    left.plot(days, simulate(best, days), linewidth=2, label=f"best, run {best['id']}")
    left.errorbar(DAYS, MEASURED, NOISE, fmt="o", color="k", markersize=3, label="measured")
    left.set(xlabel="day", ylabel="share of people ill")
    left.legend()
    plot.plot_progress(campaign, ax=right).set_ylabel("sum of squares")
    figure.savefig(picture)
    print(f"The fit is drawn in {picture}.")
    return best


if __name__ == "__main__":
    main()
