"""The input that people really have gives the clean model, or an error that says what is wrong."""

import tracemalloc
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sln_dist import sum_lognormal
from sln_dist._inputs.options import parse_options

NU = np.array([1.0, 2.0, 3.0])
SIGMA = np.array([[4.0, 1.0, 0.0], [1.0, 9.0, -2.0], [0.0, -2.0, 1.0]])
WEIGHTS = np.array([2.0, 0.0, 5.0])
IMPOSSIBLE = [[1, 0, 0, 0], [0, 1, 0.9, 0.9], [0, 0.9, 1, -0.9], [0, 0.9, -0.9, 1]]


def parse(nu, Sigma, weights, loc):
    return sum_lognormal(nu, Sigma, weights=weights, loc=loc)


def parsed(nu=NU, Sigma=SIGMA, weights=WEIGHTS, loc=0):
    return parse(nu, Sigma, weights, loc)


def assert_model(result, nu=NU, Sigma=SIGMA, weights=WEIGHTS):
    assert_array_equal(result.nu, nu, strict=True)
    assert_array_equal(result.Sigma, Sigma, strict=True)
    assert_array_equal(result.weights, weights, strict=True)


def singular_correlation(d, rank):
    factor = np.random.default_rng(d).normal(size=(d, rank))
    factor /= np.linalg.norm(factor, axis=1, keepdims=True)
    return factor @ factor.T


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        np.atleast_2d,
        np.ma.array,
        np.vectorize(Decimal),
        lambda a: a.reshape(3, -1),
        lambda a: a.astype(int),
        lambda a: a.astype(np.float32),
    ],
)
def test_forms_of_arrays(convert):
    result = parse(convert(NU), convert(SIGMA), convert(WEIGHTS), np.int8(-2))
    assert_model(result)
    assert (type(result.loc), result.loc, result.labels) == (float, -2, None)


def test_scalars_and_variances():
    ones = np.ones(3)
    assert_model(parsed(nu=1, weights=None), nu=ones, weights=ones)
    assert_model(parsed(Sigma=[4, 0, 1], weights=2), Sigma=np.diag([4.0, 0, 1]), weights=2 * ones)
    assert_model(parsed(Sigma=4), Sigma=4 * np.eye(3))
    for Sigma in (4, [4], [[4]]):
        assert_model(parse(-500, Sigma, None, 0), [-500.0], [[4.0]], [1.0])


def test_arrays_are_read_only_copies():
    given = NU.copy(), SIGMA.copy(), WEIGHTS.copy()
    result = parsed(*given)
    for array in given:
        array[:] = 0
    assert_model(result)
    assert not any(a.flags.writeable for a in (result.nu, result.Sigma, result.weights))


SCALES = [(1e-6, 1e-6), (0.2, 0.4), (5, 5), (1e-6, 5)]
ROUNDINGS = {
    "float32": lambda a: a.astype(np.float32),
    "6 digits": np.vectorize(lambda x: float(f"{x:.6g}")),
    "4 digits": np.vectorize(lambda x: float(f"{x:.4g}")),
    "asymmetric": lambda a: a * (1 + 1e-5 * np.random.default_rng(0).normal(size=a.shape)),
}


@pytest.mark.parametrize("scales", SCALES)
@pytest.mark.parametrize(("d", "rank"), [(2, 1), (5, 2), (30, 30), (200, 1), (200, 20)])
class TestSingularCovariance:
    @pytest.fixture
    def Sigma(self, d, rank, scales):
        std = np.geomspace(*scales, d)
        return singular_correlation(d, rank) * np.outer(std, std)

    def test_clean_is_untouched(self, Sigma):
        assert parse(0, Sigma, None, 0).Sigma.tobytes() == Sigma.tobytes()

    @pytest.mark.parametrize("rounding", ROUNDINGS)
    def test_rounded_is_repaired_once(self, Sigma, rounding):
        rounded = ROUNDINGS[rounding](Sigma)
        result = parse(0, rounded, None, 0).Sigma
        scale = np.sqrt(np.outer(result.diagonal(), result.diagonal()))
        assert_array_equal(result, result.T)
        assert_array_equal(result.diagonal(), rounded.diagonal())
        assert np.linalg.eigvalsh(result / scale)[0] > -1e-11
        assert_allclose(result / scale, Sigma / scale, atol=5 * np.abs(rounded / Sigma - 1).max())
        assert parse(0, result, None, 0).Sigma.tobytes() == result.tobytes()


