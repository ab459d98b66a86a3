"""Convex designs that give up exact resonance, for when no exact solution is convex."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from marx_problems.circuit import Circuit
from marx_problems.design import K_RANGE, REGULAR, Design
from marx_problems.enumeration import all_solutions
from marx_problems.ladder import Floats, check_harmonics, check_stages, forward_differences, modes
from marx_problems.lowest import way_to_regular

MAX_STAGES = 20

ENUMERATED_STAGES = 8
"""Up to here it takes a second to list the exact solutions, and a convex one among them is the answer."""

STARTS = 8

OVERSHOOT = 1.0
"""How far a harmonic may rise above its target before it is penalized: up to the odd neighbour. Some
limit is needed, because the loss also tends to 0 as the parasitic capacitors vanish."""


def convex_design(n: int, harmonics: Iterable[int] | None = None) -> Design:
    """The convex design with the least transfer loss that a seeded local search finds near the harmonics.

    Up to 8 stages, it is a convex exact solution if there is one. Beyond, the search may miss those. The note
    says if the design is not exactly resonant.

    Args:
        n: The number of stages, 20 at most.
        harmonics: n distinct positive even integers; 2, 4, ..., 2n by default.

    Returns:
        A convex `Design`. Its loss is not proved least.

    Examples:
        >>> import marx_problems as marx
        >>> design = marx.convex_design(3, (4, 6, 8))  # these harmonics have no exact solution
        >>> design.is_convex, design.is_resonant
        (True, False)
    """
    check_stages(n, MAX_STAGES, "the search for a convex design would take minutes")
    target = check_harmonics(n, harmonics)
    exact = all_solutions(n, target)[:STARTS] if n <= ENUMERATED_STAGES else []
    if exact and exact[0].is_regular:
        return replace(exact[0], note=REGULAR)

    starts = [design.k for design in exact] + _parabolas(target)
    _, k = min((_descend(start, np.array(target)) for start in starts), key=lambda found: found[0])
    design = Design(k, target)
    if design.is_resonant:
        return replace(design, note=REGULAR)
    if Design(k).is_resonant:
        reached = ", ".join(f"{harmonic:.0f}" for harmonic in design.harmonics)
        return replace(design, note=f"Convex and without loss, but at other harmonics than asked: {reached}.")
    note = (
        f"Convex, but not exactly resonant: the harmonics are off by up to "
        f"{np.abs(design.harmonics - target).max():.2g}, and the transfer loss is {design.transfer_loss:.2g}."
    )
    return replace(design, note=note + way_to_regular(n))


def _parabolas(target: tuple[int, ...]) -> list[Floats]:
    """Seeded convex starts, each scaled so that its lowest harmonic is right."""
    rng = np.random.default_rng(0)
    place = np.linspace(0, 1, len(target))
    shapes = [1 + rng.uniform(0, 8) * (place - rng.uniform()) ** 2 for _ in range(STARTS)]
    return [shape * modes(shape)[0][0] / (target[0] ** 2 - 1) for shape in shapes]


def _descend(start: Floats, target: np.ndarray) -> tuple[float, Floats]:
    """Fit the spectrum, then minimize the loss; return the cost and k.

    The unknowns are the first value, the first difference and the second differences of k, so that
    convexity is a set of bounds.
    """
    from scipy.optimize import least_squares

    unit = start.mean()
    lower = np.append([0, -np.inf], np.zeros(len(start) - 2))

    def ratios(shapes: Floats) -> Floats:
        steps = np.concatenate([shapes[..., :1], shapes[..., 1:].cumsum(axis=-1)], axis=-1)
        return np.maximum(unit * steps.cumsum(axis=-1), K_RANGE[0])

    def harmonics(shapes: Floats) -> Floats:
        return np.sqrt(1 + modes(ratios(shapes))[0])

    def mistuning(shapes: Floats) -> Floats:
        return np.log(harmonics(shapes) / target) / target

    def leftover(shapes: Floats) -> Floats:
        penalty = np.maximum(harmonics(shapes) - target - OVERSHOOT, 0)
        return np.concatenate([Circuit.nominal(ratios(shapes)).leftover(), penalty], axis=-1)

    shape = np.maximum(np.concatenate([start[:1], np.diff(start[:2]), np.diff(start, 2)]) / unit, lower)
    for residuals in (mistuning, leftover):
        jacobian = partial(forward_differences, residuals)
        fit = least_squares(residuals, shape, jacobian, bounds=(lower, np.inf), gtol=1e-15, max_nfev=100)
        shape = fit.x
    return fit.cost, ratios(shape)
