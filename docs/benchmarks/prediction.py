"""The time and memory of predictions, beside scikit-learn's: fills a table of speed.md."""

import timeit
import tracemalloc
import warnings

import numpy as np
from designs import sobol, timed
from pages import write_table
from running import run_tables
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from threadpoolctl import threadpool_limits

from lattice_sampler import DesignScaler, Surrogate

DISTRIBUTIONS = [stats.norm(3, 1), stats.lognorm(0.3), stats.gumbel_r(), stats.gamma(3), (0, 1)]
# The bounds, the runs and the responses of each case.
CASES = {
    "d=5, n=50": ([(0, 1)] * 5, 50, 1),
    "d=8, n=80": ([(0, 1)] * 8, 80, 1),
    "d=8, n=400": ([(0, 1)] * 8, 400, 1),
    "d=5, n=50, four distributions": (DISTRIBUTIONS, 50, 1),
    "d=5, n=50, a curve of 20 points": ([(0, 1)] * 5, 50, 20),
}


def fitted(bounds, n, count):
    """Return our model and scikit-learn's, fitted to the same runs, and those runs."""
    U = sobol(len(bounds), n, 100)
    t = np.linspace(1, 0.1, count)
    y = (
        np.exp(-U[:, :1] * t) * np.cos(4 * U[:, 1:2] * t + U[:, 2:3])
        + U[:, 3:].sum(1)[:, None] ** 2
    )
    X, y = DesignScaler(bounds).fit_transform(U), y.squeeze()
    peer = GaussianProcessRegressor(ConstantKernel() * Matern(np.ones(len(bounds)), nu=2.5))
    with warnings.catch_warnings(action="ignore"):
        return Surrogate(bounds).fit(X, y), peer.fit(X, y), X


def seconds(call, row):
    return min(timeit.repeat(lambda: call(row), number=100, repeat=9)) / 100


def one_row():
    rows = []
    for label, case in CASES.items():
        model, peer, X = fitted(*case)
        calls = model.predict, peer.predict, model.predict_gradient
        own, other, gradient = (seconds(call, X.mean(axis=0, keepdims=True)) for call in calls)
        rows.append([label, f"{1e3 * own:.2f}", f"**{own / other:.1f}**", f"{gradient / own:.1f}"])
    header = ["one row", "ms", "over scikit-learn's", "a gradient, over a prediction"]
    write_table("speed.md", "one row", header, rows)


def many_rows():
    rows = []
    X = np.random.default_rng(0).random((10**6, 5))
    for label, model in zip(
        ("`Surrogate`", "scikit-learn"), fitted(*CASES["d=5, n=50"]), strict=False
    ):
        time = timed(model.predict, X)[0]
        tracemalloc.start()
        model.predict(X)
        rows.append([label, f"{time:.1f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"])
        tracemalloc.stop()
    write_table("speed.md", "many rows", ["a million rows, d=5, n=50", "seconds", "peak, MB"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        run_tables(one_row, many_rows)
