"""Small sums of squares come with few squares and short numbers."""

import random

import numpy as np
import pytest
import sympy
from flint import fmpq

import moment_relax as mr
from moment_relax.algebra.polynomial import ONE, Polynomial
from moment_relax.frontends.squares import decision
from moment_relax.hierarchy.short import factors, grams
from moment_relax.hierarchy.short.search import shortened
from moment_relax.proofs.decomposition import Decomposition
from moment_relax.runtime.clock import OutOfTime

x, y = sympy.symbols("x y")
QUARTIC = "x**4 + y**4 - 4*x*y + 2"


def checked_squares(polynomial):
    answer = mr.sum_of_squares(polynomial)
    assert answer.is_sos
    assert answer.exact
    assert sympy.expand(sum(square**2 for square in answer.squares) - sympy.sympify(polynomial)) == 0
    return answer.squares


@pytest.mark.parametrize(
    ("text", "count", "characters"),
    [
        (QUARTIC, 2, 35),
        ("2*x**4 + 2*x**3*y - x**2*y**2 + 5*y**4", 2, 60),
        ("x**4 + y**4 + z**4 + w**4 - 4*x*y*z*w", 3, 50),
        ("(a**2 + b**2 + c**2)*(x**2 + y**2 + z**2) - (a*x + b*y + c*z)**2", 3, 35),
        ("(x**2 + y**2 + 1)*(x**4*y**2 + x**2*y**4 - 3*x**2*y**2 + 1)", 5, 105),
        ("(x**2 + y**2 + 1)**2", 1, 20),
        ("x**6 - 6*x + 5", 3, 50),
        ("5*x**2 - 4*x*y + 2*y**2 - 2*x + 3", 3, 30),
        ("(x - 1000)**2 + (x*y - 3)**2", 2, 20),
        ("x**4 + y**4 + 1", 3, 15),
    ],
)
def test_textbook_cases(text, count, characters):
    squares = checked_squares(text)
    assert len(squares) <= count
    assert len(str(squares)) <= characters


@pytest.mark.parametrize("seed", range(6))
def test_planted_squares_are_matched(seed):
    rng, words = random.Random(seed), [1, x, y, x**2, x * y, y**2]
    planted = [sum(rng.choice([-3, -2, -1, 1, 2, 3]) * m for m in rng.sample(words, 4)) for _ in range(3)]
    assert len(str(checked_squares(sympy.expand(sum(p**2 for p in planted))))) <= len(str(planted)) + 10


@pytest.mark.slow
def test_irrational_zeros_leave_the_squares_exact():
    assert len(checked_squares("(2*y**2 - x - 3*y)**2 + (2*x**2 + 3*x - 2*y**2 - 3)**2")) == 2


def test_the_same_squares_come_every_time():
    assert checked_squares("x**6 + x**3 - x + 2") == checked_squares("x**6 + x**3 - x + 2")


def test_a_large_case_is_left_alone(monkeypatch):
    monkeypatch.setattr(decision, "shortened", None)
    assert mr.sum_of_squares(" + ".join(f"(x{i} - x{i + 1})^2" for i in range(25)))


def test_the_answer_stands_if_time_runs_out_while_shortening(monkeypatch):
    def late(*arguments, **options):
        raise OutOfTime

    monkeypatch.setattr(decision, "shortened", late)
    checked_squares(QUARTIC)


def test_wrong_guesses_are_never_returned(monkeypatch):
    monkeypatch.setattr(factors, "factorizations", lambda gram, words: [[(fmpq(1), ONE)]])
    monkeypatch.setattr(grams, "sparse_solutions", lambda *_: (np.arange(k) for k in range(1, 7)))
    checked_squares(QUARTIC)


@pytest.mark.parametrize("shortfall", [fmpq(1), fmpq(1, 10**12)])
def test_squares_that_nearly_match_prove_nothing(shortfall):
    root = Polynomial({(0, 0): 1, (): -1})
    assert shortened(root * root - shortfall, Decomposition(ONE, [((), [(fmpq(1), root)])], [], [])) is None
