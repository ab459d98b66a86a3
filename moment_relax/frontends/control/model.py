"""A control problem, and the moment problem of its paths (Lasserre, Henrion, Prieur and Trélat, 2008).

A path has an occupation measure, of the time that it spends at each state and control, and a measure for its
end. For each test function v, the integral of v's rate of change is v at the end less v at the start.
Time, where it matters, is one more state, whose rate is 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from flint import fmpq

from moment_relax.algebra.chebyshev import on_box
from moment_relax.algebra.intervals import ZERO, intersection, polynomial_range
from moment_relax.algebra.monomials import graded
from moment_relax.algebra.polynomial import ONE, Floats, Polynomial, floats, rational
from moment_relax.frontends.measures.model import (
    Integral,
    Measure,
    for_measures,
    integral_of,
    prepared,
    remarks_of,
    restricted,
    support_of,
    with_support,
)
from moment_relax.frontends.measures.statement import MomentModel
from moment_relax.frontends.sos.model import flattened, symbols_of
from moment_relax.frontends.sos.regions.system import derivative_along
from moment_relax.functions.function import WHOLE_LINE
from moment_relax.model.definitions import with_expressions
from moment_relax.model.parsing import Reader
from moment_relax.model.program import Program
from moment_relax.presolve.placement import first_setting
from moment_relax.proofs.bands import Bands
from moment_relax.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class ControlModel:
    """The variables of ``path`` are the states, the time if it ``is_timed``, the controls, and then those of
    its functions. Those of ``end`` lack the controls. ``field`` and ``start`` include the time."""

    path: Measure
    end: Measure
    field: tuple[Polynomial, ...]
    cost: Polynomial
    final_cost: Polynomial
    start: tuple[fmpq, ...]
    horizon: fmpq | None
    is_timed: bool
    roundings: tuple[str, ...]

    @property
    def states(self) -> int:
        """How many the user has."""
        return len(self.field) - self.is_timed

    @property
    def controls(self) -> slice:
        return slice(len(self.field), len(self.path.variables))

    @cached_property
    def extent(self) -> tuple[Floats, Floats]:
        """A centre and a scale for each variable of the path. Without bounds, those take in the start."""
        support, size = support_of(self.path), len(self.path.variables)
        setting = first_setting(support)
        (centre, scale), (low, high) = setting.frame.extent(), setting.box.floats()
        is_bounded = np.isfinite(high - low) & (low < high)
        reach = np.abs(np.append(floats(self.start), centre[len(self.start) :]) - centre)
        centre = np.where(is_bounded, (low + high) / 2, centre)
        return centre[:size], np.where(is_bounded, (high - low) / 2, np.maximum(scale, reach))[:size]

    @property
    def degree(self) -> int:
        return max(1, *(component.degree for component in self.field))

    def tests(self, order: int) -> list[Polynomial]:
        """Chebyshev's polynomials in the scaled states, as far as the order has their rates."""
        centre, scale = (own.astype(np.float32).tolist() for own in self.extent)
        ends = (
            (rational(c) - rational(s), rational(c) + rational(s)) for c, s in zip(centre, scale, strict=True)
        )
        basis = on_box(dict(zip(range(len(self.field)), ends, strict=False)))
        words = graded(range(len(self.field)), max(2 * order + 1 - self.degree, 0))
        return [basis.expanded(Polynomial({word: 1})) for word in words]

    @cached_property
    def bands(self) -> dict[Measure, Bands]:
        """Of the supports that have functions such as sin. If some are missing, a single state does better
        with none, and the exchange method."""
        found = {own: Bands(support_of(own)) for own in (self.path, self.end) if support_of(own).needs_tree}
        is_rough = any(own.missing or own.program.integers for own in found.values())
        return {} if is_rough and len(self.field) == 1 else found

    def of_measures(self, order: int) -> MomentModel:
        """With Liouville's equation for each of the `tests`, and the `bands` that the order has room for."""
        path, end = (
            with_support(own, self.bands[own].relaxation(2 * order)) if own in self.bands else own
            for own in (self.path, self.end)
        )
        liouville = tuple(
            Integral({path: derivative_along(v, self.field), end: -v}, v.exact_value(self.start)) == 0
            for v in self.tests(order)
        )
        objective = Integral({path: self.cost, end: self.final_cost})
        return MomentModel(objective, liouville, (path, end), tuple(range(len(liouville))))


