"""Draws given a tail event."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from sln_dist import sum_lognormal
from sln_dist._draws import conditional as _conditional
from sln_dist._draws.envelopes import envelopes
from sln_dist._engines.sampling.event import Event
from sln_dist._model.model import Model

from ..agreement import SIGMAS, SIGNIFICANCE, assert_within_errors
from ..exact import reference
from ..exact.reference import MODELS

TAILS = ["left", "right"]
# Sample means of these right tails hang on jumps that are too rare to be drawn.
HEAVY = ["growing_variance_20", "growing_mean_10", "shadowing_18"]


def row_value(model, function, argument):
    (row,) = (row for row in reference.load_values(model) if row[1:3] == (function, argument))
    return row.value


def threshold(model, tail, p):
    return row_value(model, "ppf" if tail == "left" else "isf", p)


def assert_mean(draws, truth, size, truth_stderr=0):
    error = np.hypot(draws.std(axis=0) / np.sqrt(size), truth_stderr)
    assert_within_errors(draws.mean(axis=0), truth, error)


@pytest.mark.parametrize("p", [1e-2, 1e-9])
@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize("model", [name for name in MODELS if name != "dominant_4"])
def test_reference_shortfalls_and_contributions(model, tail, p):
    dist, x = sum_lognormal(*MODELS[model], rtol=0.02), threshold(model, tail, p)
    draws = dist.rvs_conditional(x, 4000 if len(dist.nu) < 100 else 500, tail=tail, random_state=0)
    sums = draws.sum(axis=1)
    assert ((sums <= x) if tail == "left" else (sums > x)).all()
    assert len(np.unique(sums)) == len(sums)
    if model in HEAVY and tail == "right":
        beyond = reference.law(model).sf(sums) / p
        assert stats.kstest(beyond, "uniform").pvalue > SIGNIFICANCE
        return
    assert_mean(sums, row_value(model, f"es_{tail}", p), draws.effective_size)
    if len(dist.nu) < 100:
        parts = dist.contributions(p if tail == "left" else 1 - p)
        assert_mean(np.asarray(draws), parts, draws.effective_size, parts.stderr)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize("model", ["sectors_24", "hedged_10", "one_wild_21", "growing_mean_10"])
def test_a_mild_event_matches_plain_rejection(monkeypatch, model, tail, exact):
    if not exact:
        monkeypatch.setattr(_conditional, "_log_work", lambda *_: np.inf)
    x = threshold(model, tail, 1e-2)
    plain = np.exp(np.random.default_rng(0).multivariate_normal(*MODELS[model], 200_000))
    plain = plain[(plain.sum(axis=1) <= x) == (tail == "left")]
    dist = sum_lognormal(*MODELS[model])
    draws = dist.rvs_conditional(x, 4000, tail=tail, random_state=1, exact=exact)
    assert draws.exact == exact
    assert stats.ks_2samp(draws, plain).pvalue.min() > SIGNIFICANCE / plain.shape[1]


@pytest.mark.parametrize("p", [1e-2, 1e-9])
@pytest.mark.parametrize("tail", TAILS)
@pytest.mark.parametrize("model", ["iid_5", "rho90_10", "opposed_2", "growing_mean_10"])
def test_every_envelope_bounds_and_covers_the_tail(model, tail, p):
    rng, n = np.random.default_rng(0), 40_000
    with np.errstate(all="ignore"):
        terms = Model.of(*MODELS[model])
        at = terms.coordinate.thresholds(np.log([threshold(model, tail, p)]))
        for envelope in envelopes(Event.of(terms, at, tail)):
            odds = np.exp(envelope.propose(rng, n)[0])
            assert odds.max() <= 1 + 1e-9
            rate = p / np.exp(envelope.log_bound)
            assert abs(odds.mean() - rate) <= SIGMAS * np.sqrt(rate / n)


def test_the_papers_asian_put_is_sampled_exactly():
    draws = sum_lognormal(*MODELS["asian_88"]).rvs_conditional(2620, 2000, random_state=0)
    assert draws.exact
    assert draws.acceptance_rate >= 0.059


def test_each_way_to_the_threshold_has_its_share():
    """Either term of the hedge can jump, and by symmetry each does half of the time."""
    dist = sum_lognormal(*MODELS["opposed_2"])
    draws = dist.rvs_conditional(1e6, 4000, tail="right", random_state=0)
    assert_mean(draws[:, 0] > draws[:, 1], 0.5, draws.effective_size)


def test_insisting_on_exact_draws_out_of_reach_is_refused():
    dist = sum_lognormal(*MODELS["iid_30"])
    with pytest.raises(ValueError, match="exact=True is out of reach"):
        dist.rvs_conditional(51, 100, tail="right", exact=True)
    draws = dist.rvs_conditional(51, 100, tail="right")
    assert not draws.exact
    assert 50 < draws.effective_size <= 100


def test_shapes_weights_and_seeds(trio):
    dist = sum_lognormal(trio.nu, trio.Sigma, weights=[1, 10, 100], loc=-5)
    for size, shape in [(None, (3,)), (0, (0, 3)), (4, (4, 3)), ((2, 5), (2, 5, 3))]:
        draws = dist.rvs_conditional(20, size, random_state=3)
        assert draws.shape == shape
        assert (draws @ dist.weights - 5 <= 20).all()
        assert_array_equal(draws, dist.rvs_conditional(20, size, random_state=3))


@pytest.mark.parametrize(("x", "tail"), [(np.inf, "left"), (-1, "right"), (1e3, "left")])
def test_a_sure_event_gives_the_plain_law(trio, trio_law, x, tail):
    draws = trio.rvs_conditional(x, 2000, tail=tail, random_state=0)
    assert draws.acceptance_rate == 1
    assert stats.kstest(draws.sum(axis=1), trio_law.cdf).pvalue > SIGNIFICANCE


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"threshold": 0}, "probability 0"),
        ({"threshold": np.inf, "tail": "right"}, "probability 0"),
        ({"threshold": np.nan}, "threshold must be one number"),
        ({"threshold": [1, 2]}, "threshold must be one number"),
        ({"threshold": 1, "tail": "upper"}, "tail must be"),
        ({"threshold": 1, "size": -1}, "size must not be negative"),
        ({"threshold": 1, "exact": "yes"}, "exact must be"),
    ],
)
def test_bad_requests(trio, arguments, message):
    with pytest.raises(ValueError, match=message):
        trio.rvs_conditional(**arguments)
