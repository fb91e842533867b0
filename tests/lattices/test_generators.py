import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lattice_sampler.lattices import densest_packing, interleaved, thinnest_covering
from lattice_sampler.lattices._enumeration import coefficients_in_ball, shortest_length
from lattice_sampler.lattices._reduction import reduce_basis, unit_volume

# Best known c_d, and the kissing numbers of those lattices (Conway and Sloane).
CONSTANTS = [1.0746, 1.1225, 1.1892, 1.2311, 1.2905, 1.3459, 1.4142, 1.4142, 1.4347]
CONSTANTS += [1.4629, 1.5197, 1.5350, 1.5775, 1.6245, 1.6818]
KISSING = [6, 12, 24, 40, 72, 126, 240, 272, 336, 432, 756, 918, 1422, 2340, 4320]


@pytest.mark.parametrize("d", range(2, 17))
def test_densest_packings_have_the_known_constants(d):
    basis = reduce_basis(unit_volume(densest_packing(d)))
    length = shortest_length(basis)
    assert length == pytest.approx(CONSTANTS[d - 2], abs=6e-5)
    assert 2 * len(coefficients_in_ball(basis, length)) == KISSING[d - 2]


def test_a_caller_cannot_change_the_generators():
    densest_packing(4)[:] = 0
    assert np.linalg.det(densest_packing(4)) == pytest.approx(2)


@pytest.mark.parametrize("d", range(2, 10))
def test_the_covering_is_the_dual_of_the_root_lattice(d):
    generator = thinnest_covering(d)
    gram = generator @ generator.T
    assert_allclose(gram / -gram[0, 1], (d + 1) * np.eye(d) - 1)


@pytest.mark.parametrize("seed", range(5))
def test_an_interleaved_lattice_reduces_to_its_code(seed):
    words = np.random.default_rng(seed).integers(2, size=(3, 5))
    code = {tuple(np.array(a) @ words % 2) for a in itertools.product((0, 1), repeat=3)}
    inverse = np.linalg.inv(interleaved(words))
    for point in itertools.product(range(3), repeat=5):
        coefficients = np.array(point) @ inverse
        inside = np.allclose(coefficients, np.rint(coefficients))
        assert inside == (tuple(np.array(point) % 2) in code)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: densest_packing(17), "at most 16"),
        (lambda: densest_packing(0), "at least 1"),
        (lambda: thinnest_covering(2.5), "d must be an integer"),
        (lambda: interleaved([[0, 2]]), "zeros and ones"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
