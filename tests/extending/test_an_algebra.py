"""An algebra that the package lacks, added from outside in this one file: observables that square to 1.

The letters 0 and 1 are Alice's, and 2 and 3 are Bob's. Hers commute with his.
"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pytest
from flint import fmpq

from moment_relax.algebra.interface import Algebra
from moment_relax.algebra.monomials import MONOMIALS
from moment_relax.algebra.polynomial import ONE, Polynomial
from moment_relax.hierarchy.attempt import Attempt
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.loop import run
from moment_relax.hierarchy.search import Search
from moment_relax.model.options import Options
from moment_relax.presolve.presolved import FeasibleRange
from moment_relax.proofs.floating import residual_loss
from moment_relax.relaxation.assembly import assemble
from moment_relax.relaxation.layout import Block, Layout, localizing_matrix, moment_matrix
from moment_relax.relaxation.plans import Plan
from moment_relax.sdp import Cost, Shape


class Observables(Algebra):
    def basis(self, variables, degree):
        words = (word for length in range(degree + 1) for word in product(variables, repeat=length))
        return [word for word in words if word in self.multiply((), word)]

    def multiply(self, left, right):
        word = []
        for letter in sorted(left + right, key=lambda letter: letter >= 2):
            word = word[:-1] if word[-1:] == [letter] else [*word, letter]
        return {tuple(word): fmpq(1)}

    def adjoint(self, word):
        return self.multiply((), word[::-1])

    def magnitude(self, words, radius):
        return np.ones(len(words))


@dataclass(frozen=True, eq=False, kw_only=True)
class Bell(Search):
    """The least expectation of an operator, by the package's own loop, solver and proof."""

    operator: Polynomial
    lower_bounds: tuple = ()
    finished = False
    most_repeats = 1

    def orders(self):
        return range(1, self.effort.highest_order + 1)

    def plan_for(self, sparsity_rank):
        algebra = Observables()
        block = moment_matrix(algebra.basis(range(4), self.order))
        layout = Layout(self.operator, ONE, (block,), order=self.order, algebra=algebra)
        return None if sparsity_rank else Plan(self.order, "none", Shape(), Cost(), lambda: layout)

    def solved(self, plan, *, accurate=False):
        return replace(self, plan=plan, attempt=Attempt.of(plan.layout(), self.effort, bounded=True))

    def with_proved_bound(self):
        loss = residual_loss(self.attempt.assembly, self.attempt.solution, FeasibleRange(np.ones(4), 1.0))
        return replace(self, lower_bounds=(*self.lower_bounds, self.attempt.solution.multipliers[-1] - loss))

    def with_extracted_atoms(self):
        return self


@pytest.mark.parametrize("solver", ["auto", "splitting", "clarabel"])
@pytest.mark.parametrize("tilt", [0.0, 0.5])
def test_the_tilted_chsh_inequality_has_its_quantum_bound(solver, tilt):
    """It is sqrt(8 + 2 tilt^2) (Acin, Massar and Pironio, 2012), where commuting variables reach 2 + tilt."""
    chsh = Polynomial({(0, 2): 1, (0, 3): 1, (1, 2): 1, (1, 3): -1, (0,): tilt})
    effort = Effort.of(Options(max_order=2, solver=solver))
    bounds = run(Bell(effort=effort, strategies=(), operator=-chsh)).lower_bounds
    least = -math.sqrt(8 + 2 * tilt**2)
    assert max(bounds) <= least and bounds[-1] == pytest.approx(least, abs=1e-5)
    assert (bounds[0] < least - 0.01) == bool(tilt)


def test_a_block_is_the_matrix_of_expectations_in_any_state():
    """With real 4 x 4 matrices for the letters, a constraint, and rows that are combinations of words."""
    random, algebra = np.random.default_rng(0), Observables()
    mirrors = [np.array([[np.cos(t), np.sin(t)], [np.sin(t), -np.cos(t)]]) for t in random.uniform(0, 6, 4)]
    letters = [np.kron(m, np.eye(2)) for m in mirrors[:2]] + [np.kron(np.eye(2), m) for m in mirrors[2:]]
    state, words = random.normal(size=4), algebra.basis(range(4), 2)

    def matrix(word):
        return np.linalg.multi_dot([np.eye(4), np.eye(4), *(letters[k] for k in word if k >= 0)])

    transform = random.integers(-2, 3, (5, len(words)))
    constraint = Polynomial({(): 3, (0, 1): 1, (1, 0): 1, (0, 2): -2})
    block = Block(((constraint,),), tuple(words), tuple(tuple(map(fmpq, row)) for row in transform.tolist()))
    assembly = assemble(Layout(ONE, ONE, (block,), algebra=algebra))
    moments = np.array([state @ matrix(word) @ state for word in assembly.exponents])
    rows = transform @ np.array([matrix(word) @ state for word in words])
    middle = sum(float(value) * matrix(word) for word, value in constraint.terms.items())
    assert assembly.sdp.apply(moments).reshape(5, 5) == pytest.approx(rows @ middle @ rows.T)


def test_a_constraint_that_is_not_its_own_adjoint_is_refused():
    block = localizing_matrix(Polynomial({(0, 1): 1}), Observables().basis(range(4), 1))
    with pytest.raises(ValueError, match="not its own adjoint"):
        assemble(Layout(ONE, ONE, (block,), algebra=Observables()))


def test_monomials_are_quick_but_give_what_the_interface_would():
    constraint, words = Polynomial({(): 1, (0, 0): -2, (1, 2): 3}), MONOMIALS.basis(range(3), 2)

    def entries(forms, pattern):
        terms = iter(zip(MONOMIALS.keys(forms.words).tolist(), forms.values.tolist(), strict=True))
        listed = [sorted(next(terms) for _ in range(length)) for length in forms.lengths]
        return [listed[k] for k in pattern.ravel()]

    assert entries(*MONOMIALS.products(constraint, words)) == entries(
        *Algebra.products(MONOMIALS, constraint, words)
    )
