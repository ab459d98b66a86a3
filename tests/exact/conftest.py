"""Programs from text, built with SymPy so that these tests do not depend on the package's parser."""

from contextlib import suppress

import pytest
import sympy
from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.checker.scope import Scope, Sign, Signed
from moment_relax.exact.deduction import Enclosure
from moment_relax.model.program import Program
from moment_relax.presolve.bounds import enclose
from moment_relax.proofs.certificates.certify.deductions import deduce
from moment_relax.proofs.certificates.certify.prover import Ended, PacedLimit, Prover, Resources
from moment_relax.proofs.certificates.documents import matrix_terms


def _polynomial(text, names):
    symbols = sympy.symbols(names, seq=True)
    terms = sympy.Poly(sympy.sympify(text, rational=True), *symbols).terms()
    return Polynomial(
        {
            tuple(i for i, power in enumerate(exponents) for _ in range(power)): fmpq(value.p, value.q)
            for exponents, value in terms
        }
    )


def _program(names, objective="0", nonnegative=(), zero=(), matrices=(), denominator="1"):
    def read(texts):
        return tuple(_polynomial(text, names) for text in texts)

    return Program(
        len(names.split()),
        _polynomial(objective, names),
        read(nonnegative),
        read(zero),
        tuple(tuple(read(row) for row in matrix) for matrix in matrices),
        _polynomial(denominator, names),
    )


@pytest.fixture(scope="session")
def polynomial():
    return _polynomial


@pytest.fixture(scope="session")
def program():
    return _program


def _implied_box(program, cutoff=None):
    """The checker must reach the same box by the steps that are made from its derivation."""
    found = enclose(program, cutoff)
    facts = [Signed(g.terms, Sign.NONNEGATIVE) for g in program.inequalities]
    facts += [Signed(h.terms, Sign.ZERO) for h in program.equations]
    facts += [*matrix_terms(program.matrices), Signed(program.denominator.terms, Sign.POSITIVE)]
    scope = Scope(program.size, facts, None)
    scope.objective, scope.denominator = program.objective.terms, program.denominator.terms
    prover = Prover(scope, Resources(PacedLimit()))
    prover.name(range(len(facts)))
    prover.denominator = (len(facts) - 1,)
    with suppress(Ended):
        deduce(prover, found.derivation[0], Enclosure.whole(program))
    assert (
        scope.is_empty
        if found.box.empty
        else scope.is_empty or scope.ranges[: program.size] == found.box.ranges
    )
    return found.box


@pytest.fixture(scope="session")
def implied_box():
    return _implied_box