@pytest.mark.parametrize("d", [3, 12, 100])
def test_annual_covariance_printed_to_four_decimals_with_cash(d):
    std = np.append(np.linspace(0.12, 0.4, d), 0)
    Sigma = singular_correlation(d + 1, 2) * np.outer(std, std)
    result = parse(0, Sigma.round(4), None, 0).Sigma
    assert_allclose(result, Sigma, atol=3e-4)
    assert not result[-1].any()
    assert np.linalg.eigvalsh(result)[0] > -1e-14
    assert parse(0, result, None, 0).Sigma.tobytes() == result.tobytes()


def test_cancellation_in_place_of_a_zero_variance():
    assert_array_equal(parse(0, [[1, 1e-17], [0, -1e-17]], None, 0).Sigma, [[1, 0], [0, 0]])


@pytest.mark.parametrize("scales", SCALES)
def test_indefinite_names_the_terms_at_any_scale(scales):
    std = np.geomspace(*scales, 4)
    with pytest.raises(ValueError, match=r"Sigma is not positive semi-def.* terms 1, 2, 3 are"):
        parse(0, IMPOSSIBLE * np.outer(std, std), None, 0)


def test_many_terms_hide_neither_one_large_fault_nor_many_small_ones():
    one_pair = np.eye(400)
    one_pair[3, 7] = one_pair[7, 3] = 1.04
    with pytest.raises(ValueError, match="terms 3, 7 are impossible"):
        parse(0, one_pair, None, 0)
    with pytest.raises(ValueError, match="and 394 more are impossible"):
        parse(0, np.where(np.eye(400), 1, -0.0031), None, 0)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"nu": [0, np.nan, np.inf]}, "nu must be real and finite, but is not for terms 1, 2"),
        ({"nu": [0, 1j, 0]}, "nu must be real and finite, but is not for term 1"),
        ({"nu": [0, None, "1"]}, "nu must be real and finite, but is not for terms 1, 2"),
        ({"nu": np.ma.array(NU, mask=[1, 0, 0])}, "nu must be real .* term 0"),
        ({"nu": [0, 10**400, "1"]}, "nu must be a number or a rectangular array"),
        ({"nu": None}, "nu must be real and finite"),
        ({"nu": np.arange(3).astype("m8[ns]")}, "nu must be a number or a rectangular array"),
        ({"nu": []}, "nu is empty"),
        ({"nu": SIGMA}, r"nu must be a number or a vector, but has shape \(3, 3\)"),
        ({"nu": [0]}, "nu has 1, Sigma has 3, weights has 3"),
        ({"Sigma": [[1, 0, 0], [0, 1, 0], [0]]}, "Sigma must be a number or a rectangular array"),
        ({"Sigma": np.ones((3, 2))}, r"square matrix, but has shape \(3, 2\)"),
        ({"Sigma": SIGMA * np.outer([1, np.nan, 1], [1, np.nan, 1])}, r"Sigma .* term 1\."),
        ({"Sigma": [1, -1, 1]}, "Sigma must be a non-negative variance, but is not for term 1"),
        ({"Sigma": np.diag([1, 1, -1e-12])}, "Sigma must be non-negative .* term 2"),
        ({"Sigma": [[1, 0, 0.5], [0, 1, 0], [0, 0, 1]]}, "Sigma must be symmetric.* terms 0, 2"),
        ({"Sigma": [[1, 0.1, 0], [0.1, 0, 0], [0, 0, 1]]}, "has no variance.* terms 0, 1"),
        ({"Sigma": [[1, 1.01, 0], [1.01, 1, 0], [0, 0, 1]]}, "terms 0, 1 are impossible"),
        ({"Sigma": None}, "either Sigma, or std"),
        ({"Sigma": np.ones(3, "f8,f8")}, "Sigma must be a number or a rectangular array"),
        ({"weights": [1, -np.inf, 1]}, "weights must be real and finite, but is not for term 1"),
        ({"loc": np.inf}, "loc must be one finite real number"),
        ({"loc": [1, 2]}, "loc must be one finite real number"),
    ],
)
def test_errors(given, message):
    with pytest.raises(ValueError, match=message):
        parsed(**given)


