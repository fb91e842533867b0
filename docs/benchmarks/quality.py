"""Quality and time beside the peers: fills quality.md. Run it on an idle machine."""

import csv
import itertools
from functools import cache

import numpy as np
from designs import PEERS, engine, ours, recorded, sobol, timed
from matplotlib import pyplot
from pages import HERE, save_figure, write_table
from running import first_seeds, run_tables
from scipy.spatial.distance import pdist, squareform
from scipy.stats import gmean, qmc
from threadpoolctl import threadpool_limits

from lattice_sampler import DensestPackingSampler, metrics
from lattice_sampler.lattices import densest_packing
from lattice_sampler.lattices._enumeration import shortest_length
from lattice_sampler.lattices._reduction import unit_volume

SEEDS = 5
SOBOL_SEEDS = 51
OURS = {
    "**default**": ours(),
    "**maxpro**": ours(optimization="maxpro"),
    "**latin**": ours(optimization="latin"),
    "**separation**": ours(criterion="separation"),
    "**magic**": ours(rotation="magic"),
}
RECORDED = recorded()
CELLS = [(2, 20), (3, 30), (4, 40), (4, 400), (6, 60), (8, 80), (8, 400), (10, 100)]
CELLS += [(16, 160), (32, 320)]
TIMED_CELLS = [(2, 20), (8, 80), (8, 400), (32, 320)]
ORTHOGONAL_CELLS = [(3, 4), (2, 9), (4, 25), (4, 49), (8, 49), (12, 121), (18, 289), (32, 961)]


@cache
def figures(name, d, n):
    """Return median seconds, ψ, separation and mean separation of orders 2 to d."""
    if name in RECORDED:
        runs = [RECORDED[name][d, n]] if (d, n) in RECORDED[name] else []
    elif d > 16 and name in ("**separation**", "**magic**"):
        runs = []
    else:
        designs = [timed((OURS | PEERS)[name], d, n, seed) for seed in first_seeds(SEEDS)]
        runs = [(t, metrics.maxpro(X), metrics.projective_separation(X)) for t, X in designs]
    rows = [(t, maxpro, worst[-1], gmean(worst[1:])) for t, maxpro, worst in runs]
    return np.median(rows, axis=0) if rows else None


def peers():
    header = ["d, n", *(f"{d}, {n}" for d, n in CELLS)]
    names = [*OURS, *PEERS, *RECORDED]

    def share_of_best_r(name, cell):
        rivals = [figures(package, *cell) for package in RECORDED]
        return figures(name, *cell)[3] / max(rival[3] for rival in rivals if rival is not None)

    tables = {
        "maxpro": lambda name, cell: f"{figures(name, *cell)[1]:.1f}",
        "separation": lambda name, cell: f"{figures(name, *cell)[2]:.3f}",
        "projections": lambda name, cell: f"{share_of_best_r(name, cell):.2f}",
    }
    for table, show in tables.items():
        rows = [
            [name, *("" if figures(name, *cell) is None else show(name, cell) for cell in CELLS)]
            for name in names
        ]
        write_table("quality.md", table, header, rows)

    def seconds(name, cell):
        return "" if figures(name, *cell) is None else f"{figures(name, *cell)[0]:.3f}"

    rows = [[f"{d}, {n}", *(seconds(name, (d, n)) for name in names)] for d, n in TIMED_CELLS]
    write_table("quality.md", "seconds", ["d, n", *names], rows)


def newer_peers():
    with open(HERE / "newer_peers.csv", encoding="utf-8") as file:
        cells = {
            (row["design"], int(row["d"]), int(row["n"])): f"{row['separation']} / {row['maxpro']}"
            for row in csv.DictReader(file)
        }
    sizes, names = sorted({key[1:] for key in cells}), ["**maxpro**", "**latin**"]
    for name, size in itertools.product(names, sizes):
        _, maxpro, separation, _ = figures(name, *size)
        cells[name, *size] = f"{separation:.3f} / {maxpro:.1f}"
    names = dict.fromkeys([*names, *(key[0] for key in cells)])
    rows = [[name, *(cells.get((name, *size), "") for size in sizes)] for name in names]
    write_table("quality.md", "newer", ["d, n", *(f"{d}, {n}" for d, n in sizes)], rows)


