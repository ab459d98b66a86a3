import numpy as np
import pytest
import sympy

import moment_relax as mr

MOTZKIN = "x**4*y**2 + x**2*y**4 - 3*x**2*y**2 + 1"
ROBINSON = "x**6 + y**6 + 1 - x**4*y**2 - x**2*y**4 - x**4 - y**4 - x**2 - y**2 + 3*x**2*y**2"


@pytest.mark.parametrize("text", [MOTZKIN, ROBINSON, "x**3", "-1", "x**2 - 2*x + 999999/1000000", "x*y"])
def test_not_sums_of_squares(text):
    answer = mr.sum_of_squares(text)
    assert (answer.is_sos, answer.exact, answer.squares, bool(answer)) == (False, True, (), False)


@pytest.mark.parametrize(
    "text",
    [
        f"(x**2 + y**2 + 1)*({MOTZKIN})",
        "2*x**4 + 2*x**3*y - x**2*y**2 + 5*y**4",
        "(x**2 - 2)**2",
        "(x - 1000)**2 + (x*y - 3)**2",
        "3",
        "0",
    ],
)
def test_the_squares_add_up_exactly(text):
    answer = mr.sum_of_squares(text)
    assert answer
    assert answer.exact
    assert sympy.expand(sum(square**2 for square in answer.squares) - sympy.sympify(text)) == 0


def test_scheiderers_quartic_has_squares_but_no_rational_ones():
    text = "x**4 + x*y**3 + y**4 - 3*x**2*y*z - 4*x*y**2*z + 2*x**2*z**2 + x*z**3 + y*z**3 + z**4"
    answer = mr.sum_of_squares(text)
    assert (answer.is_sos, answer.exact) == (True, False)
    error = sympy.expand(sum(square**2 for square in answer.squares) - sympy.sympify(text))
    assert np.abs(np.array(list(error.as_coefficients_dict().values()), dtype=float)).max() < 1e-12


@pytest.mark.parametrize(
    "text", ["(x - 1000)^6 - 1000", "(x - 1000)^2*(y - 1000)^2 - 0.01", "(x - 1)^2 - 1e-20"]
)
def test_rounding_does_not_hide_a_negative_value(text):
    assert mr.sum_of_squares(text).is_sos is False
