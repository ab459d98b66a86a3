"""Certificate format 3. Each class is a JSON object with these keys; one that has a default may be left out.

Where one of several classes may stand, the key "kind" holds the class's name in lower case. Variables and
facts are named by their numbers, from 0. FORMAT.md says what each step proves.
"""

from __future__ import annotations

from typing import NamedTuple

from flint import fmpq

FORMAT, VERSION = "moment-relax certificate", 3

Monomial = tuple[int, ...]
"""Its variables in ascending order, each as often as its power: x0^2 x3 is (0, 0, 3)."""
Polynomial = dict[Monomial, fmpq]
"""No coefficient is 0."""
Polynomials = tuple[Polynomial, ...]
PolynomialMatrix = tuple[Polynomials, ...]
Numbers = tuple[fmpq, ...]
Matrix = tuple[Numbers, ...]
Indices = tuple[int, ...]
ByVariable = tuple[tuple[int, fmpq], ...]

ONE = fmpq(1)
UNIT: Polynomial = {(): ONE}


# What is stated


class Definition(NamedTuple):
    """The variable equals the function of the arguments. Where that has no value, no point is feasible."""

    variable: int
    function: str
    arguments: Polynomials
    degree: int = 1


class Domain(NamedTuple):
    """The real points with inequalities >= 0, equations = 0, positive > 0 and semidefinite matrices."""

    variables: tuple[str, ...]
    inequalities: Polynomials = ()
    equations: Polynomials = ()
    positive: Polynomials = ()
    matrices: tuple[PolynomialMatrix, ...] = ()
    integers: Indices = ()
    definitions: tuple[Definition, ...] = ()


class Problem(NamedTuple):
    """Optimize the objective plus each fraction p/q, where no q is 0. ``tolerance`` is only a remark."""

    sense: str
    objective: Polynomial
    domain: Domain
    fractions: tuple[tuple[Polynomial, Polynomial], ...] = ()
    tolerance: fmpq | None = None


class Measure(NamedTuple):
    name: str
    support: Domain
    integrands: Polynomials


class MomentProblem(NamedTuple):
    """Expression j is ``constants[j]`` plus the integral of each measure's integrand j.

    Expression 0 is the objective. Expression j + 1 is 0 if ``equations[j]``, and otherwise at least 0.
    But one whose number stands in one of the ``matrices`` is only an entry of that semidefinite matrix.
    Each of the ``unknowns`` is a free number, with its name and its coefficient in each expression.
    """

    sense: str
    constants: Numbers
    equations: tuple[bool, ...]
    measures: tuple[Measure, ...]
    unknowns: tuple[tuple[str, Numbers], ...] = ()
    matrices: tuple[tuple[Indices, ...], ...] = ()


class ControlProblem(NamedTuple):
    """Optimize the integral of the cost along a path of any duration, plus the final cost at its end.

    The states are the first variables of both domains. They begin at the start, and move by the field.
    """

    sense: str
    field: Polynomials
    start: Numbers
    path: Domain
    end: Domain
    cost: Polynomial
    final_cost: Polynomial


class Condition(NamedTuple):
    """The matrix is a sum of squares on the set that the other fields describe; or it is zero."""

    matrix: PolynomialMatrix
    inequalities: Polynomials = ()
    equations: Polynomials = ()
    matrices: tuple[PolynomialMatrix, ...] = ()
    is_identity: bool = False


class SquaresProgram(NamedTuple):
    """Optimize over the unknowns, which are numbered after the variables."""

    sense: str
    variables: tuple[str, ...]
    unknowns: tuple[str, ...]
    objective: Polynomial
    conditions: tuple[Condition, ...]


