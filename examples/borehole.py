"""The whole loop: design, simulate, fit, add batches, and see how many runs that saves."""

import warnings

import numpy as np
from scipy.stats import gmean, qmc

from lattice_sampler import DesignScaler, Surrogate, make_design, next_batch

BOUNDS = {
    "well radius, m": (0.05, 0.15),
    "radius of influence, m": (100, 50_000),
    "upper transmissivity, m2/yr": (63_070, 115_600),
    "upper head, m": (990, 1110),
    "lower transmissivity, m2/yr": (63.1, 116),
    "lower head, m": (700, 820),
    "well length, m": (1120, 1680),
    "conductivity, m/yr": (9855, 12_045),
}
FIRST, BATCH, BATCHES = 32, 12, 4
SIZES = FIRST + BATCH * np.arange(BATCHES + 1)
SOBOL_SIZES = np.append(SIZES, [100, 125, 160, 200, 250])


def simulate(X):
    """Return the flow of water through a borehole, in m³/yr."""
    rw, r, Tu, Hu, Tl, Hl, L, Kw = X.T
    log = np.log(r / rw)
    return 2 * np.pi * Tu * (Hu - Hl) / (log * (1 + 2 * L * Tu / (log * rw**2 * Kw) + Tu / Tl))


def campaign(seed):
    X = make_design(FIRST, BOUNDS, optimization="imse", rng=seed)
    y = simulate(X)
    for _ in range(BATCHES):
        new = next_batch(BATCH, BOUNDS, X, y, rng=seed)
        X, y = np.vstack([X, new]), np.r_[y, simulate(new)]
    return X


def in_units(U):
    return DesignScaler(BOUNDS).fit_transform(U)


def errors(designs, sizes):
    """Return the test error after each number of runs, as a geometric mean over designs."""
    test = in_units(np.random.default_rng(0).random((5000, len(BOUNDS))))

    def error(X):
        predictions = Surrogate(BOUNDS).fit(X, simulate(X)).predict(test)
        return np.sqrt(np.mean((predictions - simulate(test)) ** 2))

    return gmean([[error(X[:n]) for n in sizes] for X in designs])


def main(seeds=5):
    with warnings.catch_warnings(action="ignore"):  # Sobol prefers a power of two.
        points = [qmc.Sobol(len(BOUNDS), rng=s).random(SOBOL_SIZES[-1]) for s in range(seeds)]
    ours = errors(map(campaign, range(seeds)), SIZES)
    sobol = errors(map(in_units, points), SOBOL_SIZES)
    print(f"Borehole function: test RMSE in m3/yr, geometric mean of {seeds} seeds")
    print(f"{'runs':>5}{'next_batch':>12}{'Sobol':>8}")
    for n, own, other in zip(SIZES, ours, sobol, strict=False):
        print(f"{n:5}{own:12.3f}{other:8.3f}")
    needed = np.interp(-np.log(ours[-1]), -np.log(np.minimum.accumulate(sobol)), SOBOL_SIZES)
    about = "over" if needed == SOBOL_SIZES[-1] else "about"
    print(f"Sobol needs {about} {needed:.0f} runs to match these {SIZES[-1]}.")
    return needed


if __name__ == "__main__":
    main()
