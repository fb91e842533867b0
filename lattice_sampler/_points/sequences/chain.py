"""A chain of lattices, each twice as dense as the last.

A *chained* basis B holds the whole chain. Halving its first row gives the next
denser lattice, and doubling its last row the next sparser one. After d steps the
lattice is a scaled copy of itself, so the chain goes on without end either way.
"""

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler.lattices._enumeration import ball_radius, coefficients_in_ball

# Enough lattice vectors to meet nearly every coset of half a vector, and in few
# dimensions to see the long ones that come close in a projection.
VECTORS_PER_COSET = 3
MIN_VECTORS = 6000
# The share of squared separation that a step may give up for a lower ψ.
SEPARATION_SLACK = 0.05


def denser(basis: Array) -> Array:
    """Return the next lattice up the chain."""
    return np.vstack([basis[1:], basis[0] / 2])


def sparser(basis: Array) -> Array:
    """Return the next lattice down the chain."""
    return np.vstack([basis[-1] * 2, basis[:-1]])


def _coset_tables(basis: Array) -> tuple[Array, Array]:
    """Return the squared separation and the ψ energy of each coset of L in L/2.

    Bit k of a coset's index tells whether it holds half of basis vector k.
    """
    d = len(basis)
    volume = max(VECTORS_PER_COSET << d, MIN_VECTORS) * abs(np.linalg.det(basis))
    radius = ball_radius(d, volume)
    coefficients = coefficients_in_ball(basis, radius)
    cosets = (coefficients & 1) @ (1 << np.arange(d))
    halves = np.abs(coefficients @ (basis / 2))
    separations = np.full(1 << d, radius**2 / 4)
    np.minimum.at(separations, cosets, np.einsum("ij,ij->i", halves, halves))
    # A difference v occurs in the cube in proportion to Π (1 - |v_k|).
    terms = (1 - halves).clip(0) / (halves / radius + 1e-9) ** 2
    return separations, np.bincount(cosets, terms.prod(axis=1), 1 << d)


def chained(basis: Array) -> Array:
    """Return a chained basis whose steps fill the deepest gaps first."""
    d = len(basis)
    separations, energies = _coset_tables(basis)
    indices = np.arange(1 << d)
    reached = np.inf
    separations[0] = -1  # Marks the cosets that the lattice already holds.
    steps: list[int] = []
    for _ in range(d):
        wanted = min(reached, separations.max()) * (1 - SEPARATION_SLACK)
        step = int(np.where(separations >= wanted, energies, np.inf).argmin())
        reached = min(reached, separations[step])
        separations = np.minimum(separations, separations[indices ^ step])
        energies = energies + energies[indices ^ step]
        # Clearing the earlier steps' leading bits makes the matrix unimodular.
        for earlier in steps:
            step = min(step, step ^ earlier)
        steps.append(step)
    return (np.array(steps)[:, None] >> np.arange(d) & 1) @ basis
