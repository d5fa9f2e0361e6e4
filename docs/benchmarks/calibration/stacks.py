"""The direct estimator of stacks, on the models of the other tables, from the body to far out.

A value depends on no other member, so each model is a stack of one with a seed of its own. Values
that go to the member's own engine are counted and not computed: the other tables score those.
"""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from sln_dist import stack, sum_lognormal
from sln_dist._direct.modes import rough_quantiles
from sln_dist._direct.sums import gathered, take
from sln_dist._numerics.errors import Values
from tests.exact import random_models, singular

from .. import markdown
from ..trial import EXACT_TO
from . import small
from .cache import cached
from .scores import body_points
from .singular import are_exact

SEEDS = (2000, 2120)
RTOLS = (1e-3, 1e-2)
BODY_POINTS = 6
PROBITS = np.array([-11.0, -7, -4.3, 4.3, 7, 11])  # of the far thresholds, roughly
FAR, RAREST = 1e-4, 1e-40
DEEPEST_STOP_LOSS = 1e-12  # the quadrature's own mean loses digits beyond
HEAVY = 1.0  # the largest standard deviation of a log


class Question(NamedTuple):
    function: str
    argument: float
    tail: str | None  # for the functions that take one
    exact: float
    scale: float  # to which the exact value's accuracy is relative
    chance: float  # of the tail there


def run(map_, seeds, cache):
    rows = [row for each in map_(partial(scores, cache), seeds) for row in each]
    for rtol in RTOLS:
        groups = defaultdict(list)
        for own_rtol, names, z in rows:
            for name in (*enumerate(names), (len(names), "all")) if own_rtol == rtol else ():
                groups[name].append(z)
        header = [f"rtol={rtol:g}", "values", "to their own engine", "within 2 SE", "beyond 4"]
        lines = ([name, *_cells(groups[place, name])] for place, name in sorted(groups))
        markdown.table([*header, "worst"], lines)


def _cells(scores):
    z = np.abs(scores)[~np.isnan(scores)]
    coverage = [f"{np.mean(z < 2):.1%}", np.sum(z > 4), f"{z.max():.1f}"] if z.size else "---"
    return [f"{len(scores):,}", f"{np.isnan(scores).mean():.0%}", *coverage]


def scores(cache, seed):
    """(rtol, its lines in the table, the score) for each value. That of an own engine is nan."""
    rows = []
    for kind, dist, questions in cached(cache, f"stacks-{seed}", partial(cases, seed)):
        size = f"σ {'above' if dist.Sigma.diagonal().max() > HEAVY**2 else 'up to'} {HEAVY:g}"
        for rtol in RTOLS:
            for question, z in zip(questions, scored(dist, questions, rtol, seed), strict=True):
                depth = f"tails {'below' if question.chance < FAR else 'down to'} {FAR:g}"
                rows.append((rtol, (kind, size, depth, f"`{question.function}`"), z))
    return rows


def scored(dist, questions, rtol, seed):
    one, z = stack([dist], rtol=rtol, seed=seed, workers=1), np.empty(len(questions))
    for function, tail in {(each.function, each.tail) for each in questions}:
        rows = [i for i, each in enumerate(questions) if each[:3:2] == (function, tail)]
        _, x, _, exact, scale, _ = map(np.array, zip(*(questions[i] for i in rows), strict=True))
        with patch("sln_dist._members._by_its_law", lambda *_: Values(np.nan, np.nan)):
            found = getattr(one, function)(x[:, None], **({"tail": tail} if tail else {}))[:, 0]
        z[rows] = (found - exact) / np.hypot(found.stderr, EXACT_TO * scale)
    return z


def cases(seed):
    """(kind, distribution, questions) for one model of each family."""
    found = []
    for kind, nu, Sigma, weights, exact in _models(seed):
        dist = sum_lognormal(nu, Sigma, weights=weights)
        values, vectors = np.linalg.eigh(Sigma)
        points = list(body_points(nu, vectors * values.clip(0) ** 0.5, weights, BODY_POINTS, seed))
        with np.errstate(all="ignore"):
            sums = take(gathered([dist._parameters]), [0] * len(PROBITS))
            points += zip(np.subtract(*rough_quantiles(sums, PROBITS)), PROBITS < 0, strict=True)
            asked = [each for point in points for each in _questions(exact, *point)]
        found.append((kind, dist, asked))
    return found


def _models(seed):
    """With exact(name, x, *tail), which is nan where it is not known."""
    for signed in (False, True):
        model = random_models.draw(seed, signed)
        yield model.kind, model.nu, model.Sigma, model.weights, partial(_of_law, model.law)
    nu, sigma, corr, weights = small.draw(seed)
    Sigma = np.outer(sigma, sigma) * corr
    yield "two or three terms", nu, Sigma, weights, partial(_of_few_terms, nu, Sigma, weights)
    model = singular.draw(seed)
    yield "singular", model.nu, model.A @ model.A.T, model.weights, partial(_of_singular, model)


def _questions(exact, x, is_left):
    tail, chance, quantile, sign = (
        ("left", "cdf", "ppf", -1) if is_left else ("right", "sf", "isf", 1)
    )
    p, density = exact(chance, x), exact("pdf", x)
    if not (RAREST < p < 0.9 and density > 0):
        return
    yield Question(chance, x, None, p, p, p)
    yield Question("pdf", x, None, density, density, p)
    yield Question(quantile, p, None, x, p / density, p)
    if p > DEEPEST_STOP_LOSS and (loss := exact("stop_loss", x, tail)) > 0:
        yield Question("stop_loss", x, tail, loss, loss, p)
        if is_left or p > FAR:  # 1 − p must keep the digits of p
            q = p if is_left else 1 - p
            yield Question("expected_shortfall", q, tail, x + sign * loss / p, loss / p, p)


def _of_law(law, name, x, *tail):
    return float(getattr(law, name)(x, *tail))


def _of_few_terms(nu, Sigma, weights, name, x, *tail):
    law, sign = small.quadrature(nu, Sigma, weights)
    if sign < 0:
        other = {"cdf": "sf", "sf": "cdf", "left": "right", "right": "left"}
        name, x, tail = other.get(name, name), -x, [other[each] for each in tail]
    fine, *coarse = (_of_law(replace(law, stride=k), name, x, *tail) for k in (1, 2, 3))
    is_known = fine > DEEPEST_STOP_LOSS and np.allclose(coarse, fine, rtol=small.CONVERGED, atol=0)
    return fine if is_known else np.nan


def _of_singular(model, name, x, *tail):
    if tail:
        return np.nan
    value = _of_law(model, name, x)
    return value if value > 0 and are_exact(model, x, {name: value}) else np.nan
