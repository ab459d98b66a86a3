"""Taking the steps of a proof. `sums` and `ranges` have the commonest rules, and the others are here."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import Any

from flint import fmpq, fmpq_poly

from . import cells, circles, curves, expansions, format, periods, ranges, sums, symmetry
from .flaws import Flaw, item, require, spend
from .format import ONE, UNIT, Lemma, Polynomial, PolynomialMatrix, Step
from .functions import graph
from .intervals import End
from .polynomials import (
    MAX_DEGREE,
    ZERO,
    check_monomials,
    combination,
    constant,
    degree,
    difference,
    length,
    product,
    scaled,
    substituted,
    support,
    value_at,
    variable,
    words,
)
from .scope import WHOLE_NUMBERS, Progression, Scope, Sign, Signed

_FACTORED_DEGREE = 64


def proved_bound(scope: Scope, steps: Sequence[Step]) -> End:
    """A lower bound of the objective; None if there is no feasible point."""
    for number, step in enumerate(steps):
        try:
            require(not scope.is_empty, "the proof has already ended")
            take(scope, step)
        except Flaw as flaw:
            raise Flaw(f"in step {number}, {flaw}") from None
        while scope.is_empty and scope.waiting:
            scope.next_branch()
    require(scope.is_empty, "its steps leave points that are not covered")
    return scope.bound


def take(scope: Scope, step: Step) -> None:
    _RULES[type(step)](scope, step)
    scope.taken.add(type(step))


# Facts


def _cutoff(scope: Scope, step: format.Cutoff) -> None:
    """The points whose objective is at least the value are set aside."""
    scope.bound = step.value if scope.bound is None else min(scope.bound, step.value)
    scope.learn(combination([(step.value, scope.denominator), (-1, scope.objective)]), Sign.POSITIVE)


def _equate(scope: Scope, step: format.Equate) -> None:
    """From p >= 0 and -p >= 0."""
    polynomial = scope.fact(step.fact).polynomial
    require(scaled(polynomial, -1) == scope.fact(step.opposite).polynomial, "two facts are not opposite")
    scope.learn(polynomial, Sign.ZERO)


def _nonzero(scope: Scope, step: format.Nonzero) -> None:
    """From p >= 0 and p^2 > 0."""
    polynomial = scope.fact(step.fact).polynomial
    require(product([polynomial] * 2) == scope.positive(step.square), "a fact is not the other's square")
    scope.learn(polynomial, Sign.POSITIVE)


def _minor(scope: Scope, step: format.Minor) -> None:
    """A diagonal entry of a semidefinite matrix, or a principal minor of size 2."""
    matrix, i, j = scope.matrix(step.fact), step.row, step.column
    first, last = item(matrix, i, "row")[i], item(matrix, j, "row")[j]
    scope.learn(first if i == j else difference(product([first, last]), product([matrix[i][j]] * 2)))


def _cone(scope: Scope, step: format.Cone) -> None:
    """From w >= 0 and w^2 >= sum of a p^2: the arrow matrix with the border a p and the diagonal w, a w."""
    w, squares = scope.fact(step.side).polynomial, step.squares
    check_monomials((monomial for _, p in squares for monomial in p), len(scope.ranges))
    require(all(a > 0 for a, _ in squares), "a cone has a weight that is not positive")
    room = combination([(1, product([w, w])), *((-a, product([p, p])) for a, p in squares)])
    require(room == scope.fact(step.fact).polynomial, "a cone is not that of its fact")
    spend(len(squares) ** 2)
    border = [scaled(p, a) for a, p in squares]
    rows = [
        (border[i], *(scaled(w, a) if i == j else {} for j in range(len(squares))))
        for i, (a, _) in enumerate(squares)
    ]
    scope.facts.append(((w, *border), *rows))


def _rescale(scope: Scope, step: format.Rescale) -> None:
    """The claim is a semidefinite matrix times some facts, after the substitution."""
    matrix, expansion = scope.matrix(step.fact), sums.TermExpander(scope, sums.images_of(scope, step.where))
    factor = product(map(expansion.fact, step.times))
    wanted = [[product([factor, expansion.given(entry)]) for entry in row] for row in matrix]
    require(
        [list(map(expansion.given, row)) for row in step.claim] == wanted, "a matrix is not that multiple"
    )
    scope.facts.append(step.claim)


def _function(scope: Scope, step: format.Function) -> None:
    """The inequalities of a definition's graph, and then the product of its zeros, if they are few."""
    inequalities, zeros = graph(scope.definition(step.variable))
    for inequality in inequalities:
        scope.learn(inequality)
    if 1 <= len(zeros) <= 2:
        scope.learn(product(zeros), Sign.ZERO)


