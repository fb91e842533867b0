"""The prediction variance of a Gaussian process, summed over weighted nodes."""

from typing import Any, Protocol

import numpy as np
from scipy.linalg import lapack, solve_triangular

from lattice_sampler._common.typing import Array


class Kernel(Protocol):
    """A covariance function. `Matern` documents the members."""

    @property
    def nugget(self) -> float: ...
    def __call__(self, a: Array, b: Array) -> Array: ...
    def variances(self, points: Array) -> Array: ...
    def with_slopes(self, a: Array, b: Array, rows: int) -> tuple[Array, Any]: ...
    def gradient(self, a: Array, b: Array, slopes: Any, weights: Array) -> Array: ...


def cholesky(covariances: Array, noise: Array | float) -> tuple[Array, float]:
    """Return the lower factor with noise on the diagonal, and any jitter that rounding needed."""
    jitter = 0.0
    while True:
        matrix = covariances.copy()
        matrix.flat[:: len(matrix) + 1] += noise + jitter
        lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed:
            return lower, jitter
        if not jitter < covariances.trace():
            raise ValueError("The kernel gives covariances that are not finite and positive.")
        jitter = max(10 * jitter, 1e-10 * covariances.diagonal().max())


def whiten(lower: Array, columns: Array) -> Array:
    """Return L⁻¹ times the columns."""
    return solve_triangular(lower, columns, lower=True, check_finite=False)


def inverse_of(lower: Array) -> Array:
    """Return the inverse of a matrix from its Cholesky factor."""
    half = lapack.dpotri(lower, lower=True)[0]
    inverse = half + half.T
    inverse.flat[:: len(half) + 1] /= 2
    return inverse


def variance_gradient(
    kernel: Kernel, moving: Array, fixed: Array, nodes: Array, weights: Array | None = None
) -> Array:
    """Return half the gradient of the summed variance, in the moving rows.

    With W = K⁻¹ k(X, Z) and Ω the weights, the sum changes by
    tr(W Ω Wᵀ dK) - 2 tr(Ω Wᵀ dk). Only the moving rows of W and W Ω Wᵀ are needed.
    """
    m, points = len(moving), np.vstack([moving, fixed])
    among, among_slopes = kernel.with_slopes(points, points, m)
    across, across_slopes = kernel.with_slopes(points, nodes, m)
    lower = cholesky(among, kernel.nugget)[0]
    if 3 * m > len(points):
        kriging = inverse_of(lower) @ across
        weighted = kriging[:m] if weights is None else kriging[:m] * weights
        overlaps = weighted @ kriging.T
    else:
        kriging = lapack.dpotrs(lower, np.eye(len(points), m), lower=True)[0].T @ across
        weighted = kriging if weights is None else kriging * weights
        overlaps = lapack.dpotrs(lower, across @ weighted.T, lower=True)[0].T
    apart = kernel.gradient(moving, points, among_slopes, overlaps)
    return apart - kernel.gradient(moving, nodes, across_slopes, weighted)


class Reductions:
    """How far each candidate would lower the summed variance, as picks are made.

    `total` is the summed variance before any pick.
    """

    def __init__(
        self, kernel: Kernel, fixed: Array, candidates: Array, nodes: Array, weights: Array
    ) -> None:
        self.kernel, self.candidates = kernel, candidates
        lower, jitter = cholesky(kernel(fixed, fixed), kernel.nugget)
        self.nugget = kernel.nugget + jitter
        self.known = whiten(lower, kernel(fixed, candidates))
        known_nodes = whiten(lower, kernel(fixed, nodes))
        self.variances = kernel.variances(candidates) - (self.known**2).sum(axis=0)
        self.across = (kernel(candidates, nodes) - self.known.T @ known_nodes) * np.sqrt(weights)
        left_over = kernel.variances(nodes) - (known_nodes**2).sum(axis=0)
        self.total = float(weights @ (left_over.clip(0) + 1e-3 * self.nugget))
        self.squares = np.einsum("ij,ij->i", self.across, self.across)
        # Rank-one updates are kept as factors, so that a pick reads `across` only once.
        self.left, self.right = np.empty((0, len(candidates))), np.empty((0, len(nodes)))

    def gains(self) -> Array:
        """Return each candidate's reduction."""
        return self.squares.clip(0) / (self.variances.clip(0) + self.nugget)

    def add(self, pick: int) -> None:
        """Count a candidate as run."""
        column = self.kernel(self.candidates, self.candidates[pick, None])[:, 0]
        column -= self.known[:, pick] @ self.known + self.left[:, pick] @ self.left
        std = np.sqrt(max(self.variances[pick], 0) + self.nugget)
        column /= std
        row = (self.across[pick] - self.left[:, pick] @ self.right) / std
        products = self.across @ row - (self.right @ row) @ self.left
        self.squares += column * (column * (row @ row) - 2 * products)
        self.variances -= column**2
        self.left, self.right = np.vstack([self.left, column]), np.vstack([self.right, row])
