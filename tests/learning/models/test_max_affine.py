import numpy as np
import pytest

from lattice_sampler._learning.models.max_affine import MaxAffine

SLOPES = np.array([[-1, 0, 0, 0.5], [0, -1, 0.5, 0], [1, 0, -2, 0]])


def typical_error(respond, sign, seed):
    rng = np.random.default_rng(seed)
    points, test = rng.uniform(-1, 1, (2, 45, 4))
    model = MaxAffine(points, respond((points @ SLOPES.T).max(axis=1)), sign, rng)
    return np.median(np.abs(model(test) - respond((test @ SLOPES.T).max(axis=1))))


@pytest.mark.parametrize(
    ("respond", "sign"),
    [(lambda z: z - 1, 1), (lambda z: -z, -1), (np.exp, 1), (lambda z: np.exp(-z), -1)],
    ids=["largest", "least", "largest power law", "least power law"],
)
def test_a_few_planes_are_recovered(respond, sign):
    assert np.median([typical_error(respond, sign, seed) for seed in range(5)]) < 1e-3


def test_its_errors_show_that_it_does_not_suit_a_wavy_response():
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (45, 2))
    y = np.sin(6 * points).prod(axis=1)
    assert np.abs(MaxAffine(points, y, 1, rng).errors).mean() > 0.4 * y.std()


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_of_the_response_and_an_input_that_never_varies_do_no_harm(unit):
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (30, 3)) * [1, 1, 0]
    model = MaxAffine(points, unit * (np.abs(points[:, 0]) - 0.5), 1, rng)
    assert model(np.array([[0.7, 0, 1]]))[0] / unit == pytest.approx(0.2, abs=0.01)
