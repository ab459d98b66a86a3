"""Time limits in the relaxation and the solvers. The clock is replaced by a count of the looks at it."""

from math import inf
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import moment_relax as mr
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.extraction.atoms import Truncations
from moment_relax.model.program import Program
from moment_relax.relaxation import quotient
from moment_relax.relaxation.assembly import assemble
from moment_relax.relaxation.cost import estimate
from moment_relax.relaxation.lasserre import lasserre_layout
from moment_relax.relaxation.sparsity.chordal import chordal_cliques
from moment_relax.relaxation.sparsity.terms import term_sparse
from moment_relax.runtime import clock
from moment_relax.runtime.clock import Clock, OutOfTime
from moment_relax.sdp import Outcome, backend_for, echelon
from moment_relax.sdp.interior_point import square_root
from moment_relax.sdp.threads import cores

CIRCLE = Program(2, Polynomial({(0,): 3, (1,): 4}), equations=(Polynomial({(0, 0): 1, (1, 1): 1, (): -1}),))
LAYOUT = lasserre_layout(CIRCLE, 2, [(0, 1)])
SDP = assemble(LAYOUT).sdp


@pytest.fixture
def looks(monkeypatch):
    """The time is up once ``looks.left`` checkpoints have passed."""
    state = SimpleNamespace(left=inf)

    def now():
        state.left -= 1
        return 0.0 if state.left >= 0 else 100.0

    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=now))
    with Clock(0.0, 1.0).enforced():
        yield state


@pytest.mark.parametrize(
    "stage",
    [
        lambda: estimate(CIRCLE, 2, [(0, 1)], None, frozenset()),
        lambda: lasserre_layout(CIRCLE, 2, [(0, 1)]),
        lambda: next(term_sparse(LAYOUT)),
        lambda: chordal_cliques(3, [(0, 1), (1, 2)]),
        lambda: assemble(LAYOUT),
        lambda: echelon(SDP),
        lambda: Truncations.of(lambda exponents: np.ones(len(exponents)), (0, 1), 2),
    ],
)
def test_each_stage_is_abandoned(looks, stage):
    looks.left = 0
    with pytest.raises(OutOfTime):
        stage()


@pytest.mark.parametrize("small_work", [inf, 0])
def test_an_abandoned_step_leaves_the_best_iterate(looks, small_work, monkeypatch):
    monkeypatch.setattr(square_root, "SMALL_WORK", small_work)
    accuracies = []
    for allowed in range(14):

        def report(text, allowed=allowed):
            if text.startswith("iteration 2,"):
                looks.left = allowed

        looks.left = inf
        solution = backend_for("auto").solve(SDP, report=report)
        assert solution.outcome is Outcome.OUT_OF_TIME
        assert SDP.equations[-1:] @ solution.moments == pytest.approx(1)
        assert np.isfinite(solution.factors).all()
        accuracies.append(solution.accuracy)
    assert accuracies == sorted(accuracies, reverse=True)
    assert accuracies[-1] < accuracies[0]


@pytest.mark.parametrize("solver", ["schur", "clarabel"])
def test_an_abandoned_correction_leaves_the_dual_as_it_was(looks, solver):
    solution = backend_for(solver).solve(SDP)
    looks.left = 0
    restored = solution.restored()
    assert restored.outcome is Outcome.OUT_OF_TIME
    assert restored.factors.tolist() == solution.factors.tolist()


@pytest.mark.parametrize("stop", [OutOfTime, KeyboardInterrupt])
def test_cvxpy_passes_on_a_request_to_stop(stop, monkeypatch):
    def solve(*given, **options):
        raise stop

    monkeypatch.setattr(cp.Problem, "solve", solve)
    with pytest.raises(stop):
        backend_for("scs").solve(SDP)


def test_other_threads_stop_with_the_calling_one(looks, monkeypatch):
    monkeypatch.setattr(cores, "threads_allowed", 2)
    done, looks.left = [], 0
    with pytest.raises(OutOfTime):
        cores.in_turn(lambda number: done.append(np.sort(np.arange(10**5))[0]), range(10**4), inf)
    assert len(done) < 10**4 - 1


def test_a_basis_too_large_to_reduce_is_priced_whole_and_gives_a_valid_bound(monkeypatch):
    assert estimate(CIRCLE, 2, [(0, 1)], None, frozenset()).largest_block == SDP.sizes[-1] == 5
    monkeypatch.setattr(quotient, "LONGEST_REDUCTION", 0)
    whole = assemble(lasserre_layout(CIRCLE, 2, [(0, 1)])).sdp
    assert estimate(CIRCLE, 2, [(0, 1)], None, frozenset()).largest_block == whole.sizes[-1] == 6
    assert mr.minimize("3*x + 4*y", ["x^2 + y^2 == 1"], order=2).bound == pytest.approx(-5, abs=1e-6)
