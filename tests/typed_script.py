"""A user's script. It must pass `mypy --strict`, which also fails on an `ignore` that is idle."""

from typing import TYPE_CHECKING, assert_type

import numpy as np
from numpy.typing import NDArray

from sln_dist import Estimate, EstimateArray, Gradient, SumLognormal, from_portfolio, sum_lognormal


def value_at_risk(pnl: SumLognormal, level: float) -> Estimate:
    return -pnl.ppf(1 - level)


def marginal(gradient: Gradient) -> NDArray[np.float64]:
    return gradient.weights.stderr


def report() -> str:
    book = from_portfolio({"oil": 50, "gas": 30}, 0.05, [0.3, 0.4], 0.3, rtol=0.01) - 80
    var = value_at_risk(2 * book.given({"oil": 0.7}).replace(weights={"gas": 10}, seed=1), 0.99)
    by_desk = book.components(0.01, groups={"oil": "a", "gas": "b"})
    errors = marginal(book.gradient("ppf", 0.01))
    return f"VaR {var} ± {var.stderr}, {by_desk.labels}, {errors}"


if TYPE_CHECKING:
    from sln_dist import Scenarios

    dist = sum_lognormal([0, 0], np.eye(2))
    assert_type(dist.cdf(1.0), Estimate)
    assert_type(dist.cdf(1).stderr, float)
    assert_type(dist.sf(np.float32(1)).n, int)
    assert_type(dist.cdf(dist.ppf(0.5)), Estimate)
    assert_type(dist.cdf([1.0, 2.0]), EstimateArray)
    assert_type(dist.logpdf(np.ones(3)).stderr, NDArray[np.float64])
    assert_type(-dist.expected_shortfall([0.01], tail="left"), EstimateArray)
    assert_type(dist.stop_loss(2, tail="left"), Estimate)
    assert_type(dist.interval(0.9), tuple[Estimate, Estimate])
    assert_type(dist.stats(), tuple[Estimate, Estimate])
    assert_type(dist.stats("k"), Estimate)
    assert_type(dist.expect(lambda x: x**2, lb=1), Estimate)
    assert_type(dist.contributions(0.01, groups=["a", "b"]), EstimateArray)
    assert_type(dist.gradient("sf", 3).change(dist), Estimate)
    assert_type(dist.gradient("sf", [3, 4]).loc, EstimateArray)
    assert_type(dist.rvs(), float)
    assert_type(dist.rvs((2, 3), random_state=np.random.default_rng()), NDArray[np.float64])
    assert_type(dist.rvs_conditional(1, 5), Scenarios)
    assert_type(dist.components(0.01, baseline="mean"), EstimateArray)
    assert_type(dist.trade({0: 1.0}).marginal(1), SumLognormal)
    assert_type(1 - dist.subtotal([0]).relative_to(1) / 2, SumLognormal)
    assert_type(dist.nu, NDArray[np.float64])

    dist.cfd(1)  # type: ignore[attr-defined]
    print(dist.cdf(1).stdev)  # type: ignore[attr-defined]
    dist.gradient("pdf", 1)  # type: ignore[call-overload]
    dist.contributions(0.01, tail="lower")  # type: ignore[arg-type]
    dist.replace(rtoll=0.01)  # type: ignore[call-arg]
    from_portfolio(1, 0, 1, 0, method="fast")  # type: ignore[arg-type]
    print(dist + dist)  # type: ignore[operator]
