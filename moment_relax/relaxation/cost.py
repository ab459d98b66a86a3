"""The shape of a relaxation, counted before it is built. A back end turns it into time and memory."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import accumulate

from moment_relax.model.program import Program
from moment_relax.relaxation.lasserre import half
from moment_relax.relaxation.layout import Layout
from moment_relax.relaxation.quotient import is_reducible
from moment_relax.relaxation.rewriting import caps, find_rules
from moment_relax.relaxation.sparsity.symmetry import SignSymmetry
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp.shape import Blocks, Shape, Unknowns

_MOST_MONOMIALS, _MOST_SYMMETRIES = 10**30, 60
"""Counts are cut off here, far beyond any machine, so that their powers stay within floating point."""


_FEW_CLASSES = 16
"""Up to this many classes of a sign symmetry are counted one by one. They can differ greatly in size."""


def _counts(variables: int, degrees: Sequence[int], top: int) -> list[float]:
    """The dimension, up to each degree, of the polynomials modulo generic equations (the Hilbert series)."""
    series = [1] + [0] * top
    for _ in range(variables):
        series = list(accumulate(series))
    for degree in degrees:
        series = [count - (series[k - degree] if k >= degree else 0) for k, count in enumerate(series)]
    end = next((k for k, count in enumerate(series) if count <= 0), top + 1)
    return (
        [float(min(count, _MOST_MONOMIALS)) for count in accumulate(series[:end] + [0] * (top + 1 - end))]
        if end
        else [1.0] * (top + 1)
    )


def _class_shares(
    symmetry: SignSymmetry, clique: Sequence[int], limits: Mapping[int, int], top: int
) -> list[dict[int, float]]:
    """For each degree, the share of the monomials up to it that has each character."""
    counts: list[Counter[int]] = [Counter({0: 1}) for _ in range(top + 1)]
    for variable in clique:
        flip, cap = symmetry.flips[variable], limits.get(variable, top + 1)
        for degree in range(1, top + 1):  # divide the series by 1 - t x, and then multiply by 1 - (t x)^cap
            counts[degree].update({character ^ flip: n for character, n in counts[degree - 1].items()})
        for degree in range(top, cap - 1, -1):
            counts[degree].subtract({own ^ (cap % 2 * flip): n for own, n in counts[degree - cap].items()})
    return [{own: n / count.total() for own, n in count.items() if n} for count in counts]


def estimate(
    program: Program,
    order: int,
    cliques: Sequence[tuple[int, ...]],
    symmetry: SignSymmetry | None,
    scalar: frozenset[int],
) -> Shape:
    """The shape of `lasserre_layout` with these arguments, from counting alone."""
    rules = find_rules(program.equations)
    limits, ruled = caps(rules), {rule.source for rule in rules}
    conditions = [([g], 1) for n, g in enumerate(program.inequalities) if n not in scalar]
    matrices = dict(enumerate(program.matrices, len(program.inequalities)))
    conditions += [([g for row in m for g in row], len(m)) for n, m in matrices.items() if n not in scalar]
    sizes = Counter(len(matrices[n]) if n in matrices else 1 for n in scalar)
    blocks, unknowns = [Blocks(size, number, 1, order) for size, number in sizes.items()], []
    equations, anchored = defaultdict(list), defaultdict(list)
    for number, h in enumerate(program.equations):
        if h.support and number not in ruled and h.degree <= 2 * order:
            equations[h.support[0]].append(h)
    for entries, size in conditions:
        checkpoint()
        support = {variable for g in entries for variable in g.support}
        anchored[min(support, default=-1)].append((support, max(g.degree for g in entries), size, entries))
    links = {id(h) for own in equations.values() for h in own}
    for clique in cliques:
        checkpoint()
        members = set(clique)
        powers = [limits[variable] for variable in clique if variable in limits]
        inside = [h for variable in clique for h in equations[variable] if members.issuperset(h.support)]
        degrees = [h.degree for h in inside]
        links.difference_update(map(id, inside))
        every, free = (_counts(len(clique), listed, 2 * order) for listed in (powers, powers + degrees))
        classes = 2.0 ** min(symmetry.generators(clique), _MOST_SYMMETRIES) if symmetry else 1.0
        share = max(1 / classes, 1 / every[-1] if powers else every[order] / every[-1])
        parts = (
            _class_shares(symmetry, clique, limits, 2 * order)
            if symmetry and classes <= _FEW_CLASSES
            else None
        )
        share = share if parts is None else parts[-1][0]
        rows = sum(every[2 * order - degree] for degree in degrees)
        unknowns.append(Unknowns(every[-1] * share, free[-1] * share, rows * share))
        own = [(1, order, 1)] + [
            (size, order - half(degree), len(entries[0].terms))
            for variable in clique
            for support, degree, size, entries in anchored[variable]
            if degree <= 2 * order and support <= members
        ]
        multiples = {
            room: sum(every[room - degree] for degree in degrees if degree <= room)
            for room in {room for _, room, _ in own}
        }
        for size, room, terms in own:
            basis = free if is_reducible(multiples[room], every[room]) else every
            if parts is not None:
                blocks += [
                    Blocks(size * basis[room] * part, 1, terms, order) for part in parts[room].values()
                ]
            else:
                largest = basis[room] if classes == 1 else max(basis[room // 2], basis[room] / classes)
                blocks.append(Blocks(size * largest, basis[room] / largest, terms, order))
    return Shape(tuple(blocks), tuple(unknowns), links=len(links))


def basis_size(program: Program, order: int, clique: tuple[int, ...]) -> float:
    """The number of monomials up to the order, before any reduction but the rules'."""
    limits = caps(find_rules(program.equations))
    return _counts(len(clique), [limits[variable] for variable in clique if variable in limits], order)[-1]


def measure(layout: Layout, moments: Sequence[int]) -> Shape:
    """The shape of a term-sparse layout, given each clique's number of moments."""
    kinds = Counter((item.size, len(item.constraint[0][0].terms)) for item in layout.blocks)
    rows = sum(len(item.shifts) for item in layout.vanishing) / len(moments)
    return Shape(
        tuple(Blocks(size, n, terms, layout.order, term_sparse=True) for (size, terms), n in kinds.items()),
        tuple(Unknowns(count + rows, count, rows) for count in moments),
    )
