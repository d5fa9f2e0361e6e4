"""A stack as a user meets it: members, labels, options, workers, warnings and pickles."""

import copy
import itertools
import multiprocessing
import pickle
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sln_dist import AccuracyWarning, SumLognormal, from_portfolio, stack, sum_lognormal
from sln_dist._direct import runs

from ..agreement import assert_identical, assert_within_errors
from ..numerics.test_workers import client  # noqa: F401

NAMED = {
    "a": sum_lognormal([0, 0], std=0.3, corr=0.5),
    "b": sum_lognormal([0, 1, 0], std=0.4, corr=0.2, weights=[1, 1, -1]),
    "c": sum_lognormal([1, 0], std=0.5, corr=-0.3),
}
BOOK = stack(NAMED)
# Two sizes make two tasks, and the constants go to their own engines.
MIXED = [*NAMED.values(), sum_lognormal(0, 0), sum_lognormal(1, 0)]


def test_the_members_are_the_last_axis():
    grid = BOOK.cdf(np.array([2.0, 3.0])[:, None])
    assert (grid.shape, grid.labels, grid.method) == ((2, 3), ("a", "b", "c"), "direct")
    assert_allclose(BOOK.cdf([2, 3, 2]), [grid[0, 0], grid[1, 1], grid[0, 2]], rtol=1e-6)
    assert BOOK.sf(np.ones((4, 2, 1))).shape == (4, 2, 3)
    assert BOOK.pdf(np.empty((0, 1))).shape == (0, 3)
    assert (BOOK.mean().labels, BOOK.mean().method) == (BOOK.labels, "exact")
    assert (BOOK.rvs().shape, BOOK.rvs((5, 3)).shape) == ((3,), (5, 3))


def test_a_grid_longer_than_a_task():
    x = np.linspace(1.5, 3, 300)
    found, own = BOOK[:1].cdf(x[:, None])[:, 0], NAMED["a"].cdf(x)
    assert_within_errors(found, own, found.stderr + own.stderr)


def test_a_labelled_argument_is_matched_by_label():
    pd, xr = pytest.importorskip("pandas"), pytest.importorskip("xarray")
    x, expected = {"c": 4.0, "a": 2.0, "b": 3.0}, BOOK.cdf([2, 3, 4])
    array = xr.DataArray(list(x.values()), {"name": list(x)})
    for form in (x, x | {"d": 0}, pd.Series(x), array):
        assert_identical(BOOK.cdf(form), expected)
    for form in (pd.DataFrame([x]), [x], {key: [value] for key, value in x.items()}):
        assert_identical(BOOK.cdf(form), expected[None])
    assert_identical(BOOK.cdf(BOOK[::-1].mean()), BOOK.cdf(np.asarray(BOOK.mean())))
    assert_array_equal(stack(NAMED.values()).cdf({2: 4, 0: 2, 1: 3}), expected)
    assert stack(pd.Series(NAMED)).labels == stack(BOOK).labels == BOOK.labels


def test_length_iteration_and_indexing_give_the_members():
    assert (len(BOOK), list(BOOK)) == (3, list(NAMED.values()))
    assert BOOK["c"] is BOOK[2] is BOOK[-1] is NAMED["c"]
    assert repr(stack(NAMED, rtol=0.01)[1:]) == "<stack of 2: 'b', 'c', rtol=0.01>"
    years = stack({2031: NAMED["a"], 0: NAMED["b"]})
    assert years[0] is NAMED["b"]
    with pytest.raises(KeyError, match=r"no member 1\. The labels are 2031, 0"):
        years[1]
    with pytest.raises(IndexError, match="no member 3 in a stack of 3"):
        BOOK[3]


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: stack([]), ValueError, "dists is empty"),
        (lambda: stack(NAMED["a"]), TypeError, r"sequence or a dict.*give \[dist\]"),
        (lambda: stack(NAMED | {"d": stats.norm()}), TypeError, "of sln_dist, but member 'd' is"),
        (lambda: stack(NAMED, rtl=0.1), TypeError, "Unknown option 'rtl'"),
        (lambda: stack(NAMED, rtol=2), ValueError, "rtol must be"),
        (lambda: BOOK[5:], ValueError, "at least one member"),
        (lambda: BOOK.cdf([1, 2]), ValueError, r"x has shape \(2,\).*3 members.*x\[:, None\]"),
        (lambda: BOOK.ppf({"a": 0.5}), ValueError, "the stack and q differ.*'b', 'c'"),
        (lambda: BOOK.cdf("1"), TypeError, "x must be a real number"),
        (lambda: BOOK.stop_loss(1, tail="up"), ValueError, "tail must be"),
        (lambda: BOOK.rvs(10), ValueError, r"size must end with.*\(10, 3\)"),
        (lambda: sum_lognormal(np.zeros((9, 3)), 1), ValueError, "nu must be.*to stack"),
        (lambda: sum_lognormal(0, np.ones((9, 3, 3))), ValueError, "Sigma must be.*to stack"),
        (lambda: from_portfolio([1, 2], 0, np.ones((9, 2)), 0), ValueError, "to stack"),
    ],
)
def test_bad_input_is_named(call, kind, message):
    with pytest.raises(kind, match=message):
        call()


