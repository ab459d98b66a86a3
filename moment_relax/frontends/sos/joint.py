"""All conditions of a program in one layout.

As in `measures.joint`, each condition gets its own range of variables and its tags, and is then a measure; a
matrix has a tag for each row. The layout's objective holds the parts without unknowns. Each unknown is
minus the multiplier of one moment equation, whose constant is its cost.
"""

from __future__ import annotations

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from itertools import accumulate, combinations_with_replacement, islice, repeat

from flint import fmpq

from moment_relax.algebra.chebyshev import on_box
from moment_relax.algebra.intervals import Interval
from moment_relax.algebra.monomials import MONOMIALS, graded
from moment_relax.algebra.polynomial import ONE, Monomial, Polynomial, times, to_float, weight
from moment_relax.frontends.conditioning import Column, conditioned, recentred, slope
from moment_relax.hierarchy.effort import CHEAP, Effort
from moment_relax.hierarchy.faces.face import ExactIdentity
from moment_relax.hierarchy.folding import folded_plan
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.data import Fact, Gram, Multiple
from moment_relax.proofs.certificates.sos.data import Assignment, Functional, SosProgram, Terms
from moment_relax.proofs.certificates.sos.forms import Form
from moment_relax.relaxation.cost import estimate, measure
from moment_relax.relaxation.lasserre import half, lasserre_layout
from moment_relax.relaxation.layout import Block, Layout, Vanishing
from moment_relax.relaxation.plans import PERMUTATIONS, TERM_PAIRS, TERM_STEPS, WORTH_WEAKENING, Plan
from moment_relax.relaxation.sparsity.correlative import variable_cliques
from moment_relax.relaxation.sparsity.symmetry import SignSymmetry, sign_symmetry
from moment_relax.relaxation.sparsity.terms import term_sparse
from moment_relax.sdp.shape import Shape, Unknowns

DENSE = "dense"

LOSSLESS = (DENSE, PERMUTATIONS)
"""The ``sparsity`` of a plan that loses nothing, so that its moments can prove a bound."""

_MASSLESS = 1e-9
"""A mass below this share of the largest moment is rounding."""

Ranges = Sequence[Mapping[int, Interval]]

Cliques = Sequence[tuple[int, ...]]


@lru_cache(maxsize=2**16)
def _shifted(monomial: Monomial, offset: int) -> Monomial:
    return tuple([variable + offset for variable in monomial])


def _moved(polynomial: Polynomial, offset: int) -> Polynomial:
    if not offset:
        return polynomial
    monomials = map(_shifted, polynomial.terms, repeat(offset))
    return Polynomial.adopting(dict(zip(monomials, polynomial.terms.values(), strict=True)))


