"""The verbs: `solve`, and `minimize`, `maximize` and `real_roots`, which state a problem and solve it."""

from __future__ import annotations

from typing import Any, Never

from moment_relax.frontends.operators.solve import optimize_operators
from moment_relax.frontends.problems import find_roots, optimize
from moment_relax.hierarchy.effort import Effort
from moment_relax.model.operators.problem import OperatorModel
from moment_relax.model.options import GAP, Options, Progress
from moment_relax.model.problem import Problem, from_system
from moment_relax.model.result import Result
from moment_relax.model.start import started
from moment_relax.runtime.errors import InputError
from moment_relax.sdp import Backend


def _solved(problem: Problem | OperatorModel, start: object, effort: Effort) -> Result:
    if isinstance(problem, OperatorModel):
        return optimize_operators(problem, effort, start)
    return optimize(started(problem, start), effort)


def solve(
    problem: Problem,
    *,
    start: object = None,
    order: int | None = None,
    max_order: int | None = None,
    time_limit: float | None = None,
    solver: str | Backend = "auto",
    sparsity: str = "auto",
    gap: float = GAP,
    tolerance: float = 0.0,
    optimizers: str = "auto",
    executor: Any = None,
    verbose: bool = False,
    progress: Progress | None = None,
    **unknown: Never,
) -> Result:
    """Solve a problem globally, and prove the answer.

    Args:
        problem: A `Problem`, as stated or from `read`.
        start: A starting point, whole or in part: a dict by names, symbols or arrays of variables, a number
            for each variable, or an earlier result. It is only a hint, and replaces the one in a file.
        order: Solve the relaxation of this order alone. Constraints of a degree above twice the order are
            left out of it, which keeps the bound valid.
        max_order: The highest order to try. With either of these, only integer variables are branched on.
        time_limit: Seconds after which the best that is known is returned. Without one, branching stops
            after about two minutes.
        solver: "auto", "schur" (our interior-point method), "splitting" (our first-order method), the name
            of any semidefinite solver in cvxpy, or a back end.
        sparsity: "auto", "none", "symmetry", "correlative", "term" or "correlative+term".
        gap: The relative distance between a point's value and the bound that counts as optimal.
        tolerance: How far each constraint may be violated. The result and its certificate are then about that
            loosened problem.
        optimizers: "one" stops at the first optimal point, and "all" goes on until the list is proved
            complete. "auto" spends on that as much time again as the optimum took, or 3 s if that is more.
        executor: A `concurrent.futures.Executor` or a Dask ``Client`` that takes subtrees. It is left open.
        verbose: Print a line for each relaxation on standard error, and after two seconds the progress.
        progress: A function that is called with a short text at each step.

    Returns:
        The status, the bound, the optimizers and their proofs. The outcome of a solve is never an exception.

    Raises:
        InputError: For a bad option, a denominator that changes sign, or an ``order`` that cannot fit
            in memory.
        Interrupted: On Ctrl-C, with what was known by then.

    Examples:
        >>> import moment_relax as mr
        >>> result = mr.solve(mr.Problem("x^4 - 2*x^2"), time_limit=10)
        >>> print(result.status, result.value, result.points.tolist())
        optimal -1.0 [[-1.0], [1.0]]
    """
    effort = Effort.of(Options.read(locals()))
    if not isinstance(problem, Problem | OperatorModel):
        raise InputError(
            f"solve takes a Problem, not {type(problem).__name__}; use Problem(...), read or minimize"
        )
    return _solved(problem, start, effort)


def minimize(
    objective: object,
    constraints: object = (),
    *,
    variables: object = None,
    integers: object = (),
    complex_variables: object = (),
    start: object = None,
    order: int | None = None,
    max_order: int | None = None,
    time_limit: float | None = None,
    solver: str | Backend = "auto",
    sparsity: str = "auto",
    gap: float = GAP,
    tolerance: float = 0.0,
    optimizers: str = "auto",
    executor: Any = None,
    verbose: bool = False,
    progress: Progress | None = None,
    **unknown: Never,
) -> Result:
    """The global minimum of a polynomial or a sum of fractions. The options are those of `solve`.

    Args:
        objective: A string, a SymPy expression, an expression in `variables` or `operators`, or a number.
        constraints: One or many, such as ``"0 <= x <= 1"``; see `Problem`.
        variables: Their order in the points; by default, natural order.
        integers: The variables that take only whole numbers.
        complex_variables: The variables that are complex.

    Returns:
        A result whose ``bound`` is a lower bound.

    Examples:
        >>> import moment_relax as mr
        >>> result = mr.minimize("x^4 + y^4 - 4*x*y", ["x^2 + y^2 <= 4"])
        >>> print(result.status, result.value, result.points.tolist(), result.complete)
        optimal -2.0 [[-1.0, -1.0], [1.0, 1.0]] True
    """
    effort = Effort.of(Options.read(locals()))
    problem = Problem(
        objective, constraints, variables, integers=integers, complex_variables=complex_variables
    )
    return _solved(problem, start, effort)


def maximize(
    objective: object,
    constraints: object = (),
    *,
    variables: object = None,
    integers: object = (),
    complex_variables: object = (),
    start: object = None,
    order: int | None = None,
    max_order: int | None = None,
    time_limit: float | None = None,
    solver: str | Backend = "auto",
    sparsity: str = "auto",
    gap: float = GAP,
    tolerance: float = 0.0,
    optimizers: str = "auto",
    executor: Any = None,
    verbose: bool = False,
    progress: Progress | None = None,
    **unknown: Never,
) -> Result:
    """The global maximum of a polynomial or a sum of fractions. The options are those of `solve`.

    Args:
        objective: A string, a SymPy expression, an expression in `variables` or `operators`, or a number.
        constraints: One or many, such as ``"0 <= x <= 1"``; see `Problem`.
        variables: Their order in the points; by default, natural order.
        integers: The variables that take only whole numbers.
        complex_variables: The variables that are complex.

    Returns:
        A result whose ``bound`` is an upper bound.

    Examples:
        >>> import moment_relax as mr
        >>> mr.maximize("x / (1 + x^2)").value
        0.5
    """
    effort = Effort.of(Options.read(locals()))
    problem = Problem(
        objective, constraints, variables, "max", integers=integers, complex_variables=complex_variables
    )
    return _solved(problem, start, effort)


def real_roots(
    constraints: object,
    *,
    variables: object = None,
    integers: object = (),
    complex_variables: object = (),
    start: object = None,
    order: int | None = None,
    max_order: int | None = None,
    time_limit: float | None = None,
    solver: str | Backend = "auto",
    sparsity: str = "auto",
    executor: Any = None,
    verbose: bool = False,
    progress: Progress | None = None,
    **unknown: Never,
) -> Result:
    """All real solutions of equations, with optional inequalities. The options are as in `solve`.

    Args:
        constraints: Equations and inequalities. A plain expression p means p = 0.
        variables: Their order in the points; by default, natural order.
        integers: The variables that take only whole numbers.
        complex_variables: The variables that are complex.

    Returns:
        A result whose ``points`` are the roots; ``complete`` says whether they are proved to be all. With no
        real root the status is infeasible.

    Examples:
        >>> import moment_relax as mr
        >>> mr.real_roots(["x^2 + y^2 == 25", "x*y == 12", "x >= y"]).points.tolist()
        [[-3.0, -4.0], [4.0, 3.0]]
    """
    effort = Effort.of(Options.read(locals()))
    system = from_system(constraints, variables, integers, complex_variables)
    return find_roots(started(system, start), effort)
