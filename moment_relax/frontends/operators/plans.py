"""Which relaxation is next. Within an order, the sites of a row may lie further and further apart, and the
whole level comes last. Steps that cost little more than the one before are passed over."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from moment_relax.algebra.words import WordAlgebra
from moment_relax.frontends.operators.layouts import Outline, algebra_for
from moment_relax.frontends.operators.presentation import Presentation, degree
from moment_relax.frontends.operators.rows import MOST_ROWS, Vocabulary
from moment_relax.frontends.operators.symmetry import Symmetries
from moment_relax.hierarchy.effort import CHEAP, Effort
from moment_relax.relaxation.assembly import Assembly
from moment_relax.relaxation.plans import PERMUTATIONS, Plan
from moment_relax.runtime.errors import InputError
from moment_relax.runtime.work import NO_WORK, Work
from moment_relax.sdp.backend import Cost
from moment_relax.sdp.shape import Blocks, Shape, Unknowns

WHOLE = math.inf
"""The reach of a whole level."""

_REACHES = (1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32, 48, 64)

PERMUTED_ROWS = 60
"""Permutations are looked for once a relaxation has so many rows."""

_MOST_CLASSIFIED = 30_000
"""A moment matrix with more rows is priced as one block."""

_LONG, _FEW_IMAGES = 5, 8
"""A problem is relaxed by cliques if it has sites the first far apart, and no letter has more images than the
second. Otherwise one matrix is better: it has all distant pairs, and the permutations keep it small."""

_INSTANT, _GROWTH = Work(0.3), 6.0
"""A step may cost the first, or the second times the last one."""

_WORTH_FIRST_ORDER = Work(30.0)

_ENTRIES_PER_MOMENT = 5.0

_PRODUCT_WORK, _ORBIT_WORK, _GRAM_WORK = Work(1.5e-5), Work(1e-4), Work(3e-7)
"""To build and check a block: for each product of two words; more if it has an orbit; and for each entry."""

_SCHUR_WORK, _ENTRIES_PER_COEFFICIENT = Work(1e-8), 12.0
"""A solve with split blocks, for each of their coefficients and each moment; and the entries of the
whole blocks for each such coefficient."""


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatorPlan(Plan):
    """Without an ``assembly``, its shape and cost are guesses. ``exact_work`` builds and checks it, and its
    split blocks have about so many ``coefficients``."""

    reach: float
    outline: Outline
    exact_work: Work
    coefficients: float
    assembly: Assembly | None = None


class Planner:
    """Keeps what it has worked out."""

    def __init__(self, presentation: Presentation, effort: Effort, *, may_permute: bool = True) -> None:
        self.presentation, self._effort, self._sparsity = presentation, effort, effort.options.sparsity
        self._may_permute = (
            may_permute and self._sparsity in ("auto", "symmetry") and not presentation.unbounded
        )
        self._vocabulary = Vocabulary(presentation)
        self._guesses: dict[tuple[int, float], OperatorPlan] = {}
        self._algebras: dict[Symmetries, WordAlgebra] = {}

    def orders(self) -> range:
        options, presentation = self._effort.options, self.presentation
        least = max(1, (degree(presentation.objective) + 1) // 2)
        full = max([least, *((degree(own) + 1) // 2 for own in presentation.constraints)])
        last = self._effort.highest_order or full + 10
        if last < least:
            raise InputError(f"order {last} is too low for the objective; the least is {least}")
        return range(options.order or min(full, last), last + 1)

    @cached_property
    def _signs(self) -> Symmetries:
        return Symmetries.of(self.presentation, signs=self._sparsity != "none", permutations=False)

    @cached_property
    def _group(self) -> Symmetries:
        return (
            Symmetries.of(self.presentation, signs=True, permutations=True)
            if self._may_permute
            else self._signs
        )

    @cached_property
    def _by_cliques(self) -> bool:
        if self._sparsity != "auto" or self._vocabulary.diameter < _LONG:
            return "correlative" in self._sparsity
        orbits = (self._group.closure([(x,)], self.presentation.rewriter) for x in self.presentation.letters)
        return all(len(own) <= _FEW_IMAGES for own in orbits)

    def reaches(self, order: int) -> list[float]:
        is_plain = self._effort.options.order is not None
        if self._sparsity not in ("auto", "none", "symmetry") and is_plain:
            return [1]
        if is_plain or self._sparsity in ("none", "symmetry") or (order == 1 and not self._by_cliques):
            return [WHOLE]
        diameter = max(self._vocabulary.diameter, 1)
        return [*(own for own in _REACHES if own < diameter), diameter, WHOLE]

    def _open_reaches(self, order: int, last: OperatorPlan | None) -> list[float]:
        """Distant pairs matter more than long words, so a high order does not give them up again."""
        reaches = self.reaches(order)
        if last is not None and last.order == order:
            return [own for own in reaches if own > last.reach]
        if last is not None and (
            last.reach < WHOLE if self._has_wide_cliques else order > 3 and not self._by_cliques
        ):
            return [own for own in reaches if own >= min(last.reach, self._vocabulary.diameter)]
        return reaches

    @property
    def _has_wide_cliques(self) -> bool:
        """Those of commuting sites, such as spins, gain more from their width than from the order."""
        return self._by_cliques and self._vocabulary.has_parties

    def following(self, order: int, last: OperatorPlan | None) -> OperatorPlan | None:
        """The plan of this order after the last one that was solved; None if the order has no more."""
        is_begun = last is not None and last.order == order
        allowed, chosen = max(_INSTANT, _GROWTH * (last.work if last else NO_WORK)), None
        for plan in (self._priced(self._guess(order, own), last) for own in self._open_reaches(order, last)):
            if last is not None and is_begun and plan.outline.cliques == last.outline.cliques:
                continue
            if chosen is not None and (plan.work > allowed or self._effort.refusal(plan)):
                break
            chosen = plan
        if chosen is None:
            return None
        has_longer = self._effort.highest_order != order and self._vocabulary.diameter > 2
        if is_begun and order < 3 and has_longer and chosen.work > CHEAP and not self._has_wide_cliques:
            return None  # words on three sites gain more
        return self.built(chosen)

    def _priced(self, plan: OperatorPlan, last: OperatorPlan | None) -> OperatorPlan:
        """If the last plan had fewer moments than its entries suggested, so will one of the same kind."""
        is_split = bool(plan.outline.symmetries.generators)
        if last is None or plan.outline.symmetries is not last.outline.symmetries or not is_split:
            return plan
        share = min(1.0, last.shape.moments / self._guess(last.order, last.reach).shape.moments)
        shape = self._shape(list(plan.shape.blocks), [share * plan.shape.moments], 0, is_split=True)
        return replace(plan, shape=shape, cost=self._cost(shape, plan.exact_work, plan.coefficients))

    def _cost(self, shape: Shape, exact_work: Work, coefficients: float) -> Cost:
        cost = self._effort.backend.cost(shape)
        return Cost(
            (cost.work + exact_work + _SCHUR_WORK * coefficients * shape.moments).nominal, cost.memory
        )

    def _guess(self, order: int, reach: float) -> OperatorPlan:
        if (order, reach) not in self._guesses:
            self._guesses[order, reach] = self._guessed(order, reach)
        return self._guesses[order, reach]

    def _guessed(self, order: int, reach: float) -> OperatorPlan:
        vocabulary, structure = self._vocabulary, []
        if reach == WHOLE:
            cliques = [vocabulary.level(order)]
        elif self._by_cliques:
            cliques, structure = vocabulary.cliques(order, int(reach)), ["correlative"]
        else:
            cliques, structure = [vocabulary.near(order, int(reach))], ["term"]
        largest = max(map(len, cliques))
        is_permuted = len(cliques) == 1 and PERMUTED_ROWS <= largest <= _MOST_CLASSIFIED
        symmetries = self._group if is_permuted and self._group.generators else self._signs
        structure += (
            [PERMUTATIONS] if symmetries.generators else ["symmetry"] * (symmetries.flips not in ((), (1,)))
        )
        outline = Outline(self.presentation, symmetries, order, cliques)
        if largest > _MOST_CLASSIFIED:
            sizes = [(min(largest, MOST_ROWS), min(largest, MOST_ROWS), 0)]
        else:
            sizes = [(len(own.words), own.orbits, own.clique) for own in outline.classes]
        moments = np.zeros(len(cliques))
        for rows, orbits, clique in sizes:
            moments[clique] += rows * orbits / 2 / _ENTRIES_PER_MOMENT
        blocks = [Blocks(orbits, rows / orbits, 1, order) for rows, orbits, _ in sizes]
        shape = self._shape(blocks, moments.tolist(), 0, is_split=bool(symmetries.generators))
        work, name = _exact_work(outline, sizes), "+".join(structure) or "none"
        coefficients = sum(rows**2 for rows, orbits, _ in sizes if orbits < rows) / _ENTRIES_PER_COEFFICIENT
        cost, layout = self._cost(shape, work, coefficients), lambda: self._assembled(outline).layout
        return OperatorPlan(
            order,
            name,
            shape,
            cost,
            layout,
            reach=reach,
            outline=outline,
            exact_work=work,
            coefficients=coefficients,
        )

    def _assembled(self, outline: Outline) -> Assembly:
        if outline.symmetries not in self._algebras:
            self._algebras[outline.symmetries] = algebra_for(self.presentation, outline.symmetries)
        return outline.assembled(self._algebras[outline.symmetries])

    def _shape(self, blocks: list[Blocks], moments: list[float], equations: int, *, is_split: bool) -> Shape:
        share = equations / len(moments)
        shape = Shape(tuple(blocks), tuple(Unknowns(own, max(own - share, 0), share) for own in moments))
        is_large = self._effort.backend.cost(shape).work > _WORTH_FIRST_ORDER
        return replace(
            shape, allows_first_order=is_large and not is_split and not self.presentation.unbounded
        )

    def built(self, plan: OperatorPlan) -> OperatorPlan:
        """With its matrices and their true cost; or as it is, if even a fraction of the guess is too much."""
        is_asked = self._effort.highest_order is not None
        hopeful = replace(plan, cost=Cost(plan.cost.seconds / 2, plan.cost.memory))
        if self._effort.memory_refusal(plan.shape, plan.order) or self._effort.refusal(
            hopeful, asked=is_asked
        ):
            return plan
        self._effort.report(f"order {plan.order}: building the relaxation", passing=True)
        outline, assembly = plan.outline, self._assembled(plan.outline)
        sdp, is_split = assembly.sdp, any(own.moves for own in outline.classes)
        owners = np.repeat(sdp.cliques, np.diff(sdp.shift.indptr[sdp.first_slot]))
        moments = [float(len(np.unique(sdp.shift.indices[owners == k]))) for k in range(len(outline.cliques))]
        blocks = [Blocks(size, 1, 1, plan.order) for size in sdp.sizes.tolist()]
        shape = self._shape(
            blocks, moments, min(sdp.equations.shape[0] - 1, len(sdp.cost)), is_split=is_split
        )
        cost = self._cost(shape, plan.exact_work, is_split * sdp.shift.nnz)
        return replace(plan, shape=shape, cost=cost, assembly=assembly)


def _exact_work(outline: Outline, sizes: list[tuple[int, int, int]]) -> Work:
    each = _PRODUCT_WORK + _ORBIT_WORK * bool(outline.symmetries.generators)
    return sum((each * rows * orbits / 2 + _GRAM_WORK * rows**2 for rows, orbits, _ in sizes), NO_WORK)
