"""The most likely scenario: the design point of S = x that lies nearest to the medians.

The sampler's search says roughly where the design points are, and `Boundary` refines them.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lstsq

from .._engines.sampling.event import Event
from .._engines.sampling.mass.design_points import Search
from .._engines.sampling.mass.rays import FAR
from .._law.sum import Sum
from .._model.boundary import Boundary, Point
from .._model.model import Model
from .._numerics.typing import Array, Indices, Tail

_MOST_RIVALS = 8  # design points that are refined. The search ranks them well, but for near ties
_NUDGE = 0.05  # of a start's length. Symmetry would hold it on a saddle between two design points
_JUMP_SIZES = 0.5 ** np.arange(12)  # as shares of the whole way from the medians to the threshold
_SCATTER = np.geomspace(0.3, 30, 16)  # moves of a log, from slight to beyond the terms' scales
_END_ROUNDING = 1e-13  # of an end of the support, whose terms have been through a log and back
_VANISHED = 1e-12  # the share of a term that is left only in the last digits of the sum


def most_likely_logs(law: Sum, x: float) -> Array:
    """ln X, without the weights."""
    parameters, (low, high) = law.parameters, law.support
    inside = min(max(x, low), high)
    scale = abs(inside) + abs(parameters.loc) + np.abs(law.fixed_terms).sum()
    if np.isinf(x) or abs(x - inside) > _END_ROUNDING * scale:
        raise ValueError(f"threshold must lie in the support ({low:g}, {high:g}); got {x!r}.")
    logs = parameters.nu.copy()
    if law.is_constant:
        return logs
    model, is_end = law.model, inside in (low, high)
    # An end is taken from the model, since rounding in the user's units could put it out of reach.
    own, log_unit = (model.lower, 0.0) if is_end else (law.sign * (x - law.offset), law.log_unit)
    boundary = Boundary(model, np.sign(own), np.log(abs(own)) - log_unit)
    point = _nearest(boundary)
    if point is None or (is_end and _has_lost_a_term(boundary.medians, point)):
        raise ValueError(
            f"threshold has no scenario: no values of the terms were found with S = {x!r}. The "
            f"support is ({low:g}, {high:g}), and the sum may only approach its ends."
        )
    logs[law.random] += boundary.moves(point.z)
    # A term with no weight takes its conditional mean, and so adds nothing to the distance.
    if parameters.Sigma.ndim == 2 and (idle := ~law.random & (parameters.variances > 0)).any():
        sigma = np.sqrt(model.variances)
        weights = lstsq(model.A.T / sigma, point.z, lapack_driver="gelsy")[0] / sigma
        logs[idle] += parameters.Sigma[np.ix_(idle, law.random)] @ weights
    return logs


def _has_lost_a_term(start: Point, end: Point) -> bool:
    before, after = (point.shares.sum(axis=0) < _VANISHED for point in (start, end))
    return bool((after & ~before).any())


def _nearest(boundary: Boundary) -> Point | None:
    model, medians = boundary.model, boundary.medians
    if not np.isfinite(medians.gap):  # terms of one sign never add up to 0
        return None
    if abs(medians.gap) <= medians.rounding:
        return medians
    event, rng = _far_side(boundary), np.random.default_rng(0)
    best: Point | None = None
    radius = np.inf

    def scattered(length: float) -> Array:
        z = rng.standard_normal(boundary.rank)
        return z * (length / np.linalg.norm(z))

    def starts() -> Iterator[Array]:
        if event.is_convex:
            yield medians.z
            return
        search = Search(event, lifted=False)
        rays = search.climb(search.jumps(_leaders(event.model, event.middle)))[0]
        for weights, t in zip(rays.weights.T[:_MOST_RIVALS], rays.t, strict=False):
            if t < FAR:
                yield t * boundary.direction(weights) + scattered(_NUDGE * t)
        yield medians.z
        # Where no term can move alone, the boundary may have parts that all those rays miss.
        if boundary.rank < model.size:
            for move in _SCATTER:
                yield scattered(radius if best else move / np.sqrt(model.variances.max()))

    for start in starts():
        if point := boundary.design_point(start, radius):
            best, radius = point, float(np.linalg.norm(point.z))
    return best


def _far_side(boundary: Boundary) -> Event:
    """The side of the boundary that the medians are not on, as a right tail."""
    log_unit = max(boundary.log_size, boundary.model.nu.max())
    x = np.array([boundary.sign * np.exp(boundary.log_size - log_unit)])
    tail: Tail = "right" if boundary.medians.gap < 0 else "left"
    return Event(boundary.model.scaled(-log_unit), x, np.zeros(1), tail, log_unit).as_right_tail()


def _leaders(model: Model, x: float) -> Indices:
    """The terms from whose jumps the search starts.

    Any correlated term may lead a sector. Of independent terms at most one jumps, and a jump of a
    given size is left to the term for which it is likeliest.
    """
    if model.covariance.ndim == 2:
        return np.arange(model.size)
    longs = np.flatnonzero(model.signs > 0)
    log_sizes = np.log(_JUMP_SIZES * (x - model.signs @ np.exp(model.nu)))
    scores = np.logaddexp(0, log_sizes[:, None] - model.nu[longs]) / np.sqrt(model.variances[longs])
    return np.unique(longs[scores.argmin(axis=1)])
