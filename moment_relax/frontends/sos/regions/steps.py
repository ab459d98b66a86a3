"""The sum-of-squares programs of the alternation. V is the Lyapunov function, and its level is always 1.

V must be a sum of squares, and so must ``-V' - s * (1 - V)`` for a sum of squares s, the multiplier. That is
linear in V and in s, but not in both. The alternation runs in floats; only a certificate makes a claim.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from flint import fmpq

from moment_relax.algebra.monomials import evaluate, graded
from moment_relax.algebra.polynomial import ONE, Floats, Monomial, Polynomial, exponent_array, rational, times
from moment_relax.checker.regions import BEYOND
from moment_relax.frontends.sos.joint import JointForms
from moment_relax.frontends.sos.regions.system import Dynamics, along_rays, directions, first_crossings
from moment_relax.frontends.sos.search import first_face
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.faces.face import GramTerms
from moment_relax.hierarchy.faces.reduction import interior_squares
from moment_relax.hierarchy.faces.solves import optimum
from moment_relax.hierarchy.folding import effort_for
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.certificate import RegionCertificate
from moment_relax.proofs.certificates.sos.data import Assignment, Condition, RegionData, SosProgram
from moment_relax.proofs.certificates.sos.forms import Form
from moment_relax.proofs.sos import proved_region
from moment_relax.relaxation.cost import estimate
from moment_relax.relaxation.lasserre import half
from moment_relax.relaxation.layout import Block, Layout
from moment_relax.runtime.work import Work

_GRID = 10**12
"""The denominator of the coefficients of V, which has size 1."""

_REACH = fmpq(1, 2)
"""The share by which the multiplier may change while V does."""

_FAR_BEYOND = fmpq(1001, 1000)
"""While the set grows, V stays this high where it is forbidden, which leaves room for the proof."""

_NEAR = 2
"""A step seldom leaves the set where the old V is below this. One that does may fail to be proved."""

_SLIGHT = Work(0.2)
"""A program of this size may have a higher order than it needs."""

_SYMMETRIC = 1e-9
"""A smaller cost is zero by symmetry, up to rounding."""


class TooLarge(Exception):
    """A program is beyond the limits of the search; the message says which."""


@dataclass(frozen=True)
class _Template:
    """A polynomial whose coefficients are the unknowns from ``first`` on, in so many ``states``.

    The unknowns are numbered after ``size`` variables. In the monomials, some variables stand for ``images``.
    """

    states: int
    size: int
    first: int
    monomials: Sequence[Monomial]
    images: Mapping[int, Polynomial] = field(default_factory=dict)

    @classmethod
    def of(cls, system: Dynamics, degree: int) -> _Template:
        """Zero at the origin, with its gradient."""
        return cls(
            system.size, len(system.names), 0, [m for m in graded(range(system.size), degree) if len(m) > 1]
        )

    @classmethod
    def of_multiplier(cls, system: Dynamics, degree: int) -> _Template:
        """Near a pole, no polynomial in the states outweighs V's rate, so this one holds the reciprocals too.

        Each counts from its value at the equilibrium. One that has no single value there is a further factor.
        """
        centre, loose = system.scaling().centre, sorted(system.loose_reciprocals)
        images = {x: Polynomial.variable(x) - centre[x] for x in sorted(system.reciprocals - system.loose)}
        vanishing = [m for m in graded([*range(system.size), *images], degree) if len(m) > 1]
        monomials = [times(m, factor) for factor in graded(loose, 2) for m in vanishing]
        return cls(system.size, len(system.names), 0, monomials, images)

    def margin(self, degree: int) -> _Template:
        """Even powers of the variables, in the next unknowns."""
        powers = [(i,) * power for i in range(self.states) for power in range(2, degree + 1, 2)]
        return replace(self, first=self.end, monomials=powers)

    @property
    def end(self) -> int:
        return self.first + len(self.monomials)

    @property
    def unknowns(self) -> list[Polynomial]:
        return [Polynomial.variable(self.size + j) for j in range(self.first, self.end)]

    @property
    def polynomial(self) -> Polynomial:
        return self._of_terms({(*m, self.size + self.first + j): 1 for j, m in enumerate(self.monomials)})

    def at(self, values: Sequence[fmpq]) -> Polynomial:
        return self._of_terms(dict(zip(self.monomials, values[self.first : self.end], strict=True)))

    def _of_terms(self, terms: Mapping[Monomial, fmpq | int]) -> Polynomial:
        plain = Polynomial(terms)
        if not self.images:
            return plain
        return plain.substitute({x: Polynomial.variable(x) for x in plain.support} | dict(self.images))


def _vanishing_at_rest(layout: Layout, system: Dynamics, first: int) -> Layout:
    """Without the rows of only loose variables, in the condition on V's rate, whose variables begin here.

    The rate is 0 at the equilibrium for all their values, and so is each square that multiplies no kink's
    constraint. Facial reduction finds these rows too, but not where an equation links them, as that of 1/m.
    """
    tag = first + len(system.names)
    loose, kinks = {first + x for x in system.loose}, {first + x for x in system.kinks}

    def narrowed(block: Block) -> Block:
        kept = [word for word in block.words if word[-1] != tag or not loose.issuperset(word[:-1])]
        return (
            replace(block, words=tuple(kept)) if kinks.isdisjoint(block.constraint[0][0].support) else block
        )

    return replace(layout, blocks=tuple(block for block in map(narrowed, layout.blocks) if block.words))


def _cut(forbidden: Program, near: Polynomial) -> Program:
    """As in the checker, the further constraint is a matrix, so that the others keep their numbers."""
    is_high = any(p.degree > 2 for p in forbidden.constraint_polynomials())
    return replace(forbidden, matrices=(((near,),),)) if near.degree and is_high else forbidden


def _order_for(cut: Program, system: Dynamics, effort: Effort) -> int:
    """The higher the multiplier of its edge, the closer the region can come. A set with further variables
    cannot afford that."""
    if any(max(p.support, default=0) >= system.size for p in cut.constraint_polynomials()):
        return 0
    least = half(max(p.degree for p in cut.constraint_polynomials())) + 1
    return next((own for own in (least + 2, least + 1) if work(system, own, effort) <= _SLIGHT), least)


class _Program:
    """Each polynomial is to be a sum of squares; the second one given the system's facts, and where
    ``inside`` is nonnegative. If there is a polynomial ``beyond``, so is that on each forbidden set, next.

    On a set of a high degree, no squares can show that far out. There it holds only where ``near`` is
    nonnegative.
    """

    def __init__(
        self,
        system: Dynamics,
        count: int,
        polynomials: Sequence[Polynomial],
        effort: Effort,
        *,
        objective: Polynomial | None = None,
        inside: Polynomial | None = None,
        beyond: Polynomial | None = None,
        near: Polynomial = ONE,
        order: int = 0,
    ) -> None:
        everywhere, facts = Program(len(system.names), Polynomial()), system.facts
        conditions = [Condition(((polynomial,),), everywhere) for polynomial in polynomials]
        facts = facts if inside is None else replace(facts, inequalities=(inside, *facts.inequalities))
        conditions[1] = replace(conditions[1], support=facts)
        sets = [_cut(own, near) for own in system.forbidden]
        conditions[2:2] = [] if beyond is None else [Condition(((beyond,),), own) for own in sets]
        order = max([order, *(_order_for(own, system, effort) for own in sets if own.matrices)])
        unknowns = tuple(map(str, range(count)))
        program = SosProgram(system.names, unknowns, objective or Polynomial(), tuple(conditions))
        self.scalings = (system.scaling(),) * len(conditions)
        # With a loose reciprocal r, the lowest would lack the rows r x, which `_vanishing_at_rest` relies on.
        lowest = not system.loose_reciprocals
        self.joint = JointForms(program, list(map(Form, conditions, self.scalings)), lowest=lowest)
        plan = next(self.joint.plans(max(order, self.joint.lowest_order), effort))
        if refusal := self.joint.refusal(plan, effort):
            raise TooLarge(refusal)
        layout = _vanishing_at_rest(plan.layout(), system, self.joint.offsets[1])
        self.face, self._effort = first_face(layout), effort_for(plan, effort)

    def central(self) -> tuple[fmpq, ...] | None:
        """Rough values of the unknowns, well inside the feasible set."""
        point = interior_squares(self.face, self._effort, central=True).point if self.face else None
        return self._values(point) if point else None

    def best(self) -> tuple[fmpq, ...] | None:
        """Rough optimal values."""
        pair = optimum(self.face, self._effort, accurate=False) if self.face else None
        return self._values(pair.squares) if pair else None

    def _values(self, point: GramTerms) -> tuple[fmpq, ...]:
        """The unknowns come first among the multipliers, one for each equation."""
        assert self.face is not None
        pairs = zip(self.face.vanishing, point.multipliers.tolist(), strict=False)
        return self.joint.values([(item, rational(value)) for item, value in pairs if item.source < 0])

    def assignment(self) -> Assignment | None:
        identities = interior_squares(self.face, self._effort).identities() if self.face else ()
        return next(map(self.joint.assignment, identities), None)


def work(system: Dynamics, order: int, effort: Effort) -> Work:
    """That of a program whose largest squares have this order."""
    used = sorted({*range(system.size)}.union(*(component.support for component in system.flow)))
    shape = estimate(Program(len(system.names), Polynomial()), order, [tuple(used)], None, frozenset())
    return effort.backend.cost(shape).work


def rounded(function: Polynomial) -> Polynomial:
    return Polynomial(
        {m: fmpq((value * _GRID + fmpq(1, 2)).floor(), _GRID) for m, value in function.terms.items()}
    )


def central_multiplier(
    system: Dynamics, function: Polynomial, degree: int, effort: Effort
) -> Polynomial | None:
    """One of this degree that is well inside the set of those which prove the level 1."""
    template = _Template.of_multiplier(system, degree)
    falling = -system.rate(function) - template.polynomial * (ONE - function)
    values = _Program(system, template.end, [template.polynomial, falling], effort).central()
    return template.at(values) if values else None


def boundary(function: Polynomial, size: int) -> tuple[Floats, Floats]:
    """Points at the level 1, and how fast the volume inside grows as the function falls at each."""
    radii, polynomials = first_crossings(function - 1, size), np.polynomial.polynomial
    slopes = polynomials.polyval(radii, polynomials.polyder(along_rays(function, size)), tensor=False)
    # Where a ray grazes the set, the slope says nothing of a step of any length.
    return directions(size) * radii[:, None], radii**size / np.maximum(radii * slopes, 1.0)


def wider_function(
    system: Dynamics, function: Polynomial, multiplier: Polynomial, degree: int, effort: Effort
) -> Polynomial | None:
    """The V whose set gains the most volume, to first order.

    With the multiplier held fixed, the alternation stalls long before the set is as large as it can be. So
    the multiplier may change too, and the product of the two changes is left out. The result is therefore
    only a direction to move V in.
    """
    size = system.size
    template, (points, rates) = _Template.of(system, degree), boundary(function, size)
    costs = rates @ evaluate(exponent_array(template.monomials), points) / rates.sum()
    costs = np.where(np.abs(costs) > _SYMMETRIC, costs, 0.0)
    objective = Polynomial.sum(map(Polynomial.__mul__, template.unknowns, costs.tolist()))
    in_states = max(bisect_left(m, size) for m in multiplier.terms)
    change = replace(_Template.of_multiplier(system, in_states), first=template.end)
    unknown, shift = template.polynomial, change.polynomial
    falling = -system.rate(unknown) - multiplier * (ONE - unknown) - shift * (ONE - function)
    polynomials = [unknown, falling, multiplier * _REACH + shift, multiplier * _REACH - shift]
    beyond, near = unknown - _FAR_BEYOND, _NEAR - function
    values = _Program(
        system, change.end, polynomials, effort, objective=objective, beyond=beyond, near=near
    ).best()
    return template.at(values) if values else None


def _with_margins(
    system: Dynamics,
    known: Polynomial,
    degree: int,
    inside: Polynomial | None,
    beyond: Polynomial | None,
    order: int,
    effort: Effort,
) -> tuple[Polynomial, RegionData] | None:
    """A function that falls strictly wherever ``inside`` is nonnegative, and a region with its exact squares.

    It is ``known`` plus unknown terms up to the degree. The margins are unknowns too: an interior point has
    each of their coefficients positive if it can be.
    """
    template = _Template.of(system, degree)
    function, degree = known + template.polynomial, max(known.degree, degree)
    first = template.margin(degree)
    rate = system.rate(function)
    second = first.margin(max(2 * order, degree, *(bisect_left(m, system.size) for m in rate.terms)))
    polynomials = [function - first.polynomial, -rate - second.polynomial]
    program = _Program(
        system,
        second.end,
        polynomials + first.unknowns + second.unknowns,
        effort,
        inside=inside,
        beyond=beyond,
        near=-(beyond or ONE),
        order=order,
    )
    if (found := program.assignment()) is None:
        return None
    margins = first.at(found.values), second.at(found.values) * (1 / system.time_root**2)
    if any(len(margin.support) < system.size for margin in margins):
        return None
    function, scaling = known + template.at(found.values), system.scaling()
    return function, RegionData(
        system.variables,
        system.field,
        system.equilibrium,
        system.in_x(function),
        None if inside is None else fmpq(1),
        tuple(map(tuple, system.axes.tolist())),
        margins,
        (scaling, replace(scaling, rows=(system.time_root,)), *[scaling] * len(system.forbidden)),
        Assignment((), found.terms[: 2 + len(system.forbidden)]),
        system.setting,
        system.clearances,
        system.terms,
        system.root,
    )


def certified(system: Dynamics, function: Polynomial, order: int, effort: Effort) -> RegionCertificate | None:
    """The proof of the level 1, with terms of twice this degree."""
    found = _with_margins(system, function, 0, ONE - function, function - BEYOND, order, effort)
    return found and proved_region(found[1])


def certified_everywhere(system: Dynamics, degree: int, effort: Effort) -> RegionCertificate | None:
    found = _with_margins(system, Polynomial(), degree, None, -ONE, 0, effort)
    return found and proved_region(found[1])


def local_function(system: Dynamics, degree: int, order: int, effort: Effort) -> Polynomial | None:
    """One that falls on the unit ball, for an equilibrium whose linearization gives none."""
    ball = ONE - Polynomial({(i, i): 1 for i in range(system.size)})
    found = _with_margins(system, Polynomial(), degree, ball, None, order, effort)
    return found and found[0]
