"""The main job: design, scale, simulate, fit a Gaussian process, and add a batch."""

import warnings

import numpy as np
from scipy.stats import qmc
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.metrics import root_mean_squared_error
from sklearn.pipeline import make_pipeline

from lattice_sampler import DensestPackingSampler, DesignScaler, UnitCubeScaler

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
BATCHES = (80, 40)


def simulate(X):
    """Return the flow of water through a borehole, in m³/yr."""
    rw, r, Tu, Hu, Tl, Hl, L, Kw = X.T
    log = np.log(r / rw)
    return 2 * np.pi * Tu * (Hu - Hl) / (log * (1 + 2 * L * Tu / (log * rw**2 * Kw) + Tu / Tl))


def surrogate():
    # Without the lower bound on length scales, the fit often settles on white noise.
    kernel = ConstantKernel(1, (1e-2, 1e6)) * Matern([0.4] * 8, (0.1, 100), nu=2.5)
    gp = GaussianProcessRegressor(kernel, normalize_y=True, n_restarts_optimizer=1, random_state=0)
    return make_pipeline(UnitCubeScaler(BOUNDS), gp)


def errors_after_each_batch(sampler, X_test):
    X, y, errors = np.empty((0, 8)), np.empty(0), []
    for size in BATCHES:
        batch = DesignScaler(BOUNDS).fit_transform(sampler.random(size))
        X, y = np.vstack([X, batch]), np.append(y, simulate(batch))
        prediction = surrogate().fit(X, y).predict(X_test)
        errors.append(root_mean_squared_error(simulate(X_test), prediction))
    return errors


def main(seeds=7):
    # Inputs with almost no effect reach the upper bound on length scales.
    warnings.simplefilter("ignore", ConvergenceWarning)
    warnings.filterwarnings("ignore", "The balance properties of Sobol")
    X_test = DesignScaler(BOUNDS).fit_transform(np.random.default_rng(0).random((5000, 8)))
    print(f"Borehole function: test RMSE in m3/yr, median of {seeds} seeds")
    print(f"{'':24}" + "".join(f"{n:>6} runs" for n in np.cumsum(BATCHES)))
    results = {}
    for engine in (DensestPackingSampler, qmc.Sobol, qmc.LatinHypercube):
        runs = [errors_after_each_batch(engine(d=8, rng=seed), X_test) for seed in range(seeds)]
        results[engine.__name__] = errors = np.median(runs, axis=0)
        print(f"{engine.__name__:24}" + "".join(f"{error:11.3f}" for error in errors), flush=True)
    return results


if __name__ == "__main__":
    main()
