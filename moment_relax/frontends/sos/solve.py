"""`solve_sos`: from the user's constraints to a search, and from the search to a result."""

from __future__ import annotations

from typing import Never

import numpy as np

from moment_relax.algebra.polynomial import to_float
from moment_relax.frontends.sos.joint import LOSSLESS
from moment_relax.frontends.sos.model import read_program
from moment_relax.frontends.sos.result import SosResult
from moment_relax.frontends.sos.search import Exploration, SosSearch, explore
from moment_relax.hierarchy.driver import drive, sentence
from moment_relax.hierarchy.effort import Effort
from moment_relax.model.options import GAP, Options, Progress
from moment_relax.model.result import Status, noting_roundings
from moment_relax.proofs.certificates.sos.data import SosProgram
from moment_relax.proofs.certificates.verification import user_bound
from moment_relax.proofs.sos import FEASIBLE
from moment_relax.sdp import Backend

_NO_ROOM = (
    "The program may have solutions only on an irrational face of the cone, or very few. It may help to add "
    "a margin, as in sos(p + 1e-6), or to move the origin to a point where a constraint must vanish."
)


def solve_sos(
    objective: object = None,
    constraints: object = (),
    *,
    variables: object = None,
    sense: str = "min",
    order: int | None = None,
    max_order: int | None = None,
    gap: float = GAP,
    time_limit: float | None = None,
    solver: str | Backend = "auto",
    sparsity: str = "auto",
    verbose: bool = False,
    progress: Progress | None = None,
    **unknown: Never,
) -> SosResult:
    """Find unknown coefficients for which some polynomials are sums of squares, and optimize over them.

    The options that are not listed are those of `solve`.

    Args:
        objective: Linear in the unknowns; or convex, of a quadratic, norms, ``abs`` and ``max``. None asks
            for any solution.
        constraints: `sos` constraints; linear inequalities and `psd` matrices in the unknowns; and equations,
            which must hold for all values of the variables.
        variables: The names or symbols of the polynomials' variables. Every other symbol is an unknown.
        sense: "min" or "max".
        order: The terms that certify a constraint with a set have at most twice this degree. By default it
            starts as low as it can, and is raised up to three times while that helps and is cheap.
        max_order: Raise the order up to this one, whatever it costs.

    Returns:
        The status, the exact values of the unknowns, and their certificate.

    Raises:
        InputError: For a product of two unknowns, or other bad input.

    Examples:
        A Lyapunov function for x' = -x + y, y' = -x - y^3:

        >>> import sympy
        >>> import moment_relax as mr
        >>> x, y = sympy.symbols("x y")
        >>> V = mr.unknown_polynomial("V", [x, y], degree=2, min_degree=2)
        >>> rate = V.diff(x) * (-x + y) + V.diff(y) * (-x - y**3)
        >>> constraints = [mr.sos(V - x**2 - y**2), mr.sos(-rate)]
        >>> result = mr.solve_sos(V.subs({x: 1, y: 1}), constraints, variables=[x, y])
        >>> print(result.status, result.evaluate(V), result.certificate.verify().valid)
        optimal x**2 + y**2 True
    """
    effort = Effort.of(Options.read(locals()))
    program, roundings = read_program(objective, constraints, variables, sense)
    return drive(
        Exploration(effort=effort),
        explore(program, effort),
        lambda state: noting_roundings(_result(program, state), roundings),
    )


def _reason(search: SosSearch) -> str:
    program, status = search.joint.program, search.status
    where = (
        f"with certificates of {f'degree {2 * search.order}' if program.has_multipliers else 'any degree'}"
    )
    is_raised = search.highest > search.order
    raise_it = f"With max_order={search.highest + 1}, degree {2 * search.highest + 2} is tried." * bool(
        search.highest
    )
    if status == Status.INFEASIBLE:
        undecided = f" At degree {2 * search.highest} nothing could be proved." * is_raised
        if not program.has_multipliers:
            where = f"at degree {search.degree}; without a set, squares of a higher degree cannot help"
        return f"It is proved that no unknowns satisfy the constraints {where}.{undecided} {raise_it}"
    if status == Status.UNKNOWN:
        hint = _NO_ROOM * bool(search.work)
        return f"Neither exact unknowns nor a proof that there are none were found. {hint}"
    found = "Rational unknowns satisfy the constraints exactly"
    if status == Status.UNBOUNDED:
        return f"{found}, and the objective improves without limit along a ray from them."
    if not program.objective.degree:
        return f"{found}."
    if status == FEASIBLE and search.sparsity not in LOSSLESS:
        return f"{found}. They come from {search.sparsity} sparsity, which proves no bound."
    if status == FEASIBLE:
        bound = (
            "no bound is proved" if search.known.lower_bound is None else f"the bound {where} leaves a gap"
        )
        return f"{found}, but {bound}: the optimum may be infinite, not attained, or too ill-conditioned."
    further = f"The solver saw no gain up to degree {2 * search.highest}." if is_raised else raise_it
    return f"{found}, and {where} none are better by more than the gap. {further}"


def _result(program: SosProgram, state: Exploration) -> SosResult:
    search, effort = state.strongest, state.effort
    stopped = state.why_stopped
    sign, elapsed = -1 if program.sense == "max" else 1, effort.clock.elapsed
    if search is None:
        return SosResult(Status.UNKNOWN, None, -sign * np.inf, None, sentence(stopped), None, None, elapsed)
    status, value, lower_bound = search.status, search.known.value, search.known.lower_bound
    bound = sign * (np.inf if status == Status.INFEASIBLE else -np.inf)
    reason = "Nothing is proved." if stopped and status == Status.UNKNOWN else _reason(search).strip()
    return SosResult(
        status=status,
        value=None if value is None else sign * to_float(value) + 0.0,
        bound=bound if lower_bound is None or value is None else user_bound(program.sense, lower_bound),
        degree=search.degree,
        message=f"{reason} {sentence(stopped or search.stopped)}".strip(),
        certificate=None if status == Status.UNKNOWN else search.known.certificate,
        estimate=None if search.estimate is None else sign * search.estimate + 0.0,
        time=elapsed,
    )
