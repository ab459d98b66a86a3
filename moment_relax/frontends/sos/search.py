"""The search over degrees: at each, find a point inside, move it to the optimum, and prove the other side."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial, to_float
from moment_relax.frontends.sos.joint import DENSE, LOSSLESS, JointForms
from moment_relax.frontends.sos.scaling import Centres, Coordinates, centres_at, scalings
from moment_relax.hierarchy.driver import State
from moment_relax.hierarchy.effort import CHEAP, COSTLY, Effort
from moment_relax.hierarchy.faces.face import ExactIdentity, Face, MomentValues
from moment_relax.hierarchy.faces.guesses import simplest
from moment_relax.hierarchy.faces.reduction import (
    Interior,
    diagonal_steps,
    exact_moments,
    interior_moments,
    interior_squares,
)
from moment_relax.hierarchy.faces.solves import Pair, optimum
from moment_relax.hierarchy.folding import effort_for
from moment_relax.model.result import Status
from moment_relax.proofs.certificates.sos.data import Functional, SosProgram
from moment_relax.proofs.gap import Gap
from moment_relax.proofs.sos import FEASIBLE, Findings
from moment_relax.relaxation.assembly import assemble
from moment_relax.relaxation.faces import reduced_layout
from moment_relax.relaxation.layout import Layout
from moment_relax.relaxation.plans import Plan
from moment_relax.runtime.errors import InputError
from moment_relax.runtime.work import NO_WORK, Work

_RAISES = 3
"""Without ``max_order``, the order is raised this often at most."""

_INSTANT = Work(0.15)
"""A program estimated below this is raised again after one order that gained nothing, and its optimum is
tried as a simple fraction."""

_SIMPLE_DENOMINATOR, _COINCIDENCE = 1000, 0.1
"""Such a fraction has at most this denominator, and lies within this share of the tolerance."""

_SEARCHES, _MOVES = 10, 3
"""The most scalings that are tried, and how often in a row one is centred at the moments of the last."""

_STRENGTHS = (Status.UNKNOWN, Status.INFEASIBLE, FEASIBLE, Status.OPTIMAL, Status.UNBOUNDED)
"""An infeasibility speaks of one degree, so a point of a higher one says more."""


def first_face(layout: Layout) -> Face | None:
    """Without the monomials that no squares can use; None if its terms alone show that there are none."""
    reduced = reduced_layout(assemble(layout))
    return None if reduced is None else Face.of(layout, reduced.blocks)


class _Stage:
    """One layout, and the face that holds its solutions."""

    def __init__(self, joint: JointForms, plan: Plan, effort: Effort) -> None:
        self.joint, self.effort, self.layout = joint, effort_for(plan, effort), plan.layout()
        self.first = first_face(self.layout)

    @cached_property
    def interior(self) -> Interior:
        if self.first is None:
            return Interior(Face.of(self.layout), ())
        return interior_squares(self.first, self.effort)

    @cached_property
    def best(self) -> Pair | None:
        is_open = self.layout.normalizer and self.first and not self.interior.is_empty
        return optimum(self.interior.face, self.effort) if is_open else None

    @property
    def moments(self) -> MomentValues | None:
        """Those of the optimum, or of what keeps the squares from being definite."""
        if self.best and self.interior.point:
            return dict(zip(self.interior.face.monomials, self.best.moments.tolist(), strict=True))
        return self.interior.obstacle

    @cached_property
    def reductions(self) -> tuple[Functional, ...] | None:
        """The proof that the face holds all solutions; or, if it is empty, that there are none."""
        steps = diagonal_steps(Face.of(self.layout))
        steps += () if steps and steps[-1].is_final else self.interior.steps
        exact = [step.exact() for step in steps]
        return (
            None
            if None in exact
            else tuple(self.joint.functional(own or {}, self.layout.order) for own in exact)
        )

    def at_bound(self, lower_bound: fmpq) -> Iterator[ExactIdentity]:
        face = self.interior.face.headed(
            self.layout.normalizer * lower_bound - self.layout.objective, Polynomial()
        )
        return interior_squares(face, self.effort).identities()

    @property
    def _costless(self) -> Face:
        """Its squares are rays, and its moments bounds."""
        return self.interior.face.headed(self.layout.normalizer, Polynomial())

    def rays(self) -> Iterator[ExactIdentity]:
        return interior_squares(self._costless, self.effort).identities()

    def bounds(self) -> Iterator[tuple[Functional, ...]]:
        """Ever weaker ones."""
        if (
            found := interior_moments(costless := self._costless, self.effort)
        ) is None or self.reductions is None:
            return
        face, inside = found
        relaxed = self.interior.face if face is costless else face.headed(-self.layout.objective, face.head)
        best = self.best if face is costless else optimum(relaxed, self.effort)
        moments = dict(zip(relaxed.monomials, best.moments.tolist(), strict=True)) if best else None
        for exact in exact_moments(face, moments, inside):
            yield (*self.reductions, self.joint.functional(exact, self.layout.order))


def _first(candidates: Iterable[Findings | None]) -> Findings | None:
    return next(filter(None, candidates), None)


class SosSearch:
    """A search in one scaling. Its attributes always hold what is known, so it can be abandoned at any time.

    Attributes:
        order: That of the point or of the infeasibility; failing those, the last that was tried.
        highest: The last order that was tried.
        estimate: The solver's latest value of the objective, proved or not.
        stopped: Why no further order was tried, if that could have told more.
    """

    def __init__(self, program: SosProgram, coordinates: Coordinates, effort: Effort) -> None:
        self.coordinates, self.effort = coordinates, effort
        self.known = Findings.of(program, coordinates.scalings)
        uses_symmetry = effort.options.sparsity != "none"
        self.joint = JointForms(program, self.known.forms, coordinates.ranges, uses_symmetry=uses_symmetry)
        self.order = self.highest = 0
        self.estimate: float | None = None
        self.stopped, self.sparsity, self.work = "", DENSE, NO_WORK

    @property
    def status(self) -> str:
        return self.known.status(self._gap)

    @property
    def degree(self) -> int:
        """Of the certificates at `order`; without multipliers, of the highest constraint."""
        own = (form.degree for form in self.known.forms)
        return 2 * (self.order or self.highest) or max(own, default=0)

    @property
    def strength(self) -> tuple[int, fmpq, int]:
        return _STRENGTHS.index(self.status), -(self.known.value or fmpq(0)), self.order

    @property
    def is_settled(self) -> bool:
        """Whether other coordinates could tell no more, up to the orders that were tried."""
        is_refuted = self.status == Status.INFEASIBLE and self.order == self.highest
        return is_refuted or self.status in (Status.OPTIMAL, Status.UNBOUNDED)

    def moved(self, moments: MomentValues, before: Centres) -> Centres | None:
        """The centres that these moments point to, unless they are the present ones. Where a measure has no
        mass, those from before stay."""
        scaled = self.known.certificate.scalings
        centres = [
            new or old for new, old in zip(centres_at(self.joint.means(moments), scaled), before, strict=True)
        ]
        pairs = zip(centres, scaled, strict=True)
        return centres if any(own.centre[i] != c for point, own in pairs for i, c in point.items()) else None

    def _value(self, pair: Pair) -> float:
        return to_float(self.joint.origin) - to_float(self.joint.unit) * pair.value

    @property
    def _gap(self) -> Gap:
        constant = self.known.certificate.program.objective.coefficient(())
        return Gap(self.effort.options.gap, to_float(constant), to_float(self.joint.unit))

    def _improves(self, value: float) -> bool:
        return self.known.value is None or value < to_float(self.known.value) - self._gap.allowed(value)

    def _orders(self) -> range:
        lowest, options = self.joint.lowest_order, self.effort.options
        if not lowest:
            return range(1)
        if (highest := self.effort.highest_order) is not None and highest < lowest:
            raise InputError(
                f"order {highest} is too low for the constraints' degrees; the least is {lowest}"
            )
        return range(options.order or lowest, (highest or lowest + _RAISES) + 1)

    @property
    def _is_finished(self) -> bool:
        is_solved = self.known.value is not None and not self.joint.program.objective.degree
        return is_solved or self.status == Status.UNBOUNDED

    def _refusal(self, plan: Plan) -> str | None:
        """With an answer in hand, a further one has to be cheap, unless the user has set a limit."""
        has_limit = self.effort.highest_order is not None or self.effort.options.time_limit is not None
        if self.known.value is not None and not has_limit and plan.work > COSTLY:
            return f"the next step would take about {plan.work.nominal:.0f} s; give a time_limit to try it"
        return self.joint.refusal(plan, self.effort)

    def run(self) -> Iterator[MomentValues]:
        """Yields the solver's moments after each dense program that leaves it unsettled."""
        idle = 0
        for order in self._orders():
            before, latest = self.known.value, NO_WORK
            for plan in self.joint.plans(order, self.effort):
                if refusal := self._refusal(plan):
                    self.stopped = refusal
                    return
                self.highest, latest, self.work = order, plan.work, self.work + plan.work
                self._solve(stage := _Stage(self.joint, plan, self.effort), plan)
                self._report(plan)
                if self._is_finished:
                    return
                if plan.sparsity in LOSSLESS and not self.is_settled and stage.moments:
                    yield stage.moments
                if plan.sparsity in LOSSLESS and (self.is_settled or stage.moments):
                    break
            is_same = before is not None and self.known.value is not None and self.known.value == before
            idle = idle + 1 if is_same and self.effort.highest_order is None else 0
            if idle > (latest <= _INSTANT):
                return

    def _report(self, plan: Plan) -> None:
        sign, value = -1 if self.joint.program.sense == "max" else 1, self.known.value
        degree = f"degree {2 * plan.order}, " if plan.order else ""
        shown = f", value {sign * to_float(value) + 0.0:.8g}" if value is not None else ""
        self.effort.report(
            f"{degree}{plan.sparsity}: {self.status}{shown}, {self.effort.clock.elapsed:.2f} s"
        )

    def _take(self, found: Findings | None, plan: Plan) -> bool:
        if found is not None:
            self.known, self.order, self.sparsity = found, plan.order, plan.sparsity
        return found is not None

    def _points(self, identities: Iterable[ExactIdentity]) -> Findings | None:
        return _first(self.known.with_point(self.joint.assignment(identity)) for identity in identities)

    def _solve(self, stage: _Stage, plan: Plan) -> None:
        if self.status == Status.OPTIMAL and stage.first:
            rough = optimum(stage.first, stage.effort)
            if rough is not None and not self._improves(self._value(rough)):
                return
        if stage.first is None or stage.interior.is_empty:
            if plan.sparsity in LOSSLESS and self.known.value is None and stage.reductions:
                self._take(self.known.with_functionals(plan.order, stage.reductions), plan)
            return
        self.estimate = self._value(stage.best) if stage.best else self.estimate
        found = self._points(stage.interior.identities(stage.best))
        if found is not None and found.value is not None:
            is_better = self.known.value is None or found.value < self.known.value
            if self._improves(to_float(found.value)) or (is_better and self.status == FEASIBLE):
                self._take(found, plan)
        if self.known.value is None or self._is_finished:
            return
        if stage.best and plan.work <= _INSTANT:
            self._simplify(stage, self._value(stage.best), plan)
        if not (self._prove_bound(stage, plan) if plan.sparsity in LOSSLESS else stage.best):
            self._take(
                _first(self.known.with_ray(self.joint.assignment(ray, is_ray=True)) for ray in stage.rays()),
                plan,
            )

    def _simplify(self, stage: _Stage, value: float, plan: Plan) -> None:
        """Reach the optimum itself, if it is a simple fraction."""
        guess, known = simplest(value, _COINCIDENCE * self._gap.allowed(value)), self.known.value
        if guess.q <= _SIMPLE_DENOMINATOR and known is not None and guess < known:
            self._take(self._points(stage.at_bound((self.joint.origin - guess) / self.joint.unit)), plan)

    def _prove_bound(self, stage: _Stage, plan: Plan) -> bool:
        found = _first(self.known.with_functionals(plan.order, functionals) for functionals in stage.bounds())
        status = found and found.status(self._gap)
        if status == Status.OPTIMAL or self.status != Status.OPTIMAL:
            self._take(found, plan)
        return found is not None


