"""A program's functions of its free variables, on many boxes at once: as intervals, and to the second order.

The checker's ``enclose`` step makes the same bounds in exact arithmetic. These are rounded outward, and so
are never the better ones. All arrays have the boxes along their last axis.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq
from scipy import sparse

from moment_relax.algebra.float_intervals import LEAST, Intervals
from moment_relax.algebra.polynomial import (
    Floats,
    Indices,
    Monomial,
    Polynomial,
    Squares,
    rational,
    sum_of_squares,
)
from moment_relax.functions import Itself, Smooth
from moment_relax.model.definitions import Definition
from moment_relax.model.program import Program
from moment_relax.runtime.clock import checkpoint, checkpoints
from moment_relax.runtime.rounding import SLACK, error_of


@lru_cache(maxsize=64)
def pairs(count: int) -> tuple[Indices, Indices]:
    """The i <= j of the quadratic terms, in their order."""
    return np.triu_indices(count)  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class Expansions:
    """Functions of d in the unit box, each as its Taylor polynomial of degree 2 at 0 and bounds on the rest.

    Attributes:
        count: That of the variables.
        terms: Along the first axis: the constant, the slopes, and the coefficients of the `pairs`.
        third: At least a sixth of each third derivative on the box, in directions with entries up to 1. It is
            not finite where the function is not smooth.
        error: At least the sum of the terms' errors.
    """

    count: int
    terms: Floats
    third: Floats
    error: Floats

    def __getitem__(self, index: Any) -> Expansions:
        return Expansions(self.count, self.terms[:, index], self.third[index], self.error[index])

    def __setitem__(self, index: Any, new: Expansions) -> None:
        self.terms[:, index], self.third[index] = new.terms, new.third * SLACK
        self.error[index] = new.error * SLACK + LEAST

    def __neg__(self) -> Expansions:
        return Expansions(self.count, -self.terms, self.third, self.error)

    @property
    def slopes(self) -> Floats:
        return self.terms[1 : 1 + self.count]

    @property
    def curvatures(self) -> Floats:
        return self.terms[1 + self.count :]

    def sizes(self) -> tuple[Floats, Floats, Floats]:
        """The sum of the terms' sizes; and the likes of ``third`` for the first and the second derivative."""
        slope, curvature = np.abs(self.slopes).sum(axis=0), np.abs(self.curvatures).sum(axis=0)
        second = curvature + 3 * self.third + self.error
        return np.abs(self.terms[0]) + slope + curvature, slope + curvature + second + self.error, second

    def within(self, known: Intervals) -> Intervals:
        """The part of these ranges that the terms allow."""
        reach = np.abs(self.terms[1:]).sum(axis=0) + self.third + self.error
        own = Intervals.around(self.terms[0], reach * _BALL_MARGIN)
        is_finite = np.isfinite(reach + self.terms[0])
        return known.within(np.where(is_finite, own.low, -np.inf), np.where(is_finite, own.high, np.inf))

    def times(self, other: Expansions, own_size: Floats, other_size: Floats) -> Expansions:
        """The sizes bound the two functions on the box."""
        (own, own_first, own_second), (others, first, second) = self.sizes(), other.sizes()
        terms = self.terms * other.terms[0]
        terms[1:] += other.terms[1:] * self.terms[0]
        terms[1 + self.count :] += mixed(self.slopes, other.slopes)
        third = own_size * other.third + own_first * second + own_second * first + self.third * other_size
        error = (own + self.error) * other.error + others * (self.error + error_of(4) * own)
        return Expansions(self.count, terms, third, error)

    def inside(self, function: Smooth, x: Intervals) -> Expansions:
        """As the argument of a function. The interval holds its values on the box."""
        size, first, second = self.sizes()
        centre = Intervals.around(self.terms[0], self.error)
        both = function.enclosures(
            Intervals(np.stack([centre.low, x.low]), np.stack([centre.high, x.high])), 3
        )
        (value, slope, curvature), errors = zip(
            *((own.centre, own.radius) for own in (f[0] for f in both[:3])), strict=True
        )
        terms = self.terms * slope
        terms[0] = value
        terms[1 + self.count :] += mixed(self.slopes, self.slopes * curvature)
        third = (
            both[1][1].size * self.third + (2 * both[2][1].size * second + both[3][1].size * first**2) * first
        )
        reach, linear = (
            size - np.abs(self.terms[0]) + error_of(len(terms)) * size,
            np.abs(self.slopes).sum(axis=0),
        )
        error = errors[0] + (errors[1] + error_of(4) * np.abs(slope)) * (reach + self.error)
        error += (errors[2] + error_of(4) * np.abs(curvature)) * (linear + self.error) ** 2
        error += self.error * (np.abs(slope) + np.abs(curvature) * (2 * linear + self.error))
        return Expansions(self.count, terms, np.where(x.low >= function.start, third, np.inf), error)

    def weighted(self, weights: Floats) -> Expansions:
        """The sum over the first axis. Each weight may have a few roundings, and one that is 0 leaves out."""
        is_used, sizes = weights != 0, np.abs(weights)
        terms = np.where(is_used, self.terms, 0.0)
        errors = self.error + error_of(len(weights) + 4) * np.abs(terms).sum(axis=0)
        third, error = (
            np.where(is_used, own * sizes, 0.0).sum(axis=0) * SLACK for own in (self.third, errors)
        )
        return Expansions(self.count, (terms * weights).sum(axis=1), third, error)

    def __add__(self, other: Expansions) -> Expansions:
        error = self.error + other.error + error_of(1) * np.abs(terms := self.terms + other.terms).sum(axis=0)
        return Expansions(self.count, terms, (self.third + other.third) * SLACK, error * SLACK)