def _numbers(given: object, label: str, reader: Reader) -> list[fmpq]:
    if isinstance(given, dict | set):
        raise InputError(f"{label}: expected numbers in the order of the states")
    return [reader.polynomial(value, label).coefficient(()) for value in flattened(given)]


def _measure(variables: Sequence[object], constraints: object, label: str) -> Measure:
    try:
        return Measure(variables, constraints, name=label)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _uses(variable: int, program: Program, polynomials: Sequence[Polynomial]) -> bool:
    arguments = (argument for own in program.definitions for argument in own.arguments)
    return any(variable in p.support for p in (*program.polynomials(), *arguments, *polynomials))


def read_control(
    field: object,
    states: object,
    controls: object,
    *,
    cost: object,
    final_cost: object,
    start: object,
    horizon: object,
    target: object,
    within: object,
) -> ControlModel:
    states, controls, numbers = symbols_of(states), symbols_of(controls), Reader([])
    listed, point = list(flattened(field)), _numbers(start, "start", numbers)
    target, within = (list(flattened(() if own is None else own)) for own in (target, within))
    for label, count in (("the field", len(listed)), ("start", len(point))):
        if not states or count != len(states):
            raise InputError(f"{label} needs one entry for each of the {len(states)} states, and has {count}")
    names = list(map(str, states + controls))
    for name in sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"{name!r} is both a state and a control")
    duration = None if horizon is None else numbers.polynomial(horizon, "horizon").coefficient(())
    if duration is not None and not duration > 0:
        raise InputError(f"horizon must be a positive number, or None for a free one, not {horizon!r}")
    clock = next(name for name in ("t", "time", "time_" + "_".join(names)) if name not in names)

    def read(time: list[str]) -> ControlModel:
        path, end = (
            _measure(states + time + controls, within, "within"),
            _measure(states + time, target, "target"),
        )
        parts = [integral_of(path, own, f"component {n} of the field") for n, own in enumerate(listed, 1)]
        parts += [integral_of(path, cost, "cost"), integral_of(end, final_cost, "final_cost")]
        remarks = remarks_of(parts)
        ready = prepared(path, remarks), prepared(end, remarks)
        *rates, running, final = (next(iter(for_measures(own, ready).integrands.values())) for own in parts)
        start = (*point, *[fmpq(0)] * len(time))
        rounded = (*remarks.roundings, *numbers.algebra.roundings)
        return ControlModel(
            *ready, (*rates, *[ONE] * len(time)), running, final, start, duration, bool(time), rounded
        )

    model = read([clock])
    is_timed = duration is not None or (
        _uses(len(states), support_of(model.path), [*model.field, model.cost])
        or _uses(len(states), support_of(model.end), [model.final_cost])
    )
    _check_start(model := model if is_timed else read([]))
    return _with_limits(model)


def _check_start(model: ControlModel) -> None:
    """It is refused if intervals show that no control makes it admissible."""
    support = support_of(model.path).without_implied()
    names = with_expressions(model.path.variables, support.definitions)
    ranges = [*((x, x) for x in model.start), *[WHOLE_LINE] * (support.size - len(model.start))]
    for own in support.definitions:
        if (image := own.function.image([polynomial_range(p, ranges) for p in own.arguments])) is None:
            raise InputError(f"start: {names[own.variable]} has no value there")
        ranges[own.variable] = image
    for relation, polynomials in ((">=", support.inequalities), ("==", support.equations)):
        for p in polynomials:
            if not intersection(polynomial_range(p, ranges), (ZERO, ZERO if relation == "==" else None)):
                raise InputError(
                    f"start: it is outside the constraints, since it misses {p.text(names)} {relation} 0"
                )


def _with_limits(model: ControlModel) -> ControlModel:
    """Those of the time. And since a path is continuous, the constraints on states alone hold at its ends."""
    time, support, size = Polynomial.variable(model.states), support_of(model.path), len(model.field)
    signs, zeros = (
        [p for p in own if max(p.support, default=0) < size]
        for own in (support.inequalities, support.equations)
    )
    times = [time] * model.is_timed + ([] if model.horizon is None else [model.horizon - time])
    at_end = (times, zeros) if model.horizon is None else ([], [*zeros, times[-1]])
    return replace(
        model, path=restricted(model.path, times, ()), end=restricted(model.end, signs + at_end[0], at_end[1])
    )
