"""The default aims for 0.1%, and settles for 1% where that would be slow."""

import numpy as np
import pytest

from sln_dist import AccuracyWarning, sum_lognormal

from ..agreement import assert_identical, assert_within_errors
from ..exact.quadrature import equicorrelated

HEAVY = equicorrelated(12, sigma=1.5, rho=0.2)
X = np.array([30.0, 300.0, 3000.0])


def heavy(**options):
    return sum_lognormal(HEAVY.nu, HEAVY.Sigma, method="sampling", **options)


@pytest.fixture
def slow_machine(monkeypatch):
    """Makes a hundredth of a second's work count as a second's."""
    monkeypatch.setattr("sln_dist._numerics.run.WORK_LIMIT", 2.5e8)


def test_an_easy_value_is_that_of_the_aim(make_trio):
    assert_identical(make_trio().sf([2, 5, 20]), make_trio(rtol=1e-3).sf([2, 5, 20]))


@pytest.mark.usefixtures("slow_machine")
def test_a_slow_value_settles_with_a_true_error_and_no_warning():
    dist, law = heavy(), HEAVY.law()
    for name in ("sf", "pdf"):
        found = getattr(dist, name)(X)
        assert 1e-3 < found.relative_error.max() <= 1e-2
        assert_within_errors(found, getattr(law, name)(X))
    assert_within_errors(dist.stop_loss(300), law.stop_loss(300, "right"))


@pytest.mark.usefixtures("slow_machine")
def test_it_does_not_first_spend_its_patience():
    assert heavy(qmc=False).sf(30).n <= 2 * heavy(rtol=1e-2, qmc=False).sf(30).n


@pytest.mark.usefixtures("slow_machine")
def test_it_depends_on_its_argument_alone():
    assert_identical(heavy().sf(X)[1], heavy().sf(X[1]))


@pytest.mark.usefixtures("slow_machine")
def test_a_stated_rtol_is_held():
    assert heavy(rtol=1e-3).pdf(X).relative_error.max() <= 1e-3


def test_beyond_the_leeway_the_default_warns(monkeypatch):
    monkeypatch.setattr("sln_dist._numerics.run.WORK_LIMIT", 1.0)
    days = np.arange(100)
    corr = 0.5 ** abs(days - days[:, None])
    loads = sum_lognormal(0 * days, std=0.5, corr=corr, method="sampling")
    with pytest.warns(AccuracyWarning, match="rtol=0.01"):
        loads.sf(250)  # a first run errs by 3 or 4%
