"""The state of the hierarchy for operators, and its strategies."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from flint import fmpq

from moment_relax.algebra.polynomial import rational, to_float
from moment_relax.frontends.operators import attainment, certificates
from moment_relax.frontends.operators.attainment import Attained
from moment_relax.frontends.operators.moments import WordMoments, words_of
from moment_relax.frontends.operators.plans import WHOLE, OperatorPlan, Planner
from moment_relax.frontends.operators.presentation import Presentation
from moment_relax.hierarchy.attempt import Attempt
from moment_relax.hierarchy.search import Search, Strategy
from moment_relax.model.result import Status
from moment_relax.proofs.gap import Gap
from moment_relax.proofs.operators import OperatorBound, paced, proved_bound
from moment_relax.proofs.status import status_of
from moment_relax.relaxation.faces import reduce_faces
from moment_relax.relaxation.plans import Plan
from moment_relax.runtime.work import Work
from moment_relax.sdp import Outcome, Solution

_MARGINS = (1e-9, 1e-7, 1e-5)
"""Where no norm pays for the residual, the squares get each of these margins in turn."""

_EXTRACTED_ROWS, _ENTRY_WORK = 70, Work(3e-5)
"""The ranks of a larger moment matrix are worked out only if that adds little to the work."""

_LEAST_SEARCH, _LEAST_FREE_SEARCH, _SEARCH_SHARE = Work(0.02), Work(0.4), 0.1
"""After each relaxation, matrices are sought for the first at a given order and the second otherwise; or for
the third times its work."""

_LOST_BOUND = 1e-3
"""A proof that loses this much of a solved relaxation's value has used a symmetry that does not suit it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatorSearch(Search):
    """All numbers are those of a minimization.

    Attributes:
        bound: The best that is proved, and ``sparsity`` that of its relaxation.
        estimate: The best relaxation's value, and ``moments`` its solution.
        attained: The best matrices that are checked, after the random ``tries`` with these numbers.
    """

    planner: Planner
    plan: OperatorPlan | None = None
    bound: OperatorBound | None = None
    sparsity: str = "none"
    estimate: float | None = None
    moments: WordMoments | None = None
    attained: Attained | None = None
    tries: frozenset[int] = frozenset()

    @property
    def presentation(self) -> Presentation:
        return self.planner.presentation

    @property
    def lower_bound(self) -> float:
        return (
            -np.inf
            if self.bound is None
            else np.inf
            if self.bound.value is None
            else to_float(self.bound.value)
        )

    def bound_and_best_value(self) -> tuple[float, float]:
        return self.lower_bound, self.attained.value if self.attained else np.inf

    def orders(self) -> range:
        return self.planner.orders()

    def plan_for(self, sparsity_rank: int) -> Plan | None:
        return self.planner.following(self.order, self.plan)

    def refusal(self, plan: Plan) -> str | None:
        assert isinstance(plan, OperatorPlan)
        return super().refusal(plan) or (None if plan.assembly else f"order {plan.order} would take too long")

    def solved(self, plan: Plan, *, accurate: bool = False) -> OperatorSearch:
        assert isinstance(plan, OperatorPlan) and plan.assembly is not None
        effort = self.effort
        assembly = reduce_faces(plan.assembly) if self.presentation.unbounded else plan.assembly
        if assembly is None:
            return replace(
                self, plan=plan, attempt=Attempt(plan.assembly, Solution(Outcome.UNBOUNDED, "presolve"))
            )
        sdp = replace(assembly.sdp, shape=plan.shape, tolerance=effort.options.gap / 10)
        deadline = effort.clock.deadline - min(
            plan.exact_work.nominal, effort.clock.left / 3
        )  # for the check
        is_delicate = bool(self.presentation.constraints or self.presentation.unbounded)
        report = partial(effort.report, passing=True)
        try:
            solution = effort.backend.solve(
                sdp, deadline, lambda text: report(f"order {plan.order}: {text}"), accurate=is_delicate
            )
        except np.linalg.LinAlgError:
            solution = Solution(Outcome.FAILED, effort.backend.name)
        return replace(self, plan=plan, attempt=Attempt(assembly, solution))

    def _proofs(self, attempt: Attempt) -> Iterator[OperatorBound | None]:
        presentation = self.presentation
        if (certificate := certificates.certificate_of(presentation, attempt)) is not None:
            yield proved_bound(certificate)
        for margin in _MARGINS if presentation.unbounded and attempt.estimate is not None else ():
            roomy = attempt.with_margin(margin, self.effort)
            if roomy.estimate is not None and (
                certificate := certificates.certificate_of(presentation, roomy)
            ):
                with paced():
                    room = rational(margin) * presentation.scaled_objective[1]
                    certificate = certificates.with_residual_absorbed(presentation, roomy, certificate, room)
                yield proved_bound(certificate)

    def with_proved_bound(self) -> OperatorSearch:
        assert self.attempt is not None and self.plan is not None
        attempt, presentation = self.attempt.restored(), self.presentation
        search, unit = replace(self, attempt=attempt.released()), to_float(presentation.scaled_objective[1])
        found = replace(self, bound=next(filter(None, self._proofs(attempt)), None))
        if found.lower_bound > self.lower_bound:
            search = replace(search, bound=found.bound, sparsity=self.plan.sparsity)
        if attempt.estimate is not None:
            estimate = to_float(presentation.offset) + unit * attempt.estimate
            if self.plan.outline.symmetries.generators and found.lower_bound < estimate - _LOST_BOUND * unit:
                search = replace(
                    search, planner=Planner(presentation, self.effort, may_permute=False), plan=None
                )
            elif self.estimate is None or estimate > self.estimate - self.gap.allowed(estimate):
                search = replace(search, estimate=estimate, moments=self._moments())
        return search.recorded(
            attempt.record(found.lower_bound, [], self.plan.sparsity), self.gap.allowed(0.0) / 10
        )

    def _moments(self) -> WordMoments:
        assert (
            self.attempt is not None and self.attempt.solution.moments is not None and self.plan is not None
        )
        symmetries = self.plan.outline.symmetries
        values = dict(
            zip(words_of(self.attempt.assembly), self.attempt.solution.moments.tolist(), strict=True)
        )
        setting = certificates.setting_of(self.presentation, symmetries.with_stabilizers)
        return WordMoments(setting, symmetries.flips, values)

    def with_extracted_atoms(self) -> OperatorSearch:
        """Random starts come first: they are quick, and give each party a space of its own."""
        if self.plan is None or self.finished:
            return self
        least = _LEAST_SEARCH if self.effort.options.order else _LEAST_FREE_SEARCH
        *_, search = self, *self.after_tries(max(least, _SEARCH_SHARE * self.plan.work))
        if search.finished:
            return search
        if self.attempt is None or self.attempt.estimate is None:
            return search
        words, mean = self.plan.outline.cliques[0], self._moments().mean
        if self.plan.reach != WHOLE:
            is_classical = len(self.plan.outline.cliques) > 1 and not self.presentation.model.spins
            return (
                search.with_attained(attainment.from_means(self.presentation, mean))
                if is_classical
                else search
            )
        if len(words) > _EXTRACTED_ROWS and _ENTRY_WORK * len(words) ** 2 > self.plan.work + 4 * least:
            return search
        ranks, found = attainment.from_flat_moments(self.presentation, words, mean)
        history = (*search.history[:-1], replace(search.history[-1], ranks=ranks))
        return replace(search.with_attained(found), history=history)

    def after_tries(self, allowed: Work) -> Iterator[OperatorSearch]:
        search = self
        for number, found in attainment.tries(self.presentation, self.tries, allowed):
            yield (search := replace(search.with_attained(found), tries=search.tries | {number}))
            if search.finished:
                return

    def with_attained(self, new: Attained | None) -> OperatorSearch:
        """Of two that are about as good, the earlier is kept."""
        old = self.attained
        if new is None or not np.isfinite(new.value):
            return self
        return (
            self
            if old and new.value > old.value - self.gap.allowed(old.value) / 100
            else replace(self, attained=new)
        )

    @property
    def best(self) -> Attained | None:
        """Matrices that are feasible only to within rounding never overrule a bound."""
        found = self.attained
        if found and found.value >= self.lower_bound - self.gap.allowed(found.value) / 10:
            return found
        return None

    @property
    def gap(self) -> Gap:
        objective, unit = self.presentation.scaled_objective
        variation = to_float(unit * sum(map(abs, objective.terms.values()), fmpq(0)))
        return Gap(self.effort.options.gap, to_float(self.presentation.offset), variation or np.inf)

    @property
    def status(self) -> Status:
        lower, best = self.bound.value if self.bound else None, self.best
        infeasible = self.bound is not None and lower is None
        return status_of(self.gap, lower, rational(best.value) if best else None, infeasible=infeasible)

    @property
    def finished(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.INFEASIBLE)

    @property
    def most_repeats(self) -> int:
        return 1

    def reason_to_stop(self) -> str | None:
        if self.effort.highest_order is not None or len(self.history) < 3:
            return None
        before, now = (own.bound for own in self.history[-2:])
        is_stalled = now == before or now - before <= self.gap.allowed(now)
        return "the last order gained nothing; give a max_order to go on" if is_stalled else None


class MoreTries(Strategy[OperatorSearch]):
    """Spends a little more on matrices once the bound is final, unless a single order was asked for."""

    def at_end(self, search: OperatorSearch) -> Iterator[OperatorSearch]:
        if search.effort.options.order is None:
            yield from search.after_tries(8 * _LEAST_FREE_SEARCH)


OPERATOR_STRATEGIES = (MoreTries(),)
