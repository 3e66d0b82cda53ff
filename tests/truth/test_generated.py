"""A few of the seeded problems. benchmarks/truth.py runs thousands."""

import pytest

from tests.truth.generators import FAMILIES, RIGHT, generate, grade, solve


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_the_status_is_true_and_the_minimum_is_found(family, seed):
    case = generate(family, seed)
    result = solve(case, "python")
    assert grade(case, result) == RIGHT, result.message
