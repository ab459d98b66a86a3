"""Regions of attraction, by Lyapunov's theorem in the coordinates w of ``x = equilibrium + axes w``.

V is zero at the equilibrium, and at least a margin that is positive elsewhere and grows without limit. So the
set ``V <= level`` is compact. On it, V falls along the field by at least another such margin. Hence no
trajectory leaves the set, and each tends to the equilibrium.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from math import factorial, prod

from flint import fmpq, fmpq_mat

from .elementary import series
from .flaws import Flaw, require, spend
from .format import (
    ONE,
    UNIT,
    Condition,
    Definition,
    Domain,
    Matrix,
    Monomial,
    Point,
    Polynomial,
    Polynomials,
    Region,
    SquaresProgram,
    System,
)
from .functions import check_definitions, graph
from .points import ProvedPoint
from .polynomials import (
    ZERO,
    check_monomials,
    combination,
    constant,
    difference,
    gradient,
    product,
    scaled,
    substituted,
    summed,
    support,
    value_at,
    variable,
    words,
)
from .squares import check_assignment, forms_of

BEYOND = fmpq(1_000_001, 1_000_000)
"""Where the region must not reach, V is at least this times the level."""

WAVES, ALGEBRAIC = ("sin", "cos"), ("abs", "max", "min", "reciprocal", "root")

_MOST_TERMS = 64


class LocalModel:
    """A system as polynomials in w, in the system's other variables, and in tiny errors, which follow those.

    A sine or a cosine becomes its Taylor polynomial. Its variable then stands for the share of the greatest
    remainder that is taken, from -1 to 1.

    Attributes:
        field: The velocity in x, or for a discrete system the next x less the equilibrium.
        facts: A condition with the constraints on the other variables.
        forbidden: Conditions with the sets on which a function has no value.
        radii: How large each error may be.
    """

    def __init__(self, system: System, axes: Matrix, root: Point | None, terms: int) -> None:
        self.states, self.size = len(system.variables), len(system.variables + system.others)
        self.radii: dict[int, fmpq] = {}
        self._parameter_sizes = {} if root is None else _parameter_sizes(system)
        centre = list(map(constant, system.equilibrium)) if root is None else self._enclosed(system, root)
        self._images = {
            x: centre[x] | {(w,): c for w, c in enumerate(axes[x]) if c} for x in range(self.states)
        }
        self.facts, self.forbidden = Condition((), system.inequalities, system.equations), list[Condition]()
        for own in system.definitions:
            self._define(own._replace(arguments=tuple(map(self.in_w, own.arguments))), terms)
        require(
            root is not None or not self.radii, "a sine is irrational at an equilibrium that is not proved"
        )
        self.field = list(map(self.in_w, system.field))
        if root is not None:  # the terms without a state add up to the field at the root
            self.field = [{m: c for m, c in f.items() if m and m[0] < self.states} for f in self.field]
        elif system.discrete:
            self.field = list(map(difference, self.field, centre))

    def in_w(self, polynomial: Polynomial) -> Polynomial:
        return substituted(polynomial, self._images)

    def _between(self, low: fmpq | None, high: fmpq | None) -> Polynomial:
        assert low is not None and high is not None
        if low == high:
            return constant(low)
        if low <= 0 <= high:  # a tiny coefficient would stand where the true one may be 0
            low, high = min(low, -high), max(high, -low)
        self.radii[error := self.size + len(self.radii)] = (high - low) / 2
        return constant((low + high) / 2) | variable(error)

    def _enclosed(self, system: System, root: Point) -> list[Polynomial]:
        for own in system.definitions:
            is_of_states = all(self._parameter_sizes.keys().isdisjoint(support(p)) for p in own.arguments)
            require(
                own.function in (*WAVES, "value") and is_of_states,
                "an irrational equilibrium has a function of a parameter, or one that is no sine or cosine",
            )
        point = ProvedPoint(root, at_rest(system))
        point.check_feasible()
        ends = (point.enclosure(variable(x)) for x in range(self.states))
        return [
            constant(e) | self._between(-(radius := max(e - low, high - e)), radius)
            for e, (low, high) in zip(system.equilibrium, ends, strict=True)
        ]

    def _define(self, own: Definition, terms: int) -> None:
        argument = own.arguments[0]
        if own.function == "value":
            self._images[own.variable] = argument
        elif own.function in WAVES:
            self._images[own.variable] = self._wave(own, terms)
            self._learn([difference(UNIT, {(own.variable,) * 2: ONE})], [])
        else:
            require(own.function in ALGEBRAIC, "a field has a function that is not known for it")
            if own.function == "reciprocal":
                self.forbidden.append(self.where([], [argument]))
            if own.function == "root":
                self.forbidden.append(self.where([scaled(argument, -1)], []))
            inequalities, zeros = graph(own)
            self._learn(inequalities, [product(zeros)])

    def _wave(self, own: Definition, terms: int) -> Polynomial:
        """Around the argument's constant and errors. No derivative exceeds 1."""
        require(0 < terms <= _MOST_TERMS, "a sine has no such Taylor polynomial")
        still = {m: c for m, c in own.arguments[0].items() if not m or m[0] >= self.size}
        offset, middle = difference(own.arguments[0], still), still.get((), ZERO)
        radius = self.error(still, [], 0)
        value, slope = (
            self._between(*ends) for ends in series(own, (middle - radius, middle + radius), 1) or ()
        )
        derivatives = [value, slope, scaled(value, -1), scaled(slope, -1)]
        total = scaled(variable(own.variable), fmpq(1, factorial(terms)))
        for k in reversed(range(terms)):
            total = combination([(1, product([total, offset])), (fmpq(1, factorial(k)), derivatives[k % 4])])
        return total

    def _learn(self, inequalities: Sequence[Polynomial], equations: Sequence[Polynomial]) -> None:
        self.facts = Condition(
            (), (*self.facts.inequalities, *inequalities), (*self.facts.equations, *equations)
        )

    def where(self, inequalities: Sequence[Polynomial], equations: Sequence[Polynomial]) -> Condition:
        """The set of these constraints; if they hold more than the states, with the facts so far."""
        is_of_states = all(x < self.states for own in (*inequalities, *equations) for x in support(own))
        known = Condition(()) if is_of_states else self.facts
        return Condition((), (*inequalities, *known.inequalities), (*equations, *known.equations))

    def sets_to_avoid(self, within: Polynomials, clearances: Sequence[fmpq]) -> list[Condition]:
        """The ``forbidden`` ones, and where each constraint is at most its clearance, apart from errors."""
        pairs = zip(clearances, map(self.in_w, within), strict=True)
        return self.forbidden + [
            self.where([difference(constant(c), self.without_errors(g))], []) for c, g in pairs
        ]

    def without_errors(self, polynomial: Polynomial) -> Polynomial:
        return {m: c for m, c in polynomial.items() if not m or m[-1] < self.size}

    def error(self, polynomial: Polynomial, reach: Sequence[fmpq], factors: int) -> fmpq:
        """Its terms with errors are at most this times |w|^factors, where each |w| is within its reach."""
        sizes = dict(enumerate(reach)) | self._parameter_sizes | self.radii
        erring = [(m, c) for m, c in polynomial.items() if m and m[-1] >= self.size]
        require(
            all(m[k] < self.states for m, _ in erring for k in range(factors)),
            "an error has too low a degree",
        )
        spend(sum(len(m) for m, _ in erring))
        return summed(prod((sizes.get(x, ONE) for x in m[factors:]), start=abs(c)) for m, c in erring)