class System(NamedTuple):
    """The differential equation x' = field(x); or if it is ``discrete``, the step from x to field(x).

    The ``others`` are further variables: those that are defined, and parameters, which keep to the
    inequalities and the equations. The region must lie where each of ``within`` is positive.
    """

    variables: tuple[str, ...]
    field: Polynomials
    equilibrium: Numbers
    others: tuple[str, ...] = ()
    inequalities: Polynomials = ()
    equations: Polynomials = ()
    definitions: tuple[Definition, ...] = ()
    within: Polynomials = ()
    discrete: bool = False


# The parts of steps


class Squares(NamedTuple):
    """The form of ``factor middle factor^T`` on the basis. Short rows of the factor end in zeros."""

    basis: tuple[Monomial, ...]
    factor: Matrix
    middle: Matrix | None = None


class Term(NamedTuple):
    """The product of the facts, the weight, the squares and the multiplier."""

    facts: Indices = ()
    weight: fmpq = ONE
    squares: Squares | None = None
    multiplier: Polynomial | None = None


class Mean(NamedTuple):
    """Bounds the monomial ``rest * product of u`` by powers of each u. A factor is (u, radius, degree)."""

    factors: tuple[tuple[Monomial, fmpq, int], ...]
    rest: Monomial = ()


class Sample(NamedTuple):
    """A value of one variable, and the samples of the next variable there."""

    value: fmpq
    further: tuple[Sample, ...] = ()


# Steps that give a fact


class Sum(NamedTuple):
    """The sum of the terms; or the claim, if its product with the facts ``times`` is at least that sum."""

    terms: tuple[Term, ...] = ()
    claim: Polynomial | None = None
    times: Indices = ()
    where: tuple[tuple[int, int], ...] = ()
    tops: ByVariable = ()
    means: tuple[Mean, ...] = ()


class Combine(NamedTuple):
    """A weighted sum of facts, and envelopes (variable, weight, a, b) of products, cubes and hyperbolas."""

    facts: Indices = ()
    weights: Numbers = ()
    products: tuple[tuple[int, fmpq, fmpq, fmpq], ...] = ()
    cubes: tuple[tuple[int, fmpq, fmpq, fmpq], ...] = ()
    hyperbolas: tuple[tuple[int, fmpq, fmpq, fmpq], ...] = ()


class Either(NamedTuple):
    """The claim follows from the first fact where ``whole`` <= 0, and from the second where it is >= 1."""

    whole: Polynomial
    facts: Indices
    weights: Numbers
    claim: Polynomial


class Equate(NamedTuple):
    fact: int
    opposite: int


class Nonzero(NamedTuple):
    fact: int
    square: int


class Minor(NamedTuple):
    fact: int
    row: int
    column: int


class Cone(NamedTuple):
    side: int
    fact: int
    squares: tuple[tuple[fmpq, Polynomial], ...]


class Rescale(NamedTuple):
    fact: int
    times: Indices
    claim: PolynomialMatrix
    where: tuple[tuple[int, int], ...] = ()


class Function(NamedTuple):
    variable: int


class Estimate(NamedTuple):
    """The claim is in a smooth function's variable and its argument. It holds by Taylor's formula ``at`` a
    point, or else by its values at the ``knots`` and its curvature between them."""

    variable: int
    claim: Polynomial
    at: fmpq | None = None
    knots: Numbers = ()


class Values(NamedTuple):
    variable: int
    values: Numbers
    facts: Indices = ()


class Cutoff(NamedTuple):
    value: fmpq


class Lemma(NamedTuple):
    """A bound of another objective. Within it, these variables and facts are numbered from 0."""

    variables: Indices
    facts: Indices
    objective: Polynomial
    steps: tuple[Step, ...]
    denominator: int | None = None
    integers: Indices = ()
    definitions: Indices = ()


class Outside(NamedTuple):
    """Facts that this checker cannot check. The box is for whoever can."""

    reason: str
    inequalities: Polynomials = ()
    equations: Polynomials = ()
    box: tuple[tuple[fmpq | None, fmpq | None], ...] = ()


# Steps that add variables, or say more of one


class Define(NamedTuple):
    polynomials: Polynomials


