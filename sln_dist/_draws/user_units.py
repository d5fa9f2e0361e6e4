"""Random draws in the user's units."""

from typing import Any

import numpy as np

from .._law.interface import Sample
from .._law.sum import Sum
from .._numerics.linalg import block_columns, product
from .._numerics.typing import Array, Tail
from . import conditional

_MOST_ELEMENTS = 2**22  # of a block of draws, which bounds the memory


def sums(law: Sum, count: int, rng: Any) -> Array:
    result = np.empty(count)
    columns = min(block_columns(law.model.size), max(_MOST_ELEMENTS // law.model.size, 1))
    for start in range(0, count, columns):
        block = result[start : start + columns]
        terms = np.exp(_logs(law, len(block), rng))
        signed = terms if law.model.is_positive else terms * law.model.signs[:, None]
        block[:] = law.sign * signed.sum(axis=0) + law.offset
    return result


def _logs(law: Sum, count: int, rng: Any) -> Array:
    # Each draw takes consecutive normals, so a longer sample begins with a shorter one.
    model = law.model
    if model.covariance.ndim == 1:
        logs = (rng.standard_normal((count, model.size)) * np.sqrt(model.variances)).T
    else:
        logs = product(model.A, rng.standard_normal((count, model.rank)).T)
    logs += (model.nu + law.log_unit)[:, None]
    return logs


def scenarios(law: Sum, x: float, tail: Tail, count: int, exact: bool, state: Any) -> Sample:
    """Draws of ln X, without the weights, given that S lies in the tail at x."""
    rng = np.random.default_rng(int.from_bytes(state.bytes(16), "little"))
    y, own = float(law.to_y(np.array(x))), law.own_tail(tail)
    if y == (-np.inf if own == "left" else np.inf):
        event, (low, high) = f"S {'<=' if tail == 'left' else '>'} {x:g}", law.support
        raise ValueError(
            f"threshold leaves nothing to draw: {event} has probability 0, since the support is "
            f"({low:g}, {high:g})."
        )
    if np.isfinite(y):
        sample = conditional.sample(law.sampler, y, own, count, exact, rng)
        sample.logs += law.log_unit
    else:
        sample = Sample(_logs(law, count, rng), True, 1.0, count)
    sample.logs = _all_logs(law, sample.logs, rng).T
    return sample


def _all_logs(law: Sum, weighted: Array, rng: np.random.Generator) -> Array:
    """A row of ln X for each column of the weighted logs of the sum's random terms.

    A term with no weight still moves with the others, and is drawn given them.
    """
    parameters, random = law.parameters, law.random
    logs = np.tile(parameters.nu, (weighted.shape[1], 1))
    if not law.is_constant:
        logs[:, random] = weighted.T - np.log(np.abs(parameters.weights[random]))
    if (idle := ~random & (parameters.variances > 0)).any():
        Sigma = np.array([parameters.covariances_with(term) for term in np.flatnonzero(idle)])
        inverse = np.linalg.pinv(law.model.A)[:, : random.sum()]
        loadings = inverse @ Sigma[:, random].T
        values, axes = np.linalg.eigh(Sigma[:, idle] - loadings.T @ loadings)
        noise = rng.standard_normal((len(logs), len(values))) * np.sqrt(np.maximum(values, 0))
        logs[:, idle] += (logs - parameters.nu)[:, random] @ (inverse.T @ loadings) + noise @ axes.T
    return logs
