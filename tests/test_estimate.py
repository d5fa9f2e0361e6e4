"""Values that carry their errors behave as plain ones, and never report a wrong error."""

import base64
import contextlib
import copy
import json
import operator
import pickle
import statistics

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sln_dist._estimate import Estimate, EstimateArray, estimate
from sln_dist._scenarios import Scenarios

# A scalar and an array in pickle format 1. Every later release must open them.
STORED_PICKLE = base64.b64decode(
    "gAJjc2xuX2Rpc3QuX2VzdGltYXRlCl91bnBpY2tsZQpxAChLAUc/4AAAAAAAAEc/hHrhR64Ue0sIWAQAAABsaW5lcQFH"
    "QBwAAAAAAAB0cQJScQNoAChLAWNudW1weS5jb3JlLm11bHRpYXJyYXkKX3JlY29uc3RydWN0CnEEY251bXB5Cm5kYXJy"
    "YXkKcQVLAIVxBmNfY29kZWNzCmVuY29kZQpxB1gBAAAAYnEIWAYAAABsYXRpbjFxCYZxClJxC4dxDFJxDShLAUsChXEO"
    "Y251bXB5CmR0eXBlCnEPWAIAAABmOHEQiYiHcRFScRIoSwNYAQAAADxxE05OTkr/////Sv////9LAHRxFGKJaAdYEgAA"
    "AAAAAAAAAMOQPwAAAAAAAMOgP3EVaAmGcRZScRd0cRhiaARoBUsAhXEZaAuHcRpScRsoSwFLAoVxHGgSiWgHWBYAAAB7"
    "FMKuR8OhesKEP3sUwq5Hw6F6wpQ/cR1oCYZxHlJxH3RxIGJoBGgFSwCFcSFoC4dxIlJxIyhLAUsChXEkaA9YAgAAAGk4"
    "cSWJiIdxJlJxJyhLA2gTTk5OSv////9K/////0sAdHEoYoloB1gQAAAACAAAAAAAAAAQAAAAAAAAAHEpaAmGcSpScSt0"
    "cSxiaAFHQBwAAAAAAAB0cS1ScS6GcS8u"
)

VALUES = np.array([[0.7, 0.2, 0.9], [0.4, 0.6, 0.1]])


def tagged(values=VALUES):
    """Return an estimate whose right error, a hundredth of the value, shows in the value."""
    return estimate(values, values / 100, method="sampling", n=64, dof=7)


def round_trip(value, protocol=pickle.HIGHEST_PROTOCOL):
    return pickle.loads(pickle.dumps(value, protocol))


DUPLICATES = [copy.copy, copy.deepcopy, lambda a: a.copy(), round_trip, lambda a: round_trip(a, 0)]


@pytest.mark.parametrize("value", [-2, -2.0, np.float32(-2), np.array(-2.0)])
def test_scalar(value):
    result = estimate(value, np.array(0.5), method="tilted", n=np.int64(10), dof=np.inf)
    assert type(result) is Estimate
    assert (result, result.stderr, result.relative_error) == (-2, 0.5, 0.25)
    assert (result.method, result.n) == ("tilted", 10)
    assert_allclose(result.confidence_interval(), [-2.979982, -1.020018], rtol=1e-6)


def test_scalar_is_a_float_everywhere_but_in_repr():
    result = estimate(0.25, 0.00123, method="sampling", n=8, dof=7)
    assert repr(result) == "Estimate(0.25, stderr=0.0012)"
    assert str(result) == f"{result}" == f"{result:.2f}" == json.dumps(result) == "0.25"
    assert hash(result) == hash(0.25)
    assert np.array([result, result]).dtype == np.float64
    for derived in (1 - result, 0 - result, result * 2, np.log(result), round(result, 1)):
        assert type(derived) is np.float64


@pytest.mark.parametrize(
    ("summary", "expected"),
    [
        (statistics.mean, 0.5),
        (statistics.fmean, 0.5),
        (statistics.median, 0.5),
        (statistics.harmonic_mean, 0.375),
        (statistics.variance, 0.125),
        (statistics.pvariance, 0.0625),
        (statistics.stdev, 0.125**0.5),
        (statistics.pstdev, 0.25),
        (lambda data: statistics.NormalDist.from_samples(data).mean, 0.5),
        (sum, 1),
    ],
)
def test_the_standard_library_computes_plain_floats(summary, expected):
    result = summary(list(tagged(np.array([0.25, 0.75]))))
    assert type(result) in (float, np.float64)
    assert result == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    "move",
    [
        np.squeeze,
        np.transpose,
        lambda x: x.T,
        lambda x: x.reshape(1, 1),
        lambda x: x.flatten(),
        lambda x: x.repeat(3),
    ],
)
def test_a_scalars_error_follows_it(move):
    result, plain = move(tagged(0.5)), move(np.float64(0.5))
    assert_array_equal(result, plain)
    assert_array_equal(result.stderr, plain / 100, strict=True)


