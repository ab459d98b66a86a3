"""The loop over orders: presolve, relax, solve, check, extract, refine, and move the frame if that helps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from moment_relax.errors import InputError
from moment_relax.extraction.atoms import spread
from moment_relax.local import unbounded_curve
from moment_relax.options import Options
from moment_relax.polynomial import Polynomial, to_float
from moment_relax.presolve.elimination import DENSE_SIZE
from moment_relax.program import Program
from moment_relax.relaxation.lasserre import check_degree, full_order, lowest_order
from moment_relax.relaxation.plans import Plan, plans
from moment_relax.result import Result
from moment_relax.search import placement
from moment_relax.search.attempt import Attempt, attempt
from moment_relax.search.budget import Clock, memory_refusal
from moment_relax.search.explorer import Explorer
from moment_relax.search.findings import Bound, Findings
from moment_relax.search.pool import Pool
from moment_relax.search.presolved import Presolved, Setting, bare_certificate, presolve
from moment_relax.search.proof import RESOLVED, uncertainty
from moment_relax.solvers.solution import Outcome
from moment_relax.solvers.threads import cores

_FURTHER_ORDERS = 7
"""Without a ``max_order``, the hierarchy goes this far past the first order that holds every constraint."""

_ORDERS_FOR_COMPLETENESS = 3
"""Once the bound is met, this many more orders are spent on showing that no optimizer is missing."""

_FRAMES_PER_ORDER = 6

_CHEAP_SECONDS = 2.0
"""A relaxation estimated below this is solved again in variations that only sometimes help."""

_TILT = 1e-4
"""The size of the random linear term that leads a re-solve to one atom."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. ``result`` is the best that was known."""

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


