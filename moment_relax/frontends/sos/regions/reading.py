"""Reads a system: its field, its parameters, its constraints and its equilibrium."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from flint import fmpq

from moment_relax.algebra.polynomial import Floats, Polynomial, floats, rationals
from moment_relax.checker import format, regions
from moment_relax.frontends.sos.model import flattened
from moment_relax.frontends.sos.regions.system import Dynamics
from moment_relax.hierarchy.faces.face import unit_columns
from moment_relax.hierarchy.faces.guesses import simplest
from moment_relax.model.definitions import with_expressions
from moment_relax.model.lifted import Lifter, Reading, joined
from moment_relax.model.parsing import Reader
from moment_relax.model.parsing.constants import rounded_values
from moment_relax.model.program import Program
from moment_relax.presolve.bounds import enclose
from moment_relax.proofs.certificates.certify.points import proof_of_point
from moment_relax.proofs.certificates.documents import terms_of
from moment_relax.proofs.certificates.outside import as_stated
from moment_relax.runtime.errors import Flaw, InputError

_ROUNDING = 1e-14
"""A coordinate this close to a simple fraction, relatively, may be that fraction in floating point."""

_NEARLY_AT_REST = 1e-3
"""An equilibrium this close to the given point, relatively, is the one that is meant."""

_CLEARANCE = fmpq(1, 2**30)
"""Around an irrational equilibrium, a constraint keeps this share of its value there, for the errors."""

_FEWEST_TERMS = 3
"""Of a sine's Taylor polynomial. The search takes more if it can afford them."""


def _parameters(uncertain: object, states: Sequence[str]) -> tuple[tuple[str, ...], list[tuple[fmpq, fmpq]]]:
    """Their names and their ranges."""
    reader = Reader(keeps_signs=True)
    found = reader.constraints(uncertain, "uncertain constraint")
    for name in sorted(set(reader.names) & set(states)):
        raise InputError(f"uncertain: {name!r} is a state; constraints on states go in within=[...]")
    if found.matrices:
        raise InputError("uncertain: parameters take inequalities and equations, and no matrix")
    inequalities = (*found.inequalities, *reader.assumed_inequalities())
    box = enclose(Program(len(reader.names), Polynomial(), inequalities, tuple(found.equations))).box
    if box.empty:
        raise InputError("uncertain: no values of the parameters satisfy these constraints")
    for name, ends in zip(reader.names, box.ranges, strict=True):
        if any(end is None for end in ends):
            raise InputError(f"uncertain: the parameter {name!r} needs both bounds, as in '0 <= {name} <= 1'")
    return reader.names, box.ranges  # type: ignore[return-value]


def _components(lifted: Lifter, field: Sequence[object]) -> Iterator[Reading]:
    for number, item in enumerate(field, 1):
        try:
            yield lifted.read(item, f"component {number} of the field")
        except InputError as error:
            hint = "; a parameter needs bounds in uncertain=[...]" * ("among the variables" in str(error))
            raise InputError(f"{error}{hint}") from None


def read_system(
    field: object,
    symbols: list[Any],
    equilibrium: object,
    uncertain: object,
    within: object,
    *,
    discrete: bool,
) -> tuple[Dynamics, list[str]]:
    """The system, and the constants that were rounded in it."""
    listed, states, uncertain = (
        list(flattened(field)),
        Reader(symbols).names,
        list(flattened(uncertain or ())),
    )
    if not states or len(listed) != (size := len(states)):
        raise InputError(
            f"the field needs one component for each of the {len(states)} variables, and has {len(listed)}"
        )
    parameters, ranges = _parameters(uncertain, states)
    lifted = Lifter([*symbols, *parameters])
    components = list(_components(lifted, listed))
    readings = [
        *components,
        lifted.read(0, "uncertain constraint", uncertain),
        lifted.read(0, "within constraint", within),
    ]
    if readings[-1].program.equations or readings[-1].program.matrices:
        raise InputError("within: a region has an interior, so it takes only inequalities")
    constants = rounded_values(lifted.definitions)
    roundings = [name for own in readings for name in own.roundings]
    roundings += [
        text for n, text in enumerate(with_expressions(lifted.names, lifted.definitions)) if n in constants
    ]
    whole, numbers = joined(len(lifted.names), (own.program for own in readings), constants)
    whole, moved, derived = _with_derived_parameters(whole, size, lifted.names)
    count, ranges = len(lifted.names) + len(derived), ranges + list(derived.values())
    for own in whole.definitions:
        if own.kind not in (*regions.WAVES, *regions.ALGEBRAIC, "value"):
            raise InputError(
                f"the field may have quotients, roots, abs, min, max, sin and cos, but not {own.kind}"
            )
    of_parameters = [g for g in whole.inequalities if all(size <= x < count for x in g.support)]
    if any(x >= count for h in whole.equations for x in h.support):
        raise InputError("uncertain: the constraints must be polynomial")
    setting = format.System(
        (),
        (),
        (),
        (*parameters, *derived, *(f"auxiliary {n + 1}" for n in range(len(whole.definitions)))),
        terms_of(of_parameters),
        terms_of(whole.equations),
        tuple(map(as_stated, whole.definitions)),
        terms_of([g for g in whole.inequalities if g not in of_parameters]),
        discrete,
    )
    system = Dynamics(
        states,
        tuple(own.program.objective.substitute(numbers).substitute(moved) for own in components),
        _given_point(equilibrium, size),
        unit_columns(size, range(size)),
        setting,
        tuple(ranges),
        terms=_FEWEST_TERMS * any(own.kind in regions.WAVES for own in whole.definitions),
    )
    return _with_clearances(_at_rest(system)), roundings