def test_array():
    result = estimate([1, -4], 0.5, method="sampling", n=[8, 16], dof=7)
    assert type(result) is EstimateArray
    assert_array_equal(result.stderr, [0.5, 0.5])
    assert_array_equal(result.relative_error, [0.5, 0.125])
    assert_array_equal(result.n, [8, 16])
    assert_allclose(result.confidence_interval(0.9).high - result, 0.5 * 1.894579, rtol=1e-6)
    assert [(type(x), x.n, x.method) for x in result] == [
        (Estimate, n, "sampling") for n in (8, 16)
    ]
    assert str(result) == f"{result}" == "[ 1. -4.]"
    assert repr(result) == "EstimateArray([ 1., -4.],\n              stderr=[0.5, 0.5])"
    assert json.dumps(list(result)) == json.dumps(result.tolist()) == "[1.0, -4.0]"


def test_closed_forms_and_edges_raise_no_warning():
    values = [0, np.inf, -np.inf, np.nan]
    exact = estimate(values, 0, method="exact", n=0, dof=0)
    assert_array_equal(exact.relative_error, [0, 0, 0, 0])
    assert_array_equal(exact.confidence_interval(), [values, values])
    assert estimate(0.0, 1.0, method="sampling", n=8, dof=7).relative_error == np.inf
    assert tagged(np.empty((0, 2))).stderr.shape == (0, 2)


@pytest.mark.parametrize("level", [0, 1, 95, np.nan])
def test_level_is_a_probability(level):
    with pytest.raises(ValueError, match="level must lie between 0 and 1"):
        tagged().confidence_interval(level)


def test_no_memory_is_shared_with_the_caller():
    values = VALUES.copy()
    result = tagged(values)
    values[:] = result.stderr[:] = 0
    assert_array_equal([result, result.stderr], [VALUES, VALUES / 100])


KEEPING = [
    *DUPLICATES,
    np.flip,
    np.ravel,
    np.squeeze,
    np.diagonal,
    lambda a: a.swapaxes(0, -1),
    lambda a: a.take(1),
    lambda a: a.repeat(2, axis=-1),
    lambda a: a.compress([False, True], axis=0),
    lambda a: np.take(a, [1, 0]),
    lambda a: np.moveaxis(a, 0, -1),
    lambda a: np.expand_dims(a, 1),
    lambda a: np.array_split(a, 2, axis=-1)[0],
    lambda a: np.rot90(a),
    lambda a: a.T,
    lambda a: a.T.ravel("K"),
    lambda a: a.reshape(-1, 1, order="F"),
    lambda a: a.flatten(),
    lambda a: a[None, ..., ::-2],
    lambda a: a[[-1, 0, 0]],
    lambda a: a[a > 0.3],
    lambda a: a[(0,) * a.ndim],
    lambda a: next(iter(a)),
]
COMPUTING = [
    np.exp,
    np.sum,
    np.mean,
    np.cumsum,
    np.diff,
    lambda a: 1 - a,
    lambda a: a @ a.T,
    lambda a: a.max(axis=0),
    lambda a: a.clip(0.3, 0.5),
    lambda a: divmod(a, 0.25)[1],
    lambda a: np.where(a > 0.3, a, 0),
    lambda a: np.concatenate([a, a]),
]
DERIVING = [
    np.sort,
    np.argsort,
    np.unique,
    np.median,
    np.zeros_like,
    lambda a: a.astype(np.float32),
    lambda a: a.view(np.int64),
    lambda a: a.round(0),
    lambda a: a.byteswap(),
    lambda a: a.flat[::-1],
    lambda a: np.roll(a, 1),
    lambda a: np.tile(a, 2),
    lambda a: np.broadcast_to(a, (2, *a.shape), subok=True),
    lambda a: np.ma.masked_less(a, 0.3).filled(0.5),
]
WRITING = [
    lambda a: operator.imul(a, 2),
    lambda a: operator.iadd(a[..., :1], 1),
    lambda a: operator.setitem(a, 0, 0.5),
    lambda a: operator.setitem(a.flat, 0, 0.5),
    lambda a: np.exp(a, out=a),
    lambda a: np.add.at(a, 0, 1),
    lambda a: np.cumsum(a, axis=0, out=a),
    lambda a: np.copyto(a, np.flip(a)),
    lambda a: np.putmask(a, a > 0.3, 0.5),
    lambda a: np.asarray(a).fill(0.5),
    lambda a: np.random.default_rng(0).shuffle(a, axis=-1),
    lambda a: a.sort(),
    lambda a: a.partition(0),
    lambda a: a.resize(a.shape[::-1], refcheck=False),
]


@pytest.mark.parametrize("operation", KEEPING)
def test_errors_follow_the_entries(operation):
    result = operation(tagged())
    assert_array_equal(result.stderr, operation(VALUES) / 100, strict=True)
    assert_array_equal(result, operation(VALUES))
    assert result.method == "sampling"


def test_errors_follow_a_matrix_transpose():
    assert_array_equal(tagged().mT.stderr, VALUES.T / 100)


def test_entries_can_be_moved_into_a_given_array():
    out = np.empty(2)
    assert tagged().take([2, 0], out=out) is out
    assert tagged().compress([0, 1, 1], None, out) is out
    assert_array_equal(out, [0.2, 0.9])


