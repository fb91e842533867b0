"""A tour on the borehole function: a design, a scikit-learn pipeline, and a whole campaign."""

import numpy as np
from scipy.stats import gmean, qmc
from sklearn.pipeline import make_pipeline

from lattice_sampler import (
    Campaign,
    DensestPackingSampler,
    DesignScaler,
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


def compare_designs(error):
    """Fit the same pipeline to three designs, and print their spacing and their test errors."""
    designs = {
        "DensestPackingSampler": DensestPackingSampler(len(BOUNDS), rng=0).random(RUNS),
        "Latin hypercube": qmc.LatinHypercube(len(BOUNDS), rng=0).random(RUNS),
        "Sobol points": sobol_points(RUNS, seed=0),
    }
    pipeline = make_pipeline(UnitCubeScaler(BOUNDS), Surrogate())
    print(f"Designs of {RUNS} runs, each fitted by make_pipeline(UnitCubeScaler, Surrogate):")
    print(f"{'':24}{'least distance':>16}{'test RMSE':>11}")
    for name, points in designs.items():
        pipeline.fit(*run_all(points))
        print(f"{name:24}{metrics.separation(points):16.3f}{error(pipeline):11.3f}")


def main(seeds=3):
    test, truth = run_all(sobol_points(4096, seed=100))

    def error(model):
        return np.sqrt(np.mean((model.predict(test) - truth) ** 2))

    def sobol_error(n, seed):
        return error(Surrogate(BOUNDS, warp=False).fit(*run_all(sobol_points(n, seed))))

    compare_designs(error)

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