class Value(NamedTuple):
    origin: fmpq
    unit: fmpq


class Sphere(NamedTuple):
    weights: tuple[tuple[int, int], ...]


class Circles(NamedTuple):
    """A cosine and a sine for each angle. A wave is a variable, and the multiples (place, k) of these angles
    that add up to its function's argument."""

    angles: Indices
    waves: tuple[tuple[int, ByVariable], ...] = ()
    where: tuple[tuple[int, int], ...] = ()


class Lattice(NamedTuple):
    variable: int
    fact: int
    offset: fmpq
    step: fmpq


# Steps that shrink the box


class Narrow(NamedTuple):
    fact: int
    lower: ByVariable = ()
    upper: ByVariable = ()
    tops: ByVariable = ()


class Image(NamedTuple):
    """Bounds of a smooth function's variable and of its argument."""

    variable: int
    lower: ByVariable = ()
    upper: ByVariable = ()


class Enclose(NamedTuple):
    """The fact fails on the box once each defined variable has its value: by intervals, or with ``around``,
    a list of (variable, centre, radius), by an expansion to the second order. In that, each maximum or
    minimum among the ``constant`` variables is an unknown constant."""

    fact: int
    around: tuple[tuple[int, fmpq, fmpq], ...] = ()
    tangents: ByVariable = ()
    squares: Matrix = ()
    constant: Indices = ()


class Restate(NamedTuple):
    """From here on, `Enclose` works out this piece of a definition as the weighted squares plus a rest."""

    variable: int
    piece: int
    squares: tuple[tuple[fmpq, Polynomial], ...]


class Refute(NamedTuple):
    """With ``chebyshev``, the fact is bounded in that basis, and the means are not used.

    With ``twins``, it is bounded on average. Those are classes of rows of variables that may be permuted.
    """

    fact: int
    means: tuple[Mean, ...] = ()
    chebyshev: bool = False
    twins: tuple[tuple[tuple[int, ...], ...], ...] = ()


class Cells(NamedTuple):
    facts: Indices
    samples: tuple[Sample, ...] = ()


class Split(NamedTuple):
    variable: int
    below: fmpq
    above: fmpq


class Factors(NamedTuple):
    variable: int


class Mirror(NamedTuple):
    variable: int
    sums: Numbers


class Symmetry(NamedTuple):
    """For each pair (x, y), y takes the place of x. If x is ``negated``, its image has a minus sign."""

    images: tuple[tuple[int, int], ...] = ()
    negated: Indices = ()


class Average(NamedTuple):
    fact: int
    symmetries: tuple[Symmetry, ...]


class Leader(NamedTuple):
    """The symmetries fix each earlier leader. For each follower (y, s), they can map the variable to s y."""

    variable: int
    symmetries: tuple[Symmetry, ...]
    followers: ByVariable = ()


class Order(NamedTuple):
    """Each leader may be taken as at least each of its followers."""

    leaders: tuple[Leader, ...]


class Period(NamedTuple):
    """Nothing changes if each (x, a, b) of the shifts adds a + b pi to x. So the variable may keep to these
    bounds."""

    variable: int
    low: fmpq
    high: fmpq
    shifts: tuple[tuple[int, fmpq, fmpq], ...]


Step = (
    Sum | Combine | Equate | Nonzero | Minor | Cone | Rescale | Function | Estimate | Values | Cutoff | Lemma
    | Either | Average | Outside | Define | Value | Sphere | Circles | Lattice
    | Narrow | Image | Refute | Enclose | Restate | Cells | Split | Factors | Mirror | Order | Period
)  # fmt: skip


# Other proofs


class Point(NamedTuple):
    """The variables are the images of a zero of the ``solved`` polynomials, which lies next to the centre.

    If it is ``computed``, each defined variable is instead worked out from the others.
    """

    centre: Numbers
    images: tuple[tuple[int, Polynomial], ...] = ()
    solved: Polynomials = ()
    directions: tuple[tuple[int, Numbers], ...] = ()
    computed: bool = False


