"""Each function's bounds against Arb, also at huge arguments, near poles and at the ends of domains."""

import numpy as np
import pytest
from flint import arb, fmpq

from moment_relax.algebra.float_intervals import Intervals
from moment_relax.checker import format
from moment_relax.exact.sides import lower_side, upper_side
from moment_relax.functions import FUNCTIONS, Smooth
from moment_relax.model.definitions import FunctionGraph
from moment_relax.relaxation.linear.lines import Lines, line_of

NAMES = [
    *("exp", "log", "xlogx", "sin", "cos", "tan", "tanh", "atan", "pi", "reciprocal", "root 2", "root 3"),
    *(f"power {p}" for p in ("0.37", "-0.5", "2.5", "3", "-40.1", "tiny", "nearly 1")),
]


@pytest.fixture(params=NAMES)
def function(request, truth):
    return truth.FUNCTIONS[request.param]


@pytest.fixture
def draw():
    return np.random.default_rng(0)


def test_the_values_in_floats(function, truth):
    places = np.array([0.25, 1.0, 1.25, 30.0])
    expected = [float(truth.coefficients(function, truth.exact(x))[0]) for x in places]
    assert function.values(places) == pytest.approx(expected, rel=1e-12)


def test_no_function_is_left_out(truth):
    smooth = {name for name, family in FUNCTIONS.items() if issubclass(family, Smooth)}
    assert {truth.FUNCTIONS[name].name for name in NAMES} == smooth


def test_the_operations_round_outward(truth, draw):
    low, high = truth.intervals(draw, 20)
    x = Intervals.of([truth.ends(*own) for own in zip(low, high, strict=True)])
    y = x[draw.permutation(len(low))]
    for found, operation in [
        (x + y, lambda a, b: a + b),
        (x - y, lambda a, b: a - b),
        (x * y, lambda a, b: a * b),
        (x.square(), lambda a, b: a * a),
        (x.over(3), lambda a, b: a / 3),
        (x.reciprocal(), lambda a, b: 1 / a if a else None),
    ]:
        for k, (least, most) in enumerate(found.exact()):
            for a in truth.inside(low[k], high[k])[:3]:
                for b in truth.inside(y.low[k], y.high[k])[:2]:
                    if (value := operation(a, b)) is not None:
                        assert (least is None or least <= value) and (most is None or value <= most)


def test_enclosures_at_numbers(function, truth, draw):
    x = truth.numbers(draw, 60)
    found = function.enclosures(Intervals(x, x), 3)
    for k, number in enumerate(x):
        for order, value in enumerate(truth.coefficients(function, truth.exact(number))):
            low, high = found[order].low[k], found[order].high[k]
            assert truth.lies_in(value, low, high), (number, order)
            if order == 0 and 0.01 < abs(number) < 8 and abs(value) < 100:
                assert high - low < 1e-10


def test_enclosures_and_exact_series_on_intervals(function, truth, draw):
    low, high = truth.intervals(draw, 15)
    rough = function.enclosures(Intervals(low, high), 3)
    for k, ends in enumerate(zip(low, high, strict=True)):
        exact, points = function.exact_series(truth.ends(*ends), 3), truth.inside(*ends)
        for x in points:
            for order, value in enumerate(truth.coefficients(function, x)):
                assert truth.lies_in(value, rough[order].low[k], rough[order].high[k]), (ends, x, order)
                assert truth.lies_in(value, *exact[order]), (ends, x, order)
        if function.is_defined_on([truth.ends(*ends)]):
            assert all(truth.coefficients(function, x) for x in points)


def test_exact_series_at_fractions_beyond_the_doubles(function, truth):
    next_to_a_pole = (arb.pi() / 2 * 2**90).floor().fmpq() / 2**90
    for size in (fmpq(1, 3), fmpq(10**100, 7), fmpq(1, 3**250), 1 + fmpq(1, 10**60), next_to_a_pole):
        for x in (size, -size):
            values, found = truth.coefficients(function, x), function.exact_series((x, x), 3, 256)
            assert (found is None) == (not values)
            assert all(truth.lies_in(value, *own) for value, own in zip(values, found or (), strict=True))
            if values and 1e-100 < abs(values[0]) < 1e100:
                assert arb(found[0][1] - found[0][0]) < 1e-45 * (1 + abs(values[0]))


