"""Each form of a table of prices gives the parameters of the clean one, or names what is wrong."""

import io
import statistics
from itertools import pairwise
from math import log

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sln_dist import from_portfolio, from_prices

NAMES = ["bank", "miner", "gold"]
DATES = np.datetime64("2023-12-20") + np.arange(40, dtype="timedelta64[D]")
PRICES = [50, 20, 900] * np.exp(np.random.default_rng(0).normal(0, 0.02, (40, 3)).cumsum(axis=0))
COLUMNS = dict(zip(NAMES, PRICES.T, strict=True))
VALUES = {"gold": 300.0, "bank": -100.0, "miner": 0.0}
ORDER = [2, 0, 1]


def assert_estimates(dist, prices, horizon=1):
    """By the standard library's formulas, which share nothing with NumPy's."""
    returns = [[log(b / a) for a, b in pairwise(column)] for column in prices.T]
    Sigma = [[statistics.covariance(a, b) for b in returns] for a in returns]
    assert_allclose(dist.nu, [horizon * statistics.fmean(r) for r in returns], rtol=1e-10)
    assert_allclose(dist.Sigma, horizon * np.array(Sigma), rtol=1e-10)


def pd():
    return pytest.importorskip("pandas")


def frame():
    return pd().DataFrame(PRICES, pd().DatetimeIndex(DATES, name="Date"), NAMES, copy=True)


def with_dates(dates, name="when"):
    """Newest first, and with the dates in the last column."""
    return {**{key: column[::-1] for key, column in COLUMNS.items()}, name: dates[::-1]}


def through_a_file(table, edit=lambda text: text, **keywords):
    return pd().read_csv(io.StringIO(edit(table.to_csv())), **keywords)


def spelled(form):
    return with_dates([f"{day:{form}}".replace(" 0", " ") for day in DATES.tolist()])


