"""Both solvers, the one for SciPy 1.14 and the one for later versions, against worked sums."""

import numpy as np
import pytest
import scipy

from marketdata.nonnegative import nonnegative_least_squares


@pytest.fixture(params=["1.14.0", scipy.__version__], ids=["oldest", "installed"], autouse=True)
def scipy_version(request, monkeypatch):
    monkeypatch.setattr(scipy, "__version__", request.param)


def test_a_weight_that_would_be_negative_is_zero_and_the_rest_are_fitted_again():
    """Free weights would be 3 and -1. With the second at 0, the first is the mean of 3 and 2."""
    weights = nonnegative_least_squares(np.array([[1.0, 0.0], [1.0, 1.0]]), np.array([3.0, 2.0]))
    assert weights == pytest.approx([2.5, 0.0], abs=1e-12)


def test_a_heavy_constraint_does_not_drown_the_other_rows():
    """Fully invested in independent assets, the least variance has weights in proportion to 1 / variance."""
    volatilities = np.array([0.01, 0.02, 0.04])
    design = np.vstack([np.full(3, 1e6), np.diag(volatilities)])
    weights = nonnegative_least_squares(design, np.array([1e6, 0, 0, 0]))
    assert weights == pytest.approx(np.array([16, 4, 1]) / 21, abs=1e-7)