@pytest.mark.parametrize("name", ["tan", "reciprocal"])
def test_nothing_is_said_across_a_pole(name, truth):
    function = truth.FUNCTIONS[name]
    for k in (0, 1, -7, 2**18, 2**40) if name == "tan" else [0]:
        pole = float(arb.pi() * (k + 0.5)) if name == "tan" else 0.0
        for width in (0.0, 1e-9, 3.0):
            low, high = np.nextafter([pole - width, pole + width], [-np.inf, np.inf])
            assert not function.is_defined_on([x := truth.ends(low, high)])
            assert function.exact_series(x, 3) == [(None, None)] * 4
            rough = function.enclosures(Intervals(np.array([low]), np.array([high])), 3)
            assert [own.exact() for own in rough] == [[(None, None)]] * 4


def test_narrowing_keeps_each_point_and_the_checker_accepts_it(function, truth, draw):
    cases, narrower = [], 0
    for ends in list(zip(*truth.intervals(draw, 30), strict=True))[draw.integers(2) :: 2]:
        points = [x for x in truth.inside(*ends, 2) if truth.coefficients(function, x)]
        if points:
            value = float(truth.coefficients(function, points[draw.integers(len(points))])[0])
            low, high = np.nextafter(value, [-np.inf, np.inf]) + draw.choice([0, 0.1, np.inf], 2) * [-1, 1]
            cases.append((truth.ends(*ends), truth.ends(low, high), points))
    given, values = (Intervals.of([case[part] for case in cases]) for part in (0, 1))
    found, images = (own.exact() for own in function.narrowed(given, values))
    assert function.preimage(cases[-1][1], cases[-1][0]) == found[-1]
    for (x, wanted, points), kept, image in zip(cases, found, images, strict=True):
        for point in points:
            value = truth.coefficients(function, point)[0]
            assert truth.lies_in(value, *image)
            assert truth.lies_in(arb(point), *kept) or not truth.lies_in(value, *wanted), (x, wanted)
        claims = [[(v, own[k]) for v, own in enumerate((kept, image)) if own[k] is not None] for k in (0, 1)]
        if function.start == 0:  # the domain is a fact of its own
            claims[0] = [claim for claim in claims[0] if claim != (0, 0)]
        truth.accept(function, x, format.Image(1, *claims), wanted)
        narrower += not all(truth.lies_in(arb(point), *kept) for point in points)
    assert (
        narrower or function.name in ("pi", "root", "reciprocal") or function == truth.FUNCTIONS["power tiny"]
    )


def test_estimators_hold_and_the_checker_accepts_them(function, truth, draw):
    count = 0
    for ends in list(zip(*truth.intervals(draw, 15), strict=True))[2::3]:
        if (found := function.estimators(x := truth.ends(*ends))) is None:
            continue
        for sign, parabola in ((1, found.below), (-1, found.above)):
            if parabola is not None:
                for point in (*truth.inside(*ends, 2), found.at):
                    for value in truth.coefficients(function, point)[:1]:
                        assert not sign * (value - parabola.exact_value([point])) < 0, (ends, point)
                claim = {(1,): fmpq(sign)} | (parabola * -sign).terms
                truth.accept(function, x, format.Estimate(1, claim, found.at))
                count += 1
    assert count > 10


def test_lines_hold_and_the_checker_accepts_them(function, truth, draw):
    low, high = (side[1::4] for side in truth.intervals(draw, 30))
    low, high = np.append(low, [0.0, 0.0, -1.0, -np.inf]), np.append(high, [1.0, np.inf, 0.0, 0.0])
    u = 2 * np.arange(len(low))
    bounds = np.full(4 * len(low), np.inf)
    bounds[lower_side(u)], bounds[upper_side(u)] = -low, high
    faces = [(FunctionGraph(own + 1, function, own), sign) for own in u.tolist() for sign in (1, -1)]
    lines = Lines(faces, bounds, 2)
    curved = lines.u[: lines.curved] // 2
    places = [[float(draw.choice(truth.inside(low[k], high[k]))) for _ in range(2)] for k in curved]
    found = [line_of(row) for row in lines.on(bounds, np.reshape(places, (-1, 2))) if row[2]]
    assert len(found) > 10 or function.name == "pi"  # a constant needs only its image
    for line in found:
        ends, (sign, slope, least) = (low[line.u // 2], high[line.u // 2]), map(truth.exact, line[2:5])
        for x in (*truth.inside(*ends, 3), *([] if line.pieces else [truth.exact(line.at)])):
            for value in truth.coefficients(function, x)[:1]:
                assert not sign * (value - slope * x) < least, (line, x)
        reason = (None, tuple(map(truth.exact, line.knots))) if line.pieces else (truth.exact(line.at),)
        claim = {m: c for m, c in {(1,): sign, (0,): -sign * slope, (): -least}.items() if c}
        truth.accept(function, truth.ends(*ends), format.Estimate(1, claim, *reason))