def mixed(left: Floats, right: Floats) -> Floats:
    """The quadratic terms of the product of two linear forms."""
    i, j = pairs(len(left))
    terms = left[i] * right[j]
    terms[i < j] += left[j[i < j]] * right[i[i < j]]
    return terms


class _Weights(NamedTuple):
    """Weighted sums of earlier nodes. ``of_ends`` gives their two ends from the others' two ends."""

    matrix: sparse.csr_array
    sizes: sparse.csr_array
    of_ends: sparse.csr_array
    errors_of_ends: sparse.csr_array


class _Layer(NamedTuple):
    """Nodes of one kind, which rest only on those of earlier layers.

    The kind is a `Smooth` function, `_PRODUCT`, `_SQUARE`, a `_Weights`, or the side of an extreme with the
    number of its pieces. ``operands`` has a row for each operand.
    """

    kind: Any
    nodes: Indices
    operands: Indices


_PRODUCT, _SQUARE, _SUM = "product", "square", "sum"

_FLAT = 1e-4
"""An eigenvalue below this share of the largest gets no square."""

_BALL_MARGIN = 1 + 1e-4
"""The checker keeps a radius to 30 bits, so that of a wide ball grows a little with each operation."""


class Tape:
    """Node 0 is the number 1, and the next are the ``free`` variables, which are those that are not defined.

    Attributes:
        stated: The program without the constraints of its definitions.
        squares: Those that the objective was written with. It is the node ``rest`` plus the ``weights`` times
            the squares of the nodes ``roots``.
        rows: The numbers of the stated inequalities and equations that are not just bounds, and
            ``constraints`` their nodes.
        variables: The node of each variable.
        divisors: For the node of each reciprocal of a variable, that variable.
        restated: For the numbers of a defined variable and of one of its arguments, some squares. The
            argument is worked out as these and a rest, which gives it a far narrower range.
        extremes: The variables that are the largest or the least of several pieces.
        hinges: The extremes of two pieces that are convex terms of the rest. With the first piece of each in
            its place, the rest is the node ``unhinged``. Where a node of ``leads`` is negative, the second
            piece holds instead, which adds that node's size times the ``hinge_weights``.
        is_usable: Whether each coefficient is of a size that the rounding allows for.
    """

    def __init__(self, program: Program) -> None:
        defined = program.defined
        self.free, self.stated = program.undefined, program.without_implied()
        self._nodes: dict[Monomial, int] = {(): 0} | {(v,): 1 + k for k, v in enumerate(self.free)}
        self._depths, self.is_usable = [0] * len(self._nodes), True
        self._waiting: dict[tuple[int, Any], list[tuple[int, Any]]] = defaultdict(list)
        self.extremes = [own.variable for own in program.definitions if own.pieces[1:] and own.side]
        self.restated = _restated(program)
        for own in checkpoints(program.definitions):
            function, pieces = own.function, own.pieces
            if isinstance(function, Smooth):
                node = self._new(function, [self._of(pieces[0])])
            else:
                self.is_usable &= bool(own.side) or own.kind == "value"
                operands = [
                    self._of(p, self.restated.get((own.variable, k), ())) for k, p in enumerate(pieces)
                ]
                node = self._new((own.side, len(pieces)), operands) if pieces[1:] else operands[0]
            self._nodes[(own.variable,)] = node
        rest, self.squares = written_squares(program)
        self.rest, self.roots = (
            self._of(rest),
            np.array([self._of(p) for _, p in self.squares], dtype=np.intp),
        )
        self.weights = Polynomial({(k,): w for k, (w, _) in enumerate(self.squares)}).coefficients[:, None]
        self.is_usable &= bool(((self.weights > LEAST) & (self.weights < 1 / LEAST)).all())
        self.hinges = hinges = _hinges(program, rest)
        leads = [own.inequalities() for own, _ in hinges]
        self.unhinged = self.rest
        if hinges:
            self.unhinged = self._of(
                rest - Polynomial.sum(g * a for (_, a), (g, _) in zip(hinges, leads, strict=True))
            )
        self.leads = np.array([self._of(second - first) for first, second in leads], dtype=np.intp)
        self.hinge_weights = Intervals.of([(a, a) for _, a in hinges]).low[:, None]
        stated = (*self.stated.inequalities, *self.stated.equations)
        self.rows = [
            k for k, g in enumerate(stated) if g.degree > 1 or g.support[1:] or defined & {*g.support}
        ]
        self.constraints = np.array([self._of(stated[k]) for k in self.rows], dtype=np.intp)
        self.is_equation = np.array(self.rows, dtype=np.intp) >= len(self.stated.inequalities)
        self.variables = np.array([self._nodes[(v,)] for v in range(program.size)], dtype=np.intp)
        self.divisors = {
            self._nodes[(own.variable,)]: divisor
            for own in program.definitions
            if own.function.has_pole and (divisor := own.arguments[0].variable_number) is not None
        }
        self.size = len(self._depths)
        self._layers = [
            self._layer(key[1], self._waiting[key]) for key in sorted(self._waiting, key=lambda key: key[0])
        ]
        self.layer_count = len(self._layers)
        self._extremes = [(kind[0], *own) for kind, *own in self._layers if type(kind) is tuple]

    def _new(self, kind: Any, operands: Sequence[int], coefficients: Polynomial | None = None) -> int:
        self._depths.append(depth := 1 + max(map(self._depths.__getitem__, operands), default=0))
        self._waiting[depth, kind].append((len(self._depths) - 1, (operands, coefficients)))
        return len(self._depths) - 1

    def _of_monomial(self, monomial: Monomial) -> int:
        """Its beginning times its last variable, as in the checker."""
        if monomial not in self._nodes:
            for end in range(2, len(monomial) + 1):
                if (own := monomial[:end]) not in self._nodes:
                    left, right = self._nodes[own[:-1]], self._nodes[own[-1:]]
                    self._nodes[own] = self._new(_SQUARE if own[:-1] == own[-1:] else _PRODUCT, [left, right])
        return self._nodes[monomial]

    def _of(self, polynomial: Polynomial, squares: Squares = ()) -> int:
        if squares:
            rest = polynomial - sum_of_squares(squares)
            operands = [self._new(_SQUARE, [self._of(root)] * 2) for _, root in squares]
            weights = [*(weight for weight, _ in squares), *rest.terms.values()]
            operands += map(self._of_monomial, rest.terms)
            return self._new(_SUM, operands, Polynomial({(k,): w for k, w in enumerate(weights)}))
        operands = list(map(self._of_monomial, polynomial.terms))
        return (
            operands[0] if list(polynomial.terms.values()) == [1] else self._new(_SUM, operands, polynomial)
        )

    def _layer(self, kind: Any, members: list[tuple[int, Any]]) -> _Layer:
        checkpoint()
        nodes = np.array([node for node, _ in members], dtype=np.intp)
        operands, polynomials = zip(*(parts for _, parts in members), strict=True)
        if kind != _SUM:
            return _Layer(kind, nodes, np.array(operands, dtype=np.intp).T)
        counts = np.array(list(map(len, operands)))
        rows, columns = np.repeat(np.arange(len(nodes)), counts), np.fromiter(chain(*operands), np.intp)
        values = np.concatenate([p.coefficients for p in polynomials])
        self.is_usable &= bool(((np.abs(values) > LEAST) & (np.abs(values) < 1 / LEAST)).all())
        errors = error_of(counts + 2) * [not _is_one_rounding(p) for p in polynomials]

        def of_ends(entries: Floats) -> sparse.csr_array:
            places = (
                np.append(rows, rows + len(nodes)),
                np.append(*(columns + self.size * is_high for is_high in (values < 0, values > 0))),
            )
            matrix = sparse.csr_array((np.tile(entries, 2), places), (2 * len(nodes), 2 * self.size))
            matrix.eliminate_zeros()
            return matrix

        starts = np.append(0, counts.cumsum())
        matrix, sizes = (
            sparse.csr_array((own, columns, starts), (len(nodes), self.size))
            for own in (values, np.abs(values))
        )
        return _Layer(
            _Weights(matrix, sizes, of_ends(values), of_ends(np.abs(values) * errors[rows])), nodes, counts
        )

    def ranges(self, box: Intervals, arguments: Intervals | None = None) -> tuple[Intervals, np.ndarray]:
        """Of all nodes, where they are defined; and the boxes on which some function is defined nowhere.

        With ``arguments``, a range for the argument of each node, the result holds only at the points that
        keep to those. It is then of no use for `expansions`.
        """
        ends = np.zeros((2, self.size, box.low.shape[1]))
        found, is_nowhere = Intervals(*ends), np.zeros(box.low.shape[1], dtype=bool)
        ends[:, 0], found[1 : 1 + len(self.free)] = 1.0, box
        for kind, nodes, operands in self._layers:
            checkpoint()
            if isinstance(kind, _Weights):
                flat = ends.reshape(2 * self.size, -1)
                sums, errors = (
                    own.reshape(2, len(nodes), -1)
                    for own in (kind.of_ends @ flat, kind.errors_of_ends @ np.abs(flat))
                )
                found[nodes] = Intervals.rounded(sums[0] - errors[0], sums[1] + errors[1])
            elif isinstance(kind, Smooth):
                x = found[operands[0]]
                if arguments is not None:
                    x = x.within(arguments.low[nodes, None], arguments.high[nodes, None])
                found[nodes] = kind.enclosures(x, 0)[0]
                is_nowhere |= (x.high < kind.start).any(axis=0)
            elif isinstance(kind, tuple):
                ends[:, nodes] = (np.max if kind[0] > 0 else np.min)(ends[:, operands], axis=1)
            else:
                left = found[operands[0]]
                found[nodes] = left.square() if kind == _SQUARE else left * found[operands[1]]
        return found, is_nowhere

    def rival_pieces(self, values: Floats) -> tuple[Indices, Indices]:
        """For these values of the nodes: each piece that does not hold, after the one that does."""
        found = [np.zeros((2, 0), dtype=np.intp)]
        for side, _, operands in self._extremes:
            best = np.take_along_axis(operands, (side * values[operands]).argmax(axis=0)[None], axis=0)
            found.append(np.stack(np.broadcast_arrays(best, operands))[:, operands != best])
        return tuple(np.hstack(found))  # type: ignore[return-value]

    def expansions(
        self, centres: Floats, radii: Floats, ranges: Intervals, kinks: np.ndarray | None = None
    ) -> Expansions:
        """Of all nodes. They hold on the box that gave the ``ranges``, which must hold its centre.

        With ``kinks``, an extreme that may change its piece within the box is taken as an unknown constant,
        so the expansions bound values only, and no derivatives. The first row of that array then marks those
        nodes, and the second the nodes of their rival pieces.
        """
        count, boxes = centres.shape
        shape = self.size, boxes
        found = Expansions(
            count, np.zeros((1 + count + len(pairs(count)[0]), *shape)), np.zeros(shape), np.zeros(shape)
        )
        found.terms[0, 0], found.terms[0, 1 : 1 + count] = 1.0, centres
        found.terms[1 + np.arange(count), 1 + np.arange(count)] = radii
        for kind, nodes, operands in self._layers:
            checkpoint()
            if isinstance(kind, _Weights):
                terms = np.stack([kind.matrix @ own for own in found.terms])
                rounding = error_of(operands + 2)[:, None] * (kind.sizes @ np.abs(found.terms).sum(axis=0))
                found[nodes] = Expansions(
                    count, terms, kind.sizes @ found.third, kind.sizes @ found.error + rounding
                )
            elif isinstance(kind, Smooth):
                found[nodes] = found[operands[0]].inside(kind, ranges[operands[0]])
            elif isinstance(kind, tuple):
                _expand_extremes(found, ranges, _Layer(kind, nodes, operands), kinks)
            else:
                found[nodes] = found[operands[0]].times(found[operands[1]], *ranges[operands].size)
        return found

    def expanded(self, centres: Floats, radii: Floats, box: Intervals) -> tuple[Expansions, Expansions]:
        """The objective, and all nodes, on a box that holds the centres."""
        ranges = self.ranges(box)[0]
        nodes, sizes = self.expansions(centres, radii, ranges), ranges[self.roots].size
        roots = nodes[self.roots]
        return nodes[self.rest] + roots.times(roots, sizes, sizes).weighted(self.weights), nodes


