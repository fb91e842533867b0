"""The estimated error, against its definition."""

import numpy as np
import pytest

from lattice_sampler import Campaign


def test_the_error_is_the_root_mean_square_of_the_deviation():
    """The runs leave half the range empty, so the deviation's plain mean is far smaller."""
    x = np.linspace(0, 0.5, 9)
    campaign = Campaign({"x": (0, 1)}, rng=0)
    campaign.tell({"x": x}, np.sin(9 * x))
    deviations = campaign.model.predict(np.linspace(0, 1, 2000)[:, None], return_std=True)[1]
    assert campaign.error == pytest.approx(np.sqrt(np.mean(deviations**2)), rel=0.02)
    assert deviations.mean() < 0.8 * campaign.error
