"""The regular solution: exactly resonant, convex, and with capacitors as equal as they can be."""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from itertools import combinations
from math import factorial, isfinite
from numbers import Real
from typing import Literal

from threadpoolctl import threadpool_limits

import moment_relax as mr
from marx_problems.design import REGULAR, Design
from marx_problems.enumeration import Solutions, all_solutions, check_reach
from marx_problems.ladder import check_harmonics, newton, resonance_terms
from marx_problems.lowest import way_to_regular

TIME_LIMIT = 300.0
"""Seconds for the hierarchy, after which the homotopy decides. Up to eight stages need far less."""

GAP = 1e-6
"""The relative gap at which the engine calls a point optimal. Newton's method may add as much again."""

_COSTLIEST = 7
"""The first number of stages with no convex solution. The proof of that takes the longest."""


class NoRealSolution(Exception):
    """No real capacitors give these harmonics.

    Examples:
        >>> import marx_problems as marx
        >>> try:
        ...     marx.regular_solution(3, (4, 6, 8), method="homotopy")
        ... except marx.NoRealSolution as answer:
        ...     print(answer)
        no real solution exists for the harmonics 4, 6, 8: all 6 roots are proved not to be real
    """


def no_real_solution(target: tuple[int, ...], proved: bool) -> NoRealSolution:
    """The answer of a search that ended with no real solution."""
    listed = ", ".join(map(str, target))
    if proved:
        why = f"all {factorial(len(target))} roots are proved not to be real"
        return NoRealSolution(f"no real solution exists for the harmonics {listed}: {why}")
    return NoRealSolution(f"no real solution was found for the harmonics {listed}; that is not a proof")


def regular_problem(
    n: int, harmonics: Iterable[int] | None = None, *, slack: float | Fraction = 0
) -> mr.Problem:
    """Minimize the spread of x = n^2 k, subject to q(k) = 0 and second differences of at least ``-slack``.

    Args:
        n: The number of stages, 14 at most.
        harmonics: n distinct positive even integers; 2, 4, ..., 2n by default.
        slack: How far below 0 a second difference of x may lie. With 0, the design has to be convex.

    Returns:
        A `moment_relax.Problem` in x1, ..., xn, with n equations and an inequality for each inner stage.

    Examples:
        >>> import marx_problems as marx
        >>> problem = marx.regular_problem(3)
        >>> problem.variables, len(problem.equations), len(problem.inequalities)
        (('x1', 'x2', 'x3'), 3, 1)
    """
    if isinstance(slack, bool) or not isinstance(slack, Real) or not isfinite(slack) or slack < 0:
        raise mr.InputError(f"slack must be a finite number, 0 or more; got {slack!r}")
    system = resonance_terms(n, harmonics, inverse=True)
    x = [f"x{i}" for i in range(1, n + 1)]
    # Multiplied by n^(2i), q_i keeps its coefficients in x, and its constant is no longer tiny.
    equations = [
        " + ".join(
            "*".join([str(c if rows else c * n ** (2 * i)), *(x[j] for j in rows)]) for rows, c in q.items()
        )
        + " == 0"
        for i, q in enumerate(system, 1)
    ]
    convexity = [
        f"{a} - 2*{b} + {c} >= -{Fraction(str(slack))}" for a, b, c in zip(x, x[1:], x[2:], strict=False)
    ]
    spread = " + ".join(f"2*{a}^2 - 4*{a}*{b} + 2*{b}^2" for a, b in combinations(x, 2))
    return mr.Problem(spread or 0, [*equations, *convexity], variables=x)