def written_squares(program: Program) -> tuple[Polynomial, Squares]:
    """The objective's rest, and its squares with positive weights: as written, or of defined variables."""
    objective, defined = program.objective, program.defined
    rest, squares = objective.less_squares(lambda weight, _: weight > 0)
    if len(rest.terms) > len(objective.terms):
        rest, squares = objective, ()
    plain = {
        m: c for m, c in rest.terms.items() if c > 0 and len(m) == 2 and m[0] == m[1] and m[0] in defined
    }
    rest = Polynomial({m: c for m, c in rest.terms.items() if m not in plain})
    return rest, (*squares, *((c, Polynomial.variable(m[0])) for m, c in plain.items()))


def _is_one_rounding(polynomial: Polynomial) -> bool:
    """Whether its terms are exact in floats, and at most two. So x - 2 is exactly 0 at x = 2."""
    terms = zip(polynomial.terms.items(), polynomial.coefficients.tolist(), strict=True)
    return len(polynomial.terms) <= 2 and all(
        abs(c) == 1 or (not m and abs(x) < np.inf and rational(x) == c) for (m, c), x in terms
    )


def _hinges(program: Program, rest: Polynomial) -> list[tuple[Definition, fmpq]]:
    """Each with the size of its coefficient."""
    found = ((own, rest.coefficient((own.variable,)) * own.side) for own in program.definitions)
    return [(own, weight) for own, weight in found if weight > 0 and len(own.pieces) == 2]