class Hierarchy:
    def __init__(
        self,
        program: Program,
        options: Options,
        clock: Clock,
        least_denominator: float = 1.0,
        enough: Callable[[float, float], bool] | None = None,
    ) -> None:
        self._enough, self._curve_sought = enough, None
        self.options, self.clock = options, clock
        self.findings = Findings(Pool(program), np.ones(program.size))
        self._least_denominator = least_denominator
        self._random = np.random.default_rng(0)
        self._cutoff_tried = np.inf, np.inf

    def run(self) -> Result:
        try:
            with cores.reserved(), np.errstate(all="ignore"):
                self._start()
                if not self.findings.settled:
                    self._climb()
        except KeyboardInterrupt:
            self.findings.stopped = "it was interrupted"
            raise Interrupted(self.findings.result()) from None
        except MemoryError:
            self.findings.stopped = "the memory ran out"
        return self.findings.result()

    def _settle(self, setting: Setting) -> None:
        """Work in this setting from now on."""
        self.setting, self.presolved = setting, presolve(setting)
        self.explorer = Explorer(self.findings.pool, setting.frame, self.clock.deadline, self._random)
        self.findings.scale = setting.frame.extent()[1]
        self.findings.variation = to_float(self.presolved.unit)
        self.findings.compact = setting.bounded and setting.least_denominator > 0

    def _start(self) -> None:
        findings = self.findings
        setting = placement.first_setting(findings.pool.program, self._least_denominator)
        if setting.box.empty:
            findings.bounds.append(Bound(np.inf, partial(bare_certificate, setting, None)))
            return
        self._settle(setting)
        if not self.presolved.program.objective:
            level = self.presolved.offset
            findings.bounds.append(Bound(to_float(level), partial(bare_certificate, setting, level)))
        if not setting.frame.kept:
            self.explorer.centre()
            findings.all_minimizers = findings.pool.points[:1] or None
        elif not setting.bounded:
            self.explorer.blindly()
            if good := findings.near_best(1e-3 * findings.variation):
                self._settle(placement.around_points(setting, np.array([point.x for point in good])))
            self._cut_off()

    def _climb(self) -> None:
        options, findings, program = self.options, self.findings, self.presolved.program
        first = lowest_order(program)
        last = options.order or options.max_order or full_order(program) + _FURTHER_ORDERS
        check_degree(program, last)
        spare = _ORDERS_FOR_COMPLETENESS
        for order in range(options.order or first, last + 1):
            findings.stopped = self._solve_order(order) or ""
            if findings.settled or findings.stopped or findings.looks_infinite:
                return
            best = findings.pool.best
            if self._enough and best and self._enough(findings.level, best.value):
                return
            spare -= findings.gap_closed and order >= full_order(program)
            if spare < 0:
                break
        findings.stopped = f"order {order} was the last to try"

    def _solve_order(self, order: int) -> str | None:
        """Try each structure at this order, in each frame that seems better. Returns why none could run."""
        findings, stage, frames, refusal, solved = self.findings, 0, 0, None, False
        offered = plans(self.presolved.program, order, self.options.sparsity, self.presolved.scalar)
        while not findings.settled and (plan := next(offered, None)) is not None:
            if refusal := self._refusal(plan, order, first=not solved):
                break
            solved, outcome = True, self._relax(self.presolved, plan, order, accurate=frames > 0)
            if findings.settled or findings.looks_infinite:
                break
            frames += 1
            if frames < _FRAMES_PER_ORDER and self._move(outcome, plan):
                offered = plans(self.presolved.program, order, self.options.sparsity, self.presolved.scalar)
                for _ in range(stage):
                    next(offered, None)
            else:
                stage += 1
        if not findings.settled and not self.setting.bounded and self.clock.left > 0:
            self._without_bounds(order, solved)
        return None if solved else refusal

    def _refusal(self, plan: Plan, order: int, *, first: bool) -> str | None:
        options = self.options
        if reason := memory_refusal(plan.cost, order, options.solver):
            if options.order is not None and first:
                raise InputError(
                    f"{reason}; try a lower order"
                    + ("" if options.sparsity == "auto" else " or sparsity='auto'")
                )
            return reason
        if self.findings.minimizers() and plan.cost.seconds > 10 * _CHEAP_SECONDS and options.order is None:
            return (
                f"showing that at order {order} would take about {plan.cost.seconds:.2g} s; try order={order}"
            )
        asked = options.order is not None or options.max_order is not None or not self.findings.history
        return self.clock.refusal(plan.cost, order, insist=first and asked)

    def _attempt(
        self,
        presolved: Presolved,
        plan: Plan,
        order: int,
        *,
        accurate: bool = False,
        tilt: Polynomial | None = None,
    ) -> Attempt:
        def report(text: str) -> None:
            self.options.report(f"order {order}: {text}", passing=True)

        report("building the relaxation")
        layout = plan.layout()
        if tilt is not None:
            layout = replace(layout, objective=layout.objective + tilt)
        return attempt(
            layout, presolved.region, self.options.solver, self.clock.deadline, report, accurate=accurate
        )

    def _relax(
        self,
        presolved: Presolved,
        plan: Plan,
        order: int,
        *,
        accurate: bool = False,
        feasibility: bool = False,
    ) -> Attempt:
        """Solve one relaxation, and take from it the bound, the points and the proof that it offers."""
        findings, start = self.findings, self.clock.elapsed
        outcome = self._attempt(presolved, plan, order, accurate=accurate)
        solution, value = outcome.solution, presolved.value(outcome.checked.bound)
        if value == np.inf:
            value = (
                value
                if presolved.program.denominator.degree == 0 and presolved.setting.cutoff is None
                else -np.inf
            )
        elif feasibility:
            value = -np.inf
        elif presolved.setting.cutoff is not None:
            value = min(value, to_float(presolved.setting.cutoff))
        if value > -np.inf:
            certificate = partial(presolved.certificate, outcome.assembly, solution)
            findings.bounds.append(Bound(value, certificate, outcome.checked.firm, plan.sparsity))
        if outcome.moments is not None:
            self.options.report(f"order {order}: refining points", passing=True)
            self._find_points(presolved, plan, outcome, feasibility=feasibility)
        record = outcome.record(value, self.clock.elapsed - start, plan.sparsity)
        findings.record(record)
        self.options.report(
            f"order {order}: {record.outcome}, {record.unknowns} unknowns, largest block {max(record.sizes, default=0)}, "
            f"ranks {list(record.ranks)}, {record.time:.2f} s"
        )
        return outcome

    def _find_points(self, presolved: Presolved, plan: Plan, outcome: Attempt, *, feasibility: bool) -> None:
        findings, explorer = self.findings, self.explorer

        def proved() -> bool:
            return not feasibility and self._prove(presolved, outcome)

        explorer.atoms(outcome)
        if proved():
            return
        explorer.samples(outcome, 12 if findings.gap_closed else 4)
        if proved() or findings.gap_closed or feasibility or plan.cost.seconds > _CHEAP_SECONDS:
            return
        previous = findings.history[-1].bound if findings.history else -np.inf
        if abs(presolved.value(outcome.checked.bound) - previous) <= _TILT * findings.variation:
            tilt = Polynomial({(j,): _TILT * float(c) for j, c in enumerate(explorer.tilt())})
            plain = next(
                plans(
                    replace(presolved.program, objective=presolved.program.objective + tilt),
                    outcome.assembly.layout.order,
                    self.options.sparsity,
                    presolved.scalar,
                )
            )
            if plain.cost.seconds <= _CHEAP_SECONDS:
                tilted = self._attempt(presolved, plain, outcome.assembly.layout.order)
                explorer.atoms(tilted)
                explorer.samples(tilted, 0)
                proved()

    def _prove(self, presolved: Presolved, outcome: Attempt) -> bool:
        """Try to show that every minimizer is known."""
        findings, frame = self.findings, presolved.setting.frame
        for _ in range(3):
            minimizers = findings.minimizers()
            if not minimizers or not np.isfinite(outcome.checked.bound) or findings.looks_infinite:
                return False
            inside = frame.inward(np.array([point.x for point in minimizers]))
            excess = max(presolved.inner(minimizers[0].value) - outcome.checked.bound, 0.0) + 1e-15
            gap = excess * max(presolved.program.denominator(z) for z in inside)
            listed, radius = minimizers, uncertainty(outcome, presolved.program, inside, gap)
            if (
                radius > RESOLVED
            ):  # local minimizers that are nearly as good blur the picture unless they are listed
                near = [point for point in findings.near_best(1e-4 * findings.variation) if point.isolated]
                listed = minimizers + [point for point in near if point not in minimizers]
                if len(listed) > len(minimizers):
                    inside = frame.inward(np.array([point.x for point in listed]))
                    radius = uncertainty(outcome, presolved.program, inside, gap)
            if radius > 10 * RESOLVED:
                return False
            if radius > 1e-7:
                self.explorer.around(listed, radius)
            after = findings.minimizers()
            if len(after) == len(minimizers) and all(
                np.abs(frame.inward(np.array([p.x for p in minimizers])) - frame.inward(point.x))
                .max(axis=1)
                .min()
                <= 1e-5
                for point in after
            ):
                if radius <= RESOLVED and all(point.stationary for point in after):
                    findings.all_minimizers = after
                break
        return findings.settled

    def _cut_off(self) -> bool:
        """Shrink the box to the points that are as good as the best one; says whether the frame changed much."""
        findings, old = self.findings, self.setting
        best = findings.pool.best
        if best is None or not self.presolved.program.objective or len(old.frame.kept) > DENSE_SIZE:
            return False
        margin = max(1e-2 * min(findings.variation, max(1.0, abs(best.value))), 1e-12 * abs(best.value))
        if best.value > self._cutoff_tried[0] - margin and margin > self._cutoff_tried[1] / 10:
            return False
        self._cutoff_tried = best.value, margin
        if (new := placement.below(old, best.value, margin)) is not old:
            self._settle(new)
        return new.bounded > old.bounded or placement.moved_much(old.frame, new.frame)

    def _move(self, outcome: Attempt, plan: Plan) -> bool:
        """Move to a better frame if there is one, and say whether this relaxation is worth solving again there."""
        findings, presolved, solution = self.findings, self.presolved, outcome.solution
        best, found = findings.pool.best, outcome.moments and spread(outcome.moments, presolved.program.size)
        blurred = solution.outcome is Outcome.STALLED
        if (
            best is not None
            and solution.multipliers is not None
            and solution.outcome is not Outcome.INFEASIBLE
        ):
            blurred |= abs(presolved.inner(best.value) - solution.multipliers[-1]) <= max(
                1e-6, 100 * solution.accuracy
            )
        if self._cut_off():
            return blurred or plan.cost.seconds <= _CHEAP_SECONDS
        if found is None or self.presolved is not presolved:
            return False
        outside = (np.abs(found[0]) + found[1] > 4).any() and np.isfinite(outcome.checked.bound)
        if not (blurred or outside) or (findings.gap_closed and not findings.minimizers()):
            return False
        near = [point.x for point in findings.near_best(1e-6 * findings.variation)]
        inside = self.setting.frame.inward(np.array(near).reshape(len(near), len(findings.scale)))
        if (new := placement.around_moments(self.setting, *found, inside)) is self.setting:
            return False
        self._settle(new)
        return plan.cost.seconds <= _CHEAP_SECONDS or not findings.minimizers()

    def _without_bounds(self, order: int, solved: bool) -> None:
        """What may still work when the variables have no bounds: a curve, a proof of infeasibility, a multiplier."""
        findings = self.findings
        bound = findings.bound
        if bound is None or not bound.firm:
            self._look_for_curve()
        if findings.settled or not solved:
            return
        program = self.presolved.program
        feasibility = findings.pool.best is None and bool(program.objective)
        power = 0 if feasibility else order - lowest_order(program) + (not program.objective)
        if (
            (feasibility or power)
            and program.size <= DENSE_SIZE
            and not (findings.gap_closed and not findings.minimizers())
        ):
            presolved = presolve(self.setting, power=power, feasibility=feasibility)
            plan = next(plans(presolved.program, order, self.options.sparsity, presolved.scalar))
            if not self._refusal(plan, order, first=False):
                self._relax(presolved, plan, order, feasibility=feasibility)

    def _look_for_curve(self) -> None:
        findings = self.findings
        if self._curve_sought != (findings.pool.best is None):
            self._curve_sought = findings.pool.best is None
            hints = [point.x for point in findings.pool.points]
            curve = unbounded_curve(findings.pool.program, hints, self.clock.deadline)
            findings.curve = curve and tuple(coordinate.text() for coordinate in curve)
