"""Atomic measures for a moment problem: extracted from the moments, then refined and checked together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, compress

import numpy as np

from moment_relax.algebra.monomials import graded
from moment_relax.algebra.polynomial import (
    Polynomial,
    PolynomialMatrix,
    exponent_array,
    rational,
    rationals,
    to_float,
)
from moment_relax.extraction.atoms import Truncations
from moment_relax.extraction.flatness import flat_orders
from moment_relax.frontends.measures.central import CentralMoments
from moment_relax.frontends.measures.joint import JointMeasures
from moment_relax.frontends.measures.model import Integral, Measure, support_of
from moment_relax.frontends.measures.sequences import Atoms, sorted_atoms
from moment_relax.model.definitions import Definition
from moment_relax.model.program import Program
from moment_relax.points import LocalSolver
from moment_relax.proofs.witness import Witness, witness

NO_MASS = 1e-7
"""A measure or an atom this light, in the common unit of mass, is the solver's noise."""

_NEARLY = 1e-3
"""Atoms that miss a moment constraint by more than this share of its terms are not worth refining."""

_MOST_UNKNOWNS = 300

_REPRODUCED, _UNIT = 1e-4, 0.1
"""Atoms that are not refined reproduce the central moments within the first. For a variable that is constant,
that is in this unit of length, or this share of its frame if that is less: a variance of 1e-6 is noise."""


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Atoms for every measure, and the proof that their weights and places satisfy all constraints."""

    atoms: dict[Measure, Atoms]
    witness: Witness
    unknowns: dict[str, float]


def extract(joint: JointMeasures, measure: Measure, part: Truncations, order: int) -> Atoms:
    """The atoms of one truncation, in the user's variables and unit of mass."""
    frame = joint.parts[measure].presolved.setting.frame
    points, weights = np.zeros((0, len(frame.kept))), np.zeros(0)
    if part.matrices and part.matrices[0][0, 0] > NO_MASS:
        points, weights = part.atoms(order)
    heavy = weights > NO_MASS
    placed = np.array([frame.invert(z) for z in points[heavy]]).reshape(heavy.sum(), len(frame.images))
    return sorted_atoms(placed, weights[heavy] * to_float(joint.mass_unit))


def flat_order(part: Truncations) -> int | None:
    """The highest flat truncation; a measure without mass counts as flat."""
    if not part.matrices or part.matrices[0][0, 0] <= NO_MASS:
        return 1
    return max(flat_orders(part.ranks), default=None)


def of_relaxation(joint: JointMeasures, measure: Measure, part: Truncations, order: int) -> Atoms | None:
    """Atoms that have the relaxation's moments, as far as the problem and the flat truncation involve them.

    Ranks alone do not show that: a spread that is small against the frame looks like a solver's noise.
    """
    if (flat := flat_order(part)) is None:
        return None
    if not part.matrices or part.matrices[0][0, 0] <= NO_MASS:
        return extract(joint, measure, part, flat)
    stated = max(i.integrands[measure].degree for i in joint.model.integrals if measure in i.integrands)
    support = max((g.degree for g in support_of(measure).constraint_polynomials()), default=0)
    listed = graded(part.variables, min(max(stated, 2 * flat, 2 * flat - 2 + support), 2 * order))
    values = part.moments(exponent_array(listed))
    is_known = np.isfinite(values)
    central = CentralMoments(list(compress(listed, is_known)), values[is_known].tolist(), len(part.variables))
    found, frame = extract(joint, measure, part, flat), joint.parts[measure].presolved.setting.frame
    lengths = central.lengths(_REPRODUCED, _UNIT * np.minimum(1.0, 1 / frame.scale))
    if (central.hidden_variance > _REPRODUCED * lengths**2).any():
        return None
    offsets, weights = frame.inward(found.points) - central.mean, found.weights / to_float(joint.mass_unit)
    return found if central.misfit(offsets, weights, lengths) <= _REPRODUCED else None


def guesses(
    joint: JointMeasures, truncations: dict[Measure, Truncations], order: int
) -> Iterator[dict[Measure, Atoms]]:
    """Flat truncations where there are some, and otherwise each quadrature that the moments give."""
    seen = set()
    for limit in range(order + 1, 0, -1):
        chosen = [
            (flat_order(part) if limit > order else None) or min(limit, order, len(part.ranks))
            for part in truncations.values()
        ]
        if tuple(chosen) not in seen:
            seen.add(tuple(chosen))
            yield {
                m: extract(joint, m, part, t)
                for (m, part), t in zip(truncations.items(), chosen, strict=True)
            }


