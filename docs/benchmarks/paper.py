"""The paper's comparisons, redone: draws the figures of paper.md."""

import numpy as np
from designs import ours, random_cd, recorded, smt_ese, sobol
from matplotlib import pyplot
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from pages import save_figure
from sklearn.utils.parallel import Parallel, delayed

from lattice_sampler import metrics

SEEDS = 5
SIZES = {4: (20, 40, 100, 200, 400, 1000), 8: (40, 80, 200, 400, 1000), 16: (80, 160, 400, 1000)}
ROTATIONS = {"default": "auto", "magic": "magic", "random": "random"}
PEERS = {"Sobol": sobol, "random-cd": random_cd, "SMT ESE": smt_ese}
MARKERS = {"R LatticeDesign": "D", "R MaxPro": "s", "R SLHD": "^"}


def minus_phi(design):
    return -metrics.separation_score(design, orders=range(5, 9))


def median_separations(make, d, n):
    return np.median([metrics.projective_separation(make(d, n, s)) for s in range(SEEDS)], axis=0)


def measure(designs, d):
    """Return, for each design, its worst separations by size and order."""
    jobs = (delayed(median_separations)(make, d, n) for make in designs.values() for n in SIZES[d])
    results = np.reshape(Parallel(n_jobs=-1)(jobs), (len(designs), -1, d))
    return dict(zip(designs, results, strict=True))


def label_values(axes):
    """Label a logarithmic axis with plain numbers, more densely if its range is short."""
    low, high = axes.get_ylim()
    steps = (1,) if high > 100 * low else (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 4, 6, 8)
    axes.yaxis.set_major_locator(LogLocator(subs=steps))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def draw(name, curves, d, orders):
    """Draw a panel for each order of projection."""
    rows = len(orders) // 4
    figure, grid = pyplot.subplots(rows, 4, figsize=(12, 2.6 * rows + 0.5), layout="constrained")
    packages = {
        package: {n: cell[2] for (dimension, n), cell in cells.items() if dimension == d}
        for package, cells in recorded().items()
    }
    packages = {package: cells for package, cells in packages.items() if cells}
    for axes, order in zip(grid.flat, orders, strict=True):
        for label, curve in curves.items():
            style = "o-" if label in ROTATIONS else ".:"
            axes.loglog(SIZES[d], curve[:, order - 1], style, label=label, markersize=4)
        for package, cells in packages.items():
            values = [worst[order - 1] for worst in cells.values()]
            axes.plot(list(cells), values, "k" + MARKERS[package], fillstyle="none", label=package)
        axes.set(title=f"order {order}", xlabel="n")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set_xticks(SIZES[d], SIZES[d])
        label_values(axes)
    figure.supylabel("worst separation")
    figure.legend(*grid.flat[0].get_legend_handles_labels(), loc="outside upper center", ncols=9)
    save_figure(figure, f"{name}.png")


def rotated(**options):
    return {label: ours(rotation=rotation, **options) for label, rotation in ROTATIONS.items()}


def main():
    for d in SIZES:
        peers = measure(PEERS, d)
        draw(f"d{d}", measure(rotated(), d) | peers, d, range(1, d + 1))
        if d == 8:
            draw("d8_phi", measure(rotated(criterion=minus_phi), d) | peers, d, range(5, 9))


if __name__ == "__main__":
    main()
