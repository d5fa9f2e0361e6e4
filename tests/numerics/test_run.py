"""The stages by which a run grows."""

from types import SimpleNamespace

import pytest

from sln_dist._numerics.run import PILOT, WORK_LIMIT, Run


def stages(needed, limit, leeway=1):
    """For an error that meets its target at `needed` points, with work for `limit` of them."""
    driver = SimpleNamespace(stream=SimpleNamespace(replicates=1))
    run, counts = Run(SimpleNamespace(cost=WORK_LIMIT / limit), driver, rate=0.5), []

    def error_ratio(count):
        counts.append(count)
        return (needed / count) ** 0.5

    assert run.size(error_ratio, leeway) == counts[-1]
    return counts


def test_a_long_run_at_most_doubles_and_ends_at_its_target():
    assert stages(needed=10_000, limit=1e6) == [PILOT, 512, 1024, 2048, 4096, 8192, 12288]


@pytest.mark.parametrize(("limit", "last"), [(100, PILOT), (5000, 4096), (7000, 6144)])
def test_a_run_takes_the_longest_stage_within_the_work_limit(limit, last):
    assert stages(needed=20_000, limit=limit)[-1] == last


def test_a_hopeless_run_stops_far_short_of_the_limit():
    assert stages(needed=1e9, limit=1e5)[-1] < 1e5 / 50


def test_a_leeway_serves_only_a_run_that_would_be_long():
    assert stages(needed=1e4, limit=1e6, leeway=10) == stages(needed=1e4, limit=1e6)
    assert stages(needed=1e5, limit=1e6, leeway=10) == [PILOT, 512, 1024]
