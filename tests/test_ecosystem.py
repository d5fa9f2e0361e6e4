"""The distribution in the hands of scipy and of other libraries that take a frozen one."""

import io
import json
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.stats import sampling
from scipy.stats.tests import common_tests

from sln_dist import from_portfolio, sum_lognormal

from .agreement import SIGNIFICANCE, assert_within_errors

with warnings.catch_warnings():
    warnings.simplefilter("ignore", pytest.PytestUnknownMarkWarning)  # scipy's own marks
    from scipy.stats.tests import test_continuous_basic as basic

NAME = "sum_lognormal"
Q = np.array([0.01, 0.3, 0.5, 0.9])


@pytest.fixture(scope="module")
def sample(trio):
    """Draws of the sum that owe nothing to the package."""
    return np.exp(np.random.default_rng(0).multivariate_normal(trio.nu, trio.Sigma, 500)).sum(1)


# scipy's checks of its own distributions, but for those of `fit` and of a complex x


@pytest.mark.parametrize(
    "check",
    [
        basic.check_cdf_ppf,
        basic.check_sf_isf,
        basic.check_cdf_sf,
        basic.check_ppf_isf,
        basic.check_pdf,
        basic.check_pdf_logpdf,
        basic.check_pdf_logpdf_at_endpoints,
        basic.check_cdf_logcdf,
        basic.check_sf_logsf,
        common_tests.check_entropy,
    ],
)
def test_scipys_checks_of_consistency(trio, check):
    check(trio, (), NAME)
    check(trio.dist, (), NAME)


@pytest.mark.parametrize(
    "check", [basic.check_ppf_broadcast, basic.check_ppf_private, common_tests.check_normalization]
)
def test_scipys_checks_of_the_unfrozen_functions(trio, check):
    check(trio.dist, (), NAME)


@pytest.mark.parametrize(
    "check",
    [
        basic.check_retrieving_support,
        basic.check_vecentropy,
        common_tests.check_edge_support,
        pytest.param(  # it tries a negative scale, whose log scipy itself then takes
            common_tests.check_entropy_vect_scale,
            marks=pytest.mark.filterwarnings(
                "ignore:invalid value:RuntimeWarning:scipy.stats._distn_infrastructure"
            ),
        ),
        common_tests.check_freezing,
        common_tests.check_ppf_dtype,
    ],
)
def test_scipys_checks_of_conventions(trio, check):
    check(trio.dist, ())


def test_scipys_checks_of_arguments_and_entropy(trio):
    dist = trio.dist
    functions = [dist.pdf, dist.logpdf, dist.cdf, dist.logcdf, dist.logsf]
    common_tests.check_named_args(dist, 0.5, (), (0, 1), functions)
    common_tests.check_meth_dtype(dist, (), functions)
    common_tests.check_private_entropy(dist, (), stats.rv_continuous)


def test_scipys_checks_of_generators(make_trio):
    common_tests.check_random_state_property(make_trio(), ())
    common_tests.check_random_state_property(make_trio().dist, ())
    common_tests.check_pickling(make_trio().dist, ())


def test_scipys_checks_of_moments(trio):
    m, v = trio.stats()
    common_tests.check_moment(trio, (), m, v, NAME)
    common_tests.check_moment(trio.dist, (), m, v, NAME)
    basic.check_loc_scale(trio.dist, (), m, v, NAME)


def test_scipys_checks_of_expectations():
    # They want up to seven digits, so this takes a tight rtol, and one factor to make it cheap.
    dist = sum_lognormal([0, 0.2], np.outer([0.2, 0.4], [0.2, 0.4]), rtol=1e-6).dist
    m, v, s, k = dist.stats(moments="mvsk")
    common_tests.check_mean_expect(dist, (), m, NAME)
    common_tests.check_var_expect(dist, (), m, v, NAME)
    common_tests.check_skew_expect(dist, (), m, v, s, NAME)
    common_tests.check_kurt_expect(dist, (), m, v, k, NAME)
    common_tests.check_munp_expect(dist, (), NAME)


def test_scipys_checks_of_draws(trio):
    draws = trio.dist.rvs(size=500, random_state=0)
    basic.check_sample_mean(draws, trio.mean())
    basic.check_distribution_rvs(trio.cdf, (), SIGNIFICANCE, draws)


