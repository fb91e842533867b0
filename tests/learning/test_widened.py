"""Bounds say where new runs go, and the model uses whatever varied in the runs."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lattice_sampler import Categorical, Surrogate, make_design, next_batch

BOUNDS = {"load": (1, 5), "span": (2, 4)}
X = make_design(20, BOUNDS, as_frame=True, rng=0)
Y = X["load"] * X["span"] ** 3
ALLOYS = {"load": (1, 5), "alloy": ["brass", "steel", "zinc"]}
RUNS = make_design(18, ALLOYS, as_frame=True, rng=0).astype({"alloy": str})
SAG = np.sqrt(RUNS["load"]) * RUNS["alloy"].map({"brass": 1.5, "steel": 1.0, "zinc": 4.0})


@pytest.mark.parametrize("fixed", [(3, 3), range(3, 4), Categorical([3])])
def test_a_fixed_factor_keeps_its_earlier_values(fixed):
    model = pickle.loads(pickle.dumps(Surrogate(BOUNDS | {"span": fixed}).fit(X, Y)))
    assert_allclose(model.predict([[2, 3], [2, 3.5], [2, np.nan]]), [54, 85.75, 54], rtol=0.01)


def test_a_category_that_is_narrowed_keeps_each_earlier_level_apart():
    new = {"load": [4, 4, 4], "alloy": ["brass", "Steel", "zinc"]}
    one = Surrogate(ALLOYS | {"alloy": ["brass"]}).fit(RUNS, SAG)
    assert_allclose(one.predict(new), [3, 2, 8], rtol=0.02)
    with pytest.warns(UserWarning, match="'zinc', which is not among its levels"):
        two = Surrogate(ALLOYS | {"alloy": ["brass", "steel"]}).fit(RUNS, SAG)
    assert_allclose(two.predict(new), [3, 2, 8], rtol=0.02)


def test_a_blank_in_a_fixed_factor_is_its_value():
    runs = X.assign(span=[None, "as usual", *X["span"][2:]])
    expected = Surrogate(BOUNDS | {"span": (3, 3)}, warp=False).fit(
        runs.assign(span=[3, 3, *X["span"][2:]]), Y
    )
    found = Surrogate(BOUNDS | {"span": (3, 3)}, warp=False).fit(runs, Y)
    assert_array_equal(found.predict(X), expected.predict(X))


@pytest.mark.parametrize("has_model", [False, True])
def test_a_batch_stays_at_the_fixed_value_and_learns_from_the_others(has_model):
    narrow = BOUNDS | {"span": (3, 3)}
    model = Surrogate(narrow).fit(X, Y) if has_model else None
    batch = next_batch(2, narrow, X, Y, threshold=54, model=model, rng=0)
    assert_allclose(batch, [[2, 3], [2, 3]], atol=0.05)
