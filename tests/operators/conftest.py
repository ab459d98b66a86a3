from types import SimpleNamespace

import pytest

import moment_relax as mr


@pytest.fixture
def chsh():
    A, B = mr.operators("A", 2), mr.operators("B", 2)
    bell = A[0] * (B[0] + B[1]) + A[1] * (B[0] - B[1])
    return SimpleNamespace(A=A, B=B, bell=bell, rules=[A * A == 1, B * B == 1, mr.commute(A, B)])
