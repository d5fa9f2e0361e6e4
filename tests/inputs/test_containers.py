"""Dates, masks, missing values and sparse vectors mean the same in every container."""

import datetime as dt
import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from sln_dist import from_asian, sum_lognormal

DAYS = np.array(["2024-03-01", "2024-01-01", "2024-07-01"], dtype="datetime64[D]")
NU = [0.0, 1.0, 2.0]


def arrow_table(times, unit, zone):
    pa = pytest.importorskip("pyarrow")
    return pa.table({"time": pa.array(times).cast(pa.timestamp(unit, zone)), "nu": NU})


def polars_table(times, unit, zone):
    pl = pytest.importorskip("polars")
    return pl.DataFrame({"time": pl.Series(times).cast(pl.Datetime(unit, zone)), "nu": NU})


@pytest.mark.parametrize("build", [arrow_table, polars_table])
@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
@pytest.mark.parametrize("zone", [None, "UTC", "America/New_York"])
def test_times_stay_times_and_keep_their_zone(build, unit, zone):
    pd = pytest.importorskip("pandas")
    index = pd.DatetimeIndex(DAYS)
    index = index.tz_localize("UTC").tz_convert(zone) if zone else index
    variances = pd.Series([4.0, 5.0, 6.0], index)[::-1]
    from_file = pd.read_csv(io.StringIO(variances.to_csv()), index_col=0)
    for Sigma in (variances, from_file):
        dist = sum_lognormal(build(DAYS.astype("datetime64[ns]"), unit, zone), Sigma)
        assert [label.isoformat() for label in dist.labels] == [t.isoformat() for t in index]
        assert_array_equal(dist.Sigma.diagonal(), [4, 5, 6])


@pytest.mark.parametrize("build", [arrow_table, polars_table])
def test_times_that_differ_by_nanoseconds_stay_apart(build):
    times = DAYS[0] + np.arange(3).astype("timedelta64[ns]")
    labels = sum_lognormal(build(times, "ns", None), 1).labels
    assert len(set(labels)) == 3
    assert all(label == time for label, time in zip(labels, times, strict=True))


@pytest.mark.parametrize("build", [arrow_table, polars_table])
def test_a_time_in_a_zone_is_not_the_same_time_without_one(build):
    naive = dict(zip(DAYS.tolist(), NU, strict=True))
    with pytest.raises(ValueError, match="labels of nu and Sigma differ"):
        sum_lognormal(build(DAYS.astype("datetime64[ns]"), "ns", "Asia/Tokyo"), naive)


def test_durations_in_nanoseconds_stay_durations():
    pl = pytest.importorskip("polars")
    table = pl.DataFrame({"term": (DAYS - DAYS[1]).astype("timedelta64[ns]"), "nu": NU})
    assert sum_lognormal(table, 1).labels == tuple(dt.timedelta(n) for n in (60, 0, 182))


@pytest.mark.parametrize(
    "convert",
    [
        lambda day: day.astype("datetime64[ns]"),
        lambda day: day.astype("datetime64[s]").item(),
        lambda day: f"{day}T00:00:00.000000000",
        str,
    ],
)
def test_a_date_matches_each_of_its_forms(convert):
    variances = {convert(day): 4 + i for i, day in reversed(list(enumerate(DAYS)))}
    dist = sum_lognormal(dict(zip(DAYS.tolist(), NU, strict=True)), variances)
    assert_array_equal(dist.Sigma.diagonal(), [4, 5, 6])


def nullable(values):
    return pytest.importorskip("pandas").Series(values, dtype="Float64")


def dictionary_encoded(values):
    return pytest.importorskip("pyarrow").chunked_array([values]).dictionary_encode()


WITH_A_GAP = [
    lambda: np.ma.array([1.0, 2.0], mask=[False, True]),
    lambda: np.ma.array([1, 2], mask=[False, True]),
    lambda: [np.ma.array([1.0, 2.0], mask=[False, True])],
    lambda: [1, np.ma.masked],
    lambda: [1, pytest.importorskip("pandas").NA],
    lambda: nullable([1, None]),
    lambda: nullable([1, None]).to_frame(),
    lambda: pytest.importorskip("polars").Series([1, None]),
    lambda: pytest.importorskip("pyarrow").array([1, None]),
    lambda: dictionary_encoded([1.0, None]),
    lambda: [dictionary_encoded([1.0, None])],
    lambda: pytest.importorskip("pyarrow").table({"x": dictionary_encoded([1.0, None])}),
]


@pytest.mark.parametrize("build", WITH_A_GAP)
def test_a_missing_point_gives_nan(build):
    dist = sum_lognormal(0, 1)
    assert_array_equal(np.ravel(dist.cdf(build())), [dist.cdf(1), np.nan])
    assert_array_equal(np.ravel(dist.ppf(build())), [np.inf, np.nan])


@pytest.mark.parametrize("build", WITH_A_GAP)
def test_a_missing_parameter_is_an_error(build):
    with pytest.raises(ValueError, match="weights must be real and finite, but is not for term 1"):
        sum_lognormal(0, 1, weights=build())


@pytest.mark.parametrize(
    "build",
    [
        lambda: pytest.importorskip("pandas").Series(["1.500"]),
        lambda: pytest.importorskip("pandas").Series(["1.500"], dtype="category"),
        lambda: pytest.importorskip("polars").Series(["1.500"]),
        lambda: dictionary_encoded(["1.500", None]),
        lambda: np.array([2.0] * 50 + ["1.500"], dtype=object),
        lambda: [None, b"1.500"],
    ],
)
def test_a_point_as_text_is_an_error(build):
    with pytest.raises(TypeError, match=r"x must be a real number(?s:.*)1\.500"):
        sum_lognormal(0, 1).cdf(build())


def test_a_masked_threshold_is_an_error():
    with pytest.raises(ValueError, match="threshold must be one number"):
        sum_lognormal(0, 1).rvs_conditional(np.ma.masked)


def test_a_missing_label_is_one_label():
    pd = pytest.importorskip("pandas")
    dist = sum_lognormal(pd.Series([0, 1], [pd.NA, "a"]), pd.Series([4, 5], ["a", np.nan]))
    assert dist.labels == (None, "a")
    assert_array_equal(dist.Sigma.diagonal(), [5, 4])


@pytest.mark.parametrize("kind", [sparse.coo_array, sparse.dok_array])
@pytest.mark.parametrize("shape", [(3,), (1, 3), (3, 1)])
def test_sparse_vectors(kind, shape):
    vector = kind(np.reshape([2.0, 0.0, 5.0], shape))
    dist = sum_lognormal(vector, vector, weights=vector)
    for found in (dist.nu, dist.Sigma.diagonal(), dist.weights):
        assert_array_equal(found, [2, 0, 5])
    assert_array_equal(from_asian(1, 0, 1, times=vector).Sigma.diagonal(), [2, 0, 5])


def test_a_pandas_table_with_its_names_in_a_column():
    table = pytest.importorskip("pandas").DataFrame({"nu": NU, "fuel": ["oil", "gas", "coal"]})
    dist = sum_lognormal(table, {"coal": 6, "gas": 5, "oil": 4})
    assert dist.labels == ("oil", "gas", "coal")
    assert_array_equal(dist.Sigma.diagonal(), [4, 5, 6])