def _parameters(system: System) -> set[int]:
    others = range(len(system.variables), len(system.variables + system.others))
    return set(others) - {own.variable for own in system.definitions}


def _parameter_sizes(system: System) -> dict[int, fmpq]:
    """How large each may be, by the linear inequalities in it alone."""
    ends: dict[tuple[int, bool], fmpq] = {}
    for g in system.inequalities:
        if len(terms := [m for m in g if m]) == 1 and len(m := terms[0]) == 1:
            ends[m[0], g[m] > 0] = abs(g.get((), ZERO) / g[m])
    require(
        all((x, side) in ends for x in _parameters(system) for side in (False, True)),
        "an irrational equilibrium has a parameter without plain bounds",
    )
    return {x: max(ends[x, False], ends[x, True]) for x in _parameters(system)}


def at_rest(system: System) -> Domain:
    """The equilibria for all parameters: the motion's coefficient of each monomial in those is 0."""
    parameters, parts = _parameters(system), dict[tuple[int, Monomial], Polynomial]()
    for x, f in enumerate(system.field):
        for m, c in (difference(f, variable(x)) if system.discrete else f).items():
            part = parts.setdefault((x, tuple(v for v in m if v in parameters)), {})
            part[tuple(v for v in m if v not in parameters)] = c
    return Domain(
        system.variables + system.others, equations=tuple(parts.values()), definitions=system.definitions
    )


