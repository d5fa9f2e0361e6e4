"""Compare estimates with independent values, or with each other."""

import numpy as np
from numpy.testing import assert_array_equal

# Student's t with 31 degrees of freedom passes this once in 50,000 comparisons.
SIGMAS = 5
# The same odds, for tests that give a p-value.
SIGNIFICANCE = 2e-5


def assert_within_errors(value, truth, stderr=None):
    """`value` is near `truth`, by its own standard error unless another is given."""
    stderr = value.stderr if stderr is None else stderr
    assert np.isfinite(stderr).all()
    miss = np.abs(np.asarray(value) - truth)
    assert (miss <= SIGMAS * stderr).all(), f"{value!r} misses {truth!r} by {miss}, ± {stderr}"


def assert_identical(one, other):
    """Two results agree to the last bit, and so do their errors if they have any."""
    assert type(one) is type(other)
    assert_array_equal(np.asarray(one), np.asarray(other), strict=True)
    for name in ("stderr", "n", "method", "exact", "acceptance_rate"):
        assert_array_equal(getattr(one, name, None), getattr(other, name, None))
