"""The alternation: a first level set from the linearization, and then a multiplier and a wider V in turn."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, product
from math import gamma, pi

import numpy as np
from scipy import linalg

from moment_relax.algebra.monomials import graded
from moment_relax.algebra.polynomial import Polynomial, rational, times, to_float
from moment_relax.frontends.sos.regions import steps
from moment_relax.frontends.sos.regions.system import Dynamics, along_rays, directions, first_crossings
from moment_relax.hierarchy.effort import MOST_WORK, Effort
from moment_relax.hierarchy.faces.face import floats
from moment_relax.model.balance import balancing_scale
from moment_relax.model.lifted import values_at
from moment_relax.proofs.certificates.certificate import RegionCertificate
from moment_relax.relaxation.lasserre import half
from moment_relax.runtime.work import NO_WORK, Work

_FIRST_LEVELS = tuple(0.8 / 4**k for k in range(6))
"""Shares of the lowest level at which a sample shows V rising, which are tried in turn."""

_NEAR = 1e-4
"""At this distance from the equilibrium, and for this time, the linearization decides."""

_BALLS = (1.0, 1 / 4, 1 / 32)
"""The radii on which a V is sought if the linearization gives none."""

_RAISES = 2
"""The multiplier's degree is raised this often at most, if no first level set can be proved."""

_ROUNDS, _WINDOW, _LEAST_GAIN = 40, 3, 0.004
"""The growth ends after the first many rounds, or if the second many gain less than this share."""

_STEPS = (0.8, 0.4, 0.2, 0.05)
"""The shares of the way to a wider V that are tried in turn. All of it would leave the multiplier no room."""

_GROWTH_WORK = Work(15.0)
"""Without a time limit, the growth ends once its rounds are estimated at this in all."""

_ROUND_COST, _FEWEST_ROUNDS = 5.0, 10
"""A round takes about the first times its largest program. A richer multiplier must leave time for the
second many."""

_MOST_TERMS, _QUICK = 7, Work(0.5)
"""With so many terms, a sine is within 0.03 up to an angle of 2."""

_LOPSIDED = 1.5
"""The coordinates are changed once the set is this many times wider or narrower than the unit ball."""

_LAST_SHARE = 0.1
"""This share of a time limit is kept for the last certificate."""


@dataclass(frozen=True, eq=False)
class LevelSet:
    """``function <= 1`` in the system's coordinates, to be proved by a multiplier of this degree."""

    system: Dynamics
    function: Polynomial
    multiplier_degree: int

    @cached_property
    def _radii(self) -> np.ndarray:
        return first_crossings(self.function - 1, self.system.size)

    @property
    def volume(self) -> float:
        """Estimated along rays from the equilibrium, in the user's coordinates."""
        size = self.system.size
        ball = pi ** (size / 2) / gamma(size / 2 + 1)
        return ball * float(np.mean(self._radii**size)) * abs(to_float(self.system.axes.det()))

    def made_round(self) -> LevelSet:
        """In coordinates in which the set is about the unit ball."""
        size = self.system.size
        if not np.isfinite(self._radii).all():
            return self
        rays = directions(size)
        weighted = rays * self._radii[:, None] ** (size / 2 + 1)
        # The second moments of the set, relative to those that the same rays give for the unit ball.
        spread = weighted.T @ weighted / np.mean(self._radii**size) * size / len(rays)
        if np.abs(np.log(np.linalg.eigvalsh(spread))).max() <= 2 * np.log(_LOPSIDED):
            return self
        lengths = np.sqrt(spread.diagonal())
        change = np.linalg.cholesky(np.linalg.inv(spread / np.outer(lengths, lengths))).T / lengths
        system, function = self.system.moved(change, self.function)
        return replace(self, system=system, function=steps.rounded(function))

    def multiplier(self, effort: Effort) -> Polynomial | None:
        return steps.central_multiplier(self.system, self.function, self.multiplier_degree, effort)

    def order(self, degree: int) -> int:
        """Of the squares for a V of this degree. A loose reciprocal raises the multiplier's degree by 2."""
        return half(degree + self.multiplier_degree) + bool(self.system.loose_reciprocals)

    def certified(self, effort: Effort) -> RegionCertificate | None:
        return steps.certified(self.system, self.function, self.order(self.function.degree), effort)


