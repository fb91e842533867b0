"""A tour on the borehole function: a design for each job, and then a whole campaign."""

import numpy as np
from scipy.stats import gmean, qmc
from sklearn.pipeline import make_pipeline

from lattice_sampler import (
    Campaign,
    DensestPackingSampler,
    DesignScaler,
    LatticeRuleSampler,
    Surrogate,
    UnitCubeScaler,
    metrics,
)

BOUNDS = {
    "radius": (0.05, 0.15),  # m
    "reach": (100, 50_000),  # m
    "upper transmissivity": (63_070, 115_600),  # m²/yr
    "upper head": (990, 1110),  # m
    "lower transmissivity": (63.1, 116),  # m²/yr
    "lower head": (700, 820),  # m
    "length": (1120, 1680),  # m
    "conductivity": (9855, 12_045),  # m/yr
}
RUNS = 80
IMSE = {"optimization": "imse"}
SOBOL_RUNS = [80, 160, 240, 320, 480]


def simulate(run):
    """Return the flow of water through a borehole, in m³/yr."""
    rw, r, Tu, Hu, Tl, Hl, L, Kw = run.values()
    log = np.log(r / rw)
    return 2 * np.pi * Tu * (Hu - Hl) / (log * (1 + 2 * L * Tu / (log * rw**2 * Kw) + Tu / Tl))


def run_all(points):
    """Return points of the unit cube in the factors' own units, and their responses."""
    X = DesignScaler(BOUNDS).fit_transform(points)
    return X, simulate(dict(zip(BOUNDS, X.T, strict=True)))


def sobol_points(n, seed):
    return qmc.Sobol(len(BOUNDS), rng=seed).random_base2((n - 1).bit_length())[:n]


def compare_designs(error, mean, seeds):
    """Print how the design meant for each job does, beside SciPy's two, on several seeds."""
    d = len(BOUNDS)
    pipeline = make_pipeline(UnitCubeScaler(BOUNDS), Surrogate())

    def surrogate_error(points):
        return error(pipeline.fit(*run_all(points)))

    def error_of_mean(points):
        return abs(run_all(points)[1].mean() - mean)

    jobs = [
        ("least distance", metrics.separation, DensestPackingSampler, {}, seeds),
        ("surrogate's error", surrogate_error, DensestPackingSampler, IMSE, 2 * seeds),
        ("error of the mean", error_of_mean, LatticeRuleSampler, {}, 30 * seeds),
    ]
    print(f"Borehole flow from {RUNS} runs, averaged over seeds:")
    print(f"{'':18}{'ours':>7}{'Sobol':>7}{'Latin':>7}{'seeds':>7}  our design")
    for job, measure, engine, options, count in jobs:
        figures = [
            [
                measure(engine(d, rng=seed, **options).random(RUNS)),
                measure(sobol_points(RUNS, seed)),
                measure(qmc.LatinHypercube(d, rng=seed).random(RUNS)),
            ]
            for seed in range(count)
        ]
        cells = "".join(f"{figure:7.3f}" for figure in np.mean(figures, axis=0))
        print(f"{job:18}{cells}{count:7}  {engine(d, **options)}")


def main(seeds=3):
    test, truth = run_all(sobol_points(4096, seed=100))

    def error(model):
        return np.sqrt(np.mean((model.predict(test) - truth) ** 2))

    def sobol_error(n, seed):
        return error(Surrogate(BOUNDS, warp=False).fit(*run_all(sobol_points(n, seed))))

    compare_designs(error, run_all(sobol_points(2**16, seed=100))[1].mean(), seeds)

    print("\nA campaign chooses its runs from the responses so far:")
    campaign = Campaign(BOUNDS, rng=0).run(simulate, RUNS)
    ours = error(campaign.model)
    sobol = [gmean([sobol_error(n, seed) for seed in range(seeds)]) for n in SOBOL_RUNS]
    print(f"\nBorehole flow, m3/yr{'runs':>22}{'test RMSE':>11}")
    print(f"{'Campaign':36}{RUNS:6}{ours:11.3f}  (its own estimate: {campaign.error:.3f})")
    for n, other in zip(SOBOL_RUNS, sobol, strict=True):
        print(f"{'Sobol points, standard GP':36}{n:6}{other:11.3f}")
    needed = np.interp(-np.log(ours), -np.log(np.minimum.accumulate(sobol)), SOBOL_RUNS)
    about = "over" if needed == SOBOL_RUNS[-1] else "about"
    print(f"Sobol points need {about} {needed:.0f} runs to match these {RUNS}.")
    print(f"\nWhich factors matter, from the same {RUNS} runs:\n{campaign.model.sensitivity()}")
    return needed


if __name__ == "__main__":
    main()
