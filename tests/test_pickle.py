"""Pickles and copies of a distribution."""

import base64
import copy
import pickle
import zlib

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sln_dist import from_portfolio, sum_lognormal

from .agreement import assert_identical

# pickle.dumps of `stored()` in format 1, deflated. NumPy 1.26 wrote it, so every later one reads
# it. A new format adds its own bytes, and leaves these as they are.
FORMAT_1 = (
    "eNqFUk1oE0EU3mx+LRUipmgPwiKiQXFNaxEPwlaiBBq6FD0p6LLZTDLbbmbW2VlLKmIRU5M44KGvngueerHeBBGag3iz"
    "FD159NCLp3oUBN2ftiAW+g4zszPf975973uLqZVPSSkKkfccYtRtj6tGg9EFREAcMXzi2tacg2AZitXEYygKmfggRojf"
    "ctuqRRlSW77DbZMxsw1i2GDIosTjzLd4wBHpCAgiS+oxZBmqUgfKiRo8h1thzqrcAZwT6Tpvu6GMkBtXodeNX5MicQ10"
    "XZ/6E0S0VCUOtV45H//06ka8DzYguBbp23azZQLO4qFQBQ/va1TlJcCFXlmJ8W+1g/ctLcqTnUd2E3PvoEydKE+sP3g6"
    "GfPakxEv6VALKoOX8a3IOGYNOR7ofti4FOPUgYr2bOF75U3hkci0EMe0DiJl+pyCSBDQRfJBy4KuSHkI1YPP7Dxlc4gF"
    "KUTOZbTJkOdBT2QR4YwGfe0fezG1/XPtemZ1Zfbs+ofP69uSL4ouZbxBHZsqAZ1jZaxUKin0IWKKqWDK7AVKFNpQxkAU"
    "Yh+ZSeq0pRq7Xou8YTQRQczklBlWsERWzpQrVyYAT4iCYdRs/j9kKehRWOnRf173mSLtcZOjEIK1fn7z5qn37+79WmUn"
    "tu6f/iGNiKRNrKCiO9/cwd0n3cbGZn/z1Un/Y1DREDY9w7cJvzwejI/IhUfURAz66bjmGg+ksRyPKE4dYtt+7ER249HD"
    "B2ZHkw6OyHisHKa4x99VPFfZ4+NiNB34fEWbqU1/+bn2G18QGW47PBgAfHF6UcZqD1/Scakq47EeHu/nb3huUu2PHv+a"
    "e93pzmpnfCGBHjZgCdS/uzhSUg=="
)


def stored():
    seeded = from_portfolio(
        [600, 400], 0, [0.25, 0.5], 0.5, loc=-1000, rtol=0.01, seed=np.random.default_rng(7)
    )
    named = sum_lognormal([0, 1], [1, 2], method="tilted", n=640, qmc=False, workers=2)
    return seeded, named


def round_trip(value, protocol=pickle.HIGHEST_PROTOCOL):
    return pickle.loads(pickle.dumps(value, protocol))


def assert_same_distribution(one, other):
    assert type(one) is type(other)
    assert (repr(one), one.loc, one.labels) == (repr(other), other.loc, other.labels)
    for name in ("nu", "Sigma", "weights"):
        assert_array_equal(getattr(one, name), getattr(other, name))
        assert not getattr(one, name).flags.writeable
    assert_identical(one.cdf(2), other.cdf(2))


def test_stored_pickles_open():
    loaded, built = pickle.loads(zlib.decompress(base64.b64decode(FORMAT_1))), stored()
    for one, other in zip(loaded, built, strict=True):
        assert_same_distribution(one, other)
    assert_array_equal(loaded[0].rvs(3), built[0].rvs(3))


def test_a_newer_format_is_refused(trio):
    rebuild, (version, *state) = trio.__reduce__()
    with pytest.raises(ValueError, match=r"format 2.*Upgrade sln_dist"):
        rebuild(version + 1, *state, "more")


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_every_protocol(trio, protocol):
    assert_same_distribution(round_trip(trio, protocol), trio)


@pytest.mark.parametrize("duplicate", [round_trip, copy.copy, copy.deepcopy])
def test_duplicates_keep_the_model_and_the_options(duplicate):
    for dist in stored():
        assert_same_distribution(duplicate(dist), dist)


def test_labels_are_kept():
    pd = pytest.importorskip("pandas")
    pickled = pickle.dumps(sum_lognormal(pd.Series({"b": 0, "a": 1}), 1))
    assert pickle.loads(pickled).labels == ("b", "a")
    assert b"pandas" not in pickled


def test_a_pickle_holds_no_caches(make_trio):
    dist = make_trio()
    cold = pickle.dumps(dist)
    tails = dist.dist.sf([1, 3, 100])
    assert pickle.dumps(dist) == cold
    assert len(cold) < 1000
    assert_array_equal(pickle.loads(cold).sf([1, 3, 100]), tails)


@pytest.mark.parametrize("duplicate", [round_trip, copy.deepcopy])
@pytest.mark.parametrize("seed", [int, np.random.default_rng, np.random.SeedSequence])
def test_a_duplicate_draws_on_from_where_the_original_was(make_trio, duplicate, seed):
    dist = make_trio(seed=seed(5))
    dist.rvs(3)
    twin = duplicate(dist)
    assert_array_equal(twin.rvs(4), dist.rvs(4))
    assert_identical(twin.cdf(3), dist.cdf(3))


def test_a_generator_that_was_set_later_is_kept(make_trio):
    dist = make_trio()
    dist.random_state = 5
    assert_array_equal(round_trip(dist).rvs(4), dist.rvs(4))


def test_without_a_seed_a_duplicate_uses_the_global_generator(trio):
    assert round_trip(trio).random_state is trio.random_state


def test_a_shallow_copy_shares_the_generator_until_it_gets_its_own(make_trio):
    dist = make_trio()
    dist.random_state = generator = np.random.default_rng(0)
    twin = copy.copy(dist)
    assert twin.random_state is generator
    twin.random_state = 1
    assert dist.random_state is generator


def test_a_users_map_is_left_behind(make_trio, trio):
    assert_same_distribution(round_trip(make_trio(workers=lambda *args: map(*args))), trio)


def test_bound_methods_and_the_unfrozen_distribution(trio):
    assert_identical(round_trip(trio.cdf)(3), trio.cdf(3))
    assert round_trip(trio.dist(scale=2)).cdf(6) == trio.cdf(3)
