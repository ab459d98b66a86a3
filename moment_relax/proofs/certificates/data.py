"""What a search found toward a proof, as data. `certify` turns it into the checker's steps."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import fmpq

from moment_relax.algebra.intervals import intersection
from moment_relax.algebra.permutations import Permutation
from moment_relax.algebra.polynomial import Floats, Indices, Monomial, Polynomial, Squares
from moment_relax.algebra.twins import Twins
from moment_relax.checker import format
from moment_relax.exact.ball import Distance
from moment_relax.exact.box import Box
from moment_relax.exact.homogenization import Chart
from moment_relax.exact.lifting import Lifting
from moment_relax.exact.resolution import Resolution
from moment_relax.model.program import Program
from moment_relax.presolve.circles import OnCircles
from moment_relax.presolve.strengthening import Fact
from moment_relax.relaxation.linear.lines import Line
from moment_relax.relaxation.linear.rows import AffineForm, Cut


@dataclass(frozen=True, eq=False)
class Square:
    """The term ``weight * (product of facts) * |factor.T @ basis(z)|^2``, which is never negative.

    With a matrix fact G of size k (then the only fact), ``factor`` has k * len(basis) rows, row
    ``i * len(basis) + a`` for entry i and monomial a, and the term is
    ``weight * trace(factor.T @ kron(G, basis basis^T) @ factor)``.
    """

    facts: tuple[Fact, ...]
    weight: fmpq
    basis: tuple[Monomial, ...]
    factor: Floats


@dataclass(frozen=True, eq=False)
class Gram:
    """Like a `Square`, but exact: ``face @ matrix @ face.T`` takes the place of ``factor @ factor.T``.

    The matrix must be positive semidefinite. Both are tuples of rows.
    """

    facts: tuple[Fact, ...]
    basis: tuple[Monomial, ...]
    face: tuple[tuple[fmpq, ...], ...]
    matrix: tuple[tuple[fmpq, ...], ...]


@dataclass(frozen=True, eq=False)
class Multiple:
    """The term ``multiplier(z) * fact``, which vanishes: the fact is an equation, or an inequality
    whose opposite is also a constraint."""

    fact: Fact
    multiplier: Polynomial


@dataclass(frozen=True, eq=False)
class Tangent:
    """A linear inequality that follows from a second-order cone, for a variable w.

    The ``cone`` is a positive multiple of ``w^2 - sum of a p^2`` over the squares, less at most a form
    whose diagonal is dominant. ``sign`` shows w >= 0.
    With a u for each square in ``direction``, and ``sum of a u^2 <= 1``, the `polynomial` is at least 0.
    """

    cone: Fact
    sign: Fact
    variable: int
    squares: Squares
    direction: tuple[fmpq, ...]

    @cached_property
    def polynomial(self) -> Polynomial:
        """``w - sum of a u p``."""
        parts = (p * (-a * u) for (a, p), u in zip(self.squares, self.direction, strict=True))
        return Polynomial(Polynomial.sum([Polynomial.variable(self.variable), *parts]).terms)


@dataclass(frozen=True, eq=False)
class Lemma:
    """A certificate that another one rests on. It must prove ``level`` exactly; None is infeasibility."""

    level: fmpq | None
    certificate: CertificateData


@dataclass(frozen=True, eq=False)
class Horizon:
    """A stage in the derivation of a box: on the chart's sphere, no point comes closer to infinity than
    the lemma's level. See `exact.homogenization`."""

    chart: Chart
    cutoff: fmpq | None
    lemma: Lemma


@dataclass(frozen=True, eq=False)
class Ball:
    """A stage in the derivation of a box: the lemma bounds the distance of the points up to the cutoff."""

    distance: Distance
    cutoff: fmpq | None
    lemma: Lemma


