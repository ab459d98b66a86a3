"""The steps behind a subdivision: a variable for each written square, and then each split and each leaf."""

from __future__ import annotations

from itertools import compress

from flint import fmpq

from moment_relax.algebra.polynomial import ONE, Floats, Polynomial, rational
from moment_relax.checker import format
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.certify.prover import Prover
from moment_relax.proofs.certificates.data import Leaf, Split, SubdivisionProof
from moment_relax.runtime.clock import checkpoints


def prove_by_subdivision(
    prover: Prover, program: Program, proof: SubdivisionProof, level: fmpq | None
) -> None:
    stated, free = program.without_implied(), program.undefined
    roots = prover.define([p for _, p in proof.squares])
    if level is None:
        facts = [prover.claim(ONE)]
    else:
        weights = [w for w, _ in proof.squares]
        rest = Polynomial.sum([program.objective, *(p * p * -w for w, p in proof.squares)])
        room = -rest + level - Polynomial({(y, y): w for (y, _), w in zip(roots, weights, strict=True)})
        facts = [prover.claim(room, format.Term((prover.cutoff(program, level),)), where=tuple(roots))]
    equations = [prover.equations[h] for h in stated.equations]
    facts += [*map(prover.inequalities.__getitem__, stated.inequalities), *equations]
    facts += [prover.combine((fact, -1)) for fact in equations]

    for (variable, piece), squares in proof.restated.items():
        prover.take(format.Restate(variable, piece, tuple((w, p.terms) for w, p in squares)))
    definitions = {own.variable: own for own in program.definitions}
    hinges = [
        (weight, [prover.inequalities[g] for g in definitions[w].inequalities()])
        for w, weight in proof.hinges
    ]
    first_free = len(prover.scope.facts)

    def steps_of(node: Split | Leaf) -> list[format.Step]:
        if isinstance(node, Split):
            return [format.Split(node.column, rational(node.below), rational(node.above))]
        leaf, fact, steps = node, facts[node.row], list[format.Step]()
        if leaf.multipliers is not None and (hinges or leaf.multipliers.any()):
            multipliers = _exact(leaf.multipliers)
            parts = [(facts[1 + row], m) for row, m in zip(proof.rows, multipliers, strict=False)]
            for (weight, (first, second)), m in zip(hinges, multipliers[len(proof.rows) :], strict=True):
                parts += [(first, weight - m), (second, m)]
            parts = [part for part in parts if part[1]]
            parts += [(fact, fmpq(1))] * (not program.has_constant_value)
            fact, steps = first_free, [format.Combine(*zip(*parts, strict=True))]
        around = () if leaf.around is None else tuple(zip(free, *map(_exact, leaf.around), strict=True))
        tangents = (
            () if leaf.tangents is None else zip((y for y, _ in roots), _exact(leaf.tangents), strict=True)
        )
        squares = () if leaf.squares is None else (_exact(row) for row in leaf.squares.T if row.any())
        constant = () if leaf.is_constant is None else compress(proof.extremes, leaf.is_constant)
        return [*steps, format.Enclose(fact, around, tuple(tangents), tuple(squares), tuple(constant))]

    prover.end_with(*(step for node in checkpoints(proof.nodes) for step in steps_of(node)))


def _exact(numbers: Floats) -> tuple[fmpq, ...]:
    return tuple(map(rational, numbers.tolist()))
