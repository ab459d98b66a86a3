"""Sequential quadratic programming in the free variables alone. Its cost grows only as the tape does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from moment_relax.algebra.float_intervals import Intervals
from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.points import Point
from moment_relax.proofs.quadratics import Linearized, matrices, multiplier_limits
from moment_relax.proofs.tape import Expansions, Tape

_MOST_STEPS = 30

_DAMPINGS = np.array([0.0, 1e-5, 1e-3, 3e-2, 1.0, 0.0, 0.0, 0.0])[:, None]
_LENGTHS = np.array([1.0, 1.0, 1.0, 1.0, 1.0, 0.5, 0.1, 0.01])[:, None]
"""Each step is tried in all these ways at once. A damping is a share of the curvature."""

_PENALTY, _ROUNDS = 1e4, 4
"""As in `second_order_bound`."""

_CONVERGED, _STRICT = 1e-8, 1e-13
"""A step below the first, in units of the variables' sizes, is the last. Above the second, the least
eigenvalue of the scaled Hessian is taken as positive."""

_CLOSE = 1e-3
"""A shorter step is taken whatever its merit, which the curvature of a constraint can spoil."""

_EARLY = 0.05
"""A kink within this share of a step blocks it."""

_MOST_CHANGES, _PROBE = 30, 1e-6
"""So often a kink may be taken up or left. A step of the second length tells whether to leave it."""

_NEAR_AN_END = 1e-3
"""A variable's size is at least this share of its range."""


def descended(tape: Tape, start: Floats, box: Intervals) -> tuple[Point | None, int]:
    """The best point that was reached, if the functions have values at the start; and the steps taken.

    A kink that blocks the steps becomes an equation between its two pieces, for as long as that pays.
    """
    point, steps, kinks = None, 0, np.zeros((2, 0), dtype=np.intp)
    for _ in range(_MOST_CHANGES):
        found, count, kink = _along(tape, start, box, kinks)
        point, steps = found or point, steps + count
        if found is not None and kink is not None and kinks.shape[1] < len(start):
            start, kinks = found.x[tape.free], np.column_stack([kinks, kink])
        elif found is not None and kinks.size and (way := _way_off(tape, found.x[tape.free], box, kinks)):
            start, kinks = way[0], np.delete(kinks, way[1], axis=1)
        else:
            break
    return point, steps


def _way_off(tape: Tape, x: Floats, box: Intervals, kinks: Indices) -> tuple[Floats, int] | None:
    """A better point close by, which leaves one kink and keeps to all else that is active; and that kink."""
    radii = np.where((box.low < x) & (x < box.high), _unit(x, box), 0.0)[:, None]
    objective, nodes = tape.expanded(x[:, None], radii, Intervals(x[:, None], x[:, None]))
    values, slopes, rows = nodes.terms[0, :, 0], nodes.slopes[..., 0], tape.constraints
    rows = rows[tape.is_equation | (values[rows] < _PROBE * np.abs(slopes[:, rows]).sum(axis=0))]
    normals = np.hstack([slopes[:, kinks[0]] - slopes[:, kinks[1]], slopes[:, rows]])
    if not np.isfinite(normals).all():
        return None
    ways = np.linalg.pinv(normals.T)[:, : kinks.shape[1]]
    ways = np.nan_to_num(np.hstack([ways, -ways]) / np.tile(np.abs(ways).max(axis=0), 2))
    trials = np.clip(x[:, None] + _PROBE * radii * ways, box.low[:, None], box.high[:, None])
    there = tape.expanded(trials, 0 * trials, Intervals(trials, trials))[0].terms[0]
    gains = np.nan_to_num(objective.terms[0] - there)
    is_better = gains.max() > _PROBE**1.5 * np.abs(objective.terms[1:]).sum() + objective.error[0]
    return (trials[:, gains.argmax()], int(gains.argmax()) % kinks.shape[1]) if is_better else None


def _unit(x: Floats, box: Intervals) -> Floats:
    widths = box.high - box.low
    return np.minimum(widths, np.maximum(np.abs(x), _NEAR_AN_END * widths))


