import math

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

from lattice_sampler.lattices._catalogue import entries
from lattice_sampler.lattices._enumeration import ball_radius, coefficients_in_ball, shortest_length
from lattice_sampler.lattices._generators import named_lattice
from lattice_sampler.lattices._reduction import unit_volume
from lattice_sampler.lattices._search import fields
from lattice_sampler.lattices._search.stretch import local_optima

SHELVES = [("densest", d) for d in range(2, 17)]
SHELVES += [(name, d) for name in ("covering", "integer") for d in range(2, 9)]


@pytest.mark.parametrize(("lattice", "d"), SHELVES)
def test_entries(lattice, d):
    assert entries(lattice, d)
    best = shortest_length(unit_volume(named_lattice(lattice, d)))
    for entry in entries(lattice, d):
        polynomial = sympy.Poly(sympy.Matrix(entry.operator).charpoly())
        assert polynomial.is_irreducible
        assert polynomial.count_roots() == d

        basis = entry.basis()
        share = shortest_length(basis) / best
        assert share == pytest.approx(1, abs=1e-9) if d <= 8 else share >= 0.87

        # The product of coordinates is a nonzero whole multiple of this bound.
        bound = 1 / math.sqrt(polynomial.discriminant()) / (1 + entry.parity.any())
        vectors = coefficients_in_ball(basis, ball_radius(d, 3000)) @ basis
        multiples = np.abs(vectors.prod(axis=1)) / bound
        assert multiples.min() > 1 - 1e-6
        assert_allclose(multiples, np.rint(multiples), rtol=1e-6)


@pytest.mark.parametrize(("d", "kissing"), [(12, 756), (16, 4320)])
def test_coxeter_todd_and_barnes_wall_are_there_exactly(d, kissing):
    best = shortest_length(unit_volume(named_lattice("densest", d)))
    counts = [
        2 * len(coefficients_in_ball(e.basis(), best * 1.00001)) for e in entries("densest", d)
    ]
    lengths = [shortest_length(entry.basis()) for entry in entries("densest", d)]
    assert max(lengths) == pytest.approx(best, rel=1e-9)
    assert counts[np.argmax(lengths)] == kissing


@pytest.mark.slow
def test_the_search_finds_the_hexagonal_lattice_in_a_field():
    rng = np.random.default_rng(0)
    module = next(m for m in fields.cyclotomic_modules(2, rng) if "/12" in m.source)
    constant, entry = max(local_optima(module, 10, rng), key=lambda pair: pair[0])
    assert constant == pytest.approx((4 / 3) ** 0.25)
    assert shortest_length(entry.basis()) == pytest.approx(constant)


def test_the_search_anneals_to_discriminant_316():
    found = fields.annealed_modules(named_lattice("densest", 3), 300, 1, np.random.default_rng(0))
    a, b, c = found[0].roots
    assert ((a - b) * (a - c) * (b - c)) ** 2 == pytest.approx(316)
