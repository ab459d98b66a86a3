"""A quick set of the planted traps: each of them for each front end. `make stress` tries 2,000."""

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("counted_time")]


@pytest.mark.parametrize("seed", range(50))
def test_no_claim_is_false(planted, seed):
    planted.try_case(seed, time_limit=2)


@pytest.mark.parametrize("seed", [0, 5, 10, 15, 20, 71, 95, 96, 121, 145])
def test_honesty_is_not_bought_by_silence(planted, seed):
    assert planted.try_case(seed)
