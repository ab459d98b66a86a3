"""Every kind of solve answers from its latest state, whatever ends it."""

import pickle

import numpy as np
import pytest
from flint import fmpq

import moment_relax as mr
from moment_relax.proofs.gap import Gap
from moment_relax.proofs.status import status_of
from moment_relax.runtime.work import Work
from moment_relax.sdp import backend_for


class Failing:
    name, cost = "failing", backend_for("schur").cost

    def __init__(self, error):
        self.error = error

    def solve(self, *arguments, **options):
        raise self.error


def moments(**options):
    mu = mr.Measure("x", "0 <= x <= 1")
    return mr.solve_moments(mu.integral("x^2"), [mu.mass == 1, mu.integral("x") == 0.5], **options)


SOLVES = {
    mr.Result: lambda **options: mr.minimize("x^4 + y^4 - 4*x*y", ["x^2 + y^2 <= 4"], **options),
    mr.MomentResult: moments,
    mr.SosResult: lambda **options: mr.solve_sos("a", [mr.sos("x^4 + x + a")], variables="x", **options),
    mr.SumOfSquares: lambda **options: mr.sum_of_squares("x^4 + x*y + y^2 + 1", **options),
    mr.Region: lambda **options: mr.region_of_attraction(["x^3 - x"], "x", 2, **options),
}


@pytest.mark.parametrize("kind", SOLVES)
def test_ctrl_c_carries_an_answer_of_the_right_kind(kind):
    with pytest.raises(mr.Interrupted) as caught:
        SOLVES[kind](solver=Failing(KeyboardInterrupt()))
    assert type(caught.value.result) is kind and "interrupted" in caught.value.result.message


@pytest.mark.parametrize("kind", SOLVES)
@pytest.mark.parametrize(
    ("error", "words"), [(MemoryError(), "memory ran out"), (OverflowError(), "rescale")]
)
def test_a_failure_is_named_and_claims_nothing(kind, error, words):
    answer = SOLVES[kind](solver=Failing(error))
    assert words in answer.message
    assert answer.is_sos is None if kind is mr.SumOfSquares else answer.status == "unknown"
    assert repr(pickle.loads(pickle.dumps(answer))) == repr(answer)


@pytest.mark.parametrize(
    ("lower", "upper", "status"),
    [
        (None, fmpq(1), "unknown"),
        (-(fmpq(10) ** 400), None, "unknown"),
        (fmpq(10) ** 400, None, "bound"),
        (fmpq(1), fmpq(2), "bound"),
        (fmpq(2), fmpq(1), "bound"),
        (fmpq(1), 1 + fmpq(1, 10**7), "optimal"),
    ],
)
def test_the_status_rule(lower, upper, status):
    assert status_of(Gap(), lower, upper) == status


def test_work_does_not_mix_with_seconds():
    assert np.float64(2) * Work(1.0) == Work(2.0)
    with pytest.raises(TypeError):
        assert Work(1.0) < 2.0