def _restated(program: Program) -> dict[tuple[int, int], Squares]:
    """The squares in the pieces of each extreme, which may have variables of their own."""
    named = {p.variable_number for own in program.definitions if own.side for p in own.arguments}
    return {
        (own.variable, k): squares
        for own in program.definitions
        if own.side or (own.kind == Itself.name and own.variable in named)
        for k, piece in enumerate(own.pieces)
        if (squares := _squares_in(piece))
    }


def _squares_in(polynomial: Polynomial) -> Squares:
    """Those that it was written with; or for a convex or concave quadratic, those along its axes."""
    rest, squares = polynomial.less_squares(lambda weight, _: bool(weight))
    if (
        squares
        and rest.degree < polynomial.degree
        and {v for _, p in squares for v in p.support} <= {*polynomial.support}
    ):
        return squares
    if polynomial.degree != 2 or len(polynomial.terms) < 2 or not np.isfinite(polynomial.coefficients).all():
        return ()
    places = {variable: k for k, variable in enumerate(polynomial.support)}
    matrix, slopes = np.zeros((len(places), len(places))), np.zeros(len(places))
    for monomial, value in zip(polynomial.terms, polynomial.coefficients, strict=True):
        if monomial:
            (matrix if monomial[1:] else slopes)[tuple(map(places.__getitem__, monomial))] = value
    spectrum, axes = np.linalg.eigh(matrix / 2 + matrix.T / 2)
    is_curved = np.abs(spectrum) > _FLAT * np.abs(spectrum).max()
    spectrum, axes = spectrum[is_curved], axes[:, is_curved]
    roots = np.vstack([slopes @ axes / (2 * spectrum), axes]).T
    if len(set(np.sign(spectrum))) != 1 or not np.isfinite(roots).all():
        return ()
    monomials = [(), *((variable,) for variable in places)]
    return tuple(
        (rational(weight), Polynomial({m: rational(c) for m, c in zip(monomials, root, strict=True) if c}))
        for weight, root in zip(spectrum.tolist(), roots.tolist(), strict=True)
    )


