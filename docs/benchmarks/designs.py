"""Every design that is compared, as a function of (d, n, seed)."""

import csv
import time
import warnings

import numpy as np
from pages import HERE
from scipy.stats import qmc

from lattice_sampler import DensestPackingSampler

warnings.filterwarnings("ignore", "The balance properties of Sobol")


def engine(cls, **options):
    return lambda d, n, seed: cls(d, rng=seed, **options).random(n)


def ours(**options):
    return engine(DensestPackingSampler, **options)


def smt_ese(d, n, seed):
    from smt.sampling_methods import LHS

    return LHS(xlimits=np.tile([0.0, 1.0], (d, 1)), criterion="ese", seed=seed)(n)


def pydoe_maxpro(d, n, seed):
    from pydoe import maxpro_design

    return maxpro_design(n, d, seed=seed)


sobol = engine(qmc.Sobol)
latin_hypercube = engine(qmc.LatinHypercube)
random_cd = engine(qmc.LatinHypercube, optimization="random-cd")

PEERS = {
    "Sobol": sobol,
    "Latin hypercube": latin_hypercube,
    "random-cd": random_cd,
    "SMT ESE": smt_ese,
    "pyDOE MaxPro": pydoe_maxpro,
}


def recorded():
    """Return the recorded R figures, as {package: {(d, n): (seconds, ψ, separations)}}."""
    figures = {}
    with open(HERE / "peers.csv", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            separations = np.array(row["separation"].split(), dtype=float)
            cell = float(row["seconds"]), float(row["maxpro"]), separations
            figures.setdefault(f"R {row['package']}", {})[int(row["d"]), int(row["n"])] = cell
    return figures


def timed(function, *arguments):
    """Return the seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result
