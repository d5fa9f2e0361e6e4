"""What a call tells its user: a warning whose advice fits the cause, and a debug record."""

import logging
import re

import numpy as np
import pytest

from sln_dist import AccuracyWarning, sum_lognormal

from ..agreement import assert_within_errors


def warning_of(call):
    with pytest.warns(AccuracyWarning) as caught:
        call()
    return str(caught[0].message)


@pytest.mark.parametrize(
    "parameters",
    [
        pytest.param({"Sigma": [1, 0.5], "rtol": 1e-14}, id="convolved"),
        pytest.param({"std": [1, 0.5], "corr": 1, "rtol": 1e-14}, id="one line"),
    ],
)
def test_rounding_is_not_blamed_on_the_sample(parameters):
    message = warning_of(lambda: sum_lognormal([0, 0.3], **parameters).cdf(2))
    assert "rounding" in message
    assert " n=" not in message
    rtol = float(re.search(r"Raise rtol to (\S+)\.$", message)[1])
    assert sum_lognormal([0, 0.3], **parameters | {"rtol": rtol}).cdf(2).stderr < rtol


@pytest.mark.usefixtures("little_work")
def test_the_sample_size_that_is_advised_meets_the_target(make_trio, trio_law):
    rtol = 3e-5
    message = warning_of(lambda: make_trio(rtol=rtol, qmc=False).cdf(2))
    n = int(re.search(r"work limit.* n=(\d+)", message)[1])
    found = make_trio(rtol=rtol, qmc=False, n=n).cdf(2)
    assert_within_errors(found, trio_law.cdf(2))
    # The advice rests on an error from 32 replicates, which is itself uncertain by an eighth.
    assert found.relative_error < 1.5 * rtol


@pytest.mark.usefixtures("little_work")
def test_no_sample_size_is_advised_that_would_take_too_long(make_trio):
    assert " n=" not in warning_of(lambda: make_trio(rtol=1e-9, qmc=False).cdf(2))


def test_a_tail_that_rests_on_a_few_lines_has_an_infinite_error():
    """The far left tail of so many volatile terms has weights too uneven for 32 lines."""
    dist = sum_lognormal(np.zeros(400), std=6.0, corr=0.05, method="sampling", n=32)
    with pytest.warns(AccuracyWarning, match="not resolved"):
        assert dist.cdf(3).stderr == np.inf


def test_the_debug_record_names_bands_estimators_and_samples(make_trio, caplog):
    with caplog.at_level(logging.DEBUG, "sln_dist"):
        found = make_trio().ppf(0.5)
    (band,) = (line for line in caplog.messages if line.startswith("band"))
    assert f"{found.method} with n={found.n}" in band
    assert any(line.startswith("plain lines") for line in caplog.messages)


def test_nothing_is_logged_by_default(make_trio, caplog):
    with caplog.at_level(logging.INFO):
        make_trio().ppf(0.5)
    assert not caplog.records
