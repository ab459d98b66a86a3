"""Chooses which structure a relaxation uses."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice, takewhile
from math import comb

from moment_relax.algebra.monomials import graded
from moment_relax.algebra.permutations import Group
from moment_relax.algebra.polynomial import exponent_array
from moment_relax.algebra.twins import Twins
from moment_relax.model.program import Program
from moment_relax.relaxation.cost import basis_size, estimate, measure
from moment_relax.relaxation.lasserre import lasserre_layout
from moment_relax.relaxation.layout import Layout
from moment_relax.relaxation.rewriting import caps, find_rules
from moment_relax.relaxation.sparsity.correlative import variable_cliques
from moment_relax.relaxation.sparsity.symmetry import sign_symmetry
from moment_relax.relaxation.sparsity.terms import term_sparse
from moment_relax.relaxation.twins import few_variables, twin_layout
from moment_relax.runtime.work import Work
from moment_relax.sdp.backend import Cost
from moment_relax.sdp.block_diagonal import MOST_ENTRIES, MOST_UNKNOWNS
from moment_relax.sdp.shape import Blocks, Shape, Unknowns

_AFFORDABLE = Work(3.0)
"""A relaxation estimated below this is solved as it is, rather than after a weaker one."""

_INSTANT = Work(0.05)
"""At order 1 cliques lose nothing, so they are looked for in all but the smallest programs."""

NARROW, _NARROW_WIDTH = "narrow", 3
"""In a "narrow" relaxation, a constraint in more variables than this has only a constant multiplier."""

WORTH_WEAKENING = 4.0
"""A structure that may weaken the bound must be this many times cheaper."""

TERM_PAIRS = 3e7
"""The most pairs of monomials that the search for term sparsity looks at."""

_FULL_SHARE = 0.5
"""An objective that has this share of all moments as terms leaves no term sparsity."""

TERM_STEPS = 2
"""Further rounds of support extension usually give back the blocks of the sign symmetry."""

PERMUTATIONS = "permutations"
"""The sparsity of a relaxation whose moments are invariant under permutations of the variables."""

INVARIANT_ROWS = range(40, 2500)
"""Such a relaxation is built whole before it is split, and pays where its moment matrix has so many rows."""

_ENTRY_WORK, _CUBIC_WORK, _ENTRY_BYTES = Work(1.5e-6), Work(5e-10), 400
"""To build, split and check it: for each entry of that matrix, and for its size cubed."""

_ENTRIES_PER_MOMENT = 4.0

_MOST_TWIN_ROWS, _ENTRIES_PER_TWIN_MOMENT, _TWIN_ENTRY_WORK = 200, 20.0, Work(1e-4)
"""With twins, the moment matrix has at most so many rows. Its entries are found in exact arithmetic."""


@dataclass(frozen=True, eq=False)
class Plan:
    """One way to relax a program at an order.

    If the back end would use a first-order method, ``fallback`` is the plan for its interior-point method.
    """

    order: int
    sparsity: str
    shape: Shape
    cost: Cost
    layout: Callable[[], Layout]
    fallback: Plan | None = None

    @property
    def work(self) -> Work:
        return self.cost.work


def whole_matrix_work(rows: float) -> Work:
    return _ENTRY_WORK * rows**2 + _CUBIC_WORK * rows**3


def twin_plan(
    program: Program, order: int, scalar: frozenset[int], twins: Twins, price: Callable[[Shape], Cost]
) -> Plan | None:
    """The same as an `invariant_plan` for the permutations of twins, but with no large matrix."""
    variables = few_variables(twins, order)
    if comb(len(variables) + order, order) > _MOST_TWIN_ROWS:
        return None
    if (rows := len(twins.basis(variables, order))) > _MOST_TWIN_ROWS:
        return None
    moments = min(rows**2 / _ENTRIES_PER_TWIN_MOMENT + 1, MOST_UNKNOWNS)
    shape = Shape((Blocks(rows, 1, 1, order),), (Unknowns(moments, moments, 0.0),))
    cost = Cost((price(shape).work + _TWIN_ENTRY_WORK * rows**2).nominal, price(shape).memory)
    return Plan(order, PERMUTATIONS, shape, cost, cache(partial(twin_layout, program, order, scalar, twins)))


def invariant_plan(
    program: Program, order: int, scalar: frozenset[int], group: Group, price: Callable[[Shape], Cost]
) -> Plan | None:
    """The dense relaxation with one moment for each orbit; None unless that leaves few."""
    everything = tuple(range(program.size))
    basis = exponent_array(graded(everything, order, caps(find_rules(program.equations))))
    rows, row_orbits = len(basis), len(group.orbits(basis).first)
    entries = max(rows**2 / group.order, row_orbits**2)  # of all small blocks: the orbits of pairs of rows
    moments = max(entries / _ENTRIES_PER_MOMENT, row_orbits)
    if moments > MOST_UNKNOWNS or moments * entries > MOST_ENTRIES:
        return None
    shape = Shape((Blocks(entries**0.5, 1, 1, order),), (Unknowns(moments, moments, 0.0),))
    work = price(shape).work + whole_matrix_work(rows)
    cost = Cost(work.nominal, price(shape).memory + _ENTRY_BYTES * rows**2)
    layout = cache(partial(lasserre_layout, program, order, [everything], None, scalar, group))
    return Plan(order, PERMUTATIONS, shape, cost, layout)


def plans(
    program: Program,
    order: int,
    sparsity: str,
    scalar: frozenset[int],
    price: Callable[[Shape], Cost],
    *,
    allows_first_order: bool = False,
) -> Iterator[Plan]:
    """The relaxations worth trying at this order, cheapest and weakest first.

    "auto" always uses sign symmetry, which loses nothing. Nor do cliques at order 1 (Grone et al., 1984).
    Otherwise, sparsity comes in only when the dense relaxation is costly, and the dense one still follows.
    ``price`` is the `cost` of the back end, and ``allows_first_order`` is as in `Shape`.
    """
    symmetry = None if sparsity == "none" else sign_symmetry(program)
    everything = [tuple(range(program.size))]

    def named(*parts: str) -> str:
        return "+".join([*parts, *(["symmetry"] if symmetry else [])]) or "none"

    def priced(name: str, shape: Shape, layout: Callable[[], Layout]) -> Plan:
        fallback, shape = (
            Plan(order, name, shape, price(shape), layout),
            replace(shape, allows_first_order=allows_first_order),
        )
        return (
            fallback
            if price(shape) == fallback.cost
            else Plan(order, name, shape, price(shape), layout, fallback)
        )

    def on(cliques: list[tuple[int, ...]], *parts: str) -> Plan:
        layout = cache(partial(lasserre_layout, program, order, cliques, symmetry, scalar))
        name = named("correlative", *parts) if len(cliques) > 1 else named()
        return priced(name, estimate(program, order, cliques, symmetry, scalar), layout)

    def is_worthwhile(weaker: Plan, stronger: Plan) -> bool:
        return weaker.work * WORTH_WEAKENING <= stronger.work

    dense, is_auto = on(everything), sparsity == "auto"
    affordable = _AFFORDABLE if order > 1 else _INSTANT
    if sparsity in ("none", "symmetry") or (is_auto and (dense.fallback or dense).work <= affordable):
        yield dense
        return
    cliques = everything if sparsity == "term" else variable_cliques(program, order, scalar)
    stronger = [dense if cliques == everything else on(cliques)]
    # Cliques are judged by the interior-point method's cost, since splitting stalls on many sparse programs.
    is_sparse = is_worthwhile(stronger[0].fallback or stronger[0], dense.fallback or dense)
    if is_auto and order == 1:
        yield stronger[0] if is_sparse or stronger[0].work < dense.work else dense
        return
    if is_auto:
        cliques, stronger = (cliques, [*stronger, dense]) if is_sparse else (everything, [dense])
    is_full = len(program.objective.terms) > _FULL_SHARE * stronger[0].shape.moments
    if is_auto and (is_full or (stronger[0].fallback or stronger[0]).work <= _AFFORDABLE):
        yield from stronger
        return
    if is_auto and is_worthwhile(
        narrow := on(variable_cliques(program, order, scalar, _NARROW_WIDTH), NARROW), stronger[0]
    ):
        yield narrow
    pairs = len(cliques) * basis_size(program, order, max(cliques, key=len)) ** 2 / 2
    if (is_auto or "term" in sparsity) and pairs <= TERM_PAIRS:
        name = named("correlative", "term") if len(cliques) > 1 else named("term")
        rounds = (
            priced(name, measure(layout, moments), partial(replace, layout))
            for layout, moments in islice(term_sparse(stronger[0].layout()), TERM_STEPS)
        )
        if not is_auto:
            yield from rounds
            return
        cheap = list(takewhile(lambda plan: is_worthwhile(plan, stronger[0]), rounds))
        yield from (plan for plan in cheap if plan is cheap[-1] or is_worthwhile(plan, cheap[-1]))
    yield from stronger