def _expand_extremes(found: Expansions, ranges: Intervals, layer: _Layer, kinks: np.ndarray | None) -> None:
    """Each has the expansion of its piece, where that is the same on all of the box."""
    (side, _), nodes, operands = layer
    pieces = found[operands].within(ranges[operands])
    pieces = pieces if side > 0 else -pieces
    best, span = pieces.low.argmax(axis=0), Intervals(pieces.low.max(axis=0), pieces.high.max(axis=0))
    is_rival = pieces.high >= span.low
    is_kink = is_rival.sum(axis=0) != 1
    chosen = operands[best, np.arange(len(best))[:, None]], np.arange(best.shape[1])
    terms, third, error = found.terms[:, chosen[0], chosen[1]], found.third[chosen], found.error[chosen]
    if kinks is None:
        third[is_kink] = np.inf
    else:
        kinks[0, nodes] = is_kink
        kinks[1, operands] |= is_rival & is_kink
        terms[:, is_kink], third[is_kink] = 0.0, 0.0
        terms[0, is_kink], error[is_kink] = side * span.centre[is_kink], span.radius[is_kink] * _BALL_MARGIN
    found[nodes] = Expansions(found.count, terms, third, error)


@lru_cache(maxsize=2)
def tape_of(program: Program) -> Tape:
    return Tape(program)


