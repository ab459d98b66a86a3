"""The steps that rest on a symmetry of the problem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from flint import fmpq

from . import format
from .flaws import item, require, spend
from .format import Monomial, Polynomial
from .polynomials import (
    ZERO,
    combination,
    constant,
    difference,
    key_of,
    scaled,
    substituted,
    support,
    variable,
    words,
)
from .scope import Scope, Sign, Signed

SignedImages = Mapping[int, tuple[int, int]]
"""For some variables, the variable and the sign that take its place."""

Members = Sequence[tuple[int, ...]]
"""A class of twins. Each is a row of variables, and the rows may be permuted at will."""

_ONE_SIDED = {format.Split, format.Factors, format.Mirror, format.Order, format.Period, format.Value}
"""After one of these steps, the remaining points or the objective may lack a symmetry of the problem."""


def _require_symmetry(scope: Scope, images: dict[int, Polynomial]) -> None:
    """With the images in place of the variables, the problem that the scope began with stays the same."""
    stated = scope.facts[: scope.stated[1]]
    facts = [fact for fact in stated if isinstance(fact, Signed)]
    entries = [entry for fact in stated if not isinstance(fact, Signed) for row in fact for entry in row]
    known = {(key_of(p), sign) for p, sign in facts}
    known |= {(key_of(scaled(p, -1)), sign) for p, sign in facts if sign is Sign.ZERO}
    is_same = all(substituted(p, images) == p for p in (scope.objective, scope.denominator, *entries))
    is_closed = all((key_of(substituted(p, images)), sign) in known for p, sign in facts)
    require(is_same and is_closed, "the problem lacks its symmetry")


def mirror(scope: Scope, step: format.Mirror) -> None:
    """If nothing changes with ``sums - x`` in place of x, each point has a twin above the middle."""
    is_fresh = not scope.taken and not scope.definitions
    require(is_fresh and len(step.sums) == len(scope.ranges), "a mirror does not see the whole problem")
    require(all(step.sums[x].q == 1 for x in scope.grids), "a mirror does not keep whole numbers")
    _require_symmetry(
        scope, {x: difference(constant(total), variable(x)) for x, total in enumerate(step.sums)}
    )
    scope.restrict(step.variable, (item(step.sums, step.variable, "variable") / 2, None))


def order(scope: Scope, step: format.Order) -> None:
    """Of a point's images under all the symmetries, keep one whose leaders are lexicographically greatest.

    That never lowers the first leader, so a mirror may have bounded it from below.
    """
    is_fresh = scope.taken <= {format.Mirror} and not scope.definitions
    require(is_fresh, "an order does not see the whole problem")
    bounded = {x for x, own in enumerate(scope.ranges) if own != (None, None)}
    require(bounded <= {own.variable for own in step.leaders[:1]}, "an order undoes a mirror")
    fixed: set[int] = set()
    for x, symmetries, followers in step.leaders:
        require(x < len(scope.ranges), "a leader is no variable")
        generators = list(map(_signed_images, symmetries))
        for own in generators:
            require(max(own, default=0) < len(scope.ranges), "a symmetry has no such variable")
            require(all(own[y] == (y, 1) for y in own if y in fixed), "a symmetry moves an earlier leader")
            is_kept = all((y in scope.grids) == (image in scope.grids) for y, (image, _) in own.items())
            require(is_kept, "a symmetry does not keep whole numbers")
            _require_symmetry(
                scope, {y: scaled(variable(image), factor) for y, (image, factor) in own.items()}
            )
        signs, has_both = _orbit((x,), generators)
        for y, sign in followers:
            is_image = (y,) in signs and sign in ((1, -1) if has_both else (signs[y,],))
            require(is_image, "a follower is no image of its leader")
            scope.learn(difference(variable(x), scaled(variable(y), sign)))
        fixed.add(x)


def average(scope: Scope, step: format.Average) -> None:
    """The symmetries permute the remaining points, so a fact holds at each one's images, and on average."""
    (polynomial, sign), generators = scope.fact(step.fact), list(map(_signed_images, step.symmetries))
    _require_invariance(scope, polynomial, generators)
    scope.learn(averaged(polynomial, generators), sign)


