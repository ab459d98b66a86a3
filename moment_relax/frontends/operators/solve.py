"""Solves a problem in operators, and words the answer."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from moment_relax.checker.claims import sign_of
from moment_relax.checker.operators import constraints_of
from moment_relax.frontends.operators.attainment import as_stated
from moment_relax.frontends.operators.plans import Planner
from moment_relax.frontends.operators.presentation import Presentation
from moment_relax.frontends.operators.result import OperatorResult
from moment_relax.frontends.operators.search import OPERATOR_STRATEGIES, OperatorSearch
from moment_relax.hierarchy.driver import State, drive, sentence, stopped_in_presolve
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.loop import climb
from moment_relax.model.operators.problem import OperatorModel
from moment_relax.model.result import Status, no_evidence, noting_roundings
from moment_relax.proofs.bounds import EXACT, FLOATING_POINT
from moment_relax.proofs.certificates.certificate import OperatorCertificate
from moment_relax.proofs.certificates.verification import user_bound
from moment_relax.proofs.witness import TOLERANCE
from moment_relax.runtime.errors import InputError

_PAULI_RELATIONS = 9


def optimize_operators(model: OperatorModel, effort: Effort, start: object) -> OperatorResult:
    for name, is_given in (("start", start is not None), ("tolerance", effort.options.tolerance)):
        if is_given:
            raise InputError(f"the option {name} does not apply to operators")
    effort.display.sign = sign_of(model.sense)

    def steps() -> Iterator[State]:
        planner = Planner(Presentation.of(model), effort)
        yield from climb(OperatorSearch(effort=effort, strategies=OPERATOR_STRATEGIES, planner=planner))

    return drive(
        State(effort=effort), steps(), lambda last: noting_roundings(_answer(model, last), model.roundings)
    )


def _answer(model: OperatorModel, state: State) -> OperatorResult:
    sign = sign_of(model.sense)
    plain: dict[str, Any] = {
        "best_point": None,
        "points": np.empty((0, len(model.variables))),
        "complete": False,
    }
    result = OperatorResult(
        Status.UNKNOWN,
        -sign * np.inf,
        value=None,
        variables=model.variables,
        order=0,
        history=(),
        message=stopped_in_presolve(state),
        sense=model.sense,
        time=state.effort.clock.elapsed,
        _letters=model.stated.letters,
        **plain,
    )
    if not isinstance(state, OperatorSearch):
        return result
    evidence, bound, best = no_evidence(), state.bound, state.best
    if bound is not None:
        evidence["bound"] = EXACT
        value = sign * np.inf if bound.value is None else user_bound(model.sense, bound.value)
        result = replace(result, bound=value, certificate=OperatorCertificate(bound.certificate))  # type: ignore[arg-type]
    if best is not None:
        evidence["point"] = FLOATING_POINT if _has_only_spins(model) else TOLERANCE
        result = replace(
            result, value=sign * best.value + 0.0, _point=as_stated(best.point, state.presentation)
        )
    return replace(
        result,
        status=state.status,
        order=state.history[-1].order if state.history else 0,
        history=tuple(replace(own, bound=sign * own.bound) for own in state.history),
        message=" ".join(filter(None, _sentences(state))),
        sparsity=state.sparsity,
        estimate=None if state.estimate is None else sign * state.estimate,
        evidence=evidence,
        _moments=state.moments,
    )


def _has_only_spins(model: OperatorModel) -> bool:
    """Then Pauli's matrices satisfy all constraints exactly."""
    count = sum(map(len, constraints_of(model.stated)))
    return len(model.stated.letters) == 3 * len(model.spins) and count == _PAULI_RELATIONS * len(model.spins)


def _sentences(search: OperatorSearch) -> list[str]:
    best, stopped = search.best, sentence(search.why_stopped)
    if search.status is Status.INFEASIBLE:
        return ["It is proved that no operators and state satisfy the constraints."]
    matrices = f"matrices of size {len(best.point.state)}" if best else ""
    if search.status is Status.OPTIMAL:
        return [f"A state and {matrices} attain the bound."]
    if search.status is Status.BOUND:
        return [
            f"The best {matrices} do not meet the bound." if best else "No feasible matrices were found.",
            stopped,
        ]
    unbounded, letters = search.presentation.unbounded, search.presentation.problem.letters
    hint = "; the relaxations' value is in `estimate`" * (search.estimate is not None)
    advice = unbounded and f"It helps to bound the norm of {letters[unbounded[0] - 1].name}."
    return [f"No bound is proved{hint}.", stopped, advice or ""]