@pytest.mark.parametrize("option", [{"rtol": 1e-3}, {"seed": 1}, {"n": 4096}, {"workers": 2}])
def test_options_come_from_the_members_which_must_agree(option):
    (name,), changed = option, [dist.replace(**option) for dist in BOOK]
    expected = stack(list(BOOK), **option).cdf(2)
    assert_identical(stack(changed).cdf(2), expected)
    with pytest.raises(ValueError, match=f"disagree on {name}: member 0 has None, and member 1"):
        stack([BOOK[0], *changed[1:]])
    assert_identical(stack([BOOK[0], *changed[1:]], **option).cdf(2), expected)


def test_a_law_that_is_no_plain_sum_answers_for_itself():
    class Other(SumLognormal.__base__):
        def __init__(self, dist):
            super().__init__(dist._options)
            self._parameters = dist._parameters

        _new_law = SumLognormal._new_law

    found = stack([NAMED["a"], Other(NAMED["b"])], rtol=0.01).cdf(2)
    own = NAMED["b"].replace(rtol=0.01).cdf(2)
    assert (found[1], found[1].stderr, found.method) == (own, own.stderr, "convolution+direct")


def test_threads_processes_and_dask_change_nothing(client):  # noqa: F811
    expected = stack(MIXED, workers=1).ppf([[0.01], [0.9]])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for workers in (None, 2, pool.map, client.map):
            assert_identical(stack(MIXED, workers=workers).ppf([[0.01], [0.9]]), expected)


def test_progress_counts_the_members(monkeypatch):
    tqdm, counts = pytest.importorskip("tqdm.auto").tqdm, []
    monkeypatch.setattr(tqdm, "update", lambda bar, count: counts.append((count, bar.total)))
    stack(MIXED, progress=True).cdf([[2], [3]])
    assert (sum(count for count, _ in counts), counts[0][1]) == (5, 5)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_interruption_leaves_the_stack_usable(monkeypatch, workers):
    many, calls, weigh = stack(NAMED, workers=workers), itertools.count(), runs.weigh

    def interrupted(*given):
        if next(calls) == 1:
            raise KeyboardInterrupt
        return weigh(*given)

    monkeypatch.setattr(runs, "weigh", interrupted)
    with pytest.raises(KeyboardInterrupt):
        many.cdf(2)
    assert_identical(many.cdf(2), BOOK.cdf(2))


@pytest.mark.usefixtures("little_work")
def test_one_warning_names_the_members_that_fall_short():
    hard = sum_lognormal(np.zeros(5), std=1.5, corr=-0.1)
    many = stack({"easy": NAMED["a"], "x": hard, "y": 2 * hard}, rtol=1e-5, method="sampling")
    with pytest.warns(AccuracyWarning, match="2 of its members: 'x', 'y'.*rtol=1e-05") as caught:
        many.sf([2, 50, 50])
    assert [each.filename for each in caught] == [__file__]


def test_memory_grows_by_little_more_than_the_results():
    def peak(count):
        many = stack([NAMED["a"]] * count, workers=1)
        tracemalloc.start()
        many.cdf(2)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    # tracemalloc sees the whole process, so a first call's set-up or another thread adds to a peak.
    fewer, more = (min(peak(count) for _ in range(3)) for count in (1024, 5120))
    assert more - fewer < 200 * 4096


def test_members_keep_no_caches():
    members = [sum_lognormal([0, 0], std=0.5, corr=0.3), sum_lognormal(0, 0)]
    before = [set(vars(dist)) for dist in members]
    stack(members).logsf(1e9)
    assert [set(vars(dist)) for dist in members] == before


def stored():
    return stack(NAMED, rtol=0.01, seed=np.random.default_rng(7), workers=map)


@pytest.mark.parametrize(
    "duplicate",
    [
        lambda many: pickle.loads(pickle.dumps(many)),
        copy.deepcopy,
        lambda _: pickle.loads((Path(__file__).parents[1] / "pickles/stack_1.pickle").read_bytes()),
    ],
    ids=["pickled", "copied", "stored"],
)
def test_a_duplicate_gives_the_same_values_and_draws(duplicate):
    many = stored()
    twin = duplicate(many)
    assert repr(twin) == repr(many)
    assert_identical(twin.cdf(2), many.cdf(2))
    assert_array_equal(twin.rvs(), many.rvs())


def test_a_newer_format_is_refused():
    rebuild, (version, *state) = BOOK.__reduce__()
    with pytest.raises(ValueError, match=r"stack was pickled in format 2.*Upgrade sln_dist"):
        rebuild(version + 1, *state)