def in_first_images(scope: Scope, polynomial: Polynomial, classes: Sequence[Members]) -> Polynomial:
    """A polynomial with the same mean over the images of each remaining point, which remain too."""
    spend(len(listed := [x for own in classes for member in own for x in member]))
    is_even = all(len(set(map(len, own))) == 1 for own in classes)
    require(is_even and len(set(listed)) == len(listed), "twins overlap, or differ in length")
    cycles = (cycle for own in classes for cycle in (own[:2], own))
    pairs = (zip(own, (*own[1:], *own[:1]), strict=True) for own in cycles)
    generators = [{x: (y, 1) for pair in own for x, y in zip(*pair, strict=True)} for own in pairs]
    _require_invariance(scope, polynomial, generators)
    spend(sum(1 + len(monomial) for monomial in polynomial))
    first_image = FirstImages(classes)
    return combination((value, {first_image(monomial): format.ONE}) for monomial, value in polynomial.items())


class FirstImages:
    """Maps a monomial to the one that stands for its orbit, where each class's members are permuted at will.

    A member is a row of variables. Those that occur become the first of their class, by falling degree.
    """

    def __init__(self, classes: Sequence[Members]) -> None:
        self._classes = classes
        self._places = {
            x: (number, row, column)
            for number, own in enumerate(classes)
            for row, member in enumerate(own)
            for column, x in enumerate(member)
        }

    def __call__(self, monomial: Monomial) -> Monomial:
        factors = [x for x in monomial if x not in self._places]
        columns: dict[tuple[int, int], list[int]] = {}
        for number, row, column in (self._places[x] for x in monomial if x in self._places):
            columns.setdefault((number, row), []).append(column)
        used: dict[int, int] = {}
        for _, number, own in sorted((-len(own), key[0], sorted(own)) for key, own in columns.items()):
            used[number] = row = used.get(number, -1) + 1
            factors += [self._classes[number][row][column] for column in own]
        return tuple(sorted(factors))


def _require_invariance(scope: Scope, polynomial: Polynomial, generators: Sequence[SignedImages]) -> None:
    """They permute the remaining points, as far as the variables of this polynomial go."""
    is_whole = not (scope.taken & _ONE_SIDED or scope.definitions or scope.has_integers)
    require(is_whole, "an average does not see the whole problem")
    size = scope.stated[0]
    added = {y for y in support(polynomial).union(*generators) if y >= size}
    is_plain = all(y in scope.formulas and max(support(scope.formulas[y]), default=-1) < size for y in added)
    require(is_plain, "a symmetry has a variable that is not a polynomial in the first ones")
    for own in generators:
        require(
            all((x < size) == (y < size) for x, (y, _) in own.items()),
            "a symmetry mixes old and new variables",
        )
        images = {x: scaled(variable(y), factor) for x, (y, factor) in own.items() if x < size}
        _require_symmetry(scope, images)
        for x in added:
            y, factor = own.get(x, (x, 1))
            is_kept = substituted(scope.formulas[x], images) == scaled(scope.formulas[y], factor)
            require(is_kept, "a symmetry does not fit a variable's polynomial")


def _signed_images(symmetry: format.Symmetry) -> SignedImages:
    spend(len(symmetry.images) + len(symmetry.negated))
    images, negated = {x: x for x in symmetry.negated} | dict(symmetry.images), set(symmetry.negated)
    require(sorted(images) == sorted(images.values()), "a symmetry is not a permutation")
    return {x: (y, -1 if x in negated else 1) for x, y in images.items()}


def averaged(polynomial: Polynomial, generators: Sequence[SignedImages]) -> Polynomial:
    """The mean of its images under the whole group. That spreads each term evenly over its orbit."""
    mean: Polynomial = {}
    seen: set[Monomial] = set()
    for monomial in polynomial:
        if monomial not in seen:
            signs, cancels = _orbit(monomial, generators)
            seen.update(signs)
            total = sum((polynomial[m] * sign for m, sign in signs.items() if m in polynomial), ZERO)
            if total and not cancels:
                spend(len(signs) * words(total))
                shares = {sign: total * fmpq(sign, len(signs)) for sign in (1, -1)}
                mean.update((m, shares[sign]) for m, sign in signs.items())
    return mean


def _orbit(first: Monomial, generators: Sequence[SignedImages]) -> tuple[dict[Monomial, int], bool]:
    """Its images with their signs, and whether its own negative is among them."""
    signs, waiting, cancels = {first: 1}, [first], False
    while waiting:
        monomial = waiting.pop()
        spend(1 + len(generators) * (1 + len(monomial) // 4))
        for own in generators:
            factors, sign = [], signs[monomial]
            for x in monomial:
                y, factor = own.get(x) or (x, 1)
                factors.append(y)
                sign *= factor
            if (image := tuple(sorted(factors))) not in signs:
                waiting.append(image)
            cancels |= signs.setdefault(image, sign) != sign
    return signs, cancels