class JointForms:
    """The forms side by side. A bound v of the layout stands for the value ``origin - unit * v``.

    With ``ranges`` for each form's variables, the layout is in Chebyshev's basis on those. ``lowest`` is as
    in `standard_monomials`.
    """

    def __init__(
        self,
        program: SosProgram,
        forms: Sequence[Form],
        ranges: Ranges = (),
        *,
        uses_symmetry: bool = True,
        lowest: bool = False,
    ) -> None:
        self.program, self.forms, self._lowest = program, forms, lowest
        *self.offsets, self.size = accumulate((form.tags.stop for form in forms), initial=0)
        pairs = zip(ranges, self.offsets, strict=False)
        self.algebra = on_box({offset + i: own for listed, offset in pairs for i, own in listed.items()})
        self.supports = [
            form.support.mapped(partial(self._placed, offset), self.size)
            for form, offset in zip(forms, self.offsets, strict=True)
        ]
        parts: list[list[Polynomial]] = [[] for _ in range(len(program.unknowns) + 1)]
        for form, offset in zip(forms, self.offsets, strict=True):
            for unknown, part in form.parts.items():
                parts[unknown].append(self._placed(offset, part))
        *columns, self.constant = map(Polynomial.sum, parts)
        first = len(program.variables)
        self.symmetry = (
            self._symmetry(columns) if uses_symmetry else SignSymmetry((0,) * (self.size + len(parts)))
        )
        self.columns = conditioned(
            [
                Column(Polynomial.variable(first + j), column)
                for j, column in enumerate(columns)
                if not self.symmetry.flips[self.size + j]
            ],
            is_dense=self.algebra != MONOMIALS,
        )
        costs = [slope(program.objective, column) for column in self.columns]
        self._cost_unit = 1 / weight(*map(Polynomial.constant, costs))
        self._start, self._magnified = Column(Polynomial(), self.constant), fmpq(1)
        if self.algebra != MONOMIALS and (start := recentred(self.constant, self.columns)).direction:
            self._start, self._magnified = start, weight(start.polynomial)
            self.constant = start.polynomial * self._magnified
        self.origin = program.objective.coefficient(()) + slope(program.objective, self._start)
        self.unit = self._cost_unit / self._magnified
        self._equations = [
            Vanishing(equation, ((),), ~number)
            for number, (column, cost) in enumerate(zip(self.columns, costs, strict=True))
            if (equation := column.polynomial - cost / self._cost_unit)
        ]

    def _placed(self, offset: int, polynomial: Polynomial) -> Polynomial:
        return self.algebra.expressed(_moved(polynomial, offset))

    def _symmetry(self, columns: Sequence[Polynomial]) -> SignSymmetry:
        """Unknowns may change their signs too. By convexity, those that do can be zero.

        An unknown changes its sign with one of its monomials, and that with all the others. Many unknowns
        have the same such pairs.
        """
        odd = cache(lambda monomial: tuple(sorted([v for v in set(monomial) if monomial.count(v) % 2])))
        alike, invariant = defaultdict[Monomial, set[Monomial]](set), []
        for j, column in enumerate(columns):
            if kinds := set(map(odd, column.terms)):
                alike[first := min(kinds)] |= kinds
                invariant.append((*first, self.size + j))
        invariant += [times(first, other) for first, kinds in alike.items() for other in kinds]
        terms = dict.fromkeys(invariant, fmpq(1))
        cost = _moved(self.program.objective, self.size - len(self.program.variables))
        return sign_symmetry(
            Program(
                self.size + len(columns),
                cost,
                (Polynomial(terms), self.constant, *(g for own in self.supports for g in own.inequalities)),
                tuple(h for own in self.supports for h in own.equations),
                tuple(matrix for own in self.supports for matrix in own.matrices),
            )
        )

    @property
    def lowest_order(self) -> int:
        """The first that holds every condition with multipliers, and its set; 0 if there is none."""
        degrees = (
            degree
            for form in self.forms
            if form.condition.has_multipliers
            for degree in (1, form.degree, *(p.degree for p in form.support.constraint_polynomials()))
        )
        return half(max(degrees, default=0))

    def _blocks(self, number: int, order: int, cliques: Cliques) -> tuple[list[Block], list[Vanishing]]:
        """Those of Lasserre's relaxation of the condition's set, with each monomial times each tag."""
        form, offset, support = self.forms[number], self.offsets[number], self.supports[number]
        own = lasserre_layout(form.support, order, cliques, lowest=self._lowest)
        tags = [offset + tag for tag in form.tags]
        matrices = [*(((g,),) for g in support.inequalities), *support.matrices]
        localizers = [
            Block(
                item.constraint if item.source is None else matrices[item.source], basis, source=item.source
            )
            for item in own.blocks
            for basis in self.symmetry.split((*_shifted(m, offset), t) for t in tags for m in item.words)
        ]
        shifts = {item.source: list(item.shifts) for item in own.vanishing}
        for rule in own.rules:
            homes = [clique for clique in cliques if rule.equation.support[0] in clique]
            shifts[rule.source] = [
                m for home in homes for m in graded(home, 2 * order - rule.equation.degree)
            ]
        vanishing = []
        for source, listed in shifts.items():
            equation, character = support.equations[source], self.symmetry.character
            wanted = character(next(iter(equation.terms)))
            tagged = (
                _shifted(m, offset) + pair for pair in combinations_with_replacement(tags, 2) for m in listed
            )
            kept = dict.fromkeys(shift for shift in tagged if character(shift) == wanted)
            vanishing.append(Vanishing(equation, tuple(kept), source))
        return localizers, vanishing

    def _layout(self, order: int, cliques: Mapping[int, Cliques]) -> Layout:
        localizers, vanishing = list[Block](), list(self._equations)
        for number, own in cliques.items():
            blocks, equations = self._blocks(number, self.forms[number].order(order), own)
            localizers, vanishing = localizers + blocks, vanishing + equations
        normalizer = ONE if self.program.objective.degree else Polynomial()
        return Layout(
            self.constant,
            normalizer,
            tuple(localizers),
            tuple(vanishing),
            cliques=((),),
            order=order,
            algebra=self.algebra,
        )

    def _shape(self, order: int, cliques: Mapping[int, Cliques]) -> Shape:
        """The unknowns tie the conditions together, so all moments count as one clique."""
        total = Shape()
        for number, own in cliques.items():
            form, offset = self.forms[number], self.offsets[number]
            symmetry = SignSymmetry(self.symmetry.flips[offset : offset + form.size])
            total += estimate(form.support, form.order(order), own, symmetry, frozenset()).for_matrix(
                len(form.tags)
            )
        moments, free = total.moments + len(self._equations), sum(clique.free for clique in total.cliques)
        return Shape(total.blocks, (Unknowns(moments, free, moments - free),))

    def _cliques(self, form: Form, order: int) -> Cliques:
        outline = replace(form.support, objective=Polynomial(dict.fromkeys(form.monomials, 1)))
        cliques = variable_cliques(outline, form.order(order))
        return [clique for clique in cliques if set(clique) <= set(form.variables)] or [()]

    def plans(self, order: int, effort: Effort) -> Iterator[Plan]:
        """The layouts worth trying, cheapest first. By default, a folded one and sparse ones precede a costly
        dense one."""
        sparsity, price = effort.options.sparsity, effort.backend.cost

        def on(cliques: Mapping[int, Cliques], name: str) -> Plan:
            shape = self._shape(order, cliques)
            return Plan(order, name, shape, price(shape), cache(partial(self._layout, order, cliques)))

        forms = {number: form for number, form in enumerate(self.forms) if not form.condition.is_identity}
        whole: dict[int, Cliques] = {number: [form.variables] for number, form in forms.items()}
        plans, is_auto = [on(whole, DENSE)], sparsity == "auto"
        is_costly = is_auto and plans[0].work > CHEAP
        if folded := folded_plan(plans[0], effort):
            yield folded
        if is_costly or "correlative" in sparsity:
            cliques = {number: self._cliques(form, order) for number, form in forms.items()}
            plans += [on(cliques, "correlative")] if cliques != whole else []
        pairs = sum(item.number * item.size**2 for item in plans[-1].shape.blocks) / 2
        wants_terms = (is_costly and plans[-1].work > CHEAP) or "term" in sparsity
        if wants_terms and pairs <= TERM_PAIRS and self.algebra == MONOMIALS:
            rounds = [(measure(*own), own[0]) for own in islice(term_sparse(plans[-1].layout()), TERM_STEPS)]
            plans += [Plan(order, "term", s, price(s), partial(replace, own)) for s, own in reversed(rounds)]
        if not is_auto:
            yield from reversed([plan for plan in plans if plan.sparsity == plans[-1].sparsity])
            return
        kept = plans[:1]
        for plan in plans[1:]:
            kept += [plan] * (plan.work * WORTH_WEAKENING <= kept[-1].work)
        yield from reversed(kept)

    def refusal(self, plan: Plan, effort: Effort) -> str | None:
        """As `Effort.refusal`. Without multipliers there is no order to choose, and it names the squares'."""
        order = max((form.order(plan.order) for form in self.forms), default=0)
        return effort.refusal(replace(plan, order=order), asked=effort.highest_order is not None)

    def _owner(self, monomial: Monomial) -> tuple[int, int]:
        """The number of the condition, and what takes the layout's variables to its own."""
        number = bisect(self.offsets, monomial[0]) - 1
        return number, -self.offsets[number]

    def values(
        self, multipliers: Sequence[tuple[Vanishing, fmpq]], *, is_ray: bool = False
    ) -> tuple[fmpq, ...]:
        """The user's unknowns, from the multipliers of the equations that stand for them."""
        total = Polynomial.sum(self.columns[~item.source].direction * -value for item, value in multipliers)
        total = total if is_ray else total * (1 / self._magnified) + self._start.direction
        first = len(self.program.variables)
        return tuple(total.coefficient((first + j,)) for j in range(len(self.program.unknowns)))

    def assignment(self, identity: ExactIdentity, *, is_ray: bool = False) -> Assignment:
        factor = fmpq(1) if is_ray else 1 / self._magnified
        grams: list[list[Gram]] = [[] for _ in self.forms]
        multiples: list[list[Multiple]] = [[] for _ in self.forms]
        for block, gram in identity.grams:
            number, back = self._owner(gram.basis[0])
            source, count = block.source, len(self.forms[number].support.inequalities)
            facts = () if source is None else (Fact("inequality", source),)
            facts = (Fact("matrix", source - count),) if source is not None and source >= count else facts
            if factor != 1:
                gram = replace(
                    gram, matrix=tuple(tuple(value * factor for value in row) for row in gram.matrix)
                )
            grams[number].append(
                replace(gram, facts=facts, basis=tuple(_shifted(m, back) for m in gram.basis))
            )
        for item, multiplier in identity.multipliers:
            if item.source >= 0 and multiplier:
                number, back = self._owner(item.shifts[0])
                multiples[number].append(
                    Multiple(Fact("equation", item.source), _moved(multiplier * factor, back))
                )
        values = self.values(
            [(item, p.coefficient(())) for item, p in identity.multipliers if item.source < 0], is_ray=is_ray
        )
        return Assignment(
            values, tuple(Terms(tuple(g), tuple(m)) for g, m in zip(grams, multiples, strict=True))
        )

    def means(self, moments: Mapping[Monomial, float]) -> list[dict[int, float]]:
        """For each condition whose measure has mass, the mean of each of its coordinates."""

        def moment(form: Form, offset: int, *variable: int) -> float:
            diagonal = Polynomial({_shifted((*variable, tag, tag), offset): 1 for tag in form.tags})
            terms = self.algebra.expressed(diagonal).terms
            return sum(to_float(value) * moments.get(word, 0.0) for word, value in terms.items())

        floor = _MASSLESS * max(map(abs, moments.values()), default=0.0)
        return [
            {i: moment(form, offset, i) / mass for i in form.variables}
            if (mass := moment(form, offset)) > floor
            else {}
            for form, offset in zip(self.forms, self.offsets, strict=True)
        ]

    def functional(self, moments: Mapping[Monomial, fmpq], order: int) -> Functional:
        """If the moment of 1 is not zero, they are scaled to match the user's objective."""
        factor = self._cost_unit / moments[()] if moments.get(()) else fmpq(1)
        terms: list[dict[Monomial, fmpq]] = [{} for _ in self.forms]
        for monomial, value in self._of_monomials(moments, order).items():
            if monomial and value:
                number, back = self._owner(monomial)
                terms[number][_shifted(monomial, back)] = value * factor
        return tuple(map(Polynomial, terms))

    def _of_monomials(self, moments: Mapping[Monomial, fmpq], order: int) -> Mapping[Monomial, fmpq]:
        """From those of the algebra's words, which are 0 unless they are given."""
        if self.algebra == MONOMIALS:
            return moments
        wanted = (
            _shifted(monomial + tags, offset)
            for form, offset in zip(self.forms, self.offsets, strict=True)
            for tags in combinations_with_replacement(form.tags, 1 if form.condition.is_identity else 2)
            for monomial in graded(form.variables, max(2 * form.order(order), form.degree))
        )
        expansions = ((m, self.algebra.expressed(Polynomial({m: 1})).terms) for m in wanted)
        return {m: sum((c * moments.get(w, 0) for w, c in own.items()), fmpq(0)) for m, own in expansions}