@dataclass(frozen=True, eq=False)
class OneSign:
    """A stage in the derivation of a box: the variable stands for a polynomial, and the lemma bounds ``sign``
    times that from below."""

    variable: int
    sign: int
    lemma: Lemma

    def box(self, old: Box) -> Box:
        ranges, level = old.ranges, self.lemma.level
        assert level is not None
        new = intersection(ranges[self.variable], (level, None) if self.sign > 0 else (None, -level))
        ranges[self.variable] = new or ranges[self.variable]
        return Box.of(ranges)


class Floor(NamedTuple):
    """The lemma is about the constraints in only these variables, which it numbers from 0."""

    variables: tuple[int, ...]
    lemma: Lemma

    def moved(self, polynomial: Polynomial) -> Polynomial:
        return polynomial.substitute(list(map(Polynomial.variable, self.variables)))

    @staticmethod
    def added(floors: tuple[Floor, ...], program: Program) -> Program:
        """The program with what they prove as its last inequalities."""
        proved = (
            own.moved(own.lemma.certificate.program.objective) - (own.lemma.level or 0) for own in floors
        )
        return replace(program, inequalities=(*program.inequalities, *proved))


@dataclass(frozen=True, eq=False)
class ByCircles:
    """The last stage of a derivation: the certificate bounds the relaxation on circles, with its floors."""

    circles: OnCircles
    floors: tuple[Floor, ...]
    certificate: CertificateData


@dataclass(frozen=True, eq=False)
class WithinTurns:
    """The only stage of a derivation: the certificate bounds the program with the bounds of these steps."""

    periods: tuple[format.Period, ...]
    certificate: CertificateData

    @staticmethod
    def bounded(program: Program, periods: tuple[format.Period, ...]) -> Program:
        sides = (
            side
            for x, low, high, _ in periods
            for side in (Polynomial.variable(x) - low, high - Polynomial.variable(x))
        )
        return replace(program, inequalities=(*program.inequalities, *sides))


@dataclass(frozen=True, eq=False)
class WithSteps:
    """The last stage of a derivation: the certificate bounds the program with the inequalities of these
    steps. They keep an image of each point under its symmetries, or hold on the graph of a function."""

    steps: tuple[format.Mirror | format.Order | format.Estimate, ...]
    certificate: CertificateData


@dataclass(frozen=True, eq=False)
class Exhaustion:
    """A stage in the derivation of a box: exact elimination finds no point at or below the cutoff."""

    cutoff: fmpq | None


@dataclass(frozen=True, eq=False)
class Limits:
    """A stage in the derivation of a box: the lemma bounds a program that has the limits at the poles as
    points, and so no point is below the cutoff. See `exact.resolution`."""

    resolution: Resolution
    cutoff: fmpq
    lemma: Lemma


class Narrowing(NamedTuple):
    """A step in a tree: each of these ends takes its value in turn, for its reason. See `exact.sides`.

    The reason 2r is row r of the lifting, 2r + 1 the negative of that equation, and ~c the product or the
    function in column c.
    """

    sides: Indices
    values: Floats
    reasons: Indices


class RowCombination(NamedTuple):
    """A step in a tree: a weighted sum of rows, which gives these ends their values, or holds nowhere.

    The source r is row r of the lifting, or after those a cut. ``~(2c + is_special)`` is an `envelope` of
    column c, whose roots are the next two of ``roots``. The last weights are those of the ``lines``.
    """

    sources: Indices
    weights: Floats | tuple[fmpq, ...]
    roots: Floats
    sides: Indices
    values: Floats
    lines: tuple[Line, ...] = ()


class SplitCut(NamedTuple):
    """A step in a tree's root. The ``whole`` form s takes only whole values, so -s >= 0 or s - 1 >= 0.

    In either case, the cut is at least that form times its weight, plus its sum of rows.
    """

    cut: Cut
    whole: AffineForm
    weights: tuple[float, float]
    sums: tuple[RowCombination, RowCombination]


class CutoffStep(NamedTuple):
    """A step in a tree: the points whose t is above this are set aside. Their bound needs no proof."""

    value: float