def orthogonal():
    def separation(design, d, n):
        return np.median([metrics.separation(design(d, n, seed)) for seed in first_seeds(SEEDS)])

    own, peer = ours(strength=2), engine(qmc.LatinHypercube, strength=2)
    ratios = [f"{separation(own, *c) / separation(peer, *c):.2f}" for c in ORTHOGONAL_CELLS]
    header = ["d, n", *(f"{d}, {n}" for d, n in ORTHOGONAL_CELLS)]
    write_table("quality.md", "orthogonal", header, [["separation / SciPy's", *ratios]])


def draw_projection(axes, X, color):
    """Draw two columns, with a tick on each axis for each point, and mark the closest pair."""
    distances = squareform(pdist(X)) + np.eye(len(X))
    closest = X[list(np.unravel_index(distances.argmin(), distances.shape))]
    axes.add_patch(pyplot.Rectangle((0, 0), 1, 1, fill=False, color="0.6"))
    axes.plot(*closest.T, "-", color="C3", linewidth=2)
    axes.plot(*X.T, "o", color=color, markersize=5)
    axes.plot(*closest.T, "o", color="C3", markersize=5)
    axes.vlines(X[:, 0], -0.08, -0.02, color=color, linewidth=1)
    axes.hlines(X[:, 1], -0.08, -0.02, color=color, linewidth=1)
    axes.text(0.5, -0.17, f"closest points: {distances.min():.3f}", ha="center", color="C3")
    ticks = metrics.projective_separation(X)[0]
    axes.text(0.5, -0.25, f"closest projections on an axis: {ticks:.3f}", ha="center", color="0.3")
    axes.set(xlim=(-0.1, 1.02), ylim=(-0.27, 1.02), aspect="equal")
    axes.set_axis_off()


def picture(n=32):
    """Draw the README's picture. Each design is the one with the median separation of 11 seeds."""
    kinds = {
        "DensestPackingSampler": (ours(), "C0"),
        "Latin hypercube": (PEERS["Latin hypercube"], "0.3"),
        "Sobol points": (sobol, "0.3"),
    }
    figure, grid = pyplot.subplots(1, 3, figsize=(9, 3.9), layout="constrained")
    for axes, (name, (design, color)) in zip(grid, kinds.items(), strict=True):
        designs = sorted((design(2, n, seed) for seed in first_seeds(11)), key=metrics.separation)
        draw_projection(axes, designs[5], color)
        axes.set_title(name, x=0.54)
    save_figure(figure, "designs.png")


def best_separation(d, n):
    return shortest_length(unit_volume(densest_packing(d))) * n ** (-1 / d)


def dimensions():
    columns = []
    for d in range(2, 17):
        own = [ours()(d, 10 * d, seed) for seed in first_seeds(SEEDS)]
        peer = [sobol(d, 10 * d, seed) for seed in first_seeds(SOBOL_SEEDS)]
        share = min(map(metrics.separation, own)) / best_separation(d, 10 * d)
        maxpro, discrepancy = (
            np.median(list(map(measure, own))) / np.median(list(map(measure, peer)))
            for measure in (metrics.maxpro, lambda X: np.sqrt(qmc.discrepancy(X)))
        )
        columns.append([f"{share:.3f}", f"{maxpro:.2f}", f"{discrepancy:.2f}"])
    labels = ["separation / best lattice's", "ψ / Sobol's", "discrepancy / Sobol's"]
    rows = [[label, *row] for label, row in zip(labels, np.transpose(columns), strict=True)]
    write_table("quality.md", "dimensions", ["d", *range(2, 17)], rows)


def prefix_separations(X):
    distances = squareform(pdist(X))
    distances[np.triu_indices(len(X))] = np.inf
    return np.minimum.accumulate(distances.min(axis=1))


def continuation():
    rows = []
    for optimization, d in itertools.product((None, "latin"), (2, 4, 8)):
        base, total = 10 * d, 80 * d
        options = {"design_size": base, "optimization": optimization}
        own = [
            DensestPackingSampler(d, rng=seed, **options).random(total)
            for seed in first_seeds(SEEDS)
        ]
        peer = [sobol(d, total, seed) for seed in first_seeds(SOBOL_SEEDS)]
        own, peer = (
            np.median(list(map(prefix_separations, X)), axis=0)[base:] for X in (own, peer)
        )
        share = own / best_separation(d, np.arange(base, total) + 1.0)
        spans = [f"{ratio.min():.2f} to {ratio.max():.2f}" for ratio in (share, own / peer)]
        rows.append([optimization or "default", d, *spans])
    header = ["", "d", "share of a one-shot design's", "multiple of Sobol's"]
    write_table("quality.md", "continuation", header, rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        run_tables(peers, newer_peers, orthogonal, dimensions, continuation, picture)