@pytest.mark.parametrize("operation", COMPUTING)
def test_computing_gives_plain_values(operation):
    result = operation(tagged())
    assert type(result) in (np.ndarray, np.float64)
    assert_array_equal(result, operation(VALUES))


@pytest.mark.parametrize("write", WRITING)
def test_writing_withdraws_the_errors(write):
    result, plain = tagged(), VALUES.copy()
    write(result)
    write(plain)
    assert repr(result) == repr(round_trip(result)) == repr(plain)
    with pytest.raises(AttributeError, match="changed in place"):
        _ = result.stderr


@pytest.mark.parametrize("key", [..., slice(1), [0]])
def test_a_write_that_keeps_the_value_still_withdraws_its_error(key):
    result = estimate([1.0, 1.0], 1e-20, method="sampling", n=8, dof=7)
    result[key] **= 2
    assert not hasattr(result, "stderr")
    assert not hasattr(result[0], "stderr")


def test_writing_to_a_copy_leaves_the_original():
    result = tagged()
    for duplicate in DUPLICATES:
        duplicate(result)[0] = 0
    assert_array_equal(result.stderr, VALUES / 100)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.sampled_from([(6,), (2, 3), (3, 3), (2, 1, 2)]),
    st.lists(
        st.tuples(st.integers(0, 5), st.sampled_from(KEEPING + COMPUTING + DERIVING + WRITING)),
        min_size=1,
        max_size=8,
    ),
)
def test_no_operations_leave_a_wrong_stderr(shape, steps):
    alive = [tagged(np.random.default_rng(0).random(shape))]
    for choice, operation in steps:
        arrays = [a for a in alive if isinstance(a, EstimateArray)]
        # Some operations do not suit the shape or dtype that earlier ones have left.
        with contextlib.suppress(ValueError, TypeError, IndexError), np.errstate(all="ignore"):
            alive.append(operation(arrays[choice % len(arrays)]))
    alive += [a[i] for a in alive if isinstance(a, EstimateArray) for i in np.ndindex(a.shape)]
    for result in alive:
        if hasattr(result, "stderr"):
            assert_array_equal(result.stderr, np.asarray(result) / 100, strict=True)


@pytest.mark.parametrize("duplicate", DUPLICATES)
def test_scalars_survive_copying(duplicate):
    original = tagged()[0, 0]
    result = duplicate(original)
    assert (result, result.n, result.method) == (0.7, 64, "sampling")
    assert result.confidence_interval() == original.confidence_interval()


def test_stored_pickle_opens():
    scalar, array = pickle.loads(STORED_PICKLE)
    assert (scalar, scalar.stderr, scalar.n, scalar.method) == (0.5, 0.01, 8, "line")
    assert_array_equal([array, array.stderr, array.n], [[0.25, 0.5], [0.01, 0.02], [8, 16]])
    assert scalar.confidence_interval().high == pytest.approx(0.52364624)


def test_newer_pickle_is_refused():
    rebuild, (version, *state) = tagged().__reduce__()
    with pytest.raises(ValueError, match=r"format 3.*Upgrade sln_dist"):
        rebuild(version + 1, *state)


def test_pandas_sees_plain_numbers():
    pd = pytest.importorskip("pandas")

    def table(values):
        frame = pd.DataFrame(values).assign(row=pd.Series(values[:, 0]), entry=values[0, 0])
        return frame.sort_values(0).T

    assert repr(table(tagged())) == repr(table(VALUES))
    assert table(tagged()).to_csv() == table(VALUES).to_csv()
    assert type(tagged()[0] + pd.Series(VALUES[0])) is pd.Series


def test_matplotlib_sees_plain_numbers():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    axes, curve = figure.subplots(), tagged()[0]
    (line,) = axes.semilogy(curve)
    axes.fill_between(range(3), *curve.confidence_interval())
    axes.errorbar(range(3), curve, yerr=curve.stderr)
    axes.axhline(curve[0])
    figure.draw_without_rendering()
    assert_array_equal(line.get_xydata()[:, 1], VALUES[0])
    assert_array_equal(curve.stderr, VALUES[0] / 100)


@pytest.fixture
def scenarios():
    return Scenarios(VALUES.copy(), exact=False, acceptance_rate=0.25, effective_size=1.5)


@pytest.mark.parametrize("duplicate", DUPLICATES)
def test_scenarios_survive_copying(scenarios, duplicate):
    result = duplicate(scenarios)
    assert_array_equal(result, VALUES)
    assert (result.exact, result.acceptance_rate, result.effective_size) == (False, 0.25, 1.5)
    assert repr(result).endswith("exact=False, acceptance_rate=0.25, effective_size=1.5)")
    assert repr(duplicate(scenarios.T)) == repr(VALUES.T)


@pytest.mark.parametrize("operation", [*COMPUTING, lambda a: a[0], lambda a: next(iter(a))])
def test_scenarios_give_plain_values(scenarios, operation):
    result = operation(scenarios)
    assert type(result) in (np.ndarray, np.float64)
    assert_array_equal(result, operation(VALUES))