def nearly_feasible(
    joint: JointMeasures, guess: dict[Measure, Atoms], unknowns: Mapping[str, float], order: int
) -> bool:
    """By the equations as the relaxation has them, since high powers alone would hardly tell."""
    if not all(np.isfinite(part).all() for atoms in guess.values() for part in atoms):
        return False
    exact = {
        m: list(zip(map(rationals, own.points), rationals(own.weights), strict=True))
        for m, own in guess.items()
    }
    misses = []
    for constraint, row_weight in zip(joint.constraints, joint.weights, strict=True):
        integrals = (
            w * p.exact_value(x) for m, p in constraint.expression.integrands.items() for x, w in exact[m]
        )
        free = (value * rational(unknowns[name]) for name, value in constraint.expression.unknowns.items())
        misses.append(
            sum(chain(integrals, free), constraint.expression.constant) * row_weight / joint.mass_unit
        )
        if (
            not constraint.is_entry
            and to_float(abs(misses[-1]) if constraint.is_equation else -misses[-1]) > _NEARLY
        ):
            return False
    combined = (own.direction.exact_value(misses) for own in joint.equations(order) if own.polynomial)
    return all(to_float(abs(miss)) <= _NEARLY for miss in combined)


def refined(
    joint: JointMeasures, guess: dict[Measure, Atoms], unknowns: Mapping[str, float], deadline: float
) -> Quadrature | None:
    """With the number of atoms fixed, the moment problem is an ordinary one in their weights and places."""
    size = sum(atoms.points.size + len(atoms.weights) for atoms in guess.values()) + len(unknowns)
    if size > _MOST_UNKNOWNS:
        return None
    definitions: list[Definition] = []
    start: list[float] = []
    centre: list[float] = []
    scale: list[float] = []
    inequalities: list[Polynomial] = []
    equations: list[Polynomial] = []
    matrices: list[PolynomialMatrix] = []
    slots: dict[Measure, list[tuple[Polynomial, list[Polynomial]]]] = {measure: [] for measure in guess}
    for measure, atoms in guess.items():
        middle, extent = joint.parts[measure].presolved.setting.frame.extent()
        for point, mass in zip(*atoms, strict=True):
            own, *place = (Polynomial.variable(len(start) + j) for j in range(len(point) + 1))
            slots[measure].append((own, place))
            support = support_of(measure).substitute(place, size)
            definitions += [d.moved(dict(enumerate(place))) for d in support_of(measure).definitions]
            equations += [place[n] - round(point[n]) for n in support_of(measure).integers]
            inequalities += [own, *support.inequalities]
            equations += support.equations
            matrices += support.matrices
            start, centre, scale = [*start, mass, *point], [*centre, 0.0, *middle], [*scale, mass, *extent]

    free = {name: Polynomial.variable(number) for number, name in enumerate(unknowns, len(start))}
    start, centre = [*start, *unknowns.values()], centre + [0.0] * len(unknowns)
    scale += [abs(value) or 1.0 for value in unknowns.values()]

    def summed(integral: Integral) -> Polynomial:
        terms = (
            w * p.substitute(place)
            for measure, p in integral.integrands.items()
            for w, place in slots[measure]
        )
        linear = (free[name] * value for name, value in integral.unknowns.items())
        return Polynomial.sum(chain(terms, linear)) + integral.constant

    rows = [summed(constraint.expression) for constraint in joint.constraints]
    for constraint, row in zip(joint.constraints, rows, strict=True):
        if not constraint.is_entry:
            (equations if constraint.is_equation else inequalities).append(row)
    matrices += [tuple(tuple(rows[n] for n in row) for row in table) for table in joint.model.matrices]
    constraints = tuple(inequalities), tuple(equations), tuple(matrices)
    program = Program(size, summed(joint.objective), *constraints, definitions=tuple(definitions))
    solver = LocalSolver(program, np.array(centre), np.array(scale))
    found = solver.polish(np.array(start), deadline) or solver.descend(np.array(start), deadline)
    if found is None or (proved := witness(program, found)) is None:
        return None
    placed, first = {}, 0
    for measure, atoms in guess.items():
        width = support_of(measure).size + 1
        table = proved.x[first : (first := first + width * len(atoms.weights))].reshape(-1, width)
        placed[measure] = sorted_atoms(table[table[:, 0] > 0, 1:], table[table[:, 0] > 0, 0])
    return Quadrature(placed, proved, dict(zip(unknowns, proved.x[first:].tolist(), strict=True)))
