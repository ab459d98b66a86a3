"""The hierarchy for the generalized problem of moments (Lasserre, 2008), and its strategies."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np
from flint import fmpq

from moment_relax.algebra.polynomial import Floats, Polynomial, to_float
from moment_relax.extraction.atoms import Truncations, spread
from moment_relax.frontends.measures import certificates, quadrature
from moment_relax.frontends.measures.joint import JointMeasures
from moment_relax.frontends.measures.model import Measure, support_of
from moment_relax.frontends.measures.sequences import Atoms
from moment_relax.hierarchy.attempt import Attempt
from moment_relax.hierarchy.duals import LEAST_MARGIN, SAFETY
from moment_relax.hierarchy.effort import CHEAP, Effort
from moment_relax.hierarchy.folding import effort_for, folded_plan
from moment_relax.hierarchy.identity import best_identity, identity_at
from moment_relax.hierarchy.loop import run
from moment_relax.hierarchy.minimization import Minimization
from moment_relax.hierarchy.search import Search, Strategy
from moment_relax.hierarchy.strategies import STRATEGIES
from moment_relax.hierarchy.strategies.rounding import dyadic
from moment_relax.model.options import GAP
from moment_relax.model.result import Status
from moment_relax.presolve import placement
from moment_relax.presolve.presolved import Setting, presolve
from moment_relax.proofs.bounds import dual_terms
from moment_relax.proofs.certificates.certificate import MomentCertificate
from moment_relax.proofs.floating import residual_sizes
from moment_relax.proofs.gap import Gap
from moment_relax.proofs.measures import MomentBound, moment_bound, moment_status
from moment_relax.relaxation.lasserre import full_order, half
from moment_relax.relaxation.plans import WORTH_WEAKENING, Plan
from moment_relax.relaxation.rewriting import caps, find_rules
from moment_relax.runtime.errors import InputError
from moment_relax.sdp import Outcome

_FURTHER_ORDERS = 2
"""Without a ``max_order``, the hierarchy goes this far past the first order that holds every constraint."""

_FRAMES_PER_ORDER = 3

_NOISY_DEVIATION, _FAR_OFF = 1e-5, 8.0
"""In a frame, a smaller deviation may be the solver's noise; and a mean so many deviations from the centre
costs the higher moments their accuracy."""

_MARGINS = (1.0, 1e2, 1e4)
"""The multiples of the first margin that are tried in turn."""


@dataclass(frozen=True, eq=False)
class Stage:
    """One solved relaxation, read in the user's terms (as a minimization)."""

    joint: JointMeasures
    attempt: Attempt

    @property
    def estimate(self) -> float | None:
        inner = self.attempt.estimate
        return (
            None
            if inner is None
            else to_float(self.joint.objective.constant) + to_float(self.joint.unit) * inner
        )

    @property
    def unknowns(self) -> dict[str, float]:
        return self.joint.unknowns_at(self.attempt.moments) if self.attempt.moments else {}

    @cached_property
    def truncations(self) -> dict[Measure, Truncations]:
        moments, order = self.attempt.moments, self.attempt.highest_truncation
        return {
            measure: Truncations.of(
                part.moments(moments),
                tuple(range(part.size)),
                order,
                caps(find_rules(part.presolved.program.equations)),
            )
            for measure, part in self.joint.parts.items()
            if moments is not None
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class MomentSearch(Search):
    """``joint`` is the problem in the present frames. ``bound`` and ``atoms`` are the best that are
    proved."""

    joint: JointMeasures
    stages: tuple[Stage, ...] = ()
    bound: MomentBound | None = None
    atoms: quadrature.Quadrature | None = None

    def orders(self) -> range:
        joint = self.joint
        if joint.needs_tree:
            return range(0)
        least = max([1, *(half(p.degree) for p in joint.objective.integrands.values())])
        full = max(
            *(full_order(support_of(measure)) for measure in joint.parts),
            *(half(p.degree) for integral in joint.model.integrals for p in integral.integrands.values()),
        )
        last = self.effort.highest_order or full + _FURTHER_ORDERS
        if last < least:
            raise InputError(f"order {last} is too low for the objective; the least is {least}")
        return range(self.effort.options.order or min(full, last), last + 1)

    def _plans(self) -> Iterator[Plan]:
        """Cliques come before a costly dense relaxation, and that follows a folded one only if it fails."""
        joint, order, sparsity = self.joint, self.order, self.effort.options.sparsity

        def priced(name: str, *, is_sparse: bool) -> Plan:
            shape, layout = (
                joint.shape(order, is_sparse=is_sparse),
                partial(joint.layout, order, is_sparse=is_sparse),
            )
            return Plan(order, name, shape, self.effort.backend.cost(shape), layout)

        dense = priced("none", is_sparse=False)
        if sparsity == "correlative" or (sparsity == "auto" and dense.work > CHEAP):
            sparse = priced("correlative", is_sparse=True)
            yield from [sparse] * (sparsity != "auto" or WORTH_WEAKENING * sparse.work <= dense.work)
        if folded := folded_plan(dense, self.effort):
            yield folded
        if sparsity != "correlative" and not (folded and self.stages[-1].estimate is not None):
            yield dense

    def plan_for(self, sparsity_rank: int) -> Plan | None:
        return next(islice(self._plans(), sparsity_rank, None), None)

    def solved(self, plan: Plan, *, accurate: bool = False) -> MomentSearch:
        effort = effort_for(plan, self.effort)
        attempt = Attempt.of(plan.layout(), effort, bounded=False, accurate=True, margin=self.first_margin)
        return replace(self, plan=plan, attempt=attempt)

    @property
    def first_margin(self) -> float:
        """That of the first solve of a relaxation. Atoms are best read from one that has none."""
        return 0.0

    def with_proved_bound(self) -> MomentSearch:
        """A mass has no bound to pay a residual with, so the dual polynomials are given a margin."""
        assert self.attempt is not None and self.plan is not None
        stage, bound = Stage(self.joint, self.attempt.released()), None
        for attempt in self._with_room(self.attempt.restored(), effort_for(self.plan, self.effort)):
            if (
                attempt.solution.factors is not None
                and attempt.solution.multipliers is not None
                and np.isfinite(attempt.solution.multipliers).all()
            ):
                ray = attempt.solution.outcome is Outcome.INFEASIBLE
                squares, multiples = dual_terms(attempt.assembly, attempt.solution, ray=ray)
                terms = zip(attempt.assembly.layout.blocks, squares, strict=True)
                certificate = certificates.from_identity(
                    self.joint, self.order, terms, multiples.items(), ray=ray
                )
                if (bound := moment_bound(certificate, to_float(self.joint.unit))) is not None:
                    break
        search = replace(self, attempt=stage.attempt, stages=(*self.stages, stage)).with_bound(bound)
        record = stage.attempt.record(
            bound.value if bound else -np.inf, list(stage.truncations.values()), self.plan.sparsity
        )
        return search.recorded(record, GAP / 10 * to_float(self.joint.unit))

    def _with_room(self, attempt: Attempt, effort: Effort) -> Iterator[Attempt]:
        residual = residual_sizes(attempt.assembly, attempt.solution, 0.0)
        if attempt.solution.outcome is Outcome.INFEASIBLE:
            yield attempt
        elif residual is not None and attempt.moments is not None and np.isfinite(residual.sum()):
            if self.first_margin:
                yield attempt
            for growth in _MARGINS:
                if self.effort.clock.left > 0:
                    margin = growth * max(LEAST_MARGIN, SAFETY * float(residual.sum()))
                    yield attempt.with_margin(margin, effort, constant_only=self.joint.is_bounded)

    def with_extracted_atoms(self) -> MomentSearch:
        stage, search = self.stages[-1], self
        if stage.truncations and (estimate := stage.estimate) is not None:
            unknowns = stage.unknowns
            for guess in quadrature.guesses(self.joint, stage.truncations, self.order):
                if not quadrature.nearly_feasible(self.joint, guess, unknowns, self.order):
                    continue
                search = search.with_atoms(
                    found := quadrature.refined(self.joint, guess, unknowns, self.effort.clock.deadline)
                )
                if found and found.witness.value - estimate <= self.gap.allowed(estimate):
                    break
        return search

    @property
    def gap(self) -> Gap:
        """A constant in an integrand counts with the mass of the best atoms."""
        objective, known = self.joint.objective, self.atoms.atoms if self.atoms else {}
        constant = to_float(objective.constant) + sum(
            to_float(objective.integrands[measure].written_constant) * float(atoms.weights.sum())
            for measure, atoms in known.items()
            if measure in objective.integrands
        )
        return Gap(constant=constant, variation=to_float(self.joint.unit))

    def with_bound(self, new: MomentBound | None) -> MomentSearch:
        return (
            self
            if new is None or (self.bound and self.bound.value >= new.value)
            else replace(self, bound=new)
        )

    def with_certificate(self, certificate: MomentCertificate, variation: float) -> MomentSearch:
        return self.with_bound(moment_bound(certificate, variation))

    def with_atoms(self, new: quadrature.Quadrature | None) -> MomentSearch:
        """Of atoms that are about as good, the later ones come from better moments."""
        old = self.atoms
        if new is None or (
            old and new.witness.value > old.witness.value + self.gap.allowed(old.witness.value) / 10
        ):
            return self
        return replace(self, atoms=new)

    def in_settings(self, settings: dict[Measure, Setting]) -> JointMeasures:
        supports = {measure: presolve(setting) for measure, setting in settings.items()}
        return JointMeasures(self.joint.model, supports, self.effort.options.order or 0)

    @property
    def status(self) -> Status:
        return moment_status(self.bound, None if self.atoms is None else self.atoms.witness, self.gap)

    @property
    def finished(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.INFEASIBLE)

    @property
    def most_repeats(self) -> int:
        return _FRAMES_PER_ORDER


def _is_lost(setting: Setting, mean: Floats, deviation: Floats) -> bool:
    """Whether a variable's spread is real, but too small against its mean for the ranks to show it."""
    is_lost = (deviation > _NOISY_DEVIATION) & (_FAR_OFF * deviation < np.abs(mean))
    return bool(is_lost.any()) and not setting.bounded


class FollowMoments(Strategy[MomentSearch]):
    """Moves the frame of each measure whose moments have left it, or are lost in a corner of it."""

    def after_relaxation(self, search: MomentSearch) -> Iterator[MomentSearch]:
        settings = {measure: part.presolved.setting for measure, part in search.joint.parts.items()}
        moved = dict(settings)
        for measure, part in search.stages[-1].truncations.items():
            heavy = bool(part.matrices) and part.matrices[0][0, 0] > quadrature.NO_MASS
            if (
                heavy
                and (found := spread(part.moments, len(part.variables)))
                and (placement.is_outside(*found) or _is_lost(settings[measure], *found))
            ):
                moved[measure] = placement.around_moments(settings[measure], *found)
        if any(moved[measure] is not settings[measure] for measure in settings):
            yield replace(search, joint=search.in_settings(moved), repeat=True)


class ExactDuals(Strategy[MomentSearch]):
    """Where a dual polynomial has no room for a margin, an identity with no residual at all."""

    def after_order(self, search: MomentSearch) -> Iterator[MomentSearch]:
        if search.attempt is None or (search.plan and search.plan.sparsity != "none"):
            return
        stage, lower_bound = search.stages[-1], search.bound.value if search.bound else -np.inf
        joint = search.in_settings(
            {m: dyadic(part.presolved.setting) for m, part in stage.joint.parts.items()}
        )
        unit, estimate, found = to_float(joint.unit), stage.estimate, None
        if ray := stage.attempt.solution.outcome is Outcome.INFEASIBLE:
            found = identity_at(
                replace(joint.layout(search.order), objective=Polynomial()), fmpq(1), search.effort
            )
        elif estimate is not None and lower_bound < estimate - search.gap.allowed(estimate) / 2:
            inner = (estimate - to_float(joint.objective.constant)) / unit
            found = best_identity(joint.layout(search.order), inner, search.effort)
        if found is not None:
            multiples = [(item.source, multiplier) for item, multiplier in found.multipliers]
            yield search.with_certificate(
                certificates.from_identity(joint, search.order, found.grams, multiples, ray=ray), unit
            )


class FixedMass(Strategy[MomentSearch]):
    """One measure with nothing but its mass given is polynomial optimization, which has more strategies."""

    def at_end(self, search: MomentSearch) -> Iterator[MomentSearch]:
        joint = search.joint
        if len(joint.parts) > 1 or len(joint.constraints) != 1 or joint.model.unknowns:
            return
        (measure,), (constraint,) = joint.parts, joint.constraints
        cost, density = certificates.integrands(joint, measure)
        if (
            not constraint.is_equation
            or density.degree
            or not density.coefficient(()) * constraint.expression.constant < 0
        ):
            return
        mass, program = (
            -constraint.expression.constant / density.coefficient(()),
            replace(support_of(measure), objective=cost),
        )
        effort = search.effort.aside(max_order=search.effort.highest_order)
        known = run(Minimization.of(program, effort, STRATEGIES)).known
        if known.bound is not None and known.bound.exact is not None and known.bound.certificate:
            multiplier = known.bound.exact / density.coefficient(())
            certificate = certificates.assembled(joint, [multiplier], {measure: known.bound.certificate})
            yield (search := search.with_certificate(certificate, to_float(mass) * known.gap.variation))
        if known.best is not None:
            guess = {measure: Atoms(known.best.x[None], np.array([to_float(mass)]))}
            yield search.with_atoms(quadrature.refined(joint, guess, {}, effort.clock.deadline))
