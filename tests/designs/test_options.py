"""Each option acts on the design returned, or warns that it cannot."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist, pdist

from lattice_sampler import make_design

CUBE = [(0, 1)] * 3
EXISTING = {"existing": np.random.default_rng(0).random((10, 3))}
CONSTRAINED = {"constraint": lambda X: X[:, 0] + X[:, 1] < 1}


def is_latin(x):
    return (np.sort(np.floor(x * len(x))) == np.arange(len(x))).all()


def test_latin_around_existing_runs():
    X = make_design(20, CUBE, optimization="latin", rng=0, **EXISTING)
    assert all(map(is_latin, X.T))
    assert min(pdist(X).min(), cdist(X, EXISTING["existing"]).min()) > 0.22


def test_latin_acts_where_a_constraint_lets_it():
    with pytest.warns(UserWarning, match="cannot act on the factors 0, 1:"):
        X = make_design(20, CUBE, optimization="latin", rng=0, **CONSTRAINED)
    assert is_latin(X[:, 2])
    assert CONSTRAINED["constraint"](X).all()


@pytest.mark.parametrize("study", [EXISTING, CONSTRAINED])
def test_a_criterion_chooses_among_whole_designs(study):
    seen = []

    def criterion(X):
        assert X.shape == (60, 3)
        seen.append(X[:, 2].mean())
        return seen[-1]

    X = make_design(60, CUBE, criterion=criterion, n_trials=4, rng=0, **study)
    assert len(set(seen)) == 4
    assert X[:, 2].mean() == pytest.approx(min(seen))


@pytest.mark.parametrize(
    ("study", "option"),
    [
        (EXISTING, {"design_size": 50}),
        (CONSTRAINED, {"design_size": 50}),
        (EXISTING, {"optimization": "lloyd"}),
        (CONSTRAINED, {"optimization": "random-cd"}),
        (EXISTING, {"rotation": "magic"}),
        (EXISTING, {"lattice": "integer"}),
    ],
)
def test_an_option_that_cannot_act_warns_and_does_no_harm(study, option):
    with pytest.warns(UserWarning, match=f"{next(iter(option))}=.* has no effect here"):
        X = make_design(15, CUBE, rng=0, **study, **option)
    assert_array_equal(X, make_design(15, CUBE, rng=0, **study))


def test_the_lattice_acts_on_a_constrained_design():
    X = make_design(200, CUBE, lattice="integer", rng=0, **CONSTRAINED)
    nearest = np.sort(cdist(X, X), axis=1)[:, 1:]
    assert (nearest < 1.15 * nearest.min()).sum(axis=1).max() == 6  # The densest has 12.


def test_too_many_trials_are_cut_with_a_warning():
    with pytest.raises(UserWarning, match="n_trials=500 is cut to 32"):
        make_design(5, CUBE, n_trials=500, **EXISTING)


def test_a_misspelt_keyword_is_blamed_on_make_design():
    with pytest.raises(TypeError, match=r"make_design\(\) got .*'constraints'.*mean 'constraint'"):
        make_design(5, CUBE, constraints=None)
