"""Faults that leave a table of prices valid are warned of, and real markets are not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sln_dist import from_prices

DAYS = np.busday_offset("2022-01-03", np.arange(500))
SHARES = 80 * np.exp(np.random.default_rng(0).normal(0, 0.02, (2, 500)).cumsum(axis=1))


def book(miner):
    return from_prices({"day": DAYS, "bank": SHARES[0], "miner": miner}, [1, 1])


@pytest.mark.parametrize(
    ("rows", "factor"),
    [(np.s_[200:], 1 / 4), (np.s_[200:], 2 / 3), (np.s_[200:], 10), (np.s_[200:203], 100)],
)
def test_a_split_or_a_change_of_units(rows, factor):
    miner = SHARES[1].copy()
    miner[rows] *= factor
    with pytest.warns(UserWarning, match=f"'miner' changes by .* {DAYS[200]}.* split") as caught:
        dist = book(miner)
    assert [warning.filename for warning in caught] == [__file__]
    assert_allclose(dist.nu[1], np.log(miner[-1] / miner[0]) / 499)


def test_one_warning_names_every_asset_that_jumps():
    prices = SHARES.T / np.where(np.arange(500) < 9, 1, 2)[:, None]
    with pytest.warns(UserWarning, match="column 0 .* row 9, .* shows in 1") as caught:
        from_prices(prices, [1, 1])
    assert len(caught) == 1


@pytest.mark.parametrize("listed", [75, 375])
def test_a_late_listing_that_was_filled_backwards(listed):
    miner = SHARES[1, np.maximum(np.arange(500), listed)].round(2)
    with pytest.warns(UserWarning, match=f"'miner' is unchanged in .* 499 steps, up to {listed} "):
        book(miner)


def test_two_time_zones_that_were_filled_forwards():
    pd = pytest.importorskip("pandas")
    zones = {"bank": "America/New_York", "miner": "Asia/Tokyo"}
    closes = {
        name: pd.Series(prices, pd.DatetimeIndex(DAYS).tz_localize(zones[name]))
        for name, prices in zip(zones, SHARES, strict=True)
    }
    with pytest.warns(UserWarning, match="'bank' is unchanged in 499 .* shows in 'miner'"):
        from_prices(pd.concat(closes, axis=1, sort=True).ffill(), [1, 1])


RNG = np.random.default_rng(1)
ORDINARY = {
    "cash": np.ones(500),
    "cash that earns, to the cent": (10 * 1.0001 ** np.arange(500)).round(2),
    "cash that earns monthly": 1.003 ** (np.arange(500) // 21),
    "a peg": 3.75 + RNG.choice([-1, 0, 0, 0, 1], 500) / 1e4,
    "a penny share": (SHARES[1] / 200).round(2),
    "holidays filled": SHARES[1, np.arange(500) - (np.arange(500) % 20 == 9)],
    "a crash": SHARES[1] * np.where(np.arange(500) < 200, 1, 0.75),
    "heavy tails": np.exp(0.015 * RNG.standard_t(3, 500).cumsum()),
    "a wild asset": np.exp(RNG.normal(0, 0.5, 500).cumsum()),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ORDINARY)
def test_cash_and_ordinary_shares_do_not_warn(kind):
    variance = np.var(np.diff(np.log(ORDINARY[kind])), ddof=1)
    assert_allclose(book(ORDINARY[kind]).Sigma[1, 1], variance)
