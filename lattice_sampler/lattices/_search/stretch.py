"""Rescale (stretch) the axes of a number field's lattice to maximise its packing density.

With w the squared stretches, a vector v has squared length Σ w_k v_k², which is
linear in w. So the stretches that keep every vector at least a given length form a
polyhedron, and the densest ones, of least Σ log w_k, are among its vertices.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linprog

from lattice_sampler._common.typing import Array
from lattice_sampler.lattices._catalogue import Entry, even_sublattice
from lattice_sampler.lattices._enumeration import coefficients_in_ball
from lattice_sampler.lattices._reduction import reduce_basis, unit_volume
from lattice_sampler.lattices._search.fields import Module

MAX_STEPS = 30
# Vectors up to this multiple of the shortest constrain a step.
NEAR_SHORTEST = 1.2
# Basin hopping restarts after this many local searches in a row without a gain.
PATIENCE = 25


def _short_vectors(basis: Array) -> tuple[Array, float]:
    """Return the short vectors of a reduced basis, and the least length."""
    radius = NEAR_SHORTEST * np.linalg.norm(basis, axis=1).min()
    vectors = coefficients_in_ball(basis, radius) @ basis
    return vectors, np.linalg.norm(vectors, axis=1).min()


def _local_search(basis: Array, log_scales: Array) -> tuple[float, Array]:
    """Return the packing constant and log-stretches of a local optimum, by linear programs."""
    basis = reduce_basis(unit_volume(basis * np.exp(log_scales)))
    vectors, length = _short_vectors(basis)
    trust_radius = 0.5
    for _ in range(MAX_STEPS):
        step = linprog(
            np.ones(len(basis)),
            A_ub=-((vectors / length) ** 2),
            b_ub=-np.ones(len(vectors)),
            bounds=(1 - trust_radius, 1 / (1 - trust_radius)),
            options={"presolve": False},
        )
        if not step.success or np.abs(step.x - 1).max() < 1e-11:
            break
        moved = reduce_basis(unit_volume(basis * np.sqrt(step.x)))
        moved_vectors, moved_length = _short_vectors(moved)
        if moved_length < length:  # A vector that was not listed got too short.
            trust_radius /= 2
            continue
        basis, vectors, length = moved, moved_vectors, moved_length
        log_scales = log_scales + np.log(step.x) / 2
    return length, log_scales - log_scales.mean()


def as_entry(module: Module, log_scales: Array, parity: Array) -> Entry:
    """Describe a stretched module, or a sublattice of it, in a reduced basis."""
    order = np.argsort(module.roots)
    given = (module.basis * np.exp(log_scales))[:, order]
    basis = reduce_basis(given)
    transform = np.rint(basis @ np.linalg.inv(given)).astype(np.int64)
    operator = basis * module.roots[order] @ np.linalg.inv(basis)
    return Entry(
        module.source,
        np.rint(operator).astype(np.int64),
        unit_volume(basis)[0],
        transform @ parity % 2,
    )


def local_optima(
    module: Module, n_searches: int, rng: np.random.Generator
) -> Iterator[tuple[float, Entry]]:
    """Yield packing constants and entries: from each start, then by basin hopping."""
    d = len(module.basis)
    no_parity = np.zeros(d, dtype=np.int64)
    for start in module.starts:
        constant, log_scales = _local_search(module.basis, start)
        yield constant, as_entry(module, log_scales, no_parity)
    stalled, best, centre, parity = PATIENCE, 0.0, np.zeros(d), no_parity
    for _ in range(n_searches):
        if stalled >= min(PATIENCE, d * d // 8):
            parity = rng.integers(2, size=d) * (rng.random() < 0.4)
            best, centre = 0.0, rng.normal(0, 0.7, d)
        start = centre + rng.normal(0, rng.uniform(0.08, 0.3), d)
        constant, log_scales = _local_search(even_sublattice(parity) @ module.basis, start)
        stalled += 1
        if constant > best + 1e-9:
            stalled, best, centre = 0, constant, log_scales
            yield constant, as_entry(module, log_scales, parity)
