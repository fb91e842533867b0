"""Totally real number fields of small discriminant, as lattices with an operator."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler.lattices._enumeration import coefficients_in_ball, shortest_length
from lattice_sampler.lattices._reduction import reduce_basis

# Every real cyclotomic field of degree up to 16 has a conductor below this.
MAX_CONDUCTOR = 121
# Parallel chains of simulated annealing.
CHAINS = 64
# Random products of polynomials drawn for each degree.
PRODUCTS = 8000


class Module(NamedTuple):
    """A lattice that multiplying column k by ``roots[k]`` maps into itself."""

    source: str
    basis: Array
    roots: Array
    starts: Array  # Log scales of the axes from which to start a local search, one per row.


def _log_discriminants(roots: Array) -> Array:
    i, j = np.triu_indices(roots.shape[1], 1)
    return 2 * np.log(np.abs(roots[:, i] - roots[:, j]) + 1e-300).sum(axis=1)


def cyclotomic_modules(d: int, rng: np.random.Generator) -> list[Module]:
    """Return the rings of integers of the fields Q(2 cos 2π/m) of degree d."""
    modules = []
    for m in range(5, MAX_CONDUCTOR):
        units = [k for k in range(1, (m + 1) // 2) if math.gcd(k, m) == 1]
        if len(units) != d or m % 4 == 2:
            continue
        cosines = 2 * np.cos(2 * np.pi * np.outer(np.arange(m // 2), units) / m)
        basis = np.vstack([np.ones(d), cosines[1:d]])
        modules.append(Module(f"Q(2cos 2pi/{m})", basis, cosines[1], _twists(cosines, rng)))
    return modules


def _twists(cosines: Array, rng: np.random.Generator) -> Array:
    """Return stretches by the square roots of totally positive field elements.

    They give integral lattices, among them E₈, K₁₂ and Λ₁₆, whose basins are far
    too narrow for random starts. A few of each norm are kept.
    """
    small = np.vstack([cosines - shift for shift in range(-2, 3)])
    small = small[(np.abs(small) > 1e-9).all(axis=1)]
    products = small[rng.integers(len(small), size=(200_000, 4))].prod(axis=1)
    logs = np.log(np.abs(products[np.ptp(np.sign(products), axis=1) == 0]))
    norms = np.round(logs.sum(axis=1), 4)
    return np.vstack([logs[norms == norm][:3] for norm in np.unique(norms)[:60]]) / 2


def _irreducible(roots: Array) -> Array:
    """Return a mask of the rows of roots whose polynomial is irreducible over the integers.

    The roots of a factor would be a proper subset whose power sums are integers.
    """
    d = roots.shape[1]
    subsets = (np.arange(1, 1 << (d - 1))[:, None] >> np.arange(d) & 1).astype(float)
    sums = subsets @ roots.T
    subset, row = np.nonzero(np.abs(sums - np.rint(sums)) < 1e-7)
    for power in (2, 3):
        sums = (subsets[subset] * roots[row] ** power).sum(axis=1)
        whole = np.abs(sums - np.rint(sums)) < 1e-6
        subset, row = subset[whole], row[whole]
    return ~np.isin(np.arange(len(roots)), row)


def annealed_modules(
    generator: Array, steps: int, count: int, rng: np.random.Generator
) -> list[Module]:
    """Return rotations of an integral lattice, by annealing symmetric operators.

    For shortest vectors r and s, the matrices rrᵀ and rsᵀ + srᵀ map the lattice
    into itself, and its dual too. So do their sums, whose eigenvectors are therefore
    a magic rotation whenever the characteristic polynomial is irreducible.
    """
    d = len(generator)
    basis = reduce_basis(generator)
    short = coefficients_in_ball(basis, shortest_length(basis)) @ basis

    def moves(size: int) -> Array:
        r, s = short[rng.integers(len(short), size=(2, size))]
        square = rng.random(size) < 0.3
        s[square] = r[square] / 2
        outer = r[:, :, None] * s[:, None, :] * rng.choice([-1, 1], size)[:, None, None]
        return outer + outer.transpose(0, 2, 1)

    operators = np.zeros((CHAINS, d, d))
    energies = np.full(CHAINS, np.inf)
    found: dict[float, Array] = {}
    for temperature in np.geomspace(0.3 * d, 0.04 * d, steps):
        proposals = operators + moves(CHAINS) + moves(CHAINS) * rng.integers(2, size=(CHAINS, 1, 1))
        roots = np.linalg.eigvalsh(proposals)
        proposed = _log_discriminants(roots)
        unstarted = np.isinf(energies)  # These accept any move until one is irreducible.
        operators[unstarted] = proposals[unstarted]
        limit = energies + temperature * rng.exponential(size=CHAINS)
        chains = np.flatnonzero((proposed < limit) & (proposed > 0))
        for chain in chains[_irreducible(roots[chains])]:
            operators[chain], energies[chain] = proposals[chain], proposed[chain]
            found.setdefault(round(proposed[chain], 5), proposals[chain])

    modules = []
    for energy in sorted(found)[:count]:
        roots, rotation = np.linalg.eigh(found[energy])
        modules.append(Module("annealed operator", basis @ rotation, roots, np.zeros((1, d))))
    return modules


def _small_factors() -> list[Array]:
    """Return the irreducible polynomials up to degree 4 with small real roots."""
    factors = []
    for degree in range(1, 5):
        tails = np.array(list(itertools.product(range(-5, 6), repeat=degree)))
        roots = _polynomial_roots(np.column_stack([np.ones(len(tails)), tails]))
        small = (np.abs(roots.imag) < 1e-9) & (np.abs(roots) < (2.45 if degree < 3 else 2.2))
        keep = np.flatnonzero(small.all(axis=1))
        factors += [np.r_[1, tail] for tail in tails[keep[_irreducible(roots[keep].real)]]]
    return factors


def _polynomial_roots(monic: Array) -> Array:
    d = monic.shape[1] - 1
    companions = np.tile(np.eye(d, k=-1), (len(monic), 1, 1))
    companions[:, 0] = -monic[:, 1:]
    return np.linalg.eigvals(companions)


def _random_products(
    factors: list[Array], degree: int, width: int, rng: np.random.Generator
) -> Array:
    """Return distinct products of `factors`, padded to `width` coefficients."""
    weights = np.array([1 / len(factor) ** 3 for factor in factors])
    products = []
    for picks in rng.choice(len(factors), (PRODUCTS, degree), p=weights / weights.sum()):
        product = np.ones(1)
        for pick in dict.fromkeys(picks):
            if len(product) + len(factors[pick]) - 2 <= degree:
                product = np.convolve(product, factors[pick])
        if len(product) == degree + 1:
            products.append(np.pad(product, (width - degree - 1, 0)))
    return np.unique(products, axis=0)


def polynomial_modules(d: int, count: int, rng: np.random.Generator) -> list[Module]:
    """Return rings Z[θ] whose polynomial is a difference of two with many small factors.

    If A and B are products of small polynomials, many small polynomials in a root
    of A ± B are units or nearly so, which forces a small discriminant. This serves
    the degrees, such as 13, that no cyclotomic field has.
    """
    factors = _small_factors()
    leading = _random_products(factors, d, d + 1, rng)
    lower = np.vstack([_random_products(factors, d - k, d + 1, rng) for k in (1, 2, 3, 4)])
    lower = np.vstack([lower, -lower])
    powers = np.vander(np.linspace(-2.9, 2.9, 96) + 1e-3, d + 1).T
    lower_values = (lower @ powers).astype(np.float32)
    real = []
    for polynomial in leading:
        # d changes of sign on a grid prove d real roots.
        signs = lower_values < (polynomial @ powers).astype(np.float32)
        changes = np.count_nonzero(signs[:, 1:] != signs[:, :-1], axis=1)
        real.append(polynomial - lower[changes == d])
    roots = np.sort(_polynomial_roots(np.unique(np.vstack(real), axis=0)).real)
    energies = np.round(_log_discriminants(roots), 5)
    modules: dict[float, Module] = {}
    for row in np.argsort(energies, kind="stable"):
        if energies[row] not in modules and _irreducible(roots[row, None])[0]:
            basis = np.polynomial.chebyshev.chebvander(roots[row] / 2, d - 1).T
            basis[1:] *= 2  # Makes each row a monic integer polynomial in θ.
            modules[energies[row]] = Module(
                "polynomial search", basis, roots[row], np.zeros((1, d))
            )
            if len(modules) == count:
                break
    return list(modules.values())
