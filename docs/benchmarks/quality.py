"""Quality and time beside the peers: fills quality.md. Run it on an idle machine."""

import itertools
from functools import cache

import numpy as np
from designs import PEERS, ours, recorded, sobol, timed
from pages import write_table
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
CELLS = [
    (2, 20),
    (2, 100),
    (3, 30),
    (4, 40),
    (4, 400),
    (5, 200),
    (6, 60),
    (7, 200),
    (8, 80),
    (8, 400),
]
CELLS += [(10, 100), (16, 160), (16, 400), (32, 320)]


@cache
def figures(name, d, n):
    """Return median seconds, ψ, separation and mean separation of orders 2 to d."""
    if name in RECORDED:
        runs = [RECORDED[name][d, n]] if (d, n) in RECORDED[name] else []
    elif d > 16 and name in ("**separation**", "**magic**"):
        runs = []
    else:
        designs = [timed((OURS | PEERS)[name], d, n, seed) for seed in range(SEEDS)]
        runs = [(t, metrics.maxpro(X), metrics.projective_separation(X)) for t, X in designs]
    rows = [(t, maxpro, worst[-1], gmean(worst[1:])) for t, maxpro, worst in runs]
    return np.median(rows, axis=0) if rows else None


def peer_tables():
    header = ["d, n", *(f"{d}, {n}" for d, n in CELLS)]
    names = [*OURS, *PEERS, *RECORDED]

    def share_of_best_r(name, cell):
        rivals = [figures(package, *cell) for package in RECORDED]
        return figures(name, *cell)[3] / max(rival[3] for rival in rivals if rival is not None)

    tables = {
        "maxpro": lambda name, cell: f"{figures(name, *cell)[1]:.1f}",
        "separation": lambda name, cell: f"{figures(name, *cell)[2]:.3f}",
        "projections": lambda name, cell: f"{share_of_best_r(name, cell):.2f}",
        "seconds": lambda name, cell: f"{figures(name, *cell)[0]:.3f}",
    }
    for table, show in tables.items():
        rows = [
            [name, *("" if figures(name, *cell) is None else show(name, cell) for cell in CELLS)]
            for name in names
        ]
        write_table("quality.md", table, header, rows)


def best_separation(d, n):
    return shortest_length(unit_volume(densest_packing(d))) * n ** (-1 / d)


def every_dimension():
    columns = []
    for d in range(2, 17):
        own = [ours()(d, 10 * d, seed) for seed in range(SEEDS)]
        peer = [sobol(d, 10 * d, seed) for seed in range(SOBOL_SEEDS)]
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
    for optimization, d in itertools.product((None, "latin"), (2, 3, 4, 6, 8)):
        base, total = 10 * d, 80 * d
        options = {"design_size": base, "optimization": optimization}
        own = [DensestPackingSampler(d, rng=seed, **options).random(total) for seed in range(SEEDS)]
        peer = [sobol(d, total, seed) for seed in range(SOBOL_SEEDS)]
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
        peer_tables()
        every_dimension()
        continuation()
