"""From a `Problem` to the minimization of a program, and from its result back to the user's terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from moment_relax.frontends.constants import solve_with_constants
from moment_relax.frontends.fractions import prove_fractions
from moment_relax.hierarchy.answer import result_of
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.loop import Halted, run
from moment_relax.hierarchy.minimization import Minimization
from moment_relax.hierarchy.search import Strategy
from moment_relax.hierarchy.strategies import STRATEGIES
from moment_relax.hierarchy.strategies.algebra import EliminationFirst
from moment_relax.model.clock import OutOfTime
from moment_relax.model.polynomial import Floats
from moment_relax.model.problem import Problem, polynomial_program, real_names
from moment_relax.model.result import Interrupted, Result, unknown_result
from moment_relax.proofs.certificates.data import Fractions
from moment_relax.proofs.certificates.fractions import least_denominator, program_of


def optimize(
    problem: Problem,
    effort: Effort,
    strategies: Sequence[Strategy[Any]] = STRATEGIES,
    noun: str = "optimizer",
) -> Result:
    """Solve a problem with these strategies. ``noun`` is what the message calls the points that are
    sought."""
    return solve_with_constants(problem, effort, strategies, partial(_optimize, noun=noun))


def _optimize(problem: Problem, effort: Effort, strategies: Sequence[Strategy[Any]], noun: str) -> Result:
    fractions, program, least = None, polynomial_program(problem), None
    effort.display.sign = -1 if problem.sense == "max" else 1
    try:
        with effort.clock.enforced(), np.errstate(all="ignore"):
            if problem.fractions:
                fractions = prove_fractions(problem, effort, strategies)
                program, least = program_of(fractions), least_denominator(fractions)
            start = Minimization.of(program, effort, strategies, least)
    except OutOfTime:
        return replace(
            unknown_result(problem, "The time limit was reached in presolve."), time=effort.clock.elapsed
        )
    except KeyboardInterrupt:
        raise Interrupted(unknown_result(problem, "It was interrupted in presolve.")) from None
    try:
        return _as_stated(run(start), problem, fractions, noun)
    except Halted as halted:
        assert isinstance(halted.search, Minimization)
        raise Interrupted(_as_stated(halted.search, problem, fractions, noun)) from None


def find_roots(system: Problem, effort: Effort) -> Result:
    """The hierarchy with a zero objective (Lasserre, Laurent and Rostalski, 2008).

    Moments see only roots of about the frame's size, and blur multiple ones. So exact elimination goes
    first, unless the options ask for a relaxation.
    """
    is_default = effort.options.order is None and effort.options.solver == "auto"
    effort = replace(effort, options=replace(effort.options, optimizers="all"))
    try:
        return replace(
            optimize(system, effort, (EliminationFirst(),) * is_default + STRATEGIES, "real root"),
            sense="roots",
        )
    except Interrupted as interruption:
        raise Interrupted(replace(interruption.result, sense="roots")) from None


def _as_stated(search: Minimization, problem: Problem, fractions: Fractions | None, noun: str) -> Result:
    """The result of a minimization, in the problem's sense and variables."""
    with np.errstate(all="ignore"):
        result = result_of(search, noun)
    sign, certificate = -1 if problem.sense == "max" else 1, result.certificate
    if certificate is not None:
        names = real_names(problem)
        defined = len(certificate.program.definitions)
        names += [f"auxiliary {n + 1}" for n in range(defined)]
        names += [f"fraction {n + 1}" for n in range(certificate.program.size - len(names))]
        certificate = replace(certificate, variables=tuple(names), sense=problem.sense, fractions=fractions)
    return replace(
        result,
        bound=sign * result.bound + 0.0,
        estimate=None if result.estimate is None else sign * result.estimate + 0.0,
        best_point=None if result.best_point is None else _own(result.best_point, problem),
        value=None if result.value is None else sign * result.value + 0.0,
        points=_own(result.points, problem),
        variables=problem.variables,
        history=tuple(replace(record, bound=sign * record.bound + 0.0) for record in result.history),
        sense=problem.sense,
        certificate=certificate,
        curve=result.curve and _own_curve(result.curve, problem),
        time=search.effort.clock.elapsed,
    )


def _own(points: Floats, problem: Problem) -> Floats:
    """The user's variables, along the last axis. They are all complex numbers if one is."""
    size, both = len(problem.variables), set(problem.complex_variables)
    if not both:
        return points[..., :size]
    joined: Any = points[..., :size].astype(complex)
    joined[..., [name in both for name in problem.variables]] += 1j * points[..., size : size + len(both)]
    return joined


def _own_curve(curve: Sequence[str], problem: Problem) -> tuple[str, ...]:
    imaginary = dict(zip(problem.complex_variables, curve[len(problem.variables) :], strict=False))
    return tuple(
        f"{real} + I*({imaginary[name]})" if name in imaginary else real
        for name, real in zip(problem.variables, curve, strict=False)
    )