@np.errstate(all="ignore")
def local_program(program: Program, x: Floats, kept: Sequence[int], widths: Floats) -> Program | None:
    """The program around a point, in the u of ``x[kept] + widths * u``; None unless it is smooth there.

    Its further variables stand for unknown numbers between -1 and 1, as `neighbourhood.contents` allows.
    """
    tape, size = tape_of(program), len(kept)
    places, radii = [tape.free.index(v) for v in kept], np.zeros((len(tape.free), 1))
    radii[places, 0] = widths
    objective, nodes = tape.expanded(centre := x[tape.free, None], radii, Intervals.around(centre, radii))
    number = {place: j for j, place in enumerate(places)}
    monomials = [
        (),
        *((k,) for k in range(len(tape.free))),
        *zip(*(own.tolist() for own in pairs(len(tape.free))), strict=True),
    ]
    found = []
    for k, own in enumerate([objective, *map(nodes.__getitem__, tape.constraints.tolist())]):
        if not (tape.is_usable and np.isfinite([*own.terms[:, 0], *own.third, *own.error]).all()):
            return None
        terms = {
            tuple(map(number.__getitem__, m)): c
            for m, c in zip(monomials, own.terms[:, 0].tolist(), strict=True)
            if c
        }
        unknown = size + k
        found.append(
            Polynomial(
                terms | {(j, j, j, unknown): own.third[0] for j in range(size)} | {(unknown,): own.error[0]}
            )
        )
    images = {v: Polynomial.constant(x[v]) for v in tape.free}
    images |= {v: images[v] + Polynomial.variable(j) * widths[j] for j, v in enumerate(kept)}
    expanded = dict(zip(tape.rows, found[1:], strict=True))
    stated, count = (*tape.stated.inequalities, *tape.stated.equations), len(tape.stated.inequalities)
    rows = tuple(
        g.substitute(images) if images.keys() >= {*g.support} else expanded[k] for k, g in enumerate(stated)
    )
    return Program(size, found[0], rows[:count], rows[count:])
