import numpy as np
import pytest


@pytest.fixture
def same_points():
    """Asserts that two lists hold the same points, in any order."""

    def check(found, expected, tolerance=1e-7):
        found, expected = np.asarray(found, dtype=float), np.asarray(expected, dtype=float)
        assert found.shape == expected.shape
        for point in expected:
            assert np.isclose(found, point, rtol=tolerance, atol=tolerance).all(axis=1).any(), point

    return check


@pytest.fixture
def three_points():
    """Henrion and Lasserre's example: -3 at order 1 unstrengthened, and -2 at (1, 2), (2, 2) and (2, 3)."""
    return "-(x1 - 1)^2 - (x1 - x2)^2 - (x2 - 3)^2", [
        "(x1 - 1)^2 <= 1",
        "(x1 - x2)^2 <= 1",
        "(x2 - 3)^2 <= 1",
    ]