def regular_solution(
    n: int,
    harmonics: Iterable[int] | None = None,
    *,
    method: Literal["hierarchy", "homotopy"] = "hierarchy",
    solver: str = "auto",
    time_limit: float | None = TIME_LIMIT,
    progress: Callable[[str], None] | None = None,
) -> Design:
    """The convex exact solution of least spread; if there is none, the one of least convexity defect.

    Args:
        n: The number of stages, 10 at most. `choose_design` goes further.
        harmonics: n distinct positive even integers; 2, 4, ..., 2n by default.
        method: "hierarchy" runs the moment hierarchy and Newton's method, and turns to the homotopy
            unless that proves a convex solution optimal. "homotopy" goes there at once, and is much quicker.
        solver: The hierarchy's SDP solver.
        time_limit: Seconds for the hierarchy.
        progress: Called with a line of text as the work advances.

    Returns:
        An exactly resonant `Design`. Its ``is_regular`` tells whether it is convex too, and its ``note``
        how it was found.

    Raises:
        NoRealSolution: The equations have no real solution.

    Examples:
        >>> import marx_problems as marx
        >>> design = marx.regular_solution(3, method="homotopy")
        >>> design.scaled.round(4).tolist(), design.is_regular
        ([0.8441, 0.7766, 1.4122], True)
    """
    target = check_harmonics(check_reach(n), harmonics)
    if method not in ("hierarchy", "homotopy"):
        raise mr.InputError(f"method must be 'hierarchy' or 'homotopy'; got {method!r}")

    relaxation = None
    if method == "hierarchy":
        relaxation = mr.solve(
            regular_problem(n, target), solver=solver, time_limit=time_limit, progress=progress
        )
        if design := _proved_minimizer(relaxation, target):
            return design

    solutions = all_solutions(n, target, progress=progress)
    if not solutions:
        raise no_real_solution(target, proved=solutions.certified)
    return replace(solutions[0], relaxation=relaxation, note=_explain(solutions, relaxation))


def regular_solutions(
    stages: int, method: Literal["hierarchy", "homotopy"], progress: Callable[[str], None] | None = None
) -> list[Design]:
    """The regular solution for 1, 2, ... stages.

    Of the rows up to eight, one takes half the time. A second process solves the next two meanwhile.
    """
    import loky

    def row(n: int) -> Design:
        return regular_solution(
            n, method=method, progress=progress and (lambda line: progress(f"n = {n}: {line}"))
        )

    known: dict[int, Design] = {}
    if method == "hierarchy" and stages >= _COSTLIEST and loky.cpu_count() > 1:
        worker = loky.ProcessPoolExecutor(1, initializer=_leave_interrupts_to_the_parent)
        try:
            others = [n for n in range(1, min(stages, _COSTLIEST + 1) + 1) if n != _COSTLIEST]
            pending = {n: worker.submit(_on_one_core, n) for n in others[-2:]}
            known = {n: row(n) for n in [*others[:-2], _COSTLIEST]}
            known |= {n: future.result() for n, future in pending.items() if future.exception() is None}
        finally:
            worker.shutdown(kill_workers=True)
    return [known[n] if n in known else row(n) for n in range(1, stages + 1)]


def _leave_interrupts_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _on_one_core(n: int) -> Design:
    with threadpool_limits(1, "blas"):
        return regular_solution(n)


def _proved_minimizer(relaxation: mr.Result, target: tuple[int, ...]) -> Design | None:
    """The hierarchy's minimizer after Newton's method, if it is regular and still has the proved spread."""
    if relaxation.status != "optimal":
        return None
    positive = relaxation.points[(relaxation.points > 0).all(axis=1)]
    designs = [Design(newton(x / len(target) ** 2, target), target, relaxation) for x in positive]
    best = min((design for design in designs if design.is_regular), default=None)
    if best is None or best.spread - relaxation.bound > 2 * GAP * max(1, best.spread):
        return None
    claim = "has less spread" if relaxation.complete else f"has less spread, to a tolerance of {GAP:g}"
    return replace(best, note=f"{REGULAR} The moment hierarchy proves that no such design {claim}.")


def _explain(solutions: Solutions, relaxation: mr.Result | None) -> str:
    if solutions[0].is_convex:
        note = REGULAR
    else:
        verdict = "exists" if solutions.convex_exists is False else "was found"
        listed = ", ".join(map(str, solutions.harmonics))
        note = (
            f"Not regular: no convex solution {verdict} for the harmonics {listed}. "
            f"Of the {len(solutions)} exactly resonant designs, this one has the least convexity defect."
        )
    if not solutions.certified:
        note += " The list of solutions could not be proved complete."
    if relaxation is not None and relaxation.status == "infeasible":
        note += f" The moment hierarchy is infeasible at order {relaxation.order}."
    elif relaxation is not None:
        note += f" It comes from the homotopy; the moment hierarchy ended with status '{relaxation.status}'."
    return note if solutions[0].is_convex else note + way_to_regular(len(solutions.harmonics))