@pytest.mark.parametrize("Sigma", [np.broadcast_to(1.0, (5001, 5001)), [[1.0] * 5001] * 5001])
def test_too_many_terms_are_refused_before_allocating(Sigma):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="Sigma has 5,001 terms, and at most 5,000"):
            parse(0, Sigma, None, 0)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


class TestLabels:
    @pytest.fixture
    def labelled(self):
        pd, labels = pytest.importorskip("pandas"), list("abc")
        return (
            pd.Series(NU, labels),
            pd.DataFrame(SIGMA, labels, labels),
            pd.Series(WEIGHTS, labels),
        )

    def test_the_first_order_wins(self, labelled):
        nu, Sigma, weights = labelled
        shuffled = Sigma.loc[list("bca"), list("cab")]
        for form in (weights[::-1], weights[::-1].to_frame(), weights[::-1].to_frame().T):
            result = parsed(nu.astype("Float64"), shuffled, form)
            assert_model(result)
            assert result.labels == ("a", "b", "c")
        assert parsed(0, shuffled, weights).labels == ("b", "c", "a")

    def test_plain_arrays_need_an_unambiguous_order(self, labelled):
        nu, Sigma, _ = labelled
        assert_model(parsed(nu, Sigma, WEIGHTS))
        with pytest.raises(ValueError, match="order of weights is ambiguous"):
            parsed(nu[::-1], Sigma, WEIGHTS)

    def test_errors_use_the_labels(self, labelled):
        nu, Sigma, weights = labelled
        for given, message in [
            ((nu, Sigma.rename(columns={"c": "z"})), "nu and the columns of Sigma .* 'c', 'z'"),
            ((nu, Sigma, weights[:2]), "nu and weights differ: only one of them has 'c'"),
            ((nu.rename({"c": "a"}), Sigma), "Labels are repeated in nu: 'a'"),
            ((nu, (weights - 1)[::-1], 1), "Sigma must be a non-negative .* term 'b'"),
            ((nu.astype("Float64").where(nu > 1), Sigma), "nu must be real .* term 'a'"),
        ]:
            with pytest.raises(ValueError, match=message):
                parsed(*given)


def options(**given):
    defaults = {"rtol": 1e-3, "method": "auto", "qmc": True, "progress": False}
    return parse_options(**dict.fromkeys(["n", "seed", "workers"]) | defaults | given)


def test_options_become_python_values():
    result = options(n=1e6, qmc=np.False_, seed=np.uint8(3), workers=np.int64(-1))
    assert repr((result.n, result.qmc, result.seed, result.workers)) == "(1000000, False, 3, -1)"
    assert options(workers=map).workers is map


BAD_OPTIONS = {
    "rtol": [0, 1, np.nan, "0.1", [1e-3]],
    "method": ["Sampling", "line", None, ["sampling"]],
    "n": [1, 2.5, np.inf, np.nan, True, "10"],
    "qmc": [1, "no", None],
    "seed": [-1, 1.0, True, "1"],
    "workers": [0, -2, 1.5, True],
    "progress": [1, None],
}


@pytest.mark.parametrize(("name", "value"), [(k, v) for k in BAD_OPTIONS for v in BAD_OPTIONS[k]])
def test_bad_options(name, value):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        options(**{name: value})


@pytest.mark.parametrize(
    "make", [int, np.random.SeedSequence, np.random.default_rng, np.random.RandomState]
)
def test_entropy_depends_on_the_seed_alone(make):
    first, again, other = (options(seed=make(seed)).entropy for seed in (0, 0, 1))
    assert first == again
    assert len({first, other, options().entropy, options().entropy}) == 3


def test_a_seed_sequence_is_neither_advanced_nor_read_for_its_spawn_count():
    sequence = np.random.SeedSequence(5)
    before = options(seed=sequence).entropy
    assert sequence.n_children_spawned == 0
    (child,) = sequence.spawn(1)
    assert options(seed=sequence).entropy == before != options(seed=child).entropy
