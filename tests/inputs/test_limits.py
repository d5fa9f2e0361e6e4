"""A size that could only exhaust the machine is refused at once."""

import numpy as np
import pytest

from sln_dist import sum_lognormal


@pytest.mark.parametrize("n", [10**10 + 1, 1e12, 10**400, np.inf])
def test_n(trio, n):
    with pytest.raises(ValueError, match=r"n must be .* to 10,000,000,000"):
        trio.replace(n=n)


@pytest.mark.parametrize("size", [10**10, (2**32, 2**32), 10**30])
def test_draws(trio, size):
    with pytest.raises(ValueError, match="size must be at most 1,000,000,000 draws"):
        trio.rvs(size)
    with pytest.raises(ValueError, match="size must be at most 333,333,333 draws"):
        trio.rvs_conditional(100, size)


def test_draws_of_many_terms():
    with pytest.raises(ValueError, match="size must be at most 1,000,000 draws"):
        sum_lognormal(np.zeros(100_000), 1).rvs(10**6 + 1)