@pytest.mark.parametrize("power", [1, 2, 5])
def test_scipys_quadrature_of_the_density_gives_the_moments(trio, power):
    own = trio.expect(lambda x: x**power)
    assert_within_errors(trio.dist.expect(lambda x: x**power), trio.moment(power), own.stderr)


# scipy's tools


@pytest.mark.parametrize("test", [stats.kstest, stats.cramervonmises])
def test_goodness_of_fit(trio, sample, test):
    assert test(sample, trio.cdf).pvalue > SIGNIFICANCE
    assert test(1.2 * sample, trio.cdf).pvalue < SIGNIFICANCE


def test_probplot(trio, trio_law, sample):
    (quantiles, ordered), (_, _, correlation) = stats.probplot(sample[:20], dist=trio)
    (expected, _), _ = stats.probplot(sample[:20], dist=trio_law)
    assert_within_errors(quantiles, expected)
    assert correlation == pytest.approx(np.corrcoef(quantiles, ordered)[0, 1])


def test_monte_carlo_test(make_trio, sample):
    def pvalue(data):
        rvs = make_trio(seed=0).rvs
        return stats.monte_carlo_test(data, rvs, np.mean, n_resamples=1999).pvalue

    least = 2 / 2000
    assert pvalue(sample) > least
    assert pvalue(1.2 * sample) == pytest.approx(least)


def test_quad(trio):
    total, _ = integrate.quad(trio.pdf, *trio.support())
    assert abs(total - 1) < trio.cdf(3).stderr


def test_quad_with_a_tight_tolerance_recovers_the_cdf(trio):
    # It can overlook the slight kinks where pieces meet, or report them as roundoff.
    tight = {"epsabs": 1e-10, "epsrel": 0, "limit": 200, "full_output": True}
    total, *_ = integrate.quad(trio.pdf, *trio.support(), **tight)
    part, *_ = integrate.quad(trio.pdf, 2, 5, **tight)
    assert_allclose([total, part], [1, trio.cdf(5) - trio.cdf(2)], rtol=0, atol=1e-8)


def test_tanhsinh(trio, trio_law):
    result = integrate.tanhsinh(trio.pdf, [0, 3], [3, np.inf], rtol=1e-8)
    assert result.success.all()
    assert_within_errors(result.integral, [trio_law.cdf(3), trio_law.sf(3)], trio.cdf(3).stderr)


def test_tanhsinh_on_a_fine_grid_recovers_the_tails(trio):
    # Its test of convergence assumes an analytic function, and the density is made of pieces.
    result = integrate.tanhsinh(trio.pdf, 0, [3, np.inf], minlevel=8)
    assert_allclose(result.integral, [trio.cdf(3), 1], rtol=1e-6)
    logs = integrate.tanhsinh(trio.logpdf, 40, 4000, log=True, minlevel=8)
    assert_allclose(logs.integral, trio.logsf(40), rtol=0, atol=1e-6)


def test_numerical_inverse_polynomial(trio):
    inverse = sampling.NumericalInversePolynomial(trio, center=3, u_resolution=1e-10)
    assert_allclose(trio.cdf(inverse.ppf(Q)), Q, rtol=0, atol=1e-10)


class TestRandomVariables:
    @pytest.fixture(scope="class")
    @classmethod
    def variable(cls, trio):
        return stats.make_distribution(trio.dist)()

    def test_make_distribution(self, trio, variable):
        assert variable.support() == trio.support()
        assert_array_equal(variable.icdf(Q), trio.ppf(Q))
        assert_array_equal(variable.logccdf([3, 300]), trio.logsf([3, 300]))
        summaries = (
            variable.mean(),
            variable.variance(),
            variable.skewness(),
            variable.kurtosis() - 3,
        )
        assert_allclose(summaries, trio.stats("mvsk"), rtol=1e-12)
        assert_allclose([variable.entropy(), variable.moment(5)], [trio.entropy(), trio.moment(5)])
        assert stats.kstest(variable.sample(500, rng=0), trio.cdf).pvalue > SIGNIFICANCE

    def test_truncate(self, trio, variable):
        truncated = stats.truncate(variable, 2, 5)
        low, middle, high = trio.cdf([2, 3, 5])
        assert_allclose(truncated.cdf(3), (middle - low) / (high - low))
        assert_allclose(truncated.mean(), trio.expect(lb=2, ub=5, conditional=True))

    def test_mixture(self, trio, variable):
        mixture = stats.Mixture([variable, stats.Normal(mu=6, sigma=1)], weights=[0.7, 0.3])
        assert_allclose(mixture.mean(), 0.7 * trio.mean() + 0.3 * 6)
        x = mixture.icdf(Q)
        assert_allclose(0.7 * trio.cdf(x) + 0.3 * stats.norm.cdf(x, 6), Q)


