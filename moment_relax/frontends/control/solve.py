"""`optimal_control`: the hierarchy of a moment problem that grows with the order, and a law from each
bound."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Never

import numpy as np

from moment_relax.algebra.monomials import MONOMIALS
from moment_relax.algebra.polynomial import Polynomial, exponent_array, to_float
from moment_relax.checker import format
from moment_relax.frontends.control.model import ControlModel, read_control
from moment_relax.frontends.control.result import ControlResult
from moment_relax.frontends.control.shooting import tracking
from moment_relax.frontends.control.simulation import MISS, Greedy, Law, Plant, Trajectory
from moment_relax.frontends.measures.exchange import Exchange
from moment_relax.frontends.measures.joint import in_first_frames
from moment_relax.frontends.measures.model import support_of
from moment_relax.frontends.measures.quadrature import Quadrature
from moment_relax.frontends.measures.search import ExactDuals, MomentSearch
from moment_relax.hierarchy.driver import State, drive, sentence
from moment_relax.hierarchy.effort import CHEAP, Effort
from moment_relax.hierarchy.loop import climb
from moment_relax.hierarchy.search import Strategy
from moment_relax.model.definitions import with_expressions
from moment_relax.model.options import Options, Progress
from moment_relax.model.parsing.constants import with_rounding
from moment_relax.model.result import Status
from moment_relax.model.to_sympy import to_sympy
from moment_relax.proofs.bands import Bands
from moment_relax.proofs.certificates.certificate import ControlCertificate
from moment_relax.proofs.certificates.certify.whole import certify_moments
from moment_relax.proofs.certificates.data import MeasureData, WithSteps
from moment_relax.proofs.certificates.documents import bare_data, terms_of, variable_names
from moment_relax.proofs.certificates.verification import user_bound
from moment_relax.relaxation.lasserre import full_order, half
from moment_relax.relaxation.plans import Plan
from moment_relax.sdp import Backend

_ORDERS, _IDLE_ORDERS = 12, 2
"""Without a ``max_order``, the first many are tried at most, and the second many that gain nothing."""

_CLOSE = 1e-4
"""By default, the search ends once a simulated cost is within this share of the bound."""

_IN_CHEBYSHEV = 8
"""In that basis an entry combines many moments, and an order takes about so many times its estimate."""

_MARGIN = 1e-9
"""It mostly pays for the solver's errors, which spares each order a second solve."""

_FIRST_DURATION = 1.0
"""Stands in for a free one that the moments do not tell."""


@dataclass(frozen=True, eq=False, kw_only=True)
class _Steering(MomentSearch):
    """``function`` is the value function of the bound, and ``law`` the best so far, with its ``path``."""

    model: ControlModel
    function: Polynomial | None = None
    law: Law | None = None
    path: Trajectory | None = None

    def orders(self) -> range:
        model = self.model
        degrees = model.cost.degree, model.final_cost.degree, model.degree
        lowest = max(*map(half, degrees), *(full_order(support_of(own)) for own in (model.path, model.end)))
        first = max(self.effort.options.order or 0, lowest)
        return range(first, max(self.effort.highest_order or lowest + _ORDERS, first) + 1)

    def refusal(self, plan: Plan) -> str | None:
        has_limit = self.effort.highest_order or self.effort.options.time_limit
        work = plan.work * (1 if self.joint.algebra == MONOMIALS else _IN_CHEBYSHEV)
        if self.bound and not has_limit and work > CHEAP:
            return f"order {plan.order} would take longer; give a time_limit or a max_order to try it"
        return super().refusal(plan)

    def reason_to_stop(self) -> str | None:
        bounds = [own.bound for own in self.history[-_IDLE_ORDERS - 1 :]]
        if len(bounds) <= _IDLE_ORDERS or self.effort.highest_order or not np.isfinite(bounds[0]):
            return None
        is_idle = bounds[-1] - bounds[0] <= self.effort.options.gap / 10 * abs(bounds[-1]) and bounds[-1] > 0
        return f"the last {_IDLE_ORDERS} orders brought nothing new; a higher one may" if is_idle else None

    @property
    def first_margin(self) -> float:
        return _MARGIN * self.joint.is_bounded

    def with_extracted_atoms(self) -> _Steering:
        """A path has none."""
        return self

    def with_atoms(self, new: Quadrature | None) -> _Steering:
        """Those of the exchange method meet only some of Liouville's equations, so they are no path."""
        return self

    @property
    def value(self) -> float | None:
        return self.path.cost if self.path and self.path.miss <= MISS else None

    @property
    def finished(self) -> bool:
        if self.bound is None or self.value is None:
            return self.status is Status.INFEASIBLE
        size = max(abs(self.value), abs(self.bound.value), _CLOSE * self.bound.variation)
        return self.value - self.bound.value <= self.effort.options.gap * size

    def with_law(self, law: Law, path: Trajectory) -> _Steering:
        def rank(own: Trajectory) -> tuple[float, float]:
            return max(own.miss, MISS), own.cost

        return (
            replace(self, law=law, path=path) if self.path is None or rank(path) < rank(self.path) else self
        )


