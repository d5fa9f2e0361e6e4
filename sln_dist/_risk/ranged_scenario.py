"""The most likely scenario within ranges of the terms."""

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from .._law.within import RangedSum
from .._model.boundary import Boundary
from .._numerics.typing import Array

_MOST_STARTS = 4  # from each tail. The sampler's survey ranks them well, but for near ties
_ON_BOUNDARY = 1e-9  # the most by which a result may miss the threshold, or a range


def most_likely_z(law: RangedSum, x: float) -> Array:
    """The point of the boundary that is nearest to 0, among those within the ranges."""
    (walk, _, middle), (low, high) = law.route(None), law.support
    G, h = walk.inequalities()
    y, starts, constraints = law.to_y(np.array([x])), [middle.z], [LinearConstraint(G, ub=h)]
    if not (x == low if law.is_constant else np.isfinite(y[0])):
        raise ValueError(f"threshold must lie inside the support ({low:g}, {high:g}); got {x!r}.")
    if not law.is_constant:
        own = law.sign * (x - law.offset)
        boundary = Boundary(law.model, np.sign(own), np.log(abs(own)) - law.log_unit)
        scale = np.linalg.norm(boundary.normal(boundary.at(middle.z[:, 0]))) or 1.0
        on_boundary = {
            "type": "eq",
            "fun": lambda z: boundary.at(z).gap / scale,
            "jac": lambda z: boundary.normal(boundary.at(z)) / scale,
        }
        constraints.append(on_boundary)
        starts += [
            law.engine.survey(y, tail)[1].leading(_MOST_STARTS) for tail in ("left", "right")
        ]
    settings = {"constraints": constraints, "tol": 1e-14, "options": {"maxiter": 500}}
    found = [
        z
        for start in np.hstack(starts).T
        for z in [minimize(lambda z: (z @ z / 2, z), start, jac=True, method="SLSQP", **settings).x]
        if (G @ z <= h + _ON_BOUNDARY).all()
        and (law.is_constant or abs(boundary.at(z).gap) < _ON_BOUNDARY)
    ]
    if not found:
        raise ValueError(f"threshold has no scenario: none was found with S = {x!r}.")
    return min(found, key=lambda z: z @ z)