# Other libraries


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


def test_statsmodels_qqplot(trio, sample, ax):
    pytest.importorskip("statsmodels.graphics.gofplots").qqplot(sample, trio, line="45", ax=ax)
    positions = np.arange(1, len(sample) + 1) / (len(sample) + 1)
    assert_allclose(ax.lines[0].get_xydata().T, [trio.ppf(positions), np.sort(sample)])


def test_statsmodels_copula(trio):
    copulas = pytest.importorskip("statsmodels.distributions.copula.api")
    copula = copulas.ClaytonCopula(2)
    joint = copulas.CopulaDistribution(copula, [trio, stats.norm()])
    u = [float(trio.cdf(3)), 0.5]
    assert_allclose(joint.cdf([3, 0]), (u[0] ** -2 + u[1] ** -2 - 1) ** -0.5)
    assert_allclose(joint.pdf([3, 0]), copula.pdf(u) * trio.pdf(3) * stats.norm.pdf(0))
    draws = joint.rvs(500, None, None, np.random.default_rng(0))
    assert stats.kstest(draws[:, 0], trio.cdf).pvalue > SIGNIFICANCE


def test_scikit_learn_parameter_sampler(trio):
    selection = pytest.importorskip("sklearn.model_selection")
    drawn = [row["C"] for row in selection.ParameterSampler({"C": trio}, 300, random_state=0)]
    assert drawn[:5] == [p["C"] for p in selection.ParameterSampler({"C": trio}, 5, random_state=0)]
    assert stats.kstest(drawn, trio.cdf).pvalue > SIGNIFICANCE


def test_openturns(make_trio):
    ot = pytest.importorskip("openturns")
    dist = make_trio(seed=0)
    wrapped = ot.Distribution(ot.SciPyDistribution(dist))
    assert wrapped.isContinuous()
    assert (wrapped.computeCDF(3.0), wrapped.computePDF(3.0)) == (dist.cdf(3), dist.pdf(3))
    assert wrapped.computeQuantile(0.99)[0] == dist.ppf(0.99)
    assert (wrapped.getMean()[0], wrapped.getSkewness()[0]) == dist.stats("ms")
    assert stats.kstest(np.ravel(wrapped.getSample(500)), dist.cdf).pvalue > SIGNIFICANCE


def test_pandas(trio):
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame({"q": Q}, index=list("abcd"))
    table["x"] = trio.ppf(table["q"])
    table["back"] = table["x"].map(trio.cdf)
    assert (table.dtypes == np.float64).all()
    assert_allclose(table["back"], Q)
    assert_array_equal(trio.sf(table), trio.sf(table.to_numpy()))
    nullable = pd.Series([3, None], dtype="Float64")
    assert_array_equal(trio.cdf(nullable), [trio.cdf(3), np.nan])


def test_labels_name_the_columns_of_scenarios():
    pd = pytest.importorskip("pandas")
    values = pd.Series({"stocks": 600, "cash": 100, "bonds": 300})
    book = from_portfolio(values, 0, pd.Series({"cash": 0, "bonds": 0.1, "stocks": 0.2}), 0.3)
    table = pd.DataFrame(book.rvs_conditional(900, 20, random_state=0), columns=book.labels)
    assert (table["cash"] == 1).all()
    assert (table @ values <= 900).all()


def test_matplotlib(trio, ax):
    x = np.linspace(0, 20, 50)
    tail = trio.sf(x)
    ax.semilogy(x, tail)
    ax.fill_between(x, *tail.confidence_interval())
    ax.errorbar(x, trio.pdf(x), trio.pdf(x).stderr)
    marker = ax.axvline(trio.median())
    ax.figure.savefig(io.BytesIO(), format="png")
    assert_array_equal(ax.lines[0].get_ydata(), tail)
    assert marker.get_xdata()[0] == trio.median()


def test_json(trio):
    p = trio.cdf(3)
    report = {"p": p, "error": p.stderr, "n": p.n, "by": p.method, "all": trio.ppf(Q).tolist()}
    report |= {"interval": list(p.confidence_interval()), "draw": trio.rvs(random_state=0)}
    assert json.loads(json.dumps(report)) == report
