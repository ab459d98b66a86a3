"""Raises the order only where the moments are not those of a point."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from moment_relax.algebra.polynomial import ONE, Floats, Polynomial
from moment_relax.hierarchy.attempt import Attempt
from moment_relax.hierarchy.minimization import Minimization
from moment_relax.hierarchy.search import Strategy
from moment_relax.model.program import Program
from moment_relax.relaxation.cost import estimate
from moment_relax.relaxation.plans import Plan
from moment_relax.relaxation.selective import selective_layout
from moment_relax.relaxation.sparsity.correlative import variable_cliques
from moment_relax.runtime.work import ENDLESS, Work
from moment_relax.sdp import Shape

Groups = list[tuple[int, ...]]

_FLAT = 1e-4
"""A clique whose second moments have no larger second eigenvalue than this is left as it is."""

_BUDGETS = (Work(3.0), Work(12.0), Work(48.0))
"""The work that the raised groups may have added by the end of each round."""

_FULL = 0.9
"""No more groups are priced once this share of the budget is spent."""

_SHARE = 0.25
"""A round is held only while its budget is below this share of the whole next order's cost, or if that order
is out of reach."""

_LEAST_GAIN = 0.1
"""A round must close this share of the gap for another to follow."""


def _spreads(attempt: Attempt, origin: Floats) -> Floats:
    """For each variable, how far its cliques are from rank one.

    First moments are left out: a symmetry of signs hides them. That may be one about the frame's centre, or
    about the ``origin`` of the user's variables.
    """
    total, count = np.zeros(len(origin)), np.zeros(len(origin))
    for part in attempt.truncations:
        own = list(part.variables)
        if len(part.matrices) > 1 and len(part.matrices[1]) > len(own) > 1:
            moments, shift = part.matrices[1], np.column_stack([-origin[own], np.eye(len(own))])
            total[own] += np.linalg.eigvalsh([moments[1:, 1:], shift @ moments @ shift.T])[:, -2].min()
            count[own] += 1
    return np.divide(total, count, out=np.full(len(origin), np.nan), where=count > 0)


def _candidates(program: Program, attempt: Attempt, origin: Floats) -> Groups:
    """The cliques and the variables of each constraint that are not flat, the furthest first."""
    spreads = _spreads(attempt, origin)
    sets = {*attempt.assembly.layout.cliques, *(p.support for p in program.constraint_polynomials())}
    known = {own: spreads[list(own)][np.isfinite(spreads[list(own)])] for own in sorted(sets) if len(own) > 1}
    scores = {own: float(values.mean()) for own, values in known.items() if len(values)}
    return sorted((own for own in scores if scores[own] > _FLAT), key=lambda own: -scores[own])


class _Planner:
    """Prices and lays out the relaxation of an order with some groups of variables raised."""

    def __init__(self, search: Minimization, cliques: tuple[tuple[int, ...], ...]) -> None:
        self._order, self._price = search.order, search.effort.backend.cost
        self.program, self.scalar = search.view.presolved.at_order(search.order)
        self._base = estimate(self.program, self._order, cliques, None, self.scalar)
        self.base_work = self._price(self._base).work
        self._anchored: dict[int, list[tuple[Polynomial, bool]]] = defaultdict(list)
        conditions = [(g, False) for n, g in enumerate(self.program.inequalities) if n not in self.scalar]
        for entry in conditions + [(h, True) for h in self.program.equations]:
            self._anchored[min(entry[0].support, default=-1)].append(entry)

    def _shape(self, groups: Groups) -> Shape:
        inside = dict.fromkeys(
            entry
            for group in groups
            for v in group
            for entry in self._anchored[v]
            if set(entry[0].support) <= set(group)
        )
        inequalities, equations = (
            tuple(p for p, kind in inside if kind == wanted) for wanted in (False, True)
        )
        part = Program(self.program.size, ONE, inequalities, equations)
        return self._base + estimate(part, self._order + 1, groups, None, frozenset())

    def added_work(self, groups: Groups) -> Work:
        return self._price(self._shape(groups)).work - self.base_work

    def grown(self, groups: Groups, candidates: Groups, budget: Work) -> Groups:
        """With as many of the candidates, in their order, as fit the budget."""
        spent = self.added_work(groups)
        for group in candidates:
            if spent > _FULL * budget:
                break
            is_new = not any(set(group) <= set(old) for old in groups)
            if is_new and spent + (more := self.added_work([group])) <= budget:
                groups, spent = [*(old for old in groups if not set(old) <= set(group)), group], spent + more
        return groups

    def plan(self, groups: Groups) -> Plan:
        shape = self._shape(groups)
        layout = partial(selective_layout, self.program, self._order, groups, self.scalar)
        return Plan(self._order + 1, "correlative+selective", shape, self._price(shape), layout)


class Selective(Strategy[Minimization]):
    """Before a costly order of a sparse program, tries that order on a growing part of it."""

    def after_order(self, search: Minimization) -> Iterator[Minimization]:
        view, order, attempt = search.view, search.order, search.attempt
        is_allowed = search.effort.options.sparsity == "auto" and order != search.effort.highest_order
        if not is_allowed or attempt is None or view is not search.relaxed or search.gap_closed:
            return
        if len(cliques := attempt.assembly.layout.cliques) == 1 or not view.setting.bounded:
            return
        planner = _Planner(search, cliques)
        full = planner.plan(variable_cliques(planner.program, order + 1, planner.scalar))
        whole = ENDLESS if search.refusal(full) else full.work - planner.base_work
        groups: Groups = []
        for budget in (budget for budget in _BUDGETS if budget < _SHARE * whole):
            assert search.attempt is not None
            before, lower_bound = groups, search.known.lower_bound
            candidates = _candidates(planner.program, search.attempt, -view.frame.centre / view.frame.scale)
            groups = planner.grown(groups, candidates, budget)
            if groups == before or search.refusal(plan := planner.plan(groups)):
                return
            yield (
                search := replace(
                    replace(search, order=order + 1).solved(plan).with_proved_bound(), order=order
                )
            )
            yield (search := search.with_extracted_atoms())
            gain, best = search.known.lower_bound - lower_bound, search.known.best
            if search.gap_closed or not gain > (_LEAST_GAIN * (best.value - lower_bound) if best else 0):
                return
