"""Two or three terms of either sign, on a grid across the body and at 0.

Tight correlations give their laws narrow features, which can lie between a band's nodes.
"""

from dataclasses import replace

import numpy as np

from tests.exact.few_terms import FewTerms

from .scores import Series, body_points, distribution, scored

SEEDS = (0, 1200)
# By the number of terms, each with its smaller tail and its density. A misfit can be so narrow that
# only a dense grid meets it, which quadrature can afford for two terms.
POINTS = {2: 100, 3: 15}
# With a half and a third of the nodes the rule must be this close. Every grid can miss a narrow
# ridge of the density, which then shows only as a faint step in the integrand of the tail.
CONVERGED = 1e-9


def series(seed, setup):
    nu, sigma, corr, weights = draw(seed)
    Sigma = np.outer(sigma, sigma) * corr
    dist = distribution(nu, Sigma, weights, setup.method or "auto", seed, setup.rtol)
    kind = f"{len(nu)} terms, {'one sign' if len(set(weights)) == 1 else 'both signs'}"
    pairs = corr[np.triu_indices(len(nu), 1)]
    named = {"nu": nu, "std": sigma, "corr": pairs, "weights": weights}
    description = ", ".join(f"{name}={values.tolist()}" for name, values in named.items())
    points = list(body_points(nu, np.linalg.cholesky(Sigma), weights, POINTS[len(nu)], seed))
    if points[0][0] < 0 < points[-1][0]:  # where the sides cancel, the density can have a cusp
        points.append((0.0, points[len(points) // 2][0] > 0))
    questions = list(_exact_values(nu, Sigma, weights, points))
    yield Series(kind, description, (scored(dist, *question) for question in questions))


def draw(seed):
    """nu, sigma, corr and weights. Half of the partial correlations are from 0.8 to 0.998."""
    rng, d = np.random.default_rng(seed), 2 + seed % 2
    tight = rng.choice([-1, 1], 3) * (1 - np.exp(rng.uniform(np.log(0.002), np.log(0.2), 3)))
    a, b, partial = np.where(rng.random(3) < 0.5, tight, rng.uniform(-0.8, 0.8, 3)).round(3)
    c = round(a * b + partial * np.sqrt((1 - a**2) * (1 - b**2)), 7)
    corr = np.array([[1, a, b], [a, 1, c], [b, c, 1]])[:d, :d]
    sigma = np.exp(rng.uniform(np.log(0.05), np.log(2), d)).round(3)
    return rng.normal(0, 0.7, d).round(2), sigma, corr, np.r_[1, rng.choice([-1, 1], d - 1)]


def quadrature(nu, Sigma, weights):
    """The law of the sum times a sign, and that sign."""
    # The integrand is smoothest if the term in closed form has the most spread of its own.
    first = np.argmax(2 * nu - np.log(np.linalg.inv(Sigma).diagonal()))
    order, sign = np.roll(np.arange(len(nu)), -first), weights[first]
    return FewTerms(nu[order], Sigma[np.ix_(order, order)], sign * weights[order]), sign


def _exact_values(nu, Sigma, weights, points):
    """(function, x, value) wherever the quadrature has converged."""
    law, sign = quadrature(nu, Sigma, weights)
    laws = [replace(law, stride=stride) for stride in (1, 2, 3)]
    for x, is_left in points:
        own_names = ["cdf" if is_left == (sign > 0) else "sf", "pdf"]
        fine, *coarse = ([getattr(each, name)(sign * x) for name in own_names] for each in laws)
        if np.all(np.abs(np.subtract(coarse, fine)) < CONVERGED * np.array(fine)):
            yield "cdf" if is_left else "sf", x, fine[0]
            yield "pdf", x, fine[1]
