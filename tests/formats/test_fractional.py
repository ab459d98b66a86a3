"""A few of the Pyomo models with rounded coefficients. `make compare` tries 500."""

import runpy
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def try_case():
    return runpy.run_path(str(Path(__file__).with_name("fractional.py")))["try_case"]


@pytest.mark.parametrize("seed", range(12))
def test_we_agree_with_scip(try_case, seed):
    assert try_case(seed) in ("optimal", "infeasible")
