"""The far tails of many different independent terms, beside the same terms added in pairs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sln_dist import sum_lognormal
from sln_dist._engines.convolution.laplace.inversion import InversionError
from sln_dist._engines.convolution.laplace.pool import is_light
from sln_dist._engines.convolution.laplace.tilted import RULES, TiltedInversion

from ...agreement import assert_within_errors
from ...exact.quadrature import Repeated, Term

pytestmark = pytest.mark.usefixtures("as_in_a_method")
COUNT = 110


def inventory(count):
    rng = np.random.default_rng(0)
    return rng.normal(0, 2.5, count), np.log(rng.choice([1.05, 1.2, 1.5, 2, 5], count)) ** 2


@pytest.mark.parametrize("sigma", [0.05, 1.5])
def test_a_tilted_inversion_gives_the_density_of_like_terms(sigma):
    law = Repeated(Term(0, sigma), 64).law()
    x = np.array([law.ppf(p) for p in (1e-9, 1e-15, 1e-30)])
    for rule in RULES:
        tilted = TiltedInversion(np.zeros(64), np.full(64, sigma), 15, rule)
        assert_allclose(tilted.log_density(np.log(x)), law.logpdf(x) + np.log(x), atol=1e-5)


def test_it_declines_a_sum_that_one_wide_term_carries():
    with pytest.raises(InversionError):
        TiltedInversion(np.array([-40.0, -40, 0]), np.array([1.0, 1, 3]), 12, RULES[0])


def test_few_terms_of_an_inventory_are_heavy():
    nu, variances = inventory(5000)
    is_heavy = ~is_light(nu, variances, 1e3)
    assert is_heavy[np.argmax(nu + 8 * np.sqrt(variances))]
    assert is_heavy.mean() < 0.2


@pytest.mark.parametrize("kind", ["positive", "signed"])
def test_both_far_tails_are_those_of_the_steps(kind):
    nu, variances = inventory(COUNT * (1 + (kind == "signed")))
    weights = np.resize([1, -1 if kind == "signed" else 1], len(nu))
    pooled, paired = (sum_lognormal(nu, variances, weights=weights, rtol=r) for r in (None, 5e-6))
    for quantile, tail in (("ppf", "logcdf"), ("isf", "logsf")):
        x = getattr(pooled, quantile)([1e-13, 1e-20])
        for name in (tail, "logpdf"):
            found, exact = getattr(pooled, name)(x), getattr(paired, name)(x)
            assert_within_errors(found, exact, np.hypot(found.stderr, exact.stderr))
    assert any(law.pools for law in pooled._law.engine._laws.values())
    assert not any(law.pools for law in paired._law.engine._laws.values())