def _along(
    tape: Tape, start: Floats, box: Intervals, kinks: Indices
) -> tuple[Point | None, int, Indices | None]:
    """With the nodes of each of these pairs equal. The last result is a further pair that is in the way."""
    unit = _unit(start, box)
    trials, point, last, is_close = start[None], None, None, False
    is_equation = np.append(tape.is_equation, np.ones(kinks.shape[1], dtype=bool))
    multipliers, prices = np.zeros((2, len(is_equation), 1))
    kink = None
    for count in range(1, _MOST_STEPS + 1):
        radii = np.repeat(unit[:, None], len(trials), axis=1)
        objective, nodes = tape.expanded(trials.T, radii, Intervals(trials.T, trials.T))
        rows = nodes[np.append(tape.constraints, kinks[0])]
        rows.terms[:, len(tape.rows) :] -= nodes.terms[:, kinks[1]]
        misses = np.where(is_equation[:, None], np.abs(rows.terms[0]), np.maximum(-rows.terms[0], 0.0))
        merits = objective.terms[0] + (prices * misses).sum(axis=0)
        merits[~np.isfinite(objective.terms.sum(axis=0) + rows.terms.sum(axis=(0, 1)))] = np.inf
        # Near the end the merits differ only by rounding, and the plain step is the best.
        noise = np.nan_to_num(objective.error[0] + prices[:, 0] @ rows.error[:, 0], posinf=0.0)
        noise = np.inf if is_close and merits[0] < np.inf else noise
        chosen = 0 if merits[0] <= merits.min() + noise else int(merits.argmin())
        if not merits[chosen] < (np.inf if last is None else last[0] + prices[:, 0] @ last[1] + noise):
            return point, count, kink
        x, last = trials[chosen], (objective.terms[0, chosen], misses[:, chosen])
        below, above = ((end - x) / np.where(unit > 0, unit, 1.0) for end in (box.low, box.high))
        ends = below, above
        for _ in range(1 + bool(kinks.size)):  # a kink's multiplier jumps with the piece that holds
            steps, multipliers, prices, is_strict = _steps(
                tape, objective, rows, is_equation, chosen, multipliers, ends
            )
        trials = np.clip(x + steps * _LENGTHS * unit, box.low, box.high)
        point = Point(nodes.terms[0, tape.variables, chosen], float(last[0]), isolated=False)
        is_close = bool(len(is_equation)) and is_strict and np.abs(steps[0]).max() < _CLOSE
        if np.abs(steps[0]).max() <= _CONVERGED:
            point.x[tape.free] = trials[0]
            return replace(point, isolated=is_strict, stationary=True), count, None
        kink = _kink_ahead(tape, nodes.terms[: 1 + len(x), :, chosen], steps[0], kinks)
        if kink is not None and chosen:
            break
    return point, count, kink


def _kink_ahead(tape: Tape, planes: Floats, step: Floats, known: Indices) -> Indices | None:
    """The pieces of the first new kink that the step crosses, if that is early. The planes are the nodes'."""
    if not tape.extremes:
        return None
    pieces = np.stack(tape.rival_pieces(planes[0]))
    lead = planes[:, pieces[0]] - planes[:, pieces[1]]
    shares = -lead[0] / (step @ lead[1:])
    is_known = (np.sort(pieces, axis=0)[..., None] == np.sort(known, axis=0)[:, None]).all(axis=0).any(axis=1)
    shares = np.where((shares >= 0) & ~is_known, shares, np.inf)
    return pieces[:, shares.argmin()] if shares.min(initial=np.inf) < _EARLY else None


def _steps(
    tape: Tape,
    objective: Expansions,
    constraints: Expansions,
    is_equation: np.ndarray,
    chosen: int,
    multipliers: Floats,
    ends: tuple[Floats, Floats],
) -> tuple[Floats, Floats, Floats, bool]:
    """A step for each damping, new multipliers, prices for violations, and whether the model is strict."""
    count, copies, limits = objective.count, [chosen] * len(_DAMPINGS), multiplier_limits(is_equation)
    exact = np.zeros((len(multipliers), len(copies)))
    rows = Linearized(Expansions(count, constraints.terms[..., copies], exact, exact))
    terms = objective.terms[:, [chosen]] - (constraints.terms[..., [chosen]] * multipliers).sum(axis=1)
    size, slopes = np.abs(objective.terms[1:, chosen]).sum() or 1.0, objective.slopes[:, chosen]
    penalties = np.where(rows.reach > 0, _PENALTY * size / rows.reach**2, 0.0)
    # Only the curvature along the active constraints and bounds has to be positive.
    along = rows.squared(penalties * (is_equation[:, None] | (multipliers > 0)), rows.values)[0][0]
    hessian = matrices(Expansions(count, terms, exact, exact))[0] + along
    pulls = terms[1 : 1 + count, 0]
    is_free = ~(((ends[0] >= 0) & (pulls >= 0)) | ((ends[1] <= 0) & (pulls <= 0)))
    scale = np.sqrt(np.abs(hessian.diagonal()) + _STRICT * size)
    both = is_free & is_free[:, None]
    spectrum, axes = np.linalg.eigh(np.where(both, hessian / scale / scale[:, None], np.eye(count)))
    flipped = (axes * (np.abs(spectrum) - spectrum)) @ axes.T * scale * scale[:, None]
    own = np.sqrt(
        np.abs((hessian - along).diagonal()) + np.abs(slopes) + (_STRICT if slopes.any() else 1e-6) * size
    )
    matrix = np.where(both, hessian - along + flipped, np.diag(own**2)) + _DAMPINGS[..., None] * np.diag(
        own**2
    )
    place, multipliers = np.zeros((count, len(copies))), multipliers + exact
    for _ in range(_ROUNDS if len(multipliers) else 1):
        place, multipliers = rows.least_with(
            matrix, np.tile(slopes, (len(copies), 1)), place, multipliers, penalties, limits, ends
        )
    if tape.stated.has_constant_value:
        multipliers = 0 * multipliers
    prices = 2 * np.abs(multipliers) + np.sqrt(penalties * size / _PENALTY) * 1e-2
    return place.T, multipliers[:, :1], prices[:, :1], bool(spectrum[0] > _STRICT)
