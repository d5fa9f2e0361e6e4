"""The recursion along a Markov chain, beside convolution, sampling and closed forms."""

import pickle

import numpy as np
import pytest
from scipy.special import ndtr

from sln_dist import sum_lognormal
from sln_dist._engines.chain.chain import chain_of
from sln_dist._engines.chain.focus import left_focus
from sln_dist._model.model import Model
from tests.agreement import assert_identical, assert_within_errors
from tests.exact import chains


def loads(days=40, sigma=0.4, link=0.5):
    nu = np.sin(2 * np.pi * np.arange(days) / days)
    return nu, chains.covariance(np.full(days, sigma), np.full(days - 1, link))


def assert_agree(one, other):
    assert_within_errors(one, np.asarray(other), np.hypot(one.stderr, other.stderr))


@pytest.fixture
def without_convolution(monkeypatch):
    monkeypatch.setattr("sln_dist._engines.choice.convolution_if_better", lambda *_: None)


@pytest.mark.usefixtures("without_convolution")
@pytest.mark.parametrize("rtol", [None, 1e-7])
def test_random_walks_end_to_end_agree_with_convolution(rtol):
    rng = np.random.default_rng(0)
    sigma, links = np.tile([0.3, 0.4, 0.5], 8), np.tile([0.75, 0.8, 0], 8)[:-1]
    nu, Sigma = rng.normal(0, 0.3, 24), chains.covariance(sigma, links)
    dist = sum_lognormal(nu, Sigma, rtol=rtol)
    exact = sum_lognormal(nu, Sigma, method="convolution", rtol=1e-8)
    x = dist.mean() * np.array([0.3, 0.7, 1, 1.4, 3])
    for name in ("logcdf", "logsf", "pdf", "stop_loss"):
        found = getattr(dist, name)(x)
        assert found.method == "recursion"
        assert_agree(found, getattr(exact, name)(x))
    assert_agree(dist.stop_loss(x, tail="left"), exact.stop_loss(x, tail="left"))
    assert (dist.pdf(x).relative_error <= (rtol or 1e-3)).all()


def test_an_autoregressive_series_agrees_with_sampling_where_one_term_starts_to_jump():
    dist, sampled = sum_lognormal(*loads()), sum_lognormal(*loads(), method="sampling", rtol=1e-2)
    x = dist.mean() * np.array([0.25, 0.9, 2.4, 3.5])
    for name in ("logcdf", "logsf", "logpdf"):
        found, other = getattr(dist, name)(x), getattr(sampled, name)(x)
        assert (found.method, other.method) == ("recursion", "sampling")
        assert_agree(found, other)


def test_uneven_gaps_and_volatilities_give_the_exact_variance():
    rng = np.random.default_rng(1)
    Sigma = chains.covariance(rng.uniform(0.1, 0.3, 30), rng.uniform(0, 0.7, 29))
    dist = sum_lognormal(rng.normal(0, 0.3, 30), Sigma, rtol=1e-7)
    x, step = np.linspace(0.6 * dist.mean(), 1.7 * dist.mean(), 200, retstep=True)
    density, squares = dist.pdf(x), (x - dist.mean()) ** 2 * step
    assert density.method == "recursion"
    assert_within_errors(np.asarray(density) @ squares, dist.var(), density.stderr @ squares)


def test_a_narrow_sum_is_normal():
    """Like terms put the sum of their nodes on a comb, which the lattice must not show."""
    dist = sum_lognormal(0, loads(sigma=1e-6)[1])
    scores = np.array([-3, -0.3, 0.4, 2])
    found, skew = dist.cdf(dist.mean() + scores * dist.std()), dist.stats("s")
    assert found.method == "recursion"
    assert_within_errors(found, ndtr(scores), found.stderr + skew * ndtr(-abs(scores)) * 5)


def test_a_band_that_is_too_deep_is_sampled_and_joins_the_others():
    dist = sum_lognormal(*loads(20, 0.7, 0.3), rtol=1e-2)
    x = dist.mean() * np.geomspace(2, 40, 30)
    assert dist.logsf(x).method == "recursion+sampling"
    assert (np.diff(dist.logsf(x)) < 0).all()
    assert_agree(dist.logsf(x[-1]), dist.replace(method="sampling", seed=1).logsf(x[-1]))
    assert dist.logcdf(1e-9).method == "sampling"


def test_a_lattice_too_large_to_count_gives_way_to_sampling():
    dist = sum_lognormal(0, loads(60, sigma=6.0, link=0.2)[1], seed=1)
    x = 1e-30 * dist.mean()
    assert_identical(dist.logcdf(x), dist.replace(method="sampling").logcdf(x))


def test_contributions_add_up_to_the_shortfall():
    dist = sum_lognormal(*loads(), rtol=1e-2)
    shortfall, parts = dist.expected_shortfall(0.99), dist.contributions(0.99)
    assert (shortfall.method, parts.method) == ("recursion", "recursion+sampling")
    assert np.sum(np.asarray(parts)) == pytest.approx(shortfall, rel=1e-9)
    assert_agree(parts, dist.replace(method="sampling", seed=1).contributions(0.99))


def test_a_value_depends_on_its_argument_alone():
    used = sum_lognormal(*loads(), seed=1)
    used.ppf([1e-9, 0.3]), used.stop_loss(70)
    assert_identical(pickle.loads(pickle.dumps(used)).sf(70), used.sf(70))
    assert_identical(sum_lognormal(*loads(), seed=2).sf(70), used.sf(70))


@pytest.mark.parametrize("options", [{"method": "sampling"}, {"n": 1024}])
def test_a_sample_that_is_asked_for_is_drawn(options):
    assert sum_lognormal(*loads(), **options).median().method == "sampling"


def test_only_a_long_chain_of_positive_terms_is_one():
    nu, Sigma = loads()
    assert chain_of(Model.of(nu, Sigma)).links == pytest.approx(0.5)
    nudged, days = Sigma.copy(), np.arange(1, 41)
    nudged[0, -1] = nudged[-1, 0] = 1e-9
    brownian = np.minimum.outer(days, days) / 100
    for other in (nudged, brownian, loads(link=-0.5)[1], loads(link=1)[1]):
        assert chain_of(Model.of(nu, other)) is None
    assert chain_of(Model(nu, Sigma, np.r_[-1, np.ones(39)])) is None


@pytest.mark.parametrize("share", [0.01, 0.5, 1])
def test_the_left_focus_solves_the_saddles_equations_in_dense_form(share):
    nu, Sigma = loads()
    model = Model.of(nu, Sigma)
    focus = left_focus(chain_of(model), np.full(2, x := share * model.mean))
    tilts = -focus.tilt * focus.centres
    variances = np.linalg.inv(np.linalg.inv(Sigma) + np.diag(tilts)).diagonal()
    assert focus.centres == pytest.approx(np.exp(nu - Sigma @ tilts + variances / 2), rel=1e-3)
    assert focus.centres.sum() - 1 / focus.tilt == pytest.approx(x, rel=1e-3)
