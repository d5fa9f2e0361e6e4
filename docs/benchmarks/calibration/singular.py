"""Sums of rank one and two: tails and densities in the body, and close to a finite end.

There two crossings of a line lie close together, and a lost one halves the value.
"""

from dataclasses import replace

import numpy as np

from tests.exact import singular

from ..trial import EXACT_TO
from .scores import Series, body_points, distribution, scored

SEEDS = (0, 160)
BODY_POINTS = 7
DECADES = np.arange(2, 8)  # of distances from an end, over the terms' size there: 1e-2 to 1e-8
RAREST = 1e-30


def series(seed, setup):
    model = singular.draw(seed)
    nu, A, weights = model.nu, model.A, model.weights
    dist = distribution(nu, A @ A.T, weights, setup.method or "auto", seed, setup.rtol)
    rank = "rank one" if A.shape[1] == 1 else "rank two"
    loadings = A.round(3).squeeze().tolist()
    description = f"nu={nu.round(3).tolist()}, A={loadings}, weights={weights.tolist()}"

    body = body_points(nu, A, weights, BODY_POINTS, seed)
    yield Series(f"{rank}, body", description, _scores(dist, model, body))
    distances = 10.0 ** -(DECADES + np.random.default_rng((seed, 2)).random(len(DECADES)))
    for tail, end, size in model.ends():
        is_left = tail == "left"
        points = [(x, is_left) for x in end + (size if is_left else -size) * distances]
        yield Series(f"{rank}, near an end", description, _scores(dist, model, points))


def _scores(dist, model, points):
    for x, is_left in points:
        exact = {name: getattr(model, name)(x) for name in ("cdf" if is_left else "sf", "pdf")}
        if min(exact.values()) > RAREST and are_exact(model, x, exact):
            yield from (scored(dist, name, x, value) for name, value in exact.items())


def are_exact(model, x, values):
    if isinstance(model, singular.RankOne):
        return True
    coarse = replace(model, rays=model.rays // 2)
    misses = (getattr(coarse, name)(x) / value - 1 for name, value in values.items())
    return model.is_convex_at(x) and max(map(abs, misses)) < EXACT_TO
