"""A whole study in one call: how many runs it saves, and which factors matter."""

import numpy as np
from scipy.stats import gmean, qmc

from lattice_sampler import Campaign, Surrogate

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


def sobol_runs(n, seed):
    """Return Sobol points and their responses. This cheap function can take them all at once."""
    points = qmc.Sobol(len(BOUNDS), rng=seed).random_base2((n - 1).bit_length())[:n]
    X = qmc.scale(points, *np.transpose(list(BOUNDS.values())))
    return X, simulate(dict(zip(BOUNDS, X.T, strict=True)))


def main(seeds=3):
    campaign = Campaign(BOUNDS, rng=0).run(simulate, RUNS)

    test, truth = sobol_runs(4096, seed=100)

    def error(model):
        return np.sqrt(np.mean((model.predict(test) - truth) ** 2))

    ours = error(campaign.model)
    plain = Surrogate(BOUNDS, warp=False)
    sobol = [gmean([error(plain.fit(*sobol_runs(n, s))) for s in range(seeds)]) for n in SOBOL_RUNS]
    print(f"\nBorehole flow, m3/yr{'runs':>22}{'test RMSE':>11}")
    print(f"{'Campaign':36}{RUNS:6}{ours:11.3f}  (its own estimate: {campaign.error:.3f})")
    for n, other in zip(SOBOL_RUNS, sobol, strict=True):
        print(f"{'Sobol points, plain Gaussian process':36}{n:6}{other:11.3f}")
    needed = np.interp(-np.log(ours), -np.log(np.minimum.accumulate(sobol)), SOBOL_RUNS)
    about = "over" if needed == SOBOL_RUNS[-1] else "about"
    print(f"Sobol points need {about} {needed:.0f} runs to match these {RUNS}.")
    print(f"\nWhich factors matter, from the same {RUNS} runs:\n{campaign.model.sensitivity()}")
    return needed


if __name__ == "__main__":
    main()