def _values(scope: Scope, step: format.Values) -> None:
    """The product of x - value is 0, if one of the facts fails at each other number that x can be."""
    (low, high), grid = scope.range(step.variable), scope.grids.get(step.variable)
    require(low is not None and high is not None and (grid or low == high), "a variable has endless values")
    assert low is not None and high is not None
    facts, gap = list(map(scope.fact, step.facts)), grid.step if grid else ONE
    require(all(support(p) <= {step.variable} for p, _ in facts), "a fact has another variable")
    listed, count = sorted(step.values), int((high - low) / gap) + 1
    spend(count * (10 + len(facts)) * (words(low) + words(gap)))
    for x in (low + k * gap for k in range(count)):
        if x in listed[(place := bisect_left(listed, x)) : place + 1]:
            continue
        found = [(value_at(p, {step.variable: x}), sign) for p, sign in facts]
        require(any(y < 0 or (y and sign is Sign.ZERO) for y, sign in found), "a possible value is left out")
    scope.learn(product(difference(variable(step.variable), constant(x)) for x in step.values), Sign.ZERO)


def _either(scope: Scope, step: format.Either) -> None:
    """For a whole number s, -s >= 0 or s - 1 >= 0. The claim exceeds a fact plus a multiple of each."""
    check_monomials([*step.whole, *step.claim], len(scope.ranges))
    require(_holds(WHOLE_NUMBERS, *_grid_of(step.whole, scope.grids)), "a cut's form may not be whole")
    is_proper = len(step.facts) == len(step.weights) == 2 and min(step.weights) >= 0
    require(is_proper, "a cut has not two facts with weights that are not negative")
    cases = scaled(step.whole, -1), difference(step.whole, UNIT)
    for number, weight, case in zip(step.facts, step.weights, cases, strict=True):
        shortfall = combination([(1, scope.fact(number).polynomial), (weight, case), (-1, step.claim)])
        require((most := ranges.greatest(shortfall, scope)) is not None and most <= 0, "a cut is too deep")
    scope.learn(step.claim)


def _outside(scope: Scope, step: format.Outside) -> None:
    check_monomials((m for p in step.inequalities + step.equations for m in p), len(scope.ranges))
    scope.judge(step, scope)
    scope.facts += [Signed(g, Sign.NONNEGATIVE) for g in step.inequalities]
    scope.facts += [Signed(h, Sign.ZERO) for h in step.equations]


# Lemmas


def opened(scope: Scope, step: Lemma) -> Scope:
    """A scope with only these variables and facts. So it has at least the points that remain here."""
    numbers = {old: new for new, old in enumerate(step.variables)}
    is_distinct = len(numbers) == len(step.variables)
    require(is_distinct and max(numbers, default=-1) < len(scope.ranges), "a lemma has no such variables")
    images = {old: variable(new) for old, new in numbers.items() if old != new}

    def moved(polynomial: Polynomial) -> Polynomial:
        require(support(polynomial) <= numbers.keys(), "a lemma leaves out a variable of its facts")
        return substituted(polynomial, images)

    def moved_fact(fact: Signed | PolynomialMatrix) -> Signed | PolynomialMatrix:
        if isinstance(fact, Signed):
            return Signed(moved(fact.polynomial), fact.sign)
        spend(len(fact) ** 2)
        return tuple(tuple(map(moved, row)) for row in fact)

    inner = Scope(len(numbers), [moved_fact(item(scope.facts, n, "fact")) for n in step.facts], scope.judge)
    check_monomials(step.objective, len(numbers))
    inner.objective = step.objective
    if step.denominator is not None:
        inner.denominator = inner.positive(step.denominator)
    for new in step.integers:
        grid = scope.grids.get(item(step.variables, new, "variable"))
        require(grid and _holds(WHOLE_NUMBERS, *grid), "a lemma's variable is not known to be whole")
        inner.grids[new], inner.has_integers = WHOLE_NUMBERS, True
    for new in step.definitions:
        require(item(step.variables, new, "variable") in scope.definitions, "a lemma has no such definition")
        own = scope.definitions[step.variables[new]]
        inner.definitions[new] = own._replace(variable=new, arguments=tuple(map(moved, own.arguments)))
    return inner


def conclude(scope: Scope, step: Lemma, inner: Scope) -> None:
    """From a lemma's scope whose proof has ended: ``objective - bound * denominator >= 0``."""
    if inner.bound is None:
        scope.is_empty = True
    else:
        denominator = UNIT if step.denominator is None else inner.positive(step.denominator)
        excess = combination([(1, step.objective), (-inner.bound, denominator)])
        scope.learn(
            substituted(excess, {n: variable(old) for n, old in enumerate(step.variables) if n != old})
        )


def _lemma(scope: Scope, step: Lemma) -> None:
    proved_bound(inner := opened(scope, step), step.steps)
    conclude(scope, step, inner)


# Variables


def _define(scope: Scope, step: format.Define) -> None:
    """For each polynomial p a new variable y, and the equation y - p."""
    for polynomial in step.polynomials:
        check_monomials(polynomial, len(scope.ranges))
        scope.formulas[y := scope.new_variable()] = polynomial
        scope.learn(difference(variable(y), polynomial), Sign.ZERO)
        if list(polynomial.values()) == [1] and len(factors := next(iter(polynomial))) == 2:
            scope.products[y] = factors[0], factors[1]