class Relaxed(NamedTuple):
    """A step in a tree: the lemma bounds the program as it is `restricted` with these arguments."""

    most_values: int
    cuts: tuple[tuple[int, ...], ...]
    lemma: Lemma


class Split(NamedTuple):
    """The column is at most ``below`` in the first part, and at least ``above`` in the second."""

    column: int
    below: float
    above: float


class ZeroFactor(NamedTuple):
    """The product in this column is 0. So is its first factor in the first part, and its other in the
    second."""

    column: int


TreeStep = Narrowing | RowCombination | SplitCut | CutoffStep | Relaxed


class Mirror(NamedTuple):
    """The program `is_mirrored` by these sums. So this variable may be taken as at least half of its sum."""

    variable: int
    sums: tuple[fmpq, ...]


class Branch(NamedTuple):
    """A node of a tree: the steps that narrow its box, and how it is divided, unless it is a leaf."""

    steps: tuple[TreeStep, ...]
    division: Split | ZeroFactor | None


@dataclass(frozen=True, eq=False)
class TreeProof:
    """A bound by branching: the least that the value t can be in any leaf.

    Each node is followed by the nodes of its first part, and then by those of its second. With a
    ``mirror``, the root holds only half of the points.
    """

    lifting: Lifting
    nodes: tuple[Branch, ...]
    mirror: Mirror | None = None


class Leaf(NamedTuple):
    """A box of a subdivision, on which the objective is at least the level, or else a constraint fails.

    Attributes:
        row: 0 for the objective, and then each inequality, each equation, and the negative of each equation.
        around: The centres and the radii of an expansion that shows it; None if intervals do.
        is_constant: For each of the proof's ``extremes``, whether it is taken as an unknown constant.
        tangents: Where each written square of the objective gives way to its tangent.
        multipliers: For each of the proof's ``rows``, how much of it is taken from the objective; and then
            for each of its ``hinges``, how much of its weight goes to the second piece.
        squares: Affine forms, in units of the radii, whose squares are taken from the expansion.
    """

    row: int
    around: Floats | None = None
    is_constant: np.ndarray | None = None
    tangents: Floats | None = None
    squares: Floats | None = None
    multipliers: Floats | None = None


@dataclass(frozen=True, eq=False)
class SubdivisionProof:
    """A bound by splitting only the variables that are not defined. The nodes are in a `TreeProof`'s order.

    The objective is some rest plus the ``squares``, which are weights and polynomials. The ``rows`` number
    some of the stated inequalities and equations. The other fields are those of a `Tape`.
    """

    squares: Squares
    rows: tuple[int, ...]
    nodes: tuple[Split | Leaf, ...]
    restated: dict[tuple[int, int], Squares] = field(default_factory=dict)
    extremes: tuple[int, ...] = ()
    hinges: tuple[tuple[int, fmpq], ...] = ()


@dataclass(frozen=True, eq=False)
class Quotient:
    """One fraction of the objective, as it was stated, and what is proved of it.

    Attributes:
        sign: That of the denominator at the feasible points where it is not zero; 0 if it is not known.
        signed: Shows that ``sign`` times the denominator, less its square factors, is at least 0.
        ends: Lower bounds of the fraction and of its negative, where they are used.
    """

    numerator: Polynomial
    denominator: Polynomial
    sign: int = 0
    signed: Lemma | None = None
    ends: tuple[Lemma | None, Lemma | None] = (None, None)


@dataclass(frozen=True, eq=False)
class Fractions:
    """Minimize the objective of ``base`` plus the quotients; if ``lifted``, each is a new variable."""

    base: Program
    quotients: tuple[Quotient, ...]
    lifted: bool = False


