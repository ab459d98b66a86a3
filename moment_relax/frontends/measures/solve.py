"""`solve_moments`: from the user's integrals to a search, and from the search to a result."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Never

import numpy as np

from moment_relax.algebra.polynomial import Floats, Polynomial, floats, to_float
from moment_relax.extraction.atoms import Moments
from moment_relax.frontends.measures import quadrature
from moment_relax.frontends.measures.certificates import dual_polynomial
from moment_relax.frontends.measures.exchange import Exchange
from moment_relax.frontends.measures.joint import in_first_frames
from moment_relax.frontends.measures.model import (
    Measure,
    as_integral,
    remarks_of,
)
from moment_relax.frontends.measures.result import MomentResult, Solved
from moment_relax.frontends.measures.search import ExactDuals, FixedMass, FollowMoments, MomentSearch, Stage
from moment_relax.frontends.measures.sequences import Atoms
from moment_relax.frontends.measures.statement import read_model
from moment_relax.hierarchy.driver import State, drive, sentence, stopped_in_presolve
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.loop import climb
from moment_relax.model.options import Options, Progress
from moment_relax.model.parsing.constants import with_rounding
from moment_relax.model.result import Status, no_evidence
from moment_relax.proofs.bounds import EXACT
from moment_relax.proofs.certificates.verification import user_bound
from moment_relax.runtime.errors import InputError
from moment_relax.sdp import Backend

MOMENT_STRATEGIES = (Exchange(), FollowMoments(), FixedMass(), ExactDuals())

_MESSAGES = {
    Status.OPTIMAL: "Feasible atomic measures attain the bound.",
    Status.INFEASIBLE: "It is proved that no measures satisfy the constraints.",
    Status.BOUND: "No atoms were found that attain the bound; an optimum may have none.",
    Status.UNKNOWN: "No bound is proved. It helps to bound the supports and the masses.",
}


def solve_moments(
    objective: object,
    constraints: object = (),
    *,
    sense: str = "min",
    order: int | None = None,
    max_order: int | None = None,
    time_limit: float | None = None,
    solver: str | Backend = "auto",
    sparsity: str = "auto",
    verbose: bool = False,
    progress: Progress | None = None,
    **unknown: Never,
) -> MomentResult:
    """Optimize a linear combination of integrals over measures, subject to linear constraints on integrals.

    The options are those of `solve`. ``sparsity`` is "auto", "none" or "correlative".

    Args:
        objective: Built from `Measure.integral` and `Measure.mass` with +, - and numbers. Any name outside an
            integral is a free unknown.
        constraints: Such expressions compared with ``==``, ``<=`` or ``>=``; and `psd` matrices of them.
        sense: "min" or "max".

    Returns:
        The status, the bound with its certificate, and each measure's moments and atoms.

    Examples:
        The largest variance on [0, 1] with the mean 1/2:

        >>> import moment_relax as mr
        >>> mu = mr.Measure("x", support="0 <= x <= 1")
        >>> known = [mu.mass == 1, mu.integral("x") == 0.5]
        >>> result = mr.solve_moments(mu.integral("(x - 1/2)^2"), known, sense="max")
        >>> print(result.status, result.value, result.atoms(mu).points.tolist())
        optimal 0.25 [[0.0], [1.0]]
    """
    effort = Effort.of(Options.read(locals()))
    if not isinstance(sense, str) or sense not in ("min", "max"):
        raise InputError(f"sense must be 'min' or 'max', not {sense!r}")
    if sparsity not in ("auto", "none", "correlative"):
        raise InputError(f"sparsity={sparsity!r} does not apply to moment problems")
    model = read_model(as_integral(objective) * (-1 if sense == "max" else 1), constraints)

    def steps() -> Iterator[State]:
        joint = in_first_frames(model, effort.options.order or 0)
        yield from climb(MomentSearch(effort=effort, strategies=MOMENT_STRATEGIES, joint=joint))

    def answer(state: State) -> MomentResult:
        if isinstance(state, MomentSearch):
            return _result(state, sense)
        no_bound = np.inf if sense == "max" else -np.inf
        return MomentResult(Status.UNKNOWN, no_bound, None, (), 0, (), stopped_in_presolve(state))

    return drive(State(effort=effort), steps(), answer)


def _result(search: MomentSearch, sense: str) -> MomentResult:
    sign, status, bound = -1 if sense == "max" else 1, search.status, search.bound
    attained = search.atoms if status is Status.OPTIMAL else None
    estimated = [stage for stage in search.stages if stage.estimate is not None]
    stage = max(
        reversed(estimated),
        key=lambda stage: stage.estimate or 0.0,
        default=search.stages[-1] if search.stages else None,
    )
    lower_bound = (
        -np.inf if bound is None else bound.value if bound.exact is None else user_bound("min", bound.exact)
    )
    lower_bound = lower_bound if attained is None else min(lower_bound, attained.witness.value)
    estimate = max([lower_bound, *(stage.estimate or 0.0 for stage in estimated)])
    multipliers = bound.certificate.multipliers if bound is not None and bound.exact is not None else ()
    model = search.joint.model
    evidence = {"bound": EXACT} if bound else {}
    message = f"{_MESSAGES[status]} {'' if search.finished else sentence(search.stopped)}".strip()
    return MomentResult(
        status=status,
        bound=sign * lower_bound + 0.0,
        value=None if attained is None else sign * attained.witness.value + 0.0,
        duals=tuple(model.duals(sign * floats(multipliers))) if multipliers else (),
        order=0 if stage is None else stage.attempt.assembly.layout.order,
        history=tuple(replace(record, bound=sign * record.bound) for record in search.history),
        message=with_rounding(message, remarks_of(model.integrals).roundings),
        _measures={
            m: _solved(search, stage, m)
            for m in search.joint.parts
            if attained or (stage and stage.truncations)
        },
        _unknowns=attained.unknowns if attained else stage.unknowns if stage else {},
        estimate=None
        if estimate == -np.inf
        else sign * (min(estimate, attained.witness.value) if attained else estimate) + 0.0,
        certificate=None
        if bound is None
        else replace(bound.certificate, sense=sense, _atoms=_listed(search)),
        evidence=no_evidence() | evidence | ({"point": attained.witness.evidence} if attained else {}),
    )


def _listed(search: MomentSearch) -> tuple[tuple[int, ...], Floats] | None:
    """The best atoms, as a certificate holds them."""
    if search.atoms is None:
        return None
    found = [search.atoms.atoms[measure] for measure in search.joint.parts]
    columns = [np.column_stack([atoms.weights, atoms.points]).ravel() for atoms in found]
    return tuple(len(atoms.weights) for atoms in found), np.concatenate(
        [*columns, list(search.atoms.unknowns.values())]
    )


def _solved(search: MomentSearch, stage: Stage | None, measure: Measure) -> Solved:
    bound, slack = search.bound, None
    if bound is not None and bound.exact is not None:
        slack = dual_polynomial(search.joint, measure, bound.certificate.multipliers, ray=False)
    if search.status is Status.OPTIMAL and search.atoms is not None:
        atoms: Atoms | None = search.atoms.atoms[measure]
    else:
        assert stage is not None
        joint, part = stage.joint, stage.truncations[measure]
        if not (atoms := quadrature.of_relaxation(joint, measure, part, stage.attempt.assembly.layout.order)):
            images = joint.parts[measure].presolved.setting.frame.images
            return Solved(partial(_at_moments, part.moments, images, to_float(joint.mass_unit)), None, slack)
    assert atoms is not None
    return Solved(
        partial(_at_atoms, atoms), Atoms(atoms.points[:, : len(measure.variables)], atoms.weights), slack
    )


def _at_atoms(atoms: Atoms, polynomial: Polynomial) -> float:
    return float(sum(weight * polynomial(point) for point, weight in zip(*atoms, strict=True)))


def _at_moments(
    moments: Moments, images: tuple[Polynomial, ...], unit: float, polynomial: Polynomial
) -> float:
    moved = polynomial.substitute(images)
    return unit * float(moved.coefficients @ moments(moved.exponents))
