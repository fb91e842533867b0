"""Draw the README's picture: error against runs."""

import itertools

import numpy as np
from campaigns import imse, our_batch, stages
from cases import Case, Trial
from designs import sobol
from hetgpy_errors import PICTURED, recorded_errors
from matplotlib import pyplot
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter
from pages import save_figure
from sklearn.utils.parallel import Parallel, delayed
from surrogates import SEEDS

TITLES = {"borehole": "Borehole function, 8 inputs", "steam": "Steam cycle in CoolProp, 6 inputs"}


def curves(name, seed):
    """Return the runs after each batch, and our error and Sobol's there."""
    trial, rows = Trial(Case(name), seed), []
    for U, y in itertools.islice(stages(trial, 10 * trial.d, imse, our_batch), PICTURED[name] + 1):
        points = sobol(trial.d, len(U), seed)
        rows.append([len(U), trial.error(U, y), trial.error(points, trial.simulate(points))])
    return np.transpose(rows) / [[1], *[[trial.truth.std() / 100]] * 2]


def main():
    figure, grid = pyplot.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for axes, name in zip(grid, PICTURED, strict=True):
        results = Parallel(n_jobs=-1)(delayed(curves)(name, seed) for seed in SEEDS)
        runs, ours, theirs = np.exp(np.log(results).mean(axis=0))
        percent = Trial(Case(name), 0).truth.std() / 100
        peer = [np.exp(np.mean(recorded_errors()[name][round(n)])) / percent for n in runs]
        axes.semilogy(runs, theirs, "s-", color="0.5", label="Sobol")
        axes.semilogy(runs, peer, "^-", color="C1", label="hetGPy's sequential IMSPE")
        axes.semilogy(runs, ours, "o-", color="C0", label='"imse", then next_batch')
        axes.set(title=TITLES[name], xlabel="simulator runs")
        axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.grid(alpha=0.3)
    grid[0].set_ylabel("test error, % of the response's spread")
    grid[0].legend()
    save_figure(figure, "overview.png")


if __name__ == "__main__":
    main()
