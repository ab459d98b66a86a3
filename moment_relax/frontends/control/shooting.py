"""Improves a simulated path by direct shooting, and holds on to the result by a linear feedback.

A polynomial value function is accurate in its value, but less so in its slopes. So its law tends to miss a
small target, or to cross a constraint on the states. Its path is still a good start for a local solve.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from moment_relax.algebra.polynomial import Floats, to_float
from moment_relax.frontends.control.simulation import STEPS, Plant, Trajectory
from moment_relax.runtime.clock import checkpoint

_PIECES = 50
"""Of the constant controls. Each is a whole number of a simulation's steps."""

_DIFFERENCE, _ITERATIONS, _ACCURACY = 1e-7, 150, 1e-10

_FINAL_WEIGHT = 100.0
"""How much more the feedback minds a distance at the end than all along the way."""


@dataclass(frozen=True, eq=False)
class Tracking:
    """The `Law` that follows a path: its control less a gain times the distance, made admissible."""

    plant: Plant
    duration: float
    states: Floats
    controls: Floats
    gains: Floats

    def __call__(self, time: float, state: Floats) -> Floats:
        place = np.clip(time / self.duration * _PIECES * (1 + 1e-12), 0, _PIECES)
        piece, plant = min(int(place), _PIECES - 1), self.plant
        elapsed = (place - piece) * self.duration / _PIECES
        planned = plant.step(self.states[piece], self.controls[piece], elapsed)[0]
        wanted = self.controls[piece] - self.gains[piece] @ (state - planned)
        return plant.best_control(
            state, lambda own: (((own - wanted) / plant.reach) ** 2).sum(axis=-1), wanted
        )


def _shots(plant: Plant, controls: Floats, durations: Floats) -> tuple[Floats, Floats]:
    """For a batch of plans, the states between the pieces and the costs."""
    checkpoint()
    states, costs = (
        [np.broadcast_to(plant.start, (len(durations), len(plant.start)))],
        np.zeros(len(durations)),
    )
    for piece in range(_PIECES):
        state, cost = plant.step(states[-1], controls[:, piece], durations[:, None] / _PIECES)
        states.append(state)
        costs += cost
    return np.stack(states, axis=1), costs + plant.final_cost(states[-1])


def _gains(plant: Plant, states: Floats, controls: Floats, length: float) -> Floats:
    """Of the linear-quadratic regulator along the path, in which each variable counts by its scale."""
    size, scale = len(plant.scale), np.append(plant.scale, plant.reach)
    nudged = plant.joined(states[:-1], controls)[:, None] + _DIFFERENCE * np.vstack(
        [0 * scale, np.diag(scale)]
    )
    images = plant.step(nudged[..., :size], nudged[..., size:], length)[0]
    slopes = ((images[:, 1:] - images[:, :1]) / (_DIFFERENCE * plant.scale)).mT
    riccati, gains = _FINAL_WEIGHT * _PIECES * np.eye(size), []
    for own in slopes[::-1]:
        a, b = own[:, :size], own[:, size:]
        gains.append(gain := np.linalg.solve(np.eye(b.shape[1]) + b.T @ riccati @ b, b.T @ riccati @ a))
        riccati = np.eye(size) + a.T @ riccati @ (a - b @ gain)
    return plant.reach[:, None] * np.array(gains[::-1]) / plant.scale


def tracking(plant: Plant, path: Trajectory, expected: float) -> Tracking | None:
    """A local optimum near the path, or near the ``expected`` duration if the path is short of a few
    steps."""
    from scipy.optimize import minimize

    horizon, count = plant.model.horizon, len(plant.middle)
    is_usable = len(path.controls) > STEPS // 10 and np.isfinite(path.states).all()
    unit = to_float(horizon) if horizon else path.times[-1] if is_usable else expected
    first = np.zeros((_PIECES, count))
    if is_usable:  # the means take out a chattering
        fine = path.controls.repeat(_PIECES, axis=0).reshape(_PIECES, len(path.controls), count)
        first = (fine.mean(axis=1) - plant.middle) / plant.reach

    def unpacked(plans: Floats) -> tuple[Floats, Floats]:
        controls = plant.middle + plant.reach * plans[:, :-1].reshape(len(plans), _PIECES, count)
        return controls, unit * (np.ones(len(plans)) if horizon else plans[:, -1])

    @lru_cache(maxsize=1)
    def tables(plan: bytes) -> tuple[Floats, ...]:
        """The cost, the inequalities and the equations: at the plan, and after a nudge of each entry.

        A path bulges between the ends of a piece, so the limits on the states are held halfway too.
        """
        centre = np.frombuffer(plan)
        controls, durations = unpacked(centre + _DIFFERENCE * np.eye(len(centre) + 1, len(centre), -1))
        states, costs = _shots(plant, controls, durations)
        halfway = plant.step(states[:, :-1], controls, durations[:, None, None] / (2 * _PIECES))[0]
        between = plant.within.values(plant.joined(halfway, controls))[0][..., plant.state_limits]
        parts = (
            plant.within.values(plant.joined(states[:, :-1], controls)),
            (between, np.zeros((len(costs), 0))),
            plant.target.values(states[:, -1]),
        )
        signs, zeros = (
            np.hstack([own.reshape(len(costs), -1) for own in both]) for both in zip(*parts, strict=True)
        )
        return tuple(np.nan_to_num(own).clip(-1e50, 1e50) for own in (costs[:, None], signs, zeros))

    start = np.append(first.ravel(), 1.0)
    size = np.abs(tables(start.tobytes())[0][0, 0]) or 1.0
    is_moved = [
        np.ptp(own, axis=0) > 1e-6 * _DIFFERENCE for own in tables(start.tobytes())
    ]  # the time is not

    def values(plan: Floats, part: int) -> Floats:
        return tables(plan.tobytes())[part][0, is_moved[part] | (part < 2)]

    def slopes(plan: Floats, part: int) -> Floats:
        table = tables(plan.tobytes())[part][:, is_moved[part] | (part < 2)]
        return (table[1:] - table[0]).T / _DIFFERENCE

    found = minimize(
        lambda plan: (values(plan, 0)[0] / size, slopes(plan, 0)[0] / size),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(None, None)] * first.size + [(_DIFFERENCE, None)],
        constraints=[
            {"type": kind, "fun": values, "jac": slopes, "args": (part,)}
            for part, kind in ((1, "ineq"), (2, "eq"))
        ],
        options={"maxiter": _ITERATIONS, "ftol": _ACCURACY},
    )
    controls, durations = unpacked(found.x[None])
    if not np.isfinite(states := _shots(plant, controls, durations)[0][0]).all():
        return None
    return Tracking(
        plant, durations[0], states, controls[0], _gains(plant, states, controls[0], durations[0] / _PIECES)
    )
