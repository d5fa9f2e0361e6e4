"""Likely mistakes of units warn, and unusual but real models do not."""

import numpy as np
import pytest

from sln_dist import from_asian, from_decibels, from_portfolio, sum_lognormal

from ..exact.reference import MODELS


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: from_portfolio([100, 50], 0.05, [20, 30], 0.3), "volatility .* 0.3 for 30%"),
        (lambda: from_portfolio(1, 0, [0.2, 5], 0, 1 / 252), "volatility .* term 1.* percent"),
        (lambda: from_portfolio([100, 50], 5, 0.2, 0.3), "drift reaches 5, or 500%. .* percent"),
        (lambda: from_portfolio(100, 0.05, 0.2, 0, 252), "horizon reaches 252.* days"),
        (lambda: from_asian(100, 0.05, 20, [1]), "volatility .* percent"),
        (lambda: from_asian(100, 5, 0.2, [1]), "rate .* percent"),
        (lambda: from_asian(100, 0, 0.2, [1], dividend=2), "dividend .* percent"),
        (lambda: from_asian(100, 0.05, 0.2, [180, 360]), "times reaches 360.* days"),
        (lambda: from_asian(62, 0.035, 0.27, [30, 60, 90]), "times reaches 90.* days"),
        (lambda: sum_lognormal([1000, 2500], [50, 80]), "nu reaches 2500.* from_moments"),
        (lambda: sum_lognormal([1000, 0], 1), "term 0.* from_moments"),
        (lambda: sum_lognormal([100, 60], std=[10, 5]), "nu and std .* from_moments"),
        (lambda: sum_lognormal(0, std=[20, 30]), "std reaches 30 .* percent"),
        (lambda: from_decibels([1000, 500], 6), "mean_db .* linear"),
        (lambda: from_decibels([0, 0], 64), "std_db .* variance"),
    ],
)
def test_the_likely_cause_is_named_at_the_callers_line(build, message):
    with pytest.warns(UserWarning, match=message) as caught:
        build()
    assert [warning.filename for warning in caught] == [__file__]


def test_real_models_pass_in_silence(recwarn):
    for nu, Sigma in MODELS.values():
        sum_lognormal(nu, Sigma)
    sum_lognormal([-700, 700], std=2)
    sum_lognormal(25, std=5)
    from_portfolio([100, 50], [1.5, -0.9], [2.5, 1.5], 0.3, horizon=50)
    from_portfolio([100, 50], 3e-4, 0.03, 0.3, horizon=2520)  # all in days
    from_asian(100, 0.8, 1.2, np.arange(1, 31))
    from_decibels([-170, 90], 20)
    assert not recwarn.list


def test_dates_are_refused_with_advice():
    with pytest.raises(ValueError, match=r"times must be .* years from today"):
        from_asian(100, 0.05, 0.2, np.array(["2027-01", "2027-02"], dtype="datetime64[M]"))