def balanced(system: Dynamics) -> Dynamics:
    """In units in which the terms of ``f[i] / x[i]`` are about equally large."""
    others = [tuple(j for j in range(system.size) if j != i) for i in range(system.size)]
    terms = {
        times(monomial, rest): value
        for component, rest in zip(map(system.nominal, system.flow), others, strict=True)
        for monomial, value in component.terms.items()
    }
    scale = np.exp2(np.round(np.log2(balancing_scale([Polynomial(terms)], system.size))))
    return system.moved(np.diag(1 / scale), Polynomial())[0]


def _multiplier_degrees(system: Dynamics, degree: int) -> range:
    lowest = system.multiplier_degree(degree)
    return range(lowest, lowest + 2 * _RAISES + 1, 2)


def _quadratic_functions(system: Dynamics, degree: int) -> Iterator[LevelSet]:
    """From Lyapunov's equation for a stable linearization."""
    gram = linalg.solve_continuous_lyapunov(floats(system.jacobian).T, -np.eye(system.size))
    if np.isfinite(gram).all() and (least := np.linalg.eigvalsh(gram)[0]) > 0:
        terms = {
            m: float(gram[m]) / least * len(set(m)) for m in graded(range(system.size), 2)[system.size + 1 :]
        }
        yield from (LevelSet(system, Polynomial(terms), own) for own in _multiplier_degrees(system, degree))


def _suits_the_parameters(start: LevelSet) -> bool:
    """Whether its function falls next to the equilibrium, at some corners of the parameters' ranges."""
    system, function = start.system, start.function
    if not system.ranges:
        return True
    near, axes = _NEAR * directions(system.size), floats(system.axes)
    states = np.array(list(map(to_float, system.equilibrium))) + near @ axes.T
    corners = np.random.default_rng(0).integers(0, 2, (len(near), len(system.ranges))).astype(float)
    duration = 1.0 if system.setting.discrete else _NEAR * to_float(system.time_root**2)
    moved = near + duration * np.linalg.solve(axes, system.motion(states, corners).T).T
    return bool((values_at(function, moved) < values_at(function, near)).all())


def _local_functions(system: Dynamics, degree: int, effort: Effort) -> Iterator[LevelSet]:
    for own, radius in product(_multiplier_degrees(system, degree), _BALLS):
        small = system.moved(np.eye(system.size) / radius, Polynomial())[0]
        if function := steps.local_function(small, degree, half(degree + own), effort):
            yield LevelSet(small, function, own)


def _limits(system: Dynamics, function: Polynomial) -> Iterator[Polynomial]:
    """Where one turns positive, the function rises, or the field has a kink, or a forbidden set begins.

    Each is `Dynamics.nominal`. A kink at the equilibrium itself is no limit.
    """
    yield system.nominal(system.rate(function))
    edges = [g for own in system.forbidden for g in (*own.inequalities[:1], *own.equations[:1])]
    for edge in map(system.nominal, (*system.facts.inequalities, *edges)):
        if at_rest := edge.coefficient(()):
            yield edge * -at_rest


def _first_set(start: LevelSet, effort: Effort) -> tuple[LevelSet, RegionCertificate] | None:
    """The highest level of a function that is proved."""
    system, function = start.system, start.function
    reach = np.min([first_crossings(own, system.size) for own in _limits(system, function)], axis=0)
    radii = np.where(np.isfinite(reach), reach, 1.0)
    values = np.polynomial.polynomial.polyval(radii, along_rays(function, system.size), tensor=False)
    highest = values[np.isfinite(reach)].min() if np.isfinite(reach).any() else values.min()
    for share in _FIRST_LEVELS if highest > 0 else ():
        found = replace(start, function=function * (1 / rational(share * highest))).made_round()
        found = replace(found, function=steps.rounded(found.function))
        if (certificate := found.certified(effort)) is not None:
            return found, certificate
    return None


def _step(current: LevelSet, target: Polynomial, effort: Effort) -> tuple[LevelSet, Polynomial] | None:
    """The set furthest toward the target that has a multiplier, and that multiplier."""
    for share in _STEPS:
        function = steps.rounded(target * share + current.function * (1 - share))
        moved = replace(current, function=function).made_round()
        if np.isfinite(moved.volume) and (multiplier := moved.multiplier(effort)):
            return moved, multiplier
    return None


