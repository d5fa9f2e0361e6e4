"""The parts of the sampler that serve a tail with several design points."""

import numpy as np
import pytest

from sln_dist import sum_lognormal
from sln_dist._engines.sampling.candidates import Candidates
from sln_dist._engines.sampling.contest import Entrant
from sln_dist._engines.sampling.event import Event
from sln_dist._engines.sampling.line_estimator import Parts
from sln_dist._engines.sampling.lines.mixed_lines import MixedLines
from sln_dist._engines.sampling.mass.ridges import Ridges
from sln_dist._model.pilot import Pilot
from sln_dist._numerics.errors import mean_of, stderr

from ...agreement import assert_within_errors
from ...exact import random_models
from ...exact.few_terms import FewTerms
from ...exact.quadrature import equicorrelated


@pytest.fixture(autouse=True)
def quiet():
    """The parts leave it to the public methods to silence NumPy."""
    with np.errstate(all="ignore"):
        yield


def right_tail(nu, Sigma, x, weights=None):
    """The engine, and the event that the sum exceeds each x."""
    law = sum_lognormal(nu, Sigma, weights=weights, method="sampling", seed=1)._law
    model = law.engine.model
    return law.engine, Event.of(model, model.coordinate.thresholds(law.to_y(x)), "right")


def assert_estimates(estimator, engine, exact, points):
    found = Entrant(estimator, engine.driver, points, 1e-3).estimates(points)
    errors = np.hypot(stderr(found.log_probability), found.bias)
    assert errors.max() < 0.05
    assert_within_errors(found.log_probability[:, 0], np.log(exact), errors)


def test_lines_along_rays_are_true_at_each_of_many_thresholds():
    """A hedge's crossings do not move evenly with the threshold, so none may be interpolated."""
    law, x = FewTerms.of([0, 0], [0.2, 0.45], 0.7, [1, -1]), np.geomspace(0.4, 1.8, 9)
    engine, event = right_tail(law.nu, law.Sigma, x, law.weights)
    lines = MixedLines(event, Ridges(event), np.float64)
    assert_estimates(lines, engine, [law.sf(each) for each in x], points=256)


@pytest.mark.parametrize("build", ["_plain_with_targets", "_fitted_with_targets"])
def test_parallel_lines_reach_every_design_point(build):
    """Each of the three terms can carry the sum, and lines aimed at one never meet the others."""
    terms = equicorrelated(3, 0.6, 0.0)
    exact = np.array([1e-22, 1e-24, 1e-26])
    engine, event = right_tail(terms.nu, terms.Sigma, terms.law().isf(exact))
    options, pilot = engine._options, Pilot(engine.model)
    lines = getattr(Candidates(event, (9.7, 10.2, 10.6), pilot, options, np.float64), build)()
    assert_estimates(lines, engine, exact, points=2048)


@pytest.mark.parametrize("fall", [0.30, 0.34])
def test_the_search_finds_the_fold_of_a_tight_hedge(fall):
    """A ray that passes the fold meets the boundary again some 15 deviations further out."""
    model = random_models.draw(1025, signed=True)
    _, event = right_tail(model.nu, model.Sigma, np.array([fall]), -model.weights)
    found = Ridges(event).main.t[0]
    scenario = sum_lognormal(model.nu, model.Sigma, weights=model.weights).most_likely_scenario(
        -fall
    )
    moves = np.log(scenario) - model.nu
    assert found == pytest.approx(np.sqrt(moves @ np.linalg.solve(model.Sigma, moves)), rel=0.05)


def test_the_tail_in_that_fold():
    model, x = random_models.draw(1025, signed=True), -0.36
    dist = sum_lognormal(model.nu, model.Sigma, weights=model.weights, rtol=5e-3)
    found = dist.cdf(x)
    assert found.relative_error <= 5e-3
    assert_within_errors(found, model.law.cdf(x))


@pytest.mark.parametrize("weights", [None, [1, 1, 1, 1, 1, -1]], ids=["positive", "signed"])
def test_the_control_variates_have_their_stated_means(weights):
    """The regression drops one that is far off, so a wrong mean would show in no other test."""
    Sigma = 0.09 * (0.3 + 0.7 * np.eye(6))
    engine, event = right_tail(np.linspace(0, 0.5, 6), Sigma, np.array([15.0]), weights)
    sweep = Candidates(event, (4, 4, 4), Pilot(engine.model), engine._options, np.float64)._fitted()
    tally = engine.driver.run(sweep, 0, 4096)
    controls = mean_of(Parts.of(tally, 1, 1).controls)
    assert len(controls) == 6
    assert stderr(controls).max() < 0.01
    assert_within_errors(controls[:, 0], 1, stderr(controls))


@pytest.mark.parametrize(
    ("chance", "leads"), [(1e-5, (0, 0.12)), (1e-9, (0.12, 0.5)), (1e-25, (0.5, 1))], ids=str
)
def test_many_rays_from_where_all_rise_to_where_one_jumps(chance, leads):
    terms = equicorrelated(80, 0.6, 0.0)
    x = terms.law().isf(np.array([chance]))
    ridges = Ridges(right_tail(terms.nu, terms.Sigma, x)[1])
    assert ridges.are_many
    assert leads[0] < ridges.lead < leads[1]
    assert_within_errors(sum_lognormal(terms.nu, terms.Sigma, method="sampling").sf(x), chance)


def test_rays_that_rest_early_leave_the_design_point_where_it_was(monkeypatch):
    places = (np.arange(12)[:, None] + 1j * np.arange(12)).ravel()
    field = 1.5 * np.exp(-np.abs(places[:, None] - places) / 1.5)
    _, event = right_tail(np.zeros(144), field, np.array([4000.0]))
    early = Ridges(event).main.t
    monkeypatch.setattr("sln_dist._engines.sampling.mass.design_points._BATCH_ELEMENTS", np.inf)
    assert early == pytest.approx(Ridges(event).main.t, abs=0.01)
