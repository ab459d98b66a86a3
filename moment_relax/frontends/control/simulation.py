"""A control problem in floats: feedback laws, and the paths that they give. Nothing here is proved."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from moment_relax.algebra.monomials import evaluate
from moment_relax.algebra.polynomial import Floats, Mask, Polynomial, exponent_array, floats, to_float
from moment_relax.frontends.control.model import ControlModel
from moment_relax.frontends.measures.model import support_of
from moment_relax.functions.smooth import Smooth
from moment_relax.model.lifted import completed, values_at
from moment_relax.model.program import Program
from moment_relax.runtime.clock import checkpoint

STEPS = 200
"""A simulation holds each control for this share of the expected duration."""

MISS = 1e-3
"""A simulated path may miss a constraint or the target by this share of the states' scale."""

_LONGEST = 3
"""With a free horizon, a simulation runs for so many times the expected duration."""

_GRID, _ZOOMS = 400, 6
"""The best control is sought among so many samples, and then in so many ever smaller boxes."""

_PENALTY = 1e6

_NUDGE = 1e-9
"""The step of a difference quotient, in units of the scale."""

Law = Callable[[float, Floats], Floats]
"""The control at a time and a state, which has the time too if the model is timed."""


def _domains(support: Program) -> list[Polynomial]:
    """What must be nonnegative for the roots and logarithms to have values."""
    return [
        own.arguments[0] - own.function.start
        for own in support.definitions
        if isinstance(own.function, Smooth) and own.function.start > -np.inf
    ]