def _value_function(search: _Steering) -> Polynomial:
    """The multipliers of Liouville's equations are its coefficients."""
    assert search.bound is not None
    multipliers = search.bound.certificate.multipliers
    order = next(own for own in search.orders() if len(search.model.tests(own)) == len(multipliers))
    return -Polynomial.sum(map(Polynomial.__mul__, search.model.tests(order), multipliers))


class _Laws(Strategy[_Steering]):
    """Gives each order its test functions, and simulates the laws of each new bound."""

    def before_order(self, search: _Steering) -> Iterator[_Steering]:
        yield (search := replace(search, joint=in_first_frames(search.model.of_measures(search.order))))
        yield from Exchange().at_start(search)  # type: ignore[misc]

    def after_order(self, search: _Steering) -> Iterator[_Steering]:
        if (
            search.bound is None
            or search.bound.exact is None
            or (function := _value_function(search)) == search.function
        ):
            return
        yield (search := replace(search, function=function))
        plant, duration = Plant(search.model), _expected_duration(search)
        path = plant.simulated(law := Greedy.of(plant, function), duration)
        yield (search := search.with_law(law, path))
        may_run_out = search.effort.options.time_limit is not None  # and then nothing is done at the end
        if search.value is None or (may_run_out and search.path is path and not search.finished):
            yield from _tracked(search, path)

    def at_end(self, search: _Steering) -> Iterator[_Steering]:
        if search.path is not None and (search.value is None or isinstance(search.law, Greedy)):
            yield from _tracked(search, search.path)


def _tracked(search: _Steering, path: Trajectory) -> Iterator[_Steering]:
    plant = Plant(search.model)
    if closer := tracking(plant, path, _expected_duration(search)):
        yield search.with_law(closer, plant.simulated(closer, closer.duration))


def _expected_duration(search: _Steering) -> float:
    """The mass of the occupation measure."""
    stage = search.stages[-1] if search.stages else None
    if stage is None or stage.attempt.moments is None:
        return _FIRST_DURATION
    mass = stage.joint.parts[search.model.path].moments(stage.attempt.moments)(exponent_array([()]))[0]
    return float(mass * to_float(stage.joint.mass_unit)) if mass > 0 else _FIRST_DURATION


def optimal_control(
    field: object,
    states: object,
    controls: object,
    *,
    cost: object,
    start: object,
    final_cost: object = 0,
    horizon: object = None,
    target: object = (),
    within: object = (),
    order: int | None = None,
    max_order: int | None = None,
    gap: float = _CLOSE,
    time_limit: float | None = None,
    solver: str | Backend = "auto",
    verbose: bool = False,
    progress: Progress | None = None,
    **unknown: Never,
) -> ControlResult:
    """Bound the least cost of steering ``states' = field`` from the start, and find a feedback law.

    Each expression may have all that an objective may, and the time as ``t``. The options that are not listed
    are those of `solve`.

    Args:
        field: An expression in the states and the controls for each state.
        states: Names or SymPy symbols.
        controls: Likewise.
        cost: It is integrated over the time. With 1 and a free horizon, the time is made least.
        start: A number for each state.
        final_cost: An expression in the last state.
        horizon: The duration; None leaves it free.
        target: Constraints on the last state.
        within: Constraints on the states and the controls that hold all along. Bound each, if you can.
        gap: The search ends once a simulated cost is within this share of the bound.

    Returns:
        The proved bound with its certificate and value function, and a law with its simulated cost.

    Raises:
        InputError: If the start is outside the constraints, or for other bad input.

    Examples:
        >>> import moment_relax as mr
        >>> limits = ["x^2 <= 4", "u^2 <= 1"]
        >>> plan = mr.optimal_control(["u"], "x", "u", cost=1, start=[2], target="x == 0", within=limits)
        >>> print(round(plan.bound, 6), round(plan.value, 2), plan.feedback(0, [2]).round(3))
        2.0 2.0 [-1.]
    """
    effort = Effort.of(Options.read(locals()))
    model = read_control(
        field,
        states,
        controls,
        cost=cost,
        final_cost=final_cost,
        start=start,
        horizon=horizon,
        target=target,
        within=within,
    )

    def steps() -> Iterator[State]:
        joint, strategies = in_first_frames(model.of_measures(0)), (ExactDuals(), _Laws())
        yield from climb(_Steering(effort=effort, strategies=strategies, joint=joint, model=model))

    return drive(State(effort=effort), steps(), lambda state: _result(model, state))


