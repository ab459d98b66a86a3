"""Bands around a function, against its values to 60 digits."""

import numpy as np
import pytest
import sympy
from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.checker import format
from moment_relax.checker.flaws import Flaw
from moment_relax.checker.rules import take
from moment_relax.checker.scope import Scope
from moment_relax.model.problem import Problem, polynomial_program
from moment_relax.proofs.bands import Bands


@pytest.mark.parametrize("name", ["sin", "cos", "exp", "log", "tanh", "atan"])
@pytest.mark.parametrize("seed", range(2))
def test_each_side_holds_and_is_refused_once_it_cuts_the_graph(name, seed):
    random = np.random.default_rng([seed, *name.encode()])
    low = fmpq(int(random.integers(1 if name == "log" else -30, 30)), 10) + 100 * seed * (name in "sin cos")
    high = low + fmpq(int(random.integers(5, 30)), 10)
    bands = Bands(polynomial_program(Problem(f"{name}(x)", [f"{low} <= x <= {high}"])))
    places = [low + (high - low) * k / 40 for k in range(41)]
    values = (sympy.Rational(getattr(sympy, name)(sympy.Rational(str(x))).evalf(60)) for x in places)
    graph = [(x, fmpq(value.p, value.q)) for x, value in zip(places, values, strict=True)]
    assert not bands.missing and len(bands.sides) >= 4

    scope = Scope(2, [], None)
    scope.definitions[1], scope.ranges[0] = format.Definition(1, name, ({(0,): fmpq(1)},)), (low, high)
    for side in bands.sides:
        claim = Polynomial(side.claim)
        least = min(map(claim.exact_value, graph))
        assert least > 0
        take(scope, side)
        with pytest.raises(Flaw, match="does not hold"):
            take(scope, side._replace(claim=(claim - least * fmpq(1001, 1000)).terms))


@pytest.mark.parametrize(
    ("function", "limits", "is_missing"),
    [
        ("sin(x)", "x >= 0", True),
        ("sin(x)", "0 <= x <= 100", True),
        ("log(x)", "0 <= x <= 1", True),
        ("tan(x)", "0 <= x <= 2", True),
        ("x*log(x)", "0 <= x <= 1", False),
        ("x^0.63", "0 <= x <= 1", False),
        ("exp(x)", "x == 1", False),
    ],
)
def test_they_need_bounds_but_no_bounded_curvature(function, limits, is_missing):
    assert bool(Bands(polynomial_program(Problem(function, [limits]))).missing) == is_missing
