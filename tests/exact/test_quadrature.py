"""The oracle itself, against published values, closed forms and plain simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from . import random_models, reference
from .quadrature import (
    DEFAULT_GRID,
    TAIL_PROBABILITIES,
    BrownianSum,
    CommonFactor,
    Independent,
    Repeated,
    Term,
    TwoGroups,
    disagreement,
    equicorrelated,
)

RTOL = 1e-7
# For which the finer grid is quick. It never is for hedges, which two structures check instead.
ONE_SEED_OF_EACH_KIND = 2, 3, 11, 12, 22


def evaluate(law, function, argument):
    if function.startswith("es_"):
        return law.expected_shortfall(argument, tail=function.removeprefix("es_"))
    return getattr(law, function)(argument)


# hedged_10 takes longer than all the others together, and opposed_2 has the same structure.
@pytest.mark.parametrize("model", [name for name in reference.MODELS if name != "hedged_10"])
def test_matches_the_reference_values(model):
    rows = reference.load_values(model)
    assert rows
    for row in rows:
        found = evaluate(reference.law(model), row.function, row.argument)
        assert_allclose(found, row.value, rtol=RTOL, err_msg=str(row))


def test_matches_the_published_prices_of_an_equicorrelated_basket():
    basket = reference.load_prices()[0]
    nu = basket["nu"][0] + np.log(basket["weights"][0])
    structure = equicorrelated(4, np.sqrt(0.8), 0.5, nu)
    assert_allclose(structure.Sigma, basket["Sigma"])
    strikes, prices = np.transpose(basket["calls"])
    assert_allclose(structure.law().stop_loss(strikes, "right"), prices, rtol=RTOL)


@pytest.mark.parametrize("sigma", [0.01, 4])
@pytest.mark.parametrize(("tail", "sign"), [("left", -1), ("right", 1)])
def test_one_term_has_the_closed_forms(sigma, tail, sign):
    law, q = Term(0, sigma).law(), np.array(TAIL_PROBABILITIES)
    score = sign * stats.norm.isf(q)
    x = np.exp(sigma * score)
    partial_mean = np.exp(sigma**2 / 2) * stats.norm.cdf(sign * (sigma - score))
    assert_allclose(law.quantile(q, tail), x, rtol=RTOL)
    assert_allclose(law.logcdf(x), stats.norm.logcdf(score), rtol=RTOL)
    assert_allclose(law.logsf(x), stats.norm.logsf(score), rtol=RTOL)
    assert_allclose(law.pdf(x), stats.lognorm.pdf(x, sigma), rtol=RTOL)
    assert_allclose(law.expected_shortfall(q, tail), partial_mean / q, rtol=RTOL)
    assert_allclose(law.stop_loss(x, tail), sign * (partial_mean - q * x), rtol=RTOL)


def test_values_outside_the_grid():
    law, x = Term(0, 1).law(), [-1, 0, 1e300, np.inf]
    assert_allclose(law.cdf(x), [0, 0, 1, 1])
    assert_allclose(law.sf(x), [1, 1, 0, 0])
    assert_allclose(law.pdf(x), 0)
    with pytest.raises(ValueError, match="smallest"):
        law.isf(1e-31)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        pytest.param(
            TwoGroups(Repeated(Term(0, 0.01), 3), Term(-3, 2), loadings=(0.5, 0.5)),
            CommonFactor(Independent([Term(0, 0.01)] * 3 + [Term(-3, 2)]), 0.5),
            id="equal loadings",
        ),
        pytest.param(
            BrownianSum([0, 1], 2, times=[1, 2]),
            TwoGroups(Term(0, 0), Term(1, 2), loadings=(2, 2)),
            id="two dates",
        ),
        pytest.param(
            TwoGroups(Term(0, 0.1), Term(1, np.sqrt(3.01)), loadings=(2, -1)),
            TwoGroups(Term(0, np.sqrt(3.01)), Term(1, 0.1), loadings=(1, -2)),
            id="one hedge",
        ),
    ],
)
def test_two_structures_of_one_model_agree(one, other):
    assert_allclose(one.Sigma, other.Sigma)
    assert disagreement(one.law(), other.law()) < RTOL


@pytest.mark.parametrize("seed", ONE_SEED_OF_EACH_KIND)
def test_two_grids_and_the_shuffled_parameters_agree(seed):
    model = random_models.draw(seed)
    assert disagreement(model.law, model.structure.law(DEFAULT_GRID.refined())) < RTOL
    logs = np.random.default_rng(0).multivariate_normal(model.nu, model.Sigma, 10_000)
    assert stats.kstest(np.exp(logs).sum(axis=1), model.law.cdf).pvalue > 1e-4
