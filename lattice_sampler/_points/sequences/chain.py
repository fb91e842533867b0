"""A chain of lattices, each twice as dense as the last.

A *chain basis* is one whose order of rows defines the whole chain. Halving its first
row gives the next denser lattice, and doubling its last row the next sparser one. After
d steps the lattice is a scaled copy of itself, so the chain is infinite in both directions.
"""

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler.lattices._enumeration import ball_radius, coefficients_in_ball

# How many short lattice vectors are listed: enough to have one in nearly every coset of L in L/2.
# The minimum, in low dimensions, also includes long vectors that are short in some projection.
VECTORS_PER_COSET = 3
MIN_VECTORS = 6000
# The fraction of the squared separation that a step may give up for a lower ψ.
SEPARATION_SLACK = 0.05


def denser(basis: Array) -> Array:
    """Return a chain basis of the lattice of twice the density."""
    return np.vstack([basis[1:], basis[0] / 2])


def sparser(basis: Array) -> Array:
    """Return a chain basis of the sublattice of half the density."""
    return np.vstack([basis[-1] * 2, basis[:-1]])


def _coset_tables(basis: Array) -> tuple[Array, Array]:
    """Return the squared separation and the contribution to ψ of each coset of L in L/2.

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


def chain_basis(basis: Array) -> Array:
    """Return a chain basis of the lattice, greedily choosing the coset to add at each step.

    Among the cosets that keep the separation nearly largest, it takes that with the lowest ψ.
    """
    d = len(basis)
    separations, energies = _coset_tables(basis)
    indices = np.arange(1 << d)
    current = np.inf
    separations[0] = -1  # Marks the cosets that the lattice already holds.
    steps: list[int] = []
    for _ in range(d):
        threshold = min(current, separations.max()) * (1 - SEPARATION_SLACK)
        step = int(np.where(separations >= threshold, energies, np.inf).argmin())
        current = min(current, separations[step])
        separations = np.minimum(separations, separations[indices ^ step])
        energies = energies + energies[indices ^ step]
        # Clearing the earlier steps' leading bits makes the matrix unimodular.
        for earlier in steps:
            step = min(step, step ^ earlier)
        steps.append(step)
    return (np.array(steps)[:, None] >> np.arange(d) & 1) @ basis