def _with_derived_parameters(
    whole: Program, states: int, names: Sequence[str]
) -> tuple[Program, dict[int, Polynomial], dict[str, tuple[fmpq, fmpq]]]:
    """An algebraic function of the parameters, such as 1/m, becomes a parameter with its equation and bounds.

    Also returns the new number of each variable, and the name and the range of each such parameter.
    """
    known, derived = set(range(states, len(names))), []
    for own in whole.definitions:
        if own.kind in regions.ALGEBRAIC and all(known.issuperset(p.support) for p in own.arguments):
            known.add(own.variable)
            derived.append(own)
    inequalities = [g for own in derived for g in own.inequalities()]
    equations = [h for own in derived if (h := own.equation())]
    stated = [g for g in whole.inequalities if known.issuperset(g.support)]
    bounded = Program(whole.size, Polynomial(), (*stated, *inequalities), (*whole.equations, *equations))
    box, texts, ranges = (
        enclose(bounded).box if derived else None,
        with_expressions(names, whole.definitions),
        {},
    )
    for own in derived:
        low, high = box.ranges[own.variable] if box else (None, None)
        if low is None or high is None:
            raise InputError(f"uncertain: {texts[own.variable]} has no bounds on the range of the parameters")
        ranges[texts[own.variable]] = low, high
        inequalities += [Polynomial.variable(own.variable) - low, high - Polynomial.variable(own.variable)]
    others = [own for own in whole.definitions if own not in derived]
    order = [*range(len(names)), *(own.variable for own in (*derived, *others))]
    images = {old: Polynomial.variable(new) for new, old in enumerate(order)}
    whole = replace(whole, inequalities=(*whole.inequalities, *inequalities), equations=bounded.equations)
    whole = whole.mapped(lambda polynomial: polynomial.substitute(images), whole.size)
    return replace(whole, definitions=tuple(own.moved(images) for own in others)), images, ranges


def _given_point(given: object, size: int) -> tuple[fmpq, ...]:
    """Its own rounding does not count, since the equilibrium nearby is proved."""
    if isinstance(given, dict | set):
        raise InputError("equilibrium: expected one number for each variable, in their order")
    listed = [0] * size if given is None else list(flattened(given))
    if len(listed) != size:
        raise InputError(f"equilibrium: expected {size} numbers, one for each variable, not {len(listed)}")
    return tuple(Reader([]).polynomial(value, "equilibrium").coefficient(()) for value in listed)


def _shown(values: Floats) -> str:
    return f"({', '.join(f'{value + 0.0:.6g}' for value in values)})"


def _checked(system: Dynamics) -> Dynamics:
    """One with an irrational equilibrium, if the checker can take its parameters."""
    try:
        _ = system.facts
    except Flaw as flaw:
        raise InputError(
            f"uncertain: {flaw}; each needs bounds as in '0 <= m <= 1', and must stay outside sin and cos"
        ) from None
    return system


def _at_rest(system: Dynamics) -> Dynamics:
    """At the given point, at the simple one that it rounds, or at a proved equilibrium next to it."""
    given = floats(system.equilibrium)
    for point in (
        system.equilibrium,
        tuple(simplest(value, _ROUNDING * abs(value)) for value in given.tolist()),
    ):
        with suppress(Flaw):
            if (moved := replace(system, equilibrium=point)).is_at_rest:
                return moved
    from scipy.optimize import root

    with np.errstate(all="ignore"):
        near = root(system.motion, given, tol=_ROUNDING).x
    is_near = np.abs(near - given).max() <= _NEARLY_AT_REST * np.abs(given).max()
    if is_near and system.is_smooth:
        problem = format.Problem("min", {}, regions.at_rest(system.stated))
        if (proof := proof_of_point(problem, system.with_others(near))) is not None:
            return _checked(replace(system, equilibrium=tuple(rationals(near)), root=proof))
    motion = f"the {'step' if system.setting.discrete else 'field'} there is {_shown(system.motion(given))}"
    scope = ", or only for some parameters" * bool(system.ranges)
    if is_near:
        raise InputError(
            f"the point {_shown(given)} is an equilibrium only up to rounding{scope}: "
            f"{motion}. An irrational one must be simple, in a field of only polynomials, sines and cosines; "
            "otherwise write the field in the distance from the point"
        )
    raise InputError(
        f"the point {_shown(given)} is not an equilibrium: {motion}; pass one as equilibrium=[...], which "
        "real_roots(field) finds"
    )


def _with_clearances(system: Dynamics) -> Dynamics:
    at_rest, clearances = system.with_others(floats(system.equilibrium)), []
    names = with_expressions(system.variables + system.setting.others, system.definitions)
    for g in map(Polynomial, system.setting.within):
        if not (value := g(at_rest)) > 0:
            raise InputError(
                f"within: the equilibrium must be strictly inside, but misses {g.text(names)} > 0"
            )
        clearances.append(rationals(np.array([value]))[0] * _CLEARANCE * (system.root is not None))
    return replace(system, clearances=tuple(clearances))