def _value(scope: Scope, step: format.Value) -> None:
    """A new variable t such that the objective is ``origin + unit * t``, which then takes its place."""
    require(step.unit, "the value has the unit 0")
    value = combination([(step.unit, variable(scope.new_variable())), (1, constant(step.origin))])
    scope.learn(difference(product([value, scope.denominator]), scope.objective), Sign.ZERO)
    scope.objective, scope.denominator = value, UNIT


def _sphere(scope: Scope, step: format.Sphere) -> None:
    """A new t > 0 with ``t^2 + sum of (y t^weight)^2 = 1``. The left side rises from 0 without limit."""
    is_proper = all(0 <= y < len(scope.ranges) and 0 < 2 * w <= MAX_DEGREE for y, w in step.weights)
    require(is_proper, "a sphere has a variable or a weight out of range")
    t = scope.new_variable()
    squares = [(1, {(y, y) + (t,) * (2 * weight): ONE}) for y, weight in step.weights]
    scope.learn(variable(t), Sign.POSITIVE)
    scope.learn(combination([(1, {(t, t): ONE, (): -ONE}), *squares]), Sign.ZERO)


def _holds(grid: Progression, offset: fmpq, step: fmpq) -> bool:
    """Whether all numbers ``offset + step * k`` are in the grid."""
    return bool(grid.floor(offset) == offset and (step / grid.step).q == 1)


def _lattice(scope: Scope, step: format.Lattice) -> None:
    """An equation keeps a variable to a grid: by its roots, or as a polynomial in variables with grids."""
    scope.require_no_branches()
    equation, x, grid = scope.zero(step.fact), step.variable, Progression(step.offset, step.step)
    require(x in support(equation) and grid.step > 0, "a grid has no variable or no step")
    if support(equation) == {x}:
        require(degree(equation) <= _FACTORED_DEGREE, "an equation has too many roots")
        spend(degree(equation) * length(equation) ** 2)
        roots = fmpq_poly([equation.get((x,) * k, 0) for k in range(degree(equation) + 1)]).roots()
        require(
            sum(count for _, count in roots) == degree(equation),
            "an equation has a root that is not rational",
        )
        holds = all(grid.floor(root) == root for root, _ in roots)
    else:
        holds = _holds(grid, *_grid_of(sums.images_of(scope, [(x, step.fact)])[x], scope.grids))
    require(holds, "a variable may lie outside its grid")
    scope.grids[x] = grid
    scope.restrict(x, scope.ranges[x])


def _grid_of(polynomial: Polynomial, grids: dict[int, Progression]) -> tuple[fmpq, fmpq]:
    """An offset and a step for its values, by ``(a + d k) (b + e l) = a b + a e l + b d k + d e k l``."""
    require(support(polynomial) <= grids.keys(), "a variable has no grid")
    offset = step = ZERO
    for monomial, a in polynomial.items():
        d = ZERO
        for b, e in map(grids.__getitem__, monomial):
            spend((words(a) + words(d)) * (words(b) + words(e)))
            a, d = a * b, (a * e).gcd(b * d).gcd(d * e)
        offset, step = offset + a, step.gcd(d)
    return offset, step


# Branches


def _split(scope: Scope, step: format.Split) -> None:
    """The variable is at most ``below``, or at least ``above``."""
    scope.range(step.variable)
    grid = scope.grids.get(step.variable)
    require(
        step.above <= (grid.floor(step.below) + grid.step if grid else step.below), "a split leaves a gap"
    )
    scope.branch({step.variable: (None, step.below)}, {step.variable: (step.above, None)})


def _factors(scope: Scope, step: format.Factors) -> None:
    """If a product is 0, so is one of its factors."""
    is_zero = scope.range(step.variable) == (ZERO, ZERO)
    require(is_zero and step.variable in scope.products, "a variable is not a product that is 0")
    u, v = scope.products[step.variable]
    scope.branch({u: (ZERO, ZERO)}, {v: (ZERO, ZERO)})


_RULES: dict[type, Callable[[Scope, Any], None]] = {
    format.Sum: sums.add_up,
    format.Combine: sums.combine,
    format.Narrow: ranges.narrow,
    format.Refute: ranges.refute,
    format.Cells: cells.refute_by_cells,
    format.Cutoff: _cutoff,
    format.Equate: _equate,
    format.Nonzero: _nonzero,
    format.Minor: _minor,
    format.Cone: _cone,
    format.Rescale: _rescale,
    format.Function: _function,
    format.Estimate: curves.estimate,
    format.Image: curves.narrow_by_image,
    format.Enclose: expansions.refute_by_enclosure,
    format.Restate: expansions.restate,
    format.Values: _values,
    format.Either: _either,
    format.Outside: _outside,
    format.Lemma: _lemma,
    format.Define: _define,
    format.Value: _value,
    format.Sphere: _sphere,
    format.Circles: circles.put_on_circles,
    format.Lattice: _lattice,
    format.Split: _split,
    format.Factors: _factors,
    format.Mirror: symmetry.mirror,
    format.Average: symmetry.average,
    format.Order: symmetry.order,
    format.Period: periods.keep_to_a_period,
}