@dataclass(frozen=True, eq=False)
class CertificateData:
    """The multipliers behind a bound or an infeasibility.

    Up to a small residual, which `verify` bounds rigorously,

        (1 + |z|^2)^power * (objective - level * denominator) = sum of squares + sum of multiples

    for a bound, and ``-1 = sum of squares + sum of multiples`` for an infeasibility (``level`` is None).

    The program is the user's own, exact, and negated when ``sense`` is "max". Its variables are
    ``x[i] = images[i](z)``. Each z[j] is an affine function of the one variable ``x[kept[j]]``; the other
    images follow from the linear equations, from pairs of opposite linear inequalities, and from
    variables that the box fixes. ``box`` holds every feasible point whose value is at most ``cutoff``
    (every feasible point when that is None), so the bound proved is at most the cutoff.

    ``derivation`` proves the box, as in `Enclosure`; in version 1 it is None, and the box is searched for
    again. ``grams`` count among the squares. With ``fractions``, the program stands for that problem.
    With ``sphere``, only the z listed there count in |z|. With a ``tree``, that proves the level on the box,
    and there is no identity; so it is with a ``subdivision``.
    With ``symmetries``, which permute both x and z, the identity holds on average over their group.
    So it is with ``twins``, whose means may stand in the bases of the squares.
    A ``tolerance`` only tells the reader that the program is the loosened one.

    ``_solved_level`` is the level at which a solver found the identity, before its residual was paid for.
    ``_point`` is the best point that was found. A certificate from a file of format 3 has that file's content
    in ``_saved``, in place of the fields from ``kept`` to ``tree``; the same goes for moment problems.
    """

    program: Program
    variables: tuple[str, ...]
    sense: str
    level: fmpq | None
    kept: tuple[int, ...]
    images: tuple[Polynomial, ...]
    box: Box
    cutoff: fmpq | None
    power: int
    squares: tuple[Square, ...]
    multiples: tuple[Multiple, ...]
    derivation: tuple[object, ...] | None = None
    grams: tuple[Gram, ...] = ()
    fractions: Fractions | None = None
    sphere: tuple[int, ...] | None = None
    tree: TreeProof | None = None
    tolerance: float = 0.0
    _solved_level: fmpq | None = None
    _point: Floats | None = None
    _saved: bytes | None = None
    subdivision: SubdivisionProof | None = None
    tangents: tuple[Tangent, ...] = ()
    symmetries: tuple[Permutation, ...] = ()
    twins: Twins | None = None


@dataclass(frozen=True, eq=False)
class MeasureData:
    """One measure of a moment problem: its integrand in the objective, and then in each constraint.

    The program of ``certificate`` has the support as its constraints, and as its objective the measure's
    integrand in the Lagrangian, up to a constant.
    """

    name: str
    integrands: tuple[Polynomial, ...]
    certificate: CertificateData


@dataclass(frozen=True, eq=False)
class MomentCertificateData:
    """The multipliers behind a bound of a moment problem, or its infeasibility (``level`` is None).

    The problem is to minimize ``constants[0]`` plus the integrals of the first integrands, negated when
    ``sense`` is "max". Constraint j, from 1, says that ``constants[j]`` plus the integrals of the integrands
    j is 0 if ``equations[j - 1]``, and otherwise at least 0. If each measure's

        integrands[0] - sum of multipliers[j - 1] * integrands[j]

    is nonnegative on its support, then the same combination of the constants is a bound. For an
    infeasibility the objective is left out, and that combination is positive.
    """

    sense: str
    level: fmpq | None
    constants: tuple[fmpq, ...]
    equations: tuple[bool, ...]
    multipliers: tuple[fmpq, ...]
    measures: tuple[MeasureData, ...]
    _atoms: tuple[tuple[int, ...], Floats] | None = None
    """How many each measure has; and in one array each one's weight and place, and then the unknowns."""
    _saved: bytes | None = None
    unknowns: tuple[tuple[str, tuple[fmpq, ...]], ...] = ()
    """Free numbers, each with its name and its coefficients, which go with the ``constants``."""
    matrices: tuple[tuple[tuple[int, ...], ...], ...] = ()
    """The constraints with these numbers are only the entries of semidefinite matrices."""
