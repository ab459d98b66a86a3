"""Choose among the exact solutions: by row, by condition number, or by what the strays leave to be built."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from decimal import ROUND_DOWN, Context
from numbers import Integral
from operator import attrgetter

import numpy as np

from marx_problems.circuit import Circuit
from marx_problems.convex import MAX_STAGES
from marx_problems.design import REGULAR, Design
from marx_problems.enumeration import all_solutions, check_reach
from marx_problems.enumeration.solutions import MAX_STAGES as LISTED_STAGES
from marx_problems.generator import WIDEST_RATIO, nominal_capacitance
from marx_problems.ladder import Floats, check_harmonics
from marx_problems.lowest import way_to_regular
from marx_problems.regular import no_real_solution
from marx_problems.tuning import climb
from marx_problems.units import Values, parse_per_stage
from moment_relax import InputError

RULES = {
    "least-defect": ("convexity defect", attrgetter("convexity_defect", "spread")),
    "least-condition": ("condition number", attrgetter("condition")),
}

STARTS = 8
"""How many exact solutions, raised to the strays, start the search for the best that can be built."""


def choose_design(
    n: int,
    harmonics: Iterable[int] | None = None,
    *,
    solution: int | str = "least-defect",
    stray: Values = 0.0,
    capacitance: Values | None = None,
    progress: Callable[[str], None] | None = None,
) -> Design:
    """An exactly resonant design of your choice, among those that can be built.

    Up to 10 stages the choice is among all solutions. Beyond, it is among the few that Newton's method finds
    from seeded starts; each is proved to be exact, but the one chosen is not proved best.

    Args:
        n: The number of stages, 20 at most.
        harmonics: n distinct positive even integers; 2, 4, ..., 2n by default.
        solution: "least-defect" for the one closest to convex, "least-condition" for the least sensitive, or
            up to 10 stages a row of ``marx all``, counted from 1.
        stray: The capacitance to ground that each stage already has, or a list. No c_i may be lower.
        capacitance: The storage capacitors, as for `Generator`. A stray needs them for its scale.
        progress: Called with a line of text as the work advances.

    Returns:
        A `Design` with its ``enclosure``; its ``note`` tells how it was chosen. If the strays rule out every
        exact solution, it is the design of least loss that a local search finds, and is not resonant.

    Raises:
        NoRealSolution: No exact solution was found, whatever the strays.

    Examples:
        >>> import marx_problems as marx
        >>> round(marx.choose_design(7, solution="least-condition").condition, 4)
        1.0542
        >>> marx.choose_design(3, stray="1nF", capacitance="10nF").is_resonant
        False
    """
    check_reach(n, MAX_STAGES, ", and Newton's method seldom meets a real one")
    target = check_harmonics(n, harmonics)
    _check_solution(solution, n)
    floor = _floor(n, stray, capacitance)
    designs, complete = _candidates(target, progress)
    if not isinstance(solution, str):
        return _row(designs, solution, floor)
    buildable = [design for design in designs if np.all(design.k >= floor)]
    if not buildable:
        return _best_effort(designs, floor, complete)

    figure, key = RULES[solution]
    best = min(buildable, key=key)
    among = f"Of the {len(designs)} exact solutions{'' if complete else ' that were found'}"
    if floor.any():
        among += f", {len(buildable)} can be built with these strays; of those"
    note = f"{_kind(best)} {among}, this one has the least {figure}."
    if n > LISTED_STAGES:
        note += (
            " An interval enclosure proves that it is exact. It is not proved best: beyond "
            f"{LISTED_STAGES} stages, the solutions come from a local search by Newton's method."
        )
    else:
        note += f" It is row {designs.index(best) + 1} of the list."
        note += "" if complete else " The list could not be proved complete."
    if not designs[0].is_convex:
        note += way_to_regular(n)
    return replace(best, note=note)


def _check_solution(solution: int | str, n: int) -> None:
    if isinstance(solution, str) and solution in RULES:
        return
    if isinstance(solution, bool) or not isinstance(solution, Integral) or solution < 1:
        raise InputError(f"solution {solution!r} is not a row counted from 1, nor {' or '.join(RULES)}")
    if n > LISTED_STAGES:
        raise InputError(
            f"solution {solution}: there are no rows beyond {LISTED_STAGES} stages; use {' or '.join(RULES)}"
        )


def _floor(n: int, stray: Values, capacitance: Values | None) -> Floats:
    """The least k that can be built."""
    strays = np.broadcast_to(parse_per_stage(stray, "capacitance", n, "stray", zero=True), n)
    if capacitance is None:
        if strays.any():
            raise InputError("a stray needs the capacitance of the storage capacitors, to be compared with")
        return strays
    floor = strays / nominal_capacitance(parse_per_stage(capacitance, "capacitance", n))
    if floor.max() > WIDEST_RATIO:
        raise InputError(
            f"the stray of stage {floor.argmax() + 1} is {floor.max():.3g} times c; it must be at most "
            f"{WIDEST_RATIO:g} times that"
        )
    return floor


def _candidates(target: tuple[int, ...], progress: Callable[[str], None] | None) -> tuple[list[Design], bool]:
    """At least one exact solution, and whether they are proved to be all."""
    if len(target) > LISTED_STAGES:
        from marx_problems.multistart import some_solutions

        if designs := some_solutions(target, progress or (lambda _: None)):
            return designs, False
        raise no_real_solution(target, proved=False)
    solutions = all_solutions(len(target), target, progress=progress)
    if not solutions:
        raise no_real_solution(target, proved=solutions.certified)
    boxes = [box if np.isfinite(box).all() else None for box in solutions.enclosures]
    designs = [Design(k, target, enclosure=box) for k, box in zip(solutions.k, boxes, strict=True)]
    return designs, solutions.certified


def _row(designs: Sequence[Design], row: int, floor: Floats) -> Design:
    if row > len(designs):
        raise InputError(f"solution {row} does not exist: the list ends at row {len(designs)}")
    design = designs[row - 1]
    if len(short := np.flatnonzero(design.k < floor)):
        raise InputError(
            f"solution {row} cannot be built: the stray of stage {short[0] + 1} is "
            f"{floor[short[0]] / design.k[short[0]]:.4g} times the capacitance that it needs"
        )
    return replace(design, note=f"{_kind(design)} It is row {row} of the {len(designs)} exact solutions.")


def _best_effort(designs: Sequence[Design], floor: Floats, complete: bool) -> Design:
    raised = np.maximum([design.k for design in designs], floor)
    starts = raised[np.argsort(Circuit.nominal(raised).transfer_loss())[:STARTS]]
    ends = np.array([climb(Circuit.nominal(start), floor) for start in starts])
    best = Design(ends[Circuit.nominal(ends).energy_roots["load"].argmax()], designs[0].target)
    room = max((design.k[floor > 0] / floor[floor > 0]).min() for design in designs)
    percent = Context(3, ROUND_DOWN).create_decimal(100 * room)
    note = (
        f"No exact solution {'' if complete else 'that was found '}can be built: each of the {len(designs)} "
        f"needs less than the stray in some stage. One would fit if the strays were "
        f"{percent:f}% of what they are, or c were larger in proportion. This design is the best that a "
        f"local search found, and is not proved best; its transfer loss is {best.transfer_loss:.2g}."
    )
    return replace(best, note=note)


def _kind(design: Design) -> str:
    return REGULAR if design.is_convex else "Exactly resonant, but not convex."
