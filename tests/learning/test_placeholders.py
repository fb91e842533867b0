"""A crashed run that is recorded as a number gets a warning, and a real extreme gets none."""

import numpy as np
import pytest

from lattice_sampler import Surrogate, next_batch

U = np.random.default_rng(0).random((40, 3))
A, B, C = U.T
F = np.sin(5 * A) + 2 * B**2 + A * C + 3


@pytest.mark.parametrize("value", [0, -1, -999, 9999.9, 1e6, 9.96921e36])
@pytest.mark.parametrize("y", [F, F - 7.5, np.round(1000 * F) + 0.5 + 100 * np.sin(1e4 * A)])
def test_a_placeholder_is_named_and_kept(value, y):
    y = np.where(np.arange(40) == 17, value, y)
    with pytest.warns(UserWarning, match=r"in row 17 \(counting from 0\).*give NaN") as caught:
        model = Surrogate(warp=False).fit(U, y)
    assert caught[0].filename == __file__
    assert not np.isnan(model.loo_predictions_).any()


@pytest.mark.slow
def test_next_batch_warns_too_and_rows_are_the_users():
    y = np.column_stack([A, np.where(np.isin(np.arange(40), [3, 30]), 0, F)])
    X, y = np.vstack([[np.nan] * 3, U]), np.vstack([[np.nan] * 2, y])
    with pytest.warns(UserWarning, match="y, column 1, holds 0 in rows 4, 31 "):
        next_batch(1, (0, 1), X, y)


@pytest.mark.parametrize(
    "y",
    [
        F + 20 * np.exp(-200 * ((U - U[5] - 0.01) ** 2).sum(axis=1)),
        np.exp(-200 * ((U - U[5]) ** 2).sum(axis=1)),
        np.exp(40 * A * B),
        np.exp(200 * A),
        np.maximum(A + B - 0.5, 0),
        np.minimum(100 * (A + B), 100 * 3 / 2) + 50,
        F - F[5],
        np.round(F, 1),
        np.round(3 * F) - 8,
    ],
)
@pytest.mark.filterwarnings("error")
def test_real_extremes_zeros_and_limits_get_no_warning(y):
    assert np.isfinite(Surrogate(warp=False).fit(U, y).predict(U)).all()