def _as_stated(measure: MeasureData, bands: Bands, names: tuple[str, ...]) -> MeasureData:
    """A proof on the relaxed support is one on the support, once the bands that it has are shown."""
    inner = measure.certificate
    program = replace(bands.program, objective=inner.program.objective)
    steps = tuple(own for own in bands.sides if Polynomial(own.claim) in inner.program.inequalities)
    outer = bare_data(program, variable_names(names, program), inner.sense, inner.level)
    derivation = (*bands.enclosure.derivation, WithSteps(steps, inner))
    return replace(measure, certificate=replace(outer, derivation=derivation))


def _certificate(search: _Steering, function: Polynomial) -> ControlCertificate:
    """The dual polynomials of the two measures are those of the value function, so their steps serve."""
    assert search.bound is not None
    model, found = search.model, search.bound.certificate
    measures = tuple(
        _as_stated(own, model.bands[m], m.variables) if m in model.bands else own
        for m, own in zip((model.path, model.end), found.measures, strict=True)
    )
    proof = certify_moments(replace(found, measures=measures)).certificate
    assert isinstance(proof, format.Moments)
    (path, end), costs = (
        (own.support for own in proof.program.measures),
        terms_of([model.cost, model.final_cost]),
    )
    problem = format.ControlProblem("min", terms_of(model.field), model.start, path, end, *costs)
    return ControlCertificate(
        format.Control(problem, proof.bound, function.terms, (proof.steps[0], proof.steps[1]))
    )


def _reason(search: _Steering | None) -> str:
    if search is None or search.bound is None:
        return "No bound is proved. It helps to bound each state and each control, in within=[...]."
    if search.bound.exact is None:
        return "It is proved that no control reaches the target within the constraints."
    proved = "It is proved that no control costs less than the bound."
    if search.value is not None:
        return f"{proved} The value is the simulated cost of the feedback law, and is not proved."
    return proved + (
        f" In simulation, the law misses the target or a constraint by {search.path.miss:.2g} of the scale."
        if search.path
        else ""
    )


def _roughness(search: _Steering | None) -> str:
    """Of the first function that the relaxation knows only by its range."""
    for measure, bands in search.model.bands.items() if search and search.order else ():
        for graph in bands.missing:
            name = with_expressions(measure.variables, bands.program.definitions)[graph.variable]
            return f"No polynomial stays near {name}; narrower bounds on its argument would help."
    return ""


def _result(model: ControlModel, state: State) -> ControlResult:
    search = state if isinstance(state, _Steering) else None
    bound, path = (search.bound, search.path) if search else (None, None)
    function = _value_function(search) if search and bound else Polynomial()
    is_bounded = bound is not None and bound.exact is not None
    stopped = "" if search and search.finished else sentence(state.why_stopped)
    law = search.law if search and is_bounded else None
    return ControlResult(
        status=search.status if search else Status.UNKNOWN,
        bound=-np.inf if bound is None else np.inf if bound.exact is None else user_bound("min", bound.exact),
        value=search.value if search and law else None,
        value_function=to_sympy(function, model.path.variables, exact=True) if is_bounded else None,
        times=path.times if path and law else np.zeros(0),
        states=path.states[:, : model.states] if path and law else np.zeros((0, model.states)),
        controls=path.controls if path and law else np.zeros((0, len(model.path.variables[model.controls]))),
        history=search.history if search else (),
        message=with_rounding(
            " ".join(filter(None, (_reason(search), _roughness(search), stopped))), model.roundings
        ),
        certificate=_certificate(search, function) if search and bound else None,
        time=state.effort.clock.elapsed,
        _model=model,
        _law=law,
    )
