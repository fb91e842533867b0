"""The error of a mean, beside other engines: fills means.md. Run it on an idle machine."""

import tracemalloc

import numpy as np
from cases import MEMORY
from designs import engine, latin_hypercube, ours, sobol, timed
from integrands import UNBOUNDED, UNIFORM
from pages import write_table
from running import first_seeds, in_parallel, run_tables
from scipy.stats._qmvnt import _cbc_lattice

from lattice_sampler import LatticeRuleSampler
from lattice_sampler._points.rank_one import generating_vector

INTEGRANDS = UNIFORM | UNBOUNDED
SIZES = [60, 100, 128, 307, 512, 2000, 4096, 20_011]
STATISTICS = {"mean": np.mean, "std": np.std, "quantile": lambda y: np.quantile(y, 0.95)}
RULE = "**`LatticeRuleSampler`**"
rule = engine(LatticeRuleSampler)


def tent(points):
    return 1 - np.abs(2 * points - 1)


def cbc_lattice(d, n, seed):
    vector, prime = _cbc_lattice(d, n)
    shift = np.random.default_rng(seed).random(d)
    return tent((np.outer(np.arange(n), vector) + shift) % 1) if prime == n else None


def qmcpy_lattice(d, n, seed):
    from qmcpy import Lattice

    return tent(Lattice(d, seed=seed)(n)) if n.bit_count() == 1 else None


def qmcpy_net(d, n, seed):
    from qmcpy import DigitalNetB2

    return DigitalNetB2(d, seed=seed, alpha=2)(n) if n.bit_count() == 1 else None


ENGINES = {
    RULE: rule,
    "the same, with the inputs reversed": lambda *size: rule(*size)[:, ::-1],
    "Latin hypercube": latin_hypercube,
    "QMCPy's lattice": qmcpy_lattice,
    "QMCPy's net of order 2": qmcpy_net,
    "SciPy's `_cbc_lattice`": cbc_lattice,
}


def statistics(name, U):
    values = INTEGRANDS[name][0](U.clip(1e-16, 1 - 1e-16))
    return np.array([statistic(values) for statistic in STATISTICS.values()])


@MEMORY.cache
def truth(name):
    return statistics(name, sobol(INTEGRANDS[name][1], 2**21, 0))


def errors_of(design, name, n, seeds):
    """Return the root mean square error of each statistic, or None if n does not suit."""
    d = INTEGRANDS[name][1]
    if design(d, n, 0) is None:
        return None
    found = np.array([statistics(name, design(d, n, seed)) for seed in first_seeds(seeds)])
    return np.sqrt(np.mean((found - truth(name)) ** 2, axis=0))


def ratios(name, n, seeds):
    reference = errors_of(sobol, name, n, seeds)
    errors = {label: errors_of(design, name, n, seeds) for label, design in ENGINES.items()}
    return {label: error / reference for label, error in errors.items() if error is not None}


def errors(seeds=48):
    results = {n: in_parallel(ratios, [(name, n, seeds) for name in INTEGRANDS]) for n in SIZES}

    def row(title, label, k, part=slice(None)):
        def cell(rows):
            return f"{np.median([r[label][k] for r in rows]):.2f}" if label in rows[0] else ""

        return [title, *(cell(results[n][part]) for n in SIZES)]

    header = ["n", *(f"{n:,}" for n in SIZES)]
    write_table("means.md", "mean", header, [row(label, label, 0) for label in ENGINES])
    rows = [
        row("mean, uniform inputs", RULE, 0, slice(len(UNIFORM))),
        row("mean, unbounded inputs", RULE, 0, slice(len(UNIFORM), None)),
        ["means where Sobol wins", *(sum(r[RULE][0] > 1 for r in results[n]) for n in SIZES)],
    ]
    for k, title in ((1, "standard deviation"), (2, "95% quantile")):
        rows += [row(f"{title}: {label}", label, k) for label in ENGINES if "same" not in label]
    write_table("means.md", "others", header, rows)
    logs = [[np.log(r[RULE][0]) for r in results[n]] for n in SIZES if n.bit_count() == 1]
    means = dict(zip(INTEGRANDS, np.exp(np.mean(logs, axis=0)).round(2).tolist(), strict=True))
    print("At powers of two, Sobol wins on", {name: x for name, x in means.items() if x > 1})


def designs(seeds=16):
    def ratio(name, options, n=60):
        return (errors_of(ours(**options), name, n, seeds) / errors_of(sobol, name, n, seeds))[0]

    kinds = {"default": {}, "`strength=1`": {"strength": 1}}
    jobs = {label: [(name, options) for name in INTEGRANDS] for label, options in kinds.items()}
    cells = [f"{np.median(in_parallel(ratio, jobs[label])):.2f}" for label in kinds]
    write_table("means.md", "designs", ["", *kinds], [["error over Sobol's, n=60", *cells]])


def speed():
    rows = []
    for d, n in ((8, 10**6), (100, 10**5)):
        times = []
        for seed in first_seeds(5):
            generating_vector.cache_clear()
            times.append([timed(f, d, n, seed)[0] for f in (latin_hypercube, rule, rule)])
        reference, first, later = np.median(times, axis=0)
        generating_vector.cache_clear()
        tracemalloc.start()
        size = rule(d, n, 0).nbytes
        memory = tracemalloc.get_traced_memory()[1] / size
        tracemalloc.stop()
        rows.append(
            [f"{d}, {n:,}", *(f"{x:.1f}" for x in (first / reference, later / reference, memory))]
        )
    header = ["d, n", "first draw", "later draw", "peak memory over the output"]
    write_table("means.md", "speed", header, rows)


if __name__ == "__main__":
    run_tables(errors, designs, speed)