class _Set:
    """The stated constraints of a support and its functions' domains, each in units of about its slope."""

    def __init__(self, support: Program, centre: Floats, scale: Floats) -> None:
        stated, self.definitions, self._scale = support.without_implied(), support.definitions, scale
        signs = (*stated.inequalities, *_domains(support))
        self.rows, self._count, self._matrices = signs + stated.equations, len(signs), stated.matrices
        samples = completed(
            centre + scale * np.random.default_rng(0).uniform(-1, 1, (50, len(centre))), self.definitions
        )
        self._units = [
            np.nanmax(values_at(p, samples)) - np.nanmin(values_at(p, samples)) or 1.0 for p in self.rows
        ]

    def values(self, points: Floats) -> tuple[Floats, Floats]:
        """Along the last axis, what is to be nonnegative and what is to be 0."""
        whole = completed(points, self.definitions)
        rows = [values_at(p, whole) * (2 / unit) for p, unit in zip(self.rows, self._units, strict=True)]
        for matrix in self._matrices:
            entries = np.nan_to_num([[values_at(p, whole) for p in row] for row in matrix])
            rows.insert(0, np.linalg.eigvalsh(np.moveaxis(entries, (0, 1), (-2, -1)))[..., 0])
        stacked = np.stack(rows, axis=-1) if rows else np.zeros((*points.shape[:-1], 0))
        return stacked[..., : (count := self._count + len(self._matrices))], stacked[..., count:]

    def miss(self, points: Floats) -> Floats:
        signs, zeros = self.values(points)
        return np.nan_to_num(np.concatenate([-signs, np.abs(zeros)], axis=-1), nan=np.inf).max(
            axis=-1, initial=0.0
        )

    def distance(self, points: Floats) -> Floats:
        """The `miss` over its slope at each point, in units of the scale. A small disc has a gentle slope."""
        nudges = _NUDGE * np.diag(self._scale)
        miss, nudged = self.miss(points), self.miss(points[..., None, :] + nudges)
        slope = np.linalg.norm(nudged - miss[..., None], axis=-1) / _NUDGE
        return np.where(miss > _NUDGE, np.nan_to_num(miss / slope, nan=np.inf), miss)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Each control is held until the next time. ``miss`` is the most that a constraint or the target is
    missed by, in units of the scale."""

    times: Floats
    states: Floats
    controls: Floats
    cost: float
    miss: float


class Plant:
    """Its methods take arrays of states and controls, along their last axes."""

    def __init__(self, model: ControlModel) -> None:
        self.model, self.start, size = model, floats(model.start), len(model.field)
        centre, scale = model.extent
        self.scale, self.middle, self.reach = scale[:size], centre[size:], scale[size:]
        self.within = _Set(support_of(model.path), centre, scale)
        self.target = _Set(support_of(model.end), centre[:size], scale[:size])
        rates = (*model.field, model.cost)
        monomials = list(dict.fromkeys(monomial for p in rates for monomial in p.terms))
        self._exponents = exponent_array(monomials)
        self._coefficients = np.stack([floats(map(p.coefficient, monomials)) for p in rates], axis=-1)

    @cached_property
    def _limits(self) -> _Set:
        """Of the constraints, those that a control can change at once."""
        support, size = support_of(self.model.path), len(self.model.field)
        signs, zeros = (
            tuple(p for p in own if max(p.support, default=0) >= size)
            for own in (support.inequalities, support.equations)
        )
        kept = Program(
            support.size, Polynomial(), signs, zeros, support.matrices, definitions=support.definitions
        )
        return _Set(kept, *self.model.extent)

    @cached_property
    def state_limits(self) -> Mask:
        """Of the inequalities in `within`, those that change with the states."""
        states = self.start + self.scale * np.random.default_rng(0).uniform(-1, 1, (2, len(self.start)))
        return np.not_equal(*self.within.values(self.joined(states, self.middle + self.reach / 3))[0])

    def joined(self, states: Floats, controls: Floats) -> Floats:
        size, shape = states.shape[-1], np.broadcast_shapes(states.shape[:-1], controls.shape[:-1])
        points = np.empty((*shape, size + controls.shape[-1]))
        points[..., :size], points[..., size:] = states, controls
        return points

    def rates(self, states: Floats, controls: Floats) -> Floats:
        """The field, and last the cost."""
        whole = completed(self.joined(states, controls), self.within.definitions)
        return evaluate(self._exponents, whole) @ self._coefficients

    def step(self, states: Floats, controls: Floats, length: Floats | float) -> tuple[Floats, Floats]:
        """The next states and the cost on the way, by the classical method of Runge and Kutta."""
        slope = total = self.rates(states, controls)
        for share, weight in ((0.5, 2), (0.5, 2), (1, 1)):
            slope = self.rates(states + share * length * slope[..., :-1], controls)
            total = total + weight * slope
        change = total * length / 6
        return states + change[..., :-1], change[..., -1]

    def final_cost(self, states: Floats) -> Floats:
        return values_at(self.model.final_cost, completed(states, self.target.definitions))

    @cached_property
    def _samples(self) -> Floats:
        """A grid on the cube, or with many controls random points; first the centre."""
        count = len(self.middle)
        if (side := int(_GRID ** (1 / max(count, 1))) // 2 * 2 + 1) ** count <= 2 * _GRID:
            grid = np.array(np.meshgrid(*[np.linspace(-1, 1, side)] * count)).reshape(count, side**count).T
        else:
            grid = np.random.default_rng(0).uniform(-1, 1, (_GRID, count))
        return np.vstack([np.zeros(count), grid])

    def best_control(self, state: Floats, score: Callable[[Floats], Floats], first: Floats) -> Floats:
        """The admissible one with the least score, as far as a search from this one finds."""
        best, reach = first, 2 * self.reach
        shrink = min(4 / len(self._samples) ** (1 / max(len(best), 1)), 0.5)
        for _ in range(_ZOOMS):
            trials = best + reach * self._samples
            scores = np.nan_to_num(score(trials), nan=np.inf, posinf=np.inf)
            spread = np.ptp(scores[np.isfinite(scores)]) if np.isfinite(scores).any() else 0.0
            miss = self._limits.miss(self.joined(state, trials))
            best, reach = trials[np.argmin(scores + (_PENALTY * spread + 1) * miss)], reach * shrink
        return best

    def simulated(self, law: Law, duration: float) -> Trajectory:
        """With a free horizon, it ends where it is cheapest within the target, or else closest to it."""
        horizon = self.model.horizon
        length, count = (
            (to_float(horizon) if horizon else duration) / STEPS,
            STEPS * (1 if horizon else _LONGEST),
        )
        states, controls, costs = [self.start], [], [0.0]
        for number in range(count):
            checkpoint()
            controls.append(law(number * length, states[-1]))
            state, cost = self.step(states[-1], controls[-1], length)
            states.append(state)
            costs.append(costs[-1] + float(cost))
        visited, held = np.array(states), np.array(controls)
        totals = np.nan_to_num(np.array(costs) + self.final_cost(visited), nan=np.inf)
        on_the_way = np.append(
            0.0, np.maximum.accumulate(self.within.distance(self.joined(visited[:-1], held)))
        )
        at_the_end = self.target.distance(visited)
        is_reached = np.maximum(on_the_way, at_the_end) <= MISS
        last = (
            count
            if horizon
            else int(np.argmin(np.where(is_reached, totals, np.inf) if is_reached.any() else at_the_end))
        )
        miss = float(max(on_the_way[last], at_the_end[last]))
        return Trajectory(
            np.linspace(0.0, length * last, last + 1),
            visited[: last + 1],
            held[:last],
            float(totals[last]),
            miss,
        )


@dataclass(frozen=True, eq=False)
class Greedy:
    """The `Law` that makes the cost plus the rate of a value function least."""

    plant: Plant
    gradient: Sequence[Polynomial]
    """In the scaled states, where its terms do not cancel."""

    @classmethod
    def of(cls, plant: Plant, function: Polynomial) -> Greedy:
        centre, size = plant.model.extent[0], len(plant.start)
        images = [Polynomial({(): centre[i], (i,): plant.scale[i]}) for i in range(size)]
        return cls(plant, [function.derivative(i).substitute(images) for i in range(size)])

    def __call__(self, time: float, state: Floats) -> Floats:
        plant = self.plant
        scaled = (state - plant.model.extent[0][: len(state)]) / plant.scale
        weights = np.array([*(slope(scaled) for slope in self.gradient), 1.0])
        return plant.best_control(
            state, lambda controls: plant.rates(state, controls) @ weights, plant.middle
        )
