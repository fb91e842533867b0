"""Draw the README's picture: error against runs."""

import numpy as np
from cases import Case, Trial
from designs import sobol
from matplotlib import pyplot
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter
from pages import save_figure
from peer_errors import PICTURED, PICTURED_SIZES, SEEDS, best_peer, recorded
from running import over_seeds, run_tables
from scipy.stats import gmean
from strategies import RUNS_PER_INPUT, imse, in_batches, in_one_shot, our_batch

TITLES = {"steam": "Steam cycle in CoolProp", "water network": "Water network in EPANET"}
# This many batches reach the largest size, and every second one ends at a pictured size.
PICTURED_BATCHES = 8


def measure(name, seed):
    trial = Trial(Case(name), seed)
    sizes = trial.d * np.array(PICTURED_SIZES)
    U, y = in_batches(imse, our_batch, PICTURED_BATCHES)(trial, RUNS_PER_INPUT * trial.d)
    V, z = in_one_shot(trial, sobol, PICTURED_SIZES[-1])
    return {
        "ours": [trial.error(U[:n], y[:n], warp=True) for n in sizes],
        "standard": [trial.error(V[:n], z[:n], warp=False) for n in sizes],
    }


def picture(seeds=SEEDS):
    errors, theirs = over_seeds(measure, PICTURED, seeds), recorded("error")
    figure, grid = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for axes, name in zip(grid, PICTURED, strict=True):
        trial, peer = Trial(Case(name), 0), best_peer(name)
        runs, percent = trial.d * np.array(PICTURED_SIZES), trial.truth.std() / 100
        standard, ours = (gmean(errors[name][key]) / percent for key in ("standard", "ours"))
        best = [gmean(theirs[peer, name, size][:seeds]) / percent for size in PICTURED_SIZES]
        axes.semilogy(runs, standard, "s-", color="0.5", label="Sobol, standard GP")
        axes.semilogy(runs, best, "^-", color="C1", label=f"Sobol, best peer ({peer})")
        axes.semilogy(runs, ours, "o-", color="C0", label="next_batch and Surrogate")
        axes.set_title(f"{TITLES[name]}, {trial.d} inputs", fontsize="medium")
        axes.set_xlabel("simulator runs")
        axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    grid[0].set_ylabel("test error, % of the response's spread")
    save_figure(figure, "overview.png")


if __name__ == "__main__":
    run_tables(picture)