def _wider_sets(current: LevelSet, degree: int, effort: Effort) -> Iterator[LevelSet]:
    """The least degree of the multiplier holds V back, so the next one is taken where that is cheap."""
    richer = replace(current, multiplier_degree=current.multiplier_degree + 2)
    order = richer.order(degree)
    is_cheap = steps.work(current.system, order, effort) * _ROUND_COST * _FEWEST_ROUNDS <= _allowance(effort)
    if is_cheap and (multiplier := richer.multiplier(effort)):
        current = richer
    else:
        multiplier, order = current.multiplier(effort), order - 1
    volumes, left = [current.volume], _allowance(effort)
    while multiplier and len(volumes) <= _ROUNDS:
        target = steps.wider_function(current.system, current.function, multiplier, degree, effort)
        if target is None or (step := _step(current, target, effort)) is None:
            return
        current, multiplier = step
        volumes.append(current.volume)
        effort.report(
            f"round {len(volumes) - 1}: volume about {volumes[-1]:.6g}, {effort.clock.elapsed:.1f} s"
        )
        yield current
        left -= _ROUND_COST * steps.work(current.system, order, effort)
        if (left if effort.options.time_limit is None else _allowance(effort)) <= NO_WORK or (
            len(volumes) > _WINDOW and volumes[-1] < (1 + _LEAST_GAIN) * volumes[-1 - _WINDOW]
        ):
            return


def _allowance(effort: Effort) -> Work:
    """For the rounds."""
    limit = effort.options.time_limit
    return _GROWTH_WORK if limit is None else effort.clock.work_left - _LAST_SHARE * Work(limit)


def _with_affordable_terms(system: Dynamics, degree: int, effort: Effort) -> Dynamics:
    """With longer Taylor polynomials for its sines, while its programs stay quick."""
    while 0 < system.terms < _MOST_TERMS:
        longer = replace(system, terms=system.terms + 2)
        highest = max(own.degree for own in longer.flow)
        of_rate = degree * highest if system.setting.discrete else degree - 1 + highest
        if steps.work(longer, half(of_rate), effort) > _QUICK:
            break
        system = longer
    return system


def affordable_degree(system: Dynamics, degree: int, effort: Effort) -> int:
    """The highest up to this one whose rounds are within the limits; at least 2."""
    limit, multiplier = Work(effort.options.time_limit or 0.0) or MOST_WORK, system.multiplier_degree(degree)
    while degree > 2 and _ROUND_COST * steps.work(system, half(degree + multiplier), effort) > limit:
        degree -= 2
    return degree


def proved_regions(
    system: Dynamics, degree: int, effort: Effort, *, is_hurwitz: bool
) -> Iterator[tuple[RegionCertificate, float]]:
    """Ever larger ones, each with its estimated volume."""
    system = balanced(_with_affordable_terms(system, degree, effort))

    def first_of(starts: Iterable[LevelSet]) -> tuple[LevelSet, RegionCertificate] | None:
        return next(filter(None, (_first_set(start, effort) for start in starts)), None)

    quadratic = list(_quadratic_functions(system, degree)) if is_hurwitz else []
    postponed = quadratic if quadratic and not _suits_the_parameters(quadratic[0]) else []
    if first := None if postponed else first_of(quadratic):
        yield first[1], first[0].volume
    may_be_global = not (system.terms or system.root)
    if may_be_global and (everywhere := steps.certified_everywhere(system, degree, effort)) is not None:
        yield everywhere, np.inf
        return
    if first is None:
        if (first := first_of(chain(_local_functions(system, degree, effort), postponed))) is None:
            return
        yield first[1], first[0].volume
    proved = first[0].volume
    waiting: list[LevelSet] = []

    def best_of_waiting() -> Iterator[tuple[RegionCertificate, float]]:
        nonlocal proved
        while waiting and (candidate := waiting.pop()).volume > proved:
            if (certificate := candidate.certified(effort)) is not None:
                yield certificate, (proved := candidate.volume)

    for number, candidate in enumerate(_wider_sets(first[0], degree, effort), 1):
        waiting.append(candidate)
        waiting.sort(key=lambda own: own.volume)
        if number.bit_count() == 1:  # so that little is lost if the search is abandoned
            yield from best_of_waiting()
    yield from best_of_waiting()
