"""One sample of parallel lines beside the quadrature of two terms."""

import numpy as np
import pytest
from scipy.stats import norm

from sln_dist._engines.sampling.crossings.sweep import ParallelLines, Sweep
from sln_dist._engines.sampling.event import Event
from sln_dist._model.model import Model
from sln_dist._numerics.errors import mean_of, stderr
from sln_dist._numerics.points import Stream, normals

from ...agreement import assert_within_errors
from ...exact.few_terms import FewTerms

pytestmark = pytest.mark.usefixtures("as_in_a_method")
CASES = {
    "one crossing": (0.5, [1, 1], [1.2, 2, 5]),
    "two crossings": (-0.8, [1, 1], [1.9, 2.3, 4]),
    "signed": (0.3, [1, -1], [-1, 0.2, 2]),
}
POINTS = 256


class FirstAxis(ParallelLines):
    """Unweighted lines along the first column of the root, whatever the event."""

    name, centre, dimension, cost, dtype = "first axis", 0.0, 1, 1.0, np.float64
    heavy_terms = np.zeros(2, bool)

    def __init__(self, nu, Sigma):
        (self.b, self.across), self.base = np.linalg.cholesky(Sigma).T, nu[:, None]

    def sample(self, points):
        return np.zeros(points.shape[1]), self.base + self.across[:, None] * normals(points, float)

    def sample_with_controls(self, points):
        return *self.sample(points), lambda terms: terms[:0]


@pytest.fixture(params=CASES)
def case(request):
    corr, signs, x = CASES[request.param]
    return FewTerms.of([0, 0], [0.6, 0.4], corr, signs), np.array(signs, float), np.array(x, float)


def sweep_of(case, tail):
    law, signs, x = case
    event = Event(Model(law.nu, law.Sigma, signs), x, x, tail, 0.0)
    return Sweep(event, FirstAxis(law.nu, law.Sigma), 1e-8, 0.5)


def assert_mean(rows, truth):
    vectors = mean_of(rows.reshape(len(rows), 32, -1).mean(axis=2))
    assert_within_errors(vectors[:, 0], truth, stderr(vectors))


@pytest.mark.parametrize("tail", ["left", "right"])
def test_the_masses_are_the_tails(case, tail):
    law, _, x = case
    parts = sweep_of(case, tail).parts(Stream((1,)).points(2, 0, POINTS))
    exact = [(law.cdf if tail == "left" else law.sf)(each) for each in x]
    assert_mean(parts.masses * np.exp(parts.log_units)[:, None], exact)


def test_the_terms_means_in_both_tails_add_up_on_each_line(case):
    points, lines = Stream((1,)).points(2, 0, 4), sweep_of(case, "left").lines
    halves = (sweep_of(case, tail).term_parts(points) for tail in ("left", "right"))
    total = sum(half.means * np.exp(half.log_mean_unit) for half in halves)
    exact = np.exp(lines.sample(points[:-1])[1] + lines.b[:, None] ** 2 / 2)
    np.testing.assert_allclose(total, exact, rtol=1e-6)


def test_the_stop_loss_of_one_term_is_blacks():
    event = Event(Model(np.zeros(2), np.eye(2), np.ones(2)), *[np.array([3.0])] * 2, "right", 0.0)
    lines = FirstAxis(np.array([0.0, -60.0]), np.eye(2))
    parts = Sweep(event, lines, 1e-8, 0.5).parts(Stream((1,)).points(2, 0, 1))
    black = np.exp(0.5) * norm.sf(np.log(3) - 1) - 3 * norm.sf(np.log(3))
    np.testing.assert_allclose(parts.means * np.exp(parts.log_mean_unit), black, rtol=1e-7)


def test_draws_lie_on_their_levels_and_weigh_as_much(case):
    law, signs, x = case
    draws = sweep_of(case, "right").draw(Stream((1,)).points(2, 0, POINTS), range(2, 4))
    assert (np.searchsorted(x, signs @ np.exp(draws.logs)) == draws.level).all()
    masses = np.bincount(draws.point, np.exp(draws.log_weight), 32 * POINTS)
    assert_mean(masses[None], law.sf(x[1]))
