"""Bounds from all linear inequalities at once.

HiGHS only guesses which rows to combine. The weights are then solved for exactly, and a combination
with nonnegative weights is a valid inequality whatever the guess was worth.
"""

from __future__ import annotations

import numpy as np
from flint import fmpq, fmpq_mat

from moment_relax.algebra.polynomial import Polynomial, to_float
from moment_relax.exact.rules import Combination
from moment_relax.presolve.bounds.propagation import LARGE_ROW, Propagator
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp.highs import new_highs, run

DUAL_ZERO = 1e-11
"""A multiplier of a normalized row, or a reduced cost, below this is read as zero."""
WORK = 300_000
"""Matrix entries over all linear programs and exact solves, which keeps the rule to about a second."""
_PIVOT_WORK = 30
"""In a large program, each pivot counts as this many entries."""


def bound_by_linear_programs(state: Propagator) -> None:
    """Try to give each infinite end a value, or to show that the linear rows contradict each other."""
    rows = {fact: g for fact in state.rows if (g := state.known.facts[fact]).degree == 1}
    divisors = _divisors(state)
    open_rows = [
        g for g in rows.values() if not (state.is_bounded(g.support) and divisors.isdisjoint(g.support))
    ]
    if len(open_rows) < 2:
        return
    linear = _LinearProgram(state, rows)
    ranges = list(state.ranges)
    state.derive(linear.combination(linear.slack, 1))
    linear.highs.changeColBounds(linear.slack, 0.0, 0.0)
    for variable in sorted({variable for g in open_rows for variable in g.support}):
        for side, sign in enumerate((1, -1)):
            if (ranges[variable][side] is None or variable in divisors) and linear.work <= WORK:
                state.derive(linear.combination(variable, sign))


def _divisors(state: Propagator) -> set[int]:
    """The bounded variables that may be 0 and multiply an unbounded one, which their sign could bound."""
    products = {m for fact in state.rows for m in state.known.facts[fact].terms if len(m) == 2}
    ranges = {v: state.ranges[v] for m in products if not state.is_bounded(m) for v in m}
    return {v for v, (low, high) in ranges.items() if low is not None and high is not None and low < 0 < high}


class _LinearProgram:
    """The rows ``g(x) + slack >= 0`` over the ranges, each scaled to a largest coefficient of one."""

    def __init__(self, state: Propagator, rows: dict[int, Polynomial]) -> None:
        self.slack = len(state.ranges)
        self.state = state
        self.weights = {fact: 1 / max(abs(g.terms[(v,)]) for v in g.support) for fact, g in rows.items()}
        self.rows = {fact: g * self.weights[fact] for fact, g in rows.items()}
        self.entries = self.slack + sum(len(g.terms) for g in rows.values())
        self.work = 0
        most_pivots = 10 * (self.slack + len(rows))
        self.highs = new_highs({"solver": "simplex", "simplex_iteration_limit": most_pivots})
        for low, high in [*state.ranges, (fmpq(0), None)]:
            self.highs.addVar(
                -np.inf if low is None else to_float(low), np.inf if high is None else to_float(high)
            )
        for g in self.rows.values():
            columns = np.array([*g.support, self.slack], dtype=np.int32)
            values = np.array([*(to_float(g.terms[(v,)]) for v in g.support), 1.0])
            self.highs.addRow(-to_float(g.coefficient(())), np.inf, len(columns), columns, values)
        self.is_whole = (self.highs.getNumCol(), self.highs.getNumRow()) == (self.slack + 1, len(rows))

    def combination(self, variable: int, sign: int) -> list[int]:
        """The fact, a combination of rows, that bounds ``sign * variable`` from below, if one is found."""
        self.work += self.entries
        if not self.is_whole:
            return []
        self.highs.changeColCost(variable, sign)
        checkpoint()
        run(self.highs)
        if self.state.large_row < LARGE_ROW:
            self.work += _PIVOT_WORK * max(self.highs.getInfo().simplex_iteration_count, 0)
        is_optimal = self.highs.getModelStatus().name == "kOptimal"
        solution = self.highs.getSolution()
        row_duals, reduced_costs = solution.row_dual, solution.col_dual
        self.highs.changeColCost(variable, 0)
        facts = [fact for fact, dual in zip(self.rows, row_duals, strict=False) if dual > DUAL_ZERO]
        active = [self.rows[fact] for fact in facts]
        if not is_optimal or not active:
            return []
        columns = {v for g in active for v in g.support if abs(reduced_costs[v]) <= DUAL_ZERO} | {variable}
        self.work += len(columns) * len(active)
        if self.work > WORK:
            return []
        system = [
            [fmpq(1) if v == self.slack else g.coefficient((v,)) for g in active]
            + [fmpq(sign * (v == variable))]
            for v in sorted(columns)
        ]
        echelon, rank = fmpq_mat(system).rref()
        summands = []
        for equation in echelon.tolist()[:rank]:
            leading = next(index for index, value in enumerate(equation) if value != 0)
            if leading < len(active) and equation[-1] > 0:
                summands.append((facts[leading], self.weights[facts[leading]] * equation[-1]))
        return self.state.infer(Combination(tuple(summands)))