def _check_parts(region: Region) -> None:
    system, states = region.program, len(region.program.variables)
    counts = {len(system.field), len(system.equilibrium), len(region.axes), *map(len, region.axes)}
    require(states and counts == {states}, "its parts differ in their variables")
    size, constraints = states + len(system.others), system.inequalities + system.equations
    check_monomials(chain(region.lyapunov, *region.margins), states)
    check_monomials(chain(*system.field, *system.within, *constraints), size)
    check_definitions(system.definitions, size)
    defined = {own.variable for own in system.definitions}
    require(min(defined, default=states) >= states, "a state is defined")
    is_free = all(x >= states and x not in defined for own in constraints for x in support(own))
    require(is_free, "a constraint on the parameters holds another variable")
    is_at_rest = (
        system.others
        or region.root
        or not any(value_at(h, system.equilibrium) for h in at_rest(system).equations)
    )
    require(is_at_rest, "its point is no equilibrium")
    require(not value_at(region.lyapunov, system.equilibrium), "its function is not zero at the equilibrium")
    require(region.level is None or region.level > 0, "its level is not positive")
    require(len(region.clearances) == len(system.within), "a constraint on the states has no clearance")
    spend(
        states
        * sum(words(entry) for row in region.axes for entry in row)
        * max(map(words, chain(*region.axes)))
    )
    require(fmpq_mat(region.axes).det(), "its axes are dependent")
    for margin in region.margins:
        is_even = all(len(set(m)) == 1 and len(m) % 2 == 0 and c > 0 for m, c in margin.items())
        require(is_even and len(support(margin)) == states, "a margin is not positive definite")


def _reach(margin: Polynomial, level: fmpq | None, states: int) -> list[fmpq]:
    """Powers of two that no |w| exceeds where the margin is at most the level."""
    if level is None:
        raise Flaw("an irrational equilibrium has no level")
    bits = {m: (level / c).ceil().bit_length() for m, c in margin.items()}
    return [fmpq(2) ** min(-(-own // len(m)) for m, own in bits.items() if m[0] == w) for w in range(states)]


def conditions_of(region: Region) -> tuple[Condition, ...]:
    """The sums of squares that prove it.

    That V is beyond the level on a set need only be shown where it is not, which is a compact part.
    """
    _check_parts(region)
    system, level, (below, margin) = region.program, region.level, region.margins
    model, states = LocalModel(system, region.axes, region.root, region.terms), range(len(system.variables))
    around = substituted(region.lyapunov, {x: constant(system.equilibrium[x]) | variable(x) for x in states})
    offsets: dict[int, Polynomial] = {x: {(w,): c for w, c in enumerate(region.axes[x]) if c} for x in states}
    function = substituted(around, offsets)
    if system.discrete:
        falling = difference(function, substituted(around, dict(enumerate(model.field))))
    else:
        slopes = ((substituted(slope, offsets), model.field[x]) for x, slope in gradient(around).items())
        falling = combination((-1, product(pair)) for pair in slopes)
    reach = _reach(below, level, len(states)) if model.radii else []
    error = model.error(falling, reach, 2)
    require(not error or all(error < margin.get((w, w), ZERO) for w in states), "an error exceeds the margin")
    for g, clearance in zip(system.within, region.clearances, strict=True):
        require(model.error(model.in_w(g), reach, 0) <= clearance, "an error exceeds a clearance")
    inside = () if level is None else (difference(constant(level), function),)
    beyond = constant(-ONE) if level is None else difference(function, constant(level * BEYOND))
    return (
        Condition(((difference(function, below),),)),
        Condition(
            ((difference(model.without_errors(falling), margin),),),
            inside + model.facts.inequalities,
            model.facts.equations,
        ),
        *(
            own._replace(matrix=((beyond,),), matrices=(((scaled(beyond, -1),),),))
            for own in model.sets_to_avoid(system.within, region.clearances)
        ),
    )


def check_region(region: Region) -> None:
    names = region.program.variables + region.program.others
    forms = forms_of(SquaresProgram("min", names, (), {}, conditions_of(region)), region.scalings)
    check_assignment(forms, region.point, 0, is_ray=False)