class Atoms(NamedTuple):
    """So many atoms for each measure. The point lists each atom's weight and then its place."""

    counts: Indices
    point: Point


class Scaling(NamedTuple):
    """For one condition: ``x = centre + scale * z``, and row and column i are multiplied by ``rows[i]``."""

    centre: Numbers
    scale: Numbers
    rows: Numbers


class Assignment(NamedTuple):
    """Values of the unknowns, and for each condition the terms that it adds up from."""

    values: Numbers
    terms: tuple[tuple[Term, ...], ...]


class Separation(NamedTuple):
    """Each functional has, for each condition, its moments as the coefficients of a polynomial."""

    order: int
    bound: fmpq | None
    functionals: tuple[Polynomials, ...]


class Letter(NamedTuple):
    """An operator. Letters are numbered from 1, and those of different parties commute."""

    name: str
    adjoint: int
    party: int


class OperatorProblem(NamedTuple):
    """Optimize the real part of the objective's expectation, over all operators and states with these
    constraints. Its monomials are words: their order counts, and letter 0 is the imaginary unit."""

    sense: str
    letters: tuple[Letter, ...]
    objective: Polynomial
    relations: Polynomials = ()
    inequalities: Polynomials = ()
    zero_means: Polynomials = ()
    nonnegative_means: Polynomials = ()


class Relabelling(NamedTuple):
    """It puts the letter ``images[x]`` in place of x, negated if ``flips[x]`` is odd."""

    images: Indices
    flips: Indices


class WordSquares(NamedTuple):
    """``weight`` times the sum of G[r, s] r* g s over the basis, where g is the inequality or 1.

    G is the matrix if that ``is_gram``, and otherwise the matrix times its transpose.
    """

    basis: tuple[Indices, ...]
    matrix: Matrix
    weight: fmpq
    inequality: int | None = None
    symmetries: Indices = ()
    is_gram: bool = False


# The five kinds of certificate. A bound is in the problem's own sense, and None claims an infeasibility.


class Optimum(NamedTuple):
    program: Problem
    bound: fmpq | None
    steps: tuple[Step, ...]
    point: Point | None = None


class Moments(NamedTuple):
    program: MomentProblem
    bound: fmpq | None
    multipliers: Numbers
    steps: tuple[tuple[Step, ...], ...]
    atoms: Atoms | None = None


class Sos(NamedTuple):
    program: SquaresProgram
    scalings: tuple[Scaling, ...]
    point: Assignment | None = None
    ray: Assignment | None = None
    separation: Separation | None = None


class Region(NamedTuple):
    """Every trajectory from ``lyapunov <= level`` tends to the equilibrium; without a level, every one.

    With a ``root``, the equilibrium is that point, and the function is moved there. Each sine has a Taylor
    polynomial of so many ``terms``.
    """

    program: System
    lyapunov: Polynomial
    level: fmpq | None
    axes: Matrix
    margins: tuple[Polynomial, Polynomial]
    scalings: tuple[Scaling, ...]
    point: Assignment
    clearances: Numbers = ()
    terms: int = 0
    root: Point | None = None


class Control(NamedTuple):
    program: ControlProblem
    bound: fmpq | None
    value_function: Polynomial
    steps: tuple[tuple[Step, ...], tuple[Step, ...]]


class Operators(NamedTuple):
    """Each of the ``multiples`` has a relation, the words to its left and right, and a number."""

    program: OperatorProblem
    bound: fmpq | None
    frame: tuple[tuple[int, fmpq, fmpq], ...] = ()
    rules: Indices = ()
    symmetries: tuple[Relabelling, ...] = ()
    squares: tuple[WordSquares, ...] = ()
    multiples: tuple[tuple[int, Indices, Indices, fmpq], ...] = ()
    means: ByVariable = ()


Certificate = Optimum | Moments | Sos | Region | Control | Operators
