"""Boxes of the free variables with their bounds, and the proof that they make up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from moment_relax.algebra.float_intervals import Intervals, below
from moment_relax.algebra.intervals import Interval
from moment_relax.algebra.polynomial import Floats, Indices
from moment_relax.proofs.certificates.data import Leaf, Split, SubdivisionProof
from moment_relax.proofs.quadratics import least_of, second_order_bound
from moment_relax.proofs.tape import Expansions, Tape, pairs
from moment_relax.runtime.work import NO_WORK, Work

_NARROWEST, _SHORTEST = 1e-13, 1e-40
"""A range is not split below the first, relatively, nor below the second."""


_WIDE = 1e3
"""A range whose ends differ by this factor is split at their geometric mean."""

_LAYER_WORK, _RANGE_WORK, _TERM_WORK = Work(5e-4), Work(6e-8), Work(4e-8)
"""For each layer of the tape; and for each box and node, with a range or a term of an expansion."""

_BY_SLOPES = 1.2
"""The weight of the residuals' slopes beside their curvature. Below 1, a frequency is cut into hundreds of
slices before an amplitude is split at all."""

_BY_PIECES = 3.0
"""The weight of the slopes of the pieces that meet in a kink."""

_IN_CACHE = 600_000
"""The most numbers in the expansions of one batch."""

MOST_NUMBERS = 30_000_000
"""With more in the record, there will be no certificate."""


@dataclass(frozen=True, eq=False)
class Boxes:
    """Each array has the boxes along its last axis.

    Attributes:
        nodes: Their numbers in the tree.
        bounds: No feasible point in the box has a lower value.
        bends: For each variable, how much of the curvature and of the residuals' slopes is in it.
        values: About that of a feasible point next to the centre; infinite if there seems to be none.
        tried: The size of the box, or of one above it, when a local solve last began in it.
    """

    low: Floats
    high: Floats
    nodes: Indices
    bounds: Floats
    bends: Floats
    values: Floats
    tried: Floats

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, index: Any) -> Boxes:
        return Boxes(*(getattr(self, own.name)[..., index] for own in fields(self)))

    def __add__(self, other: Boxes) -> Boxes:
        parts = ([getattr(boxes, own.name) for boxes in (self, other)] for own in fields(self))
        return Boxes(*(np.concatenate(own, axis=-1) for own in parts))

    @property
    def centres(self) -> Floats:
        return self.low / 2 + self.high / 2

    @property
    def is_wide(self) -> np.ndarray:
        """For each variable, whether it can be split."""
        return self.high - self.low > np.maximum(_NARROWEST * np.maximum(self.high, -self.low), _SHORTEST)


class Subdivider:
    """Splits boxes and bounds their parts. It records why each bound holds.

    Attributes:
        by_width: In choosing where to split, a variable's share of its first range counts this much beside
            its curvature.
        call_work: That of bounding no boxes. A ``batch`` of boxes takes about half as much again, and
            ``most`` is the largest.
    """

    def __init__(self, tape: Tape, box: Intervals, known: Sequence[Interval] = ()) -> None:
        """``known`` are proved ranges of all variables, which may keep a divisor from changing its sign."""
        self.by_width, self._signs = 0.05, _signs(tape, known) if known else None
        self._tape, self._box, self.nodes, self.work = tape, box, 1, NO_WORK
        self._widths = np.where(box.high > box.low, box.high - box.low, 1.0)[:, None]
        self._width = 1 + len(tape.free) + len(pairs(len(tape.free))[0])
        self.most = max(_IN_CACHE // (tape.size * self._width), 16)
        self.call_work = _LAYER_WORK * (tape.layer_count + 2)
        self._box_work = _TERM_WORK * (self._width * (tape.size + 20))
        self.batch = int(np.clip(self.call_work / self._box_work / 2, 4, 128))
        self._splits: dict[int, tuple[int, float, int]] = {}
        self._reasons: list[tuple[Indices, Floats, Indices, Indices, Any]] | None = []
        self._numbers = 0

    def root(self, prune_at: float) -> Boxes:
        low, high, far = self._box.low[:, None], self._box.high[:, None], np.array([np.inf])
        return self._bounded(Boxes(low, high, np.zeros(1, np.intp), -far, 0 * low, far, far), prune_at)

    def sizes(self, boxes: Boxes) -> Floats:
        """The largest share of a first range."""
        return ((boxes.high - boxes.low) / self._widths).max(axis=0)

    def parts(self, boxes: Boxes, prune_at: float) -> Boxes:
        """Each box must have a variable that `is_wide`. A few boxes are split several times."""
        boxes = self._halves(boxes)
        while 2 * len(boxes) <= self.batch and boxes.is_wide.any(axis=0).all():
            boxes = self._halves(boxes)
        return self._bounded(boxes, prune_at)

    def _halves(self, boxes: Boxes) -> Boxes:
        count, shares = len(boxes), (boxes.high - boxes.low) / self._widths
        scores = np.nan_to_num(boxes.bends / boxes.bends.max(axis=0)) + self.by_width * shares / shares.max(
            axis=0
        )
        chosen = np.where(boxes.is_wide, scores, -1.0).argmax(axis=0), np.arange(count)
        low, high = boxes.low[chosen], boxes.high[chosen]
        is_skewed = (low * high > 0) & (np.maximum(low / high, high / low) > _WIDE)
        places = np.where(is_skewed, np.copysign(np.sqrt(low * high), high), low / 2 + high / 2)
        places[(np.abs(places) < (high - low) / 8) & (low < 0) & (high > 0)] = (
            0.0  # where poles and kinks are
        )
        halves = replace(boxes + boxes, nodes=self.nodes + np.arange(2 * count).reshape(-1, 2).T.ravel())
        halves.high[chosen], halves.low[chosen[0], count + chosen[1]] = places, places
        halves.bends[np.tile(chosen[0], 2), np.arange(2 * count)] /= 2
        if self._reasons is not None:
            splits = zip(chosen[0].tolist(), places.tolist(), halves.nodes[:count].tolist(), strict=True)
            self._splits.update(zip(boxes.nodes.tolist(), splits, strict=True))
        self.nodes += 2 * count
        return halves

    def _bounded(self, boxes: Boxes, prune_at: float) -> Boxes:
        """By intervals, and then those that are left by their expansions."""
        tape, box = self._tape, Intervals(boxes.low, boxes.high)
        ranges, is_nowhere = tape.ranges(box)
        bounds = np.where(is_nowhere, np.inf, self._least(ranges))
        if self._signs is not None and (at_poles := bounds == -np.inf).any():
            bounds[at_poles] = self._least(tape.ranges(box[:, at_poles], self._signs)[0])
        rows = self._violated(ranges.high[tape.constraints] < 0, ranges.low[tape.constraints] > 0)
        bounds[rows > 0] = np.inf
        bends, values = np.zeros_like(box.low), np.full(len(boxes), np.inf)
        left, details = np.flatnonzero(bounds < prune_at), None
        self.work += self.call_work + _RANGE_WORK * (tape.size * len(boxes)) + self._box_work * len(left)
        if len(left):
            centres, radii = box.centre[:, left], box[:, left].radius
            kinks, pieces = marks = np.zeros((2, tape.size, len(left)), dtype=bool)
            nodes = tape.expansions(centres, radii, ranges[:, left], marks)
            rest, roots, constraints = nodes[tape.unhinged], nodes[tape.roots], nodes[tape.constraints]
            sides = nodes[np.append(tape.constraints, tape.leads)]
            found = second_order_bound(
                rest, roots, tape.weights, sides, tape.is_equation, hinge_weights=tape.hinge_weights
            )
            violated = (
                self._violated(least_of(-constraints) > 0, least_of(constraints) > 0)
                if tape.rows
                else 0 * left
            )
            # A bound above a constant objective is owed to the constraints alone.
            is_refuted = (found.least > ranges.high[tape.rest, left]) & tape.stated.has_constant_value
            least = np.where((violated > 0) | is_refuted, np.inf, found.least)
            is_better = least > bounds[left]
            bounds[left], rows[left] = np.maximum(least, bounds[left]), violated
            bends[:, left] = _bends(rest, roots, tape.weights, constraints)
            at = nodes.terms[0]
            holds = (np.abs(self._misses(at)) <= np.abs(constraints.slopes).sum(axis=0)).all(axis=0)
            if kinks.any():  # the expansions then lack the value, and the multipliers say little
                bends[:, left] += _BY_PIECES * _shares(
                    np.where(pieces, np.abs(nodes.slopes), 0.0).sum(axis=1)
                )
                steps = constraints.slopes * (self._misses(at) / (constraints.slopes**2).sum(axis=0))
                places = centres - radii * np.clip(np.nan_to_num(steps).sum(axis=1), -1.0, 1.0)
                at = tape.ranges(Intervals(places, places))[0].centre
            value = at[tape.rest] + (tape.weights * at[tape.roots] ** 2).sum(axis=0)
            value += np.abs(found.multipliers[: len(tape.rows)] * self._misses(at)).sum(axis=0)
            values[left] = np.where(holds & np.isfinite(value), value, np.inf)
            parts = np.stack([centres, radii]), kinks[tape.variables[tape.extremes]], *found[1:]
            details = [own[..., is_better] for own in parts]
            left = left[is_better]
        self._record(boxes.nodes, bounds, rows, left, details)
        return replace(boxes, bounds=np.maximum(bounds, boxes.bounds), bends=bends, values=values)

    def _misses(self, values: Floats) -> Floats:
        """For these values of the nodes, those of the constraints that fail, and 0 for the others."""
        at = values[self._tape.constraints]
        return np.where(self._tape.is_equation[:, None], at, np.minimum(at, 0.0))

    def _least(self, ranges: Intervals) -> Floats:
        tape = self._tape
        squares = below((tape.weights * ranges[tape.roots].least_size ** 2).sum(axis=0), len(tape.roots) + 3)
        return below(ranges.low[tape.rest] + squares)

    def _violated(self, is_negative: np.ndarray, is_positive: np.ndarray) -> Indices:
        """For each box, the `Leaf.row` of a constraint that fails on all of it, or else 0."""
        tape = self._tape
        rows = 1 + np.array(tape.rows, dtype=np.intp)[:, None]
        negated = (rows + len(tape.stated.equations)) * (is_positive & tape.is_equation[:, None])
        return np.maximum(rows * is_negative, negated).max(axis=0, initial=0)

    def _record(self, nodes: Indices, bounds: Floats, rows: Indices, expanded: Indices, details: Any) -> None:
        self._numbers += 30 * len(nodes) + sum(own.size for own in details or ())
        if self._reasons is None or self._numbers > MOST_NUMBERS:
            self.stop_recording()
        else:
            self._reasons.append((nodes, bounds, rows, expanded, details))

    def stop_recording(self) -> None:
        self._reasons, self._splits = None, {}

    def proof(self, least: float) -> SubdivisionProof | None:
        """That no feasible point is below this. No box that is still whole may have a lower bound."""
        if self._reasons is None:
            return None
        leaves = {}
        for nodes, bounds, rows, expanded, details in self._reasons:
            places = dict(zip(expanded.tolist(), range(len(expanded)), strict=True))
            for k in np.flatnonzero(bounds >= least).tolist():
                leaves[int(nodes[k])] = int(rows[k]), details, places.get(k)
        listed: list[Split | Leaf] = []
        waiting = [0]
        while waiting:
            if (node := waiting.pop()) in leaves:
                row, details, place = leaves[node]
                parts = [] if place is None else [own[..., place] for own in details[: 2 if row else None]]
                listed.append(Leaf(row, *parts))
            else:
                variable, value, first = self._splits[node]
                listed.append(Split(self._tape.free[variable], value, value))
                waiting += [first + 1, first]
        tape = self._tape
        return SubdivisionProof(
            tape.squares,
            tuple(tape.rows),
            tuple(listed),
            tape.restated,
            tuple(tape.extremes),
            tuple((own.variable, weight) for own, weight in tape.hinges),
        )


def _signs(tape: Tape, known: Sequence[Interval]) -> Intervals | None:
    """For each node, the half-line of its divisor, or else the whole line. None if no divisor has a sign."""
    signs = Intervals(np.full(tape.size, -np.inf), np.full(tape.size, np.inf))
    for node, divisor in tape.divisors.items():
        low, high = known[divisor]
        if low is not None and low >= 0:
            signs.low[node] = 0.0
        elif high is not None and high <= 0:
            signs.high[node] = 0.0
    return signs if np.isfinite([signs.low, signs.high]).any() else None


def _shares(sizes: Floats) -> Floats:
    return np.fmax(sizes / sizes.sum(axis=0), 0.0)


def _bends(rest: Expansions, roots: Expansions, weights: Floats, constraints: Expansions) -> Floats:
    """For each variable, what a split is worth: mainly its share of the terms that make the bounds loose."""
    (i, j), variables = pairs(rest.count), np.arange(rest.count)[:, None]
    holds = 1.0 * (i == variables) + (j == variables)
    reach = np.abs(roots.terms[: 1 + roots.count]).sum(axis=0) * weights
    found = _shares(
        holds @ (np.abs(rest.curvatures) + np.fmax(np.abs(roots.curvatures) * reach, 0.0).sum(axis=1))
    )
    if len(weights):  # a half is pruned only if the residuals differ from one half to the other
        found += _BY_SLOPES * _shares(np.sqrt((roots.slopes**2 * weights).sum(axis=1)))
    if len(constraints.third):
        sizes = np.abs(constraints.slopes) + np.tensordot(holds, np.abs(constraints.curvatures), 1)
        found += _shares(sizes).sum(axis=1)
    return found