ISO = DATES.astype(str)
FORMS = {
    "no dates": lambda: COLUMNS,
    "dict": lambda: with_dates(DATES),
    "dict of lists": lambda: {key: column.tolist() for key, column in with_dates(DATES).items()},
    "dict of dicts": lambda: {
        key: dict(zip(ISO[::-1], column[::-1], strict=True)) for key, column in COLUMNS.items()
    },
    "ISO text": lambda: with_dates(ISO),
    "ISO times": lambda: with_dates([f"{day}T16:30:00+01:00" for day in ISO]),
    "year first": lambda: with_dates([day.replace("-0", "-").replace("-", "/") for day in ISO]),
    "31-Jan-2024": lambda: spelled("%d-%b-%Y"),
    "31 January 2024": lambda: spelled(" %d %B %Y"),
    "Jan 31, 2024": lambda: spelled("%b %d, %Y"),
    "1/31/2024": lambda: with_dates([f"{d.month}/{d.day}/{d.year}" for d in DATES.tolist()]),
    "1/31/24": lambda: spelled("%m/%d/%y"),
    "31/01/2024": lambda: spelled("%d/%m/%Y"),
    "31.01.2024": lambda: spelled("%d.%m.%Y"),
    "31.01.2024 16:30": lambda: spelled("%d.%m.%Y 16:30"),
    "a weekday and a zone's name": lambda: spelled("%a, %d %b %Y 4:00 PM EST"),
    "202401": lambda: frame().set_axis([202001 + m // 12 * 100 + m % 12 for m in range(40)])[::-1],
    "rising numbers beside a ticker": lambda: frame().assign(at=range(40), of="X").set_index("at"),
    "no dates, and others not held": lambda: {**COLUMNS, "one": [1] * 40, "note": ["ok"] * 40},
    "an index level as text": lambda: {"level": [f"{4 * p:.2f}" for p in PRICES[:, 2]], **COLUMNS},
    "a falling asset beside dates": lambda: frame().assign(oil=np.arange(40, 0, -1)),
    "Jan 2024": lambda: frame().set_axis(
        pd().period_range("2020-01", periods=40, freq="M").strftime("%b %Y")
    )[::-1],
    "compact": lambda: with_dates([int(day.replace("-", "")) for day in ISO]),
    "records": lambda: frame()[::-1].reset_index().to_dict("records"),
    "structured": lambda: np.rec.fromarrays(with_dates(DATES).values(), names=[*NAMES, "when"]),
    "pandas": frame,
    "newest first": lambda: frame()[::-1],
    "shuffled": lambda: frame().sample(frac=1, random_state=0),
    "pandas column": lambda: frame()[::-1].reset_index(),
    "reversed column": lambda: frame().reset_index()[::-1],
    "index and column": lambda: frame().assign(Date=DATES)[::-1],
    "zone": lambda: frame().tz_localize("Asia/Tokyo")[::-1],
    "hours as the clocks go back": lambda: frame().set_axis(
        pd().date_range("2023-10-28 12:00", periods=40, freq="60min", tz="Europe/Paris")
    )[::-1],
    "periods": lambda: frame().to_period("D")[::-1],
    "months": lambda: frame().set_axis(pd().period_range("2020-01", periods=40, freq="M"))[::-1],
    "years": lambda: frame().set_axis(range(1980, 2020)),
    "nullable": lambda: frame().reindex(pd().date_range("2023-12", "2024-03")).astype("Float64"),
    "dict of Series": lambda: dict(frame()[::-1].items()),
    "more assets": lambda: frame().assign(oil=np.nan, gas=-1.0, note="n/a", DAY=PRICES[:, 0]),
    "file": lambda: through_a_file(frame()[::-1]),
    "file with spaces": lambda: through_a_file(frame()[::-1], lambda text: text.replace(",", ", ")),
    "file with an index": lambda: through_a_file(frame()[::-1], index_col=0),
    "file with no name for the dates": lambda: through_a_file(frame()[::-1].rename_axis(None)),
    "empty rows and notes": lambda: through_a_file(
        frame()[::-1], lambda text: text.replace("\n2024-01-05", "\n,,,\n2024-01-05") + "Source: X"
    ),
    "polars": lambda: pytest.importorskip("polars").DataFrame(with_dates(DATES)),
    "polars text": lambda: pytest.importorskip("polars").DataFrame(with_dates(ISO)),
    "polars ns": lambda: pytest.importorskip("polars").DataFrame(
        with_dates(DATES.astype("M8[ns]"))
    ),
    "Arrow": lambda: pytest.importorskip("pyarrow").table(with_dates(DATES.astype("M8[ns]"))),
    "xarray": lambda: pytest.importorskip("xarray").DataArray(frame()[::-1]),
    "xarray Dataset": lambda: pytest.importorskip("xarray").Dataset(frame()[::-1]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_parameters(form):
    dist = from_prices(FORMS[form](), VALUES, 10, loc=-200)
    assert_estimates(dist, PRICES[:, ORDER], 10)
    assert (dist.labels, list(dist.weights), dist.loc) == (tuple(VALUES), [300, -100, 0], -200)


@pytest.mark.parametrize(
    ("build", "labels"),
    [
        (lambda: PRICES, None),
        (lambda: PRICES.tolist(), None),
        (lambda: [[day, *row] for day, row in zip(ISO[::-1], PRICES[::-1], strict=True)], None),
        (lambda: frame()[::-1].reset_index().to_numpy(), None),
        (lambda: with_dates(DATES), tuple(NAMES)),
        (lambda: through_a_file(frame(), lambda text: text.replace("\n", ",\n")), tuple(NAMES)),
    ],
)
def test_values_without_labels_go_by_position(build, labels):
    dist = from_prices(build(), [2, 2, 2])
    assert_estimates(dist, PRICES)
    assert (dist.labels, list(dist.weights)) == (labels, [2, 2, 2])


def test_one_asset():
    assert_estimates(from_prices(PRICES[:, 0], 5), PRICES[:, :1])
    dist = from_prices(frame()["gold"][::-1], 5)
    assert_estimates(dist, PRICES[:, 2:])
    assert dist.labels == ("gold",)


@given(st.sets(st.tuples(st.integers(0, 39), st.integers(0, 2)), max_size=4))
def test_a_few_holidays_are_left_out_in_silence(gaps):
    prices, kept = PRICES.copy(), np.ones(40, bool)
    for row, column in gaps:
        prices[row, column], kept[row] = np.nan, False
    assert_estimates(from_prices(prices, [1] * 3), PRICES[kept])


def test_a_late_listing_warns_only_if_the_asset_is_held():
    table = {**COLUMNS, "miner": [None] * 15 + COLUMNS["miner"][15:].tolist()}
    with pytest.warns(UserWarning, match=r"25 of the 40 dates.* 15 .* 'miner'") as caught:
        dist = from_prices(table, VALUES)
    assert [warning.filename for warning in caught] == [__file__]
    assert_estimates(dist, PRICES[15:, ORDER])
    assert_estimates(from_prices(table, {"bank": 1, "gold": 1}), PRICES[:, ::2])


def test_fewer_dates_than_assets():
    prices = PRICES.reshape(4, 30)
    assert_estimates(dist := from_prices(prices, [1] * 30, 1e-3), prices, 1e-3)
    assert np.linalg.matrix_rank(dist.Sigma) == 2


def test_cash_is_constant():
    dist = from_prices({**COLUMNS, "cash": np.ones(40)}, {"cash": 5})
    assert (dist.mean(), dist.std()) == (pytest.approx(5, rel=1e-14), 0)


def test_growth_factors_warn_and_prices_that_start_at_one_do_not():
    with pytest.warns(UserWarning, match=r"looks like 1 \+ returns"):
        from_prices(PRICES[1:] / PRICES[:-1], [1] * 3)
    assert_estimates(from_prices(PRICES / PRICES[0], [1] * 3), PRICES)


def changed(name, row, value):
    table = {key: list(column) for key, column in {"Date": ISO.tolist(), **COLUMNS}.items()}
    table[name][row] = value
    return table


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: np.diff(np.log(PRICES), axis=0), "looks like returns"),
        (lambda: frame().pct_change(), "looks like returns"),
        (lambda: changed("gold", 1, 0), "positive .* 'gold' has 0 in row 2023-12-21"),
        (lambda: changed("gold", 1, -5), "positive .* 'gold' has -5"),
        (lambda: changed("gold", 1, np.inf), "finite.* 'gold' has inf"),
        (lambda: changed("Date", 9, "2023-12-21"), "date 2023-12-21 is repeated"),
        (lambda: changed("Date", 9, None), "Row 9 .* no date"),
        (lambda: changed("Date", 9, "Average"), "cannot be told from 'Average'"),
        (lambda: changed("Date", 9, "2020-01-01 10:00Z"), "only some have a time zone"),
        (lambda: changed("bank", 9, "51,2"), "column 'bank' .* '51,2' is text"),
        (lambda: changed("bank", 9, "1.210,50"), r"'1.210,50' is text. Convert it to a number,"),
        (lambda: changed("bank", 9, "$51.2"), r"column 'bank' .* '\$51.2' is text"),
        (lambda: frame().astype(str), r"column 'gold' .* '911.\d*' is text"),
        (lambda: through_a_file(frame().astype(object).replace(PRICES[5, 0], "-")), "'-' is text"),
        (
            lambda: with_dates([f"01/{1 + m % 12:02}/{2020 + m // 12}" for m in range(40)]),
            "'01/04/2023', fit more than one order .*'%m/%d/%Y' if the month",
        ),
        (lambda: spelled("%d-%b-%y"), "'28-Jan-24', fit more than one order"),
        (lambda: spelled("%y-%m-%d"), "'24-01-28', fit more than one order"),
        (
            lambda: with_dates([f"{day:%d/%m/%Y}" for day in DATES[1:].tolist()] + ["01/30/2024"]),
            r"told from '\d\d/\d\d/2024'. Write every date in one form",
        ),
        (lambda: spelled("%d %b"), "column 'when' .* unknown form: '28 Jan'"),
        (lambda: with_dates([f"{2000 + q // 4}Q{1 + q % 4}" for q in range(40)]), "'2009Q4'"),
        (lambda: changed("Date", 9, "2023-12-29 10:00+25:00"), "told from '2023-12-29 10:00"),
        (lambda: changed("Date", 9, "31 Feb 2024"), "told from '31 Feb 2024'"),
        (lambda: changed("Date", 9, "Total 2024"), "told from 'Total 2024'"),
        (lambda: frame().set_axis(range(1980, 2020))[::-1], "2018 comes after 2019"),
        (lambda: frame().T, "transpose"),
        (lambda: frame().drop(columns="gold"), "no column for 'gold'.* are 'bank', 'miner'"),
        (lambda: frame()[[*NAMES, "gold"]], "repeated in the columns of prices: 'gold'"),
        (lambda: through_a_file(frame(), lambda text: text.replace(",", ";")), "'Date;bank;mi"),
        (lambda: through_a_file(frame(), lambda text: text.replace(",", "\t")), r"'Date\\tbank"),
        (
            lambda: through_a_file(frame(), lambda text: text.replace(",", ";"), index_col=0),
            "0 columns .* first row is named '2023-12-20;50",
        ),
        (lambda: PRICES.T, "40 columns .* 3 positions"),
        (lambda: PRICES[:2], "at least 3 dates .* has 2"),
        (lambda: PRICES[:0], "at least 3 dates .* has 0"),
        (lambda: frame().assign(gold=np.nan), "has 0. Column 'gold' has the fewest"),
        (lambda: {**COLUMNS, "gold": [1, 2]}, "one length"),
        (lambda: {**COLUMNS, "Date": ISO[:5]}, "one length"),
        (lambda: dict.fromkeys(NAMES, 1.0), "one price for each date"),
        (lambda: "prices.csv", "must be a table .*read_csv"),
    ],
)
def test_the_cause_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        from_prices(build(), VALUES)


@pytest.mark.parametrize(
    "build",
    [
        lambda: through_a_file(frame()[["bank"]].reset_index()),
        lambda: frame()[["bank"]].assign(High=60, Low=40, Close=PRICES[:, 0], Volume=10**6),
        lambda: {"year": range(1980, 2020), "bank": PRICES[:, 0]},
    ],
)
def test_one_number_needs_one_column_of_prices(build):
    with pytest.raises(ValueError, match=r"is one number. Its columns are .*'bank'.* values=\{"):
        from_prices(build(), 100)
    assert_estimates(from_prices(build(), {"bank": 100}), PRICES[:, :1])


@pytest.mark.parametrize("name", ["Cash mandate", "DAY", "Date", "year", "NAN", "INF"])
@pytest.mark.parametrize("dates", [{}, {"when": ISO}])
def test_any_name_is_an_assets(name, dates):
    rising = np.exp(np.linspace(0, 1, 40) ** 2)
    table, clean = {**dates, name: rising, "bank": PRICES[:, 0]}, np.c_[rising, PRICES[:, 0]]
    for values in ([1, 2], {name: 1, "bank": 2}):
        assert_estimates(dist := from_prices(table, values), clean)
        assert dist.labels == (name, "bank")
    assert_estimates(from_prices({**dates, name: rising}, 1), clean[:, :1])


@pytest.mark.parametrize("ticker", ["INF", "NAN", "inf"])
def test_a_ticker_is_not_matched_with_another_name_for_its_number(ticker):
    with pytest.raises(ValueError, match=f"no column for '{ticker}'"):
        from_prices({"Infinity": PRICES[:, 0], "nan": PRICES[:, 1]}, {ticker: 1})


def through_parquet(table):
    parquet, file = pytest.importorskip("pyarrow.parquet"), io.BytesIO()
    table.to_parquet(file)
    return parquet.read_table(file)


@pytest.mark.parametrize(
    "build",
    [
        lambda rows: frame().reset_index(drop=True).assign(t=1.7e9 + 86400 * np.arange(40))[rows],
        lambda rows: through_a_file(frame().set_axis(17 * 10**11 + np.arange(40) * 10**8)[rows]),
        lambda rows: {k: c[rows] for k, c in {**COLUMNS, "x": 45000 + np.arange(40)}.items()},
        lambda rows: {k: c[rows] for k, c in {**COLUMNS, "y": 2020 + np.arange(40) // 12}.items()},
        lambda rows: through_a_file(frame().set_axis(range(45000, 45040))[rows], "{}Note".format),
        lambda rows: through_parquet(frame().to_period("D")[rows]),
        lambda rows: pytest.importorskip("polars").from_arrow(
            through_parquet(frame().to_period("D")[rows]).replace_schema_metadata()
        ),
    ],
)
def test_times_as_numbers_never_run_backwards(build):
    assert_estimates(from_prices(build(np.s_[:]), VALUES), PRICES[:, ORDER])
    with pytest.raises(ValueError, match=r"order of the .* told: .*(always falls|are numbered)"):
        from_prices(build(np.s_[::-1]), VALUES)


PAUSED = np.r_[0:25, 900:915]


@pytest.mark.parametrize(
    "build",
    [
        lambda prices: {
            "day": DATES[0] + PAUSED.astype("m8[D]"),
            **dict(zip(NAMES, prices.T, strict=True)),
        },
        lambda prices: np.insert(prices, [25] * 875, np.nan, axis=0),
        lambda prices: pd().DataFrame(prices, PAUSED),
        lambda prices: pd().DataFrame(prices, DATES[0] + PAUSED.astype("m8[D]")).asfreq("D")[::-1],
    ],
)
def test_a_return_across_a_pause_is_left_out(build):
    after = PRICES * np.where(np.arange(40) < 25, 1, 3)[:, None]
    returns = np.delete(np.log(PRICES[1:] / PRICES[:-1]), 24, axis=0)
    assert_estimates(from_prices(build(after), [1] * 3), np.exp(np.cumsum([[0] * 3, *returns], 0)))


def test_a_return_across_a_weeks_holiday_is_kept():
    days = np.busday_offset("2024-01-01", np.r_[0:20, 25:45])
    assert_estimates(from_prices({"day": days, **COLUMNS}, [1] * 3), PRICES)


def test_exchanges_whose_days_are_stamped_at_different_hours():
    zones = {"bank": "America/New_York", "gold": "Asia/Tokyo"}
    closes = {name: frame()[name].tz_localize(zone) for name, zone in zones.items()}
    for table in (closes, pd().concat(closes, axis=1, sort=True)):
        with pytest.raises(ValueError, match="'bank' and 'gold' are stamped at different hours"):
            from_prices(table, [1, 1])
    mended = {name: c.set_axis(c.index.tz_localize(None).normalize()) for name, c in closes.items()}
    assert_estimates(from_prices(mended, [1, 1]), PRICES[:, ::2])


@pytest.mark.parametrize("values", [VALUES, [1, 2, 3], 100])
def test_two_levels_of_columns(values):
    table = pd().concat({"Close": frame(), "Open": frame() + 1}, axis=1)
    with pytest.raises(ValueError, match=r"more than one level.* prices\['Close'\]"):
        from_prices(table, values)
    assert_estimates(from_prices(table, {("Close", "bank"): 1}), PRICES[:, :1])


@pytest.mark.parametrize("horizon", [-1, np.nan, "10d"])
def test_a_bad_horizon(horizon):
    with pytest.raises(ValueError, match=r"^horizon must be"):
        from_prices(PRICES, 1, horizon)


def test_a_covariance_in_place_of_volatility_and_corr():
    returns = np.diff(np.log(PRICES), axis=0)
    cov = np.cov(returns.T)
    drift = returns.mean(axis=0) + cov.diagonal() / 2
    assert_estimates(from_portfolio([1, 2, 3], drift, cov=cov, horizon=10), PRICES, 10)
    assert_array_equal(from_portfolio(1, 0, cov=[0.04, 0], horizon=2).Sigma, [[0.08, 0], [0, 0]])
    with pytest.warns(UserWarning, match=r"volatility in cov reaches 20.* percent"):
        from_portfolio(1, 0, cov=[400, 100])


@pytest.mark.parametrize(
    "spread",
    [{}, {"volatility": 0.2}, {"corr": 0}, {"cov": 1, "corr": 0}, {"cov": 1, "volatility": 1}],
)
def test_one_way_to_give_the_spread(spread):
    with pytest.raises(ValueError, match="either volatility and corr, or cov"):
        from_portfolio(1, 0, **spread)


DRIFT = {"oil": np.nan, "gold": 0.01, "bank": 0.05, "miner": 0.07}
VOLATILITY = {"bank": 0.2, "gas": "n/a", "miner": 0.4, "gold": 0.1}


def test_vectors_that_cover_more_assets_are_cut_down():
    dist = from_portfolio(VALUES, DRIFT, VOLATILITY, 0.3)
    clean = from_portfolio([300, -100, 0], [0.01, 0.05, 0.07], [0.1, 0.2, 0.4], 0.3)
    assert dist.labels == tuple(VALUES)
    assert_array_equal(dist.nu, clean.nu)
    assert_array_equal(dist.Sigma, clean.Sigma)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"gold": 1, "oil": 1}, "values and volatility differ: only one of them has 'oil'\\."),
        ({"gold": 1, "gas": 1}, "values and drift differ: only one of them has 'gas'\\."),
        ({"gold": 1, "gas": 1}, "Give drift every label of values"),
        (1, "drift and volatility differ.* Use the same labels"),
    ],
)
def test_only_labelled_values_cut_them_down_and_none_may_be_lacking(values, message):
    with pytest.raises(ValueError, match=message):
        from_portfolio(values, DRIFT, VOLATILITY, 0.3)
