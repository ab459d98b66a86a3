"""Follow roots of the homotopy in `system` from t = 0 to t = 1: Runge-Kutta predicts, Newton corrects.

WIDTH paths advance together, each with its own step, and a finished lane takes the next path. The
tracker proves nothing: a path may be lost or may jump to its neighbour, and the proof notices both.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from marx_problems.enumeration.lanes import WIDTH, constant, load, store
from marx_problems.enumeration.system import ResonanceSystem
from marx_problems.ladder import Floats
from moment_relax.runtime.compilation import compiler

ARC = 0.83
"""Paths follow t = u + ARC i u (1 - u), because roots collide at real values of t."""

FIRST_STEP = 0.02
LEAST_STEP = 1e-14
"""A step in u below this no longer moves t: the path is given up."""

MOST_STEPS = 20_000
"""A path that is still under way after so many steps is given up; most need about 30."""

PREDICTION_TOLERANCE = 1e-2
"""The largest relative first Newton correction that a step may need."""

CONTRACTION_TOLERANCE = 3e-2
"""The largest ratio of the second correction to the first. The ratio estimates the prediction's
error over the distance to the nearest other path."""

NOISE = 1e-10
"""Corrections below this may be rounding error, so their ratio says nothing."""

_compiled = compiler(nogil=True, error_model="numpy")


def track(
    system: ResonanceSystem, paths: NDArray[np.int64], caution: float = 1.0
) -> tuple[NDArray[np.complex128], Floats]:
    """Return where each path ended and the u that it reached; ``caution`` divides the tolerances."""
    n = system.size
    ends = np.empty((len(paths), n), dtype=complex)
    reached = np.empty(len(paths))
    order = system.permutations(paths)
    vectors = tuple(_rows(n) for _ in range(7))
    work = (_rows(n), _rows(n), _rows(n * (n + 2)), _rows(2 * n))
    constants = (system.diagonal, system.nodes[order], system.offsets[order])
    _track(constants, caution, ends, reached, vectors, work, _rows(2), np.zeros((4, WIDTH)))
    return ends, reached


def _rows(count: int) -> Floats:
    """Rows of lanes that start on a cache line."""
    memory = np.zeros(count * 2 * WIDTH + 8)
    start = -memory.ctypes.data // 8 % 8
    return memory[start : start + count * 2 * WIDTH].reshape(count, 2, WIDTH)


@_compiled
def _linearize(
    diagonal: Floats, work: tuple[Floats, ...], k: Floats, t: Floats, correction: Floats, tangent: Floats
) -> None:
    """Solve J correction = -H and J tangent = -dH/dt at (k, t).

    With a_i = B_ii - mu k_i, leading minors P_(i+1) = a_i P_i - t P_(i-1) and trailing minors Q_i,
    the determinant has the derivatives -mu P_i Q_(i+1) in k_i and -sum P_(i-1) Q_(i+1) in t.

    Lanes cannot pivot apart. Instead each orders its equations so that J starts out diagonal; a
    complex pivot is then rarely small, and a spoilt step is rejected like any other.
    """
    nodes, offsets, matrix, minors = work
    n = len(diagonal)
    width = n + 2
    zero, one = constant(0.0), constant(1.0)
    for j in range(n):
        mu = load(nodes, j)
        before, leading = zero, one
        for i in range(n):
            a = constant(diagonal[i]) - mu * load(k, i)
            store(minors, i, leading)
            store(minors, n + i, a)
            before, leading = leading, a * leading - t * before
        slope = load(offsets, j)
        inverse = one / mu
        store(matrix, j * width + n, (leading - t * slope) * inverse)
        after, trailing = zero, one
        for i in range(n - 1, -1, -1):
            minor = load(minors, i)
            store(matrix, j * width + i, minor * trailing)
            slope = slope + minor * after
            after, trailing = trailing, load(minors, n + i) * trailing - t * after
        store(matrix, j * width + n + 1, zero - slope * inverse)

    for p in range(n):
        inverse = one / load(matrix, p * width + p)
        for i in range(p + 1, width):
            store(matrix, p * width + i, load(matrix, p * width + i) * inverse)
        for j in range(p + 1, n):
            factor = load(matrix, j * width + p)
            for i in range(p + 1, width):
                entry = load(matrix, j * width + i) - factor * load(matrix, p * width + i)
                store(matrix, j * width + i, entry)
    for j in range(n - 1, -1, -1):
        first, second = load(matrix, j * width + n), load(matrix, j * width + n + 1)
        for i in range(j + 1, n):
            entry = load(matrix, j * width + i)
            first = first - entry * load(correction, i)
            second = second - entry * load(tangent, i)
        store(correction, j, first)
        store(tangent, j, second)


@_compiled
def _step(diagonal: Floats, vectors: tuple[Floats, ...], work: tuple[Floats, ...], times: Floats) -> None:
    """From k at times[0], make a trial point at times[1], with its tangent and two relative corrections."""
    k, velocity, trial, tangent, total, first, second = vectors
    n = len(diagonal)
    start = load(times, 0)
    h = load(times, 1) - start
    for i in range(n):
        store(tangent, i, load(velocity, i))
        store(total, i, load(velocity, i))
    for stage in range(3):
        advance = h * constant(0.5 if stage < 2 else 1.0)
        for i in range(n):
            store(trial, i, load(k, i) + advance * load(tangent, i))
        _linearize(diagonal, work, trial, start + advance, first, tangent)
        for i in range(n):
            store(total, i, load(total, i) + constant(2.0 if stage < 2 else 1.0) * load(tangent, i))
    for i in range(n):
        store(trial, i, load(k, i) + h * constant(1 / 6) * load(total, i))
    for correction in (first, second):
        _linearize(diagonal, work, trial, load(times, 1), correction, tangent)
        for i in range(n):
            store(trial, i, load(trial, i) + load(correction, i))
            store(correction, i, load(correction, i) / load(trial, i))


@_compiled
def _track(
    constants: tuple[Floats, Floats, Floats],
    caution: float,
    ends: NDArray[np.complex128],
    reached: Floats,
    vectors: tuple[Floats, ...],
    work: tuple[Floats, ...],
    times: Floats,
    state: Floats,
) -> None:
    """Keep the lanes busy. Each path opens and closes with a step of length 0: a tangent, and a polish."""
    diagonal, nodes, offsets = constants
    k, velocity, trial, tangent, _, first, second = vectors
    u, h, steps, held = state[0], state[1], state[2], state[3]  # held: the path's number + 1, or 0
    n = len(diagonal)
    started = finished = 0
    while finished < len(ends):
        for lane in range(WIDTH):
            if held[lane] == 0 and started < len(ends):
                for i in range(n):
                    work[0][i, 0, lane] = nodes[started, i]
                    work[1][i, 0, lane] = offsets[started, i]
                    k[i, 0, lane] = diagonal[i] / nodes[started, i]
                    k[i, 1, lane] = velocity[i, 0, lane] = velocity[i, 1, lane] = 0.0
                started += 1
                u[lane] = h[lane] = steps[lane] = 0.0
                held[lane] = started
            for end in range(2):
                at = min(1.0, u[lane] + end * h[lane])
                times[end, 0, lane] = at
                times[end, 1, lane] = ARC * at * (1 - at)

        _step(diagonal, vectors, work, times)

        for lane in range(WIDTH):
            if held[lane] == 0:
                continue
            error = remainder = 0.0
            for i in range(n):
                error += first[i, 0, lane] ** 2 + first[i, 1, lane] ** 2
                remainder += second[i, 0, lane] ** 2 + second[i, 1, lane] ** 2
            error, remainder = np.sqrt(error), np.sqrt(remainder)
            excess = caution * error / PREDICTION_TOLERANCE
            if remainder > NOISE:
                excess = max(excess, caution * remainder / (error * CONTRACTION_TOLERANCE))
            if not np.isfinite(error + remainder):
                excess = np.inf
            polished = u[lane] == 1.0
            taken = times[1, 0, lane] - u[lane]
            if excess <= 1.0:
                u[lane] = times[1, 0, lane]
                for i in range(n):
                    for part in range(2):
                        k[i, part, lane] = trial[i, part, lane]
                        velocity[i, part, lane] = tangent[i, part, lane]
            # Runge-Kutta's error grows as the fifth power of the step.
            growth = min(2.5, max(0.25, 0.7 * excess**-0.2))
            h[lane] = FIRST_STEP if steps[lane] == 0 else taken * growth
            steps[lane] += 1
            if polished or (u[lane] < 1.0 and (h[lane] < LEAST_STEP or steps[lane] > MOST_STEPS)):
                path = int(held[lane]) - 1
                for i in range(n):
                    ends[path, i] = complex(k[i, 0, lane], k[i, 1, lane])
                reached[path] = u[lane]
                held[lane] = 0
                finished += 1