@dataclass(frozen=True, eq=False, kw_only=True)
class Exploration(State):
    """The searches that have been started, one for each scaling."""

    searches: tuple[SosSearch, ...] = ()

    @property
    def strongest(self) -> SosSearch | None:
        return max(self.searches, key=lambda search: search.strength, default=None)


def explore(program: SosProgram, effort: Effort) -> Iterator[Exploration]:
    """Run searches in one scaling after another until one is settled.

    Where an order first falls short, scalings around the solver's moments go before the next order.
    """
    yield from _around(program, effort, [], [{}] * len(program.conditions), _MOVES)


def _around(
    program: SosProgram, effort: Effort, tried: list[SosSearch], centres: Centres, moves: int
) -> Generator[Exploration, None, bool]:
    """Adds its searches to ``tried``, and returns whether the exploration is over."""
    for number, coordinates in enumerate(scalings(program, centres, effort.options.order or 0)):
        if any(coordinates == search.coordinates for search in tried):
            continue
        is_due = len(tried) < 2 and not number
        if not is_due and (len(tried) >= _SEARCHES or sum((own.work for own in tried), NO_WORK) > CHEAP):
            return False
        tried.append(search := SosSearch(program, coordinates, effort))
        yield Exploration(effort=effort, searches=tuple(tried))
        for count, moments in enumerate(search.run()):
            if (
                moves
                and not count
                and (moved := search.moved(moments, centres))
                and (yield from _around(program, effort, tried, moved, moves - 1))
            ):
                return True
        if search.is_settled or search.stopped:
            return True
    return False
