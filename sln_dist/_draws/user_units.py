"""Random draws in the user's units."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._law.interface import Sample
from .._law.sum import Sum
from .._model.parameters import Parameters
from .._numerics.linalg import block_columns, product
from .._numerics.typing import Array, Tail
from . import conditional

MOST_ELEMENTS = 2**22  # of a block of draws, which bounds the memory


def sums(law: Sum, count: int, rng: Any) -> Array:
    result = np.empty(count)
    columns = min(block_columns(law.model.size), max(MOST_ELEMENTS // law.model.size, 1))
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
    rng, (y, own), parameters = own_generator(state), event_at(law, x, tail), law.parameters
    if np.isfinite(y):
        sample = conditional.sample(law.sampler, y, own, count, exact, rng)
        sample.logs += law.log_unit
    else:
        sample = Sample(_logs(law, count, rng), True, 1.0, count)
    medians = (parameters.nu + np.log(np.abs(parameters.weights)))[law.random, None]
    moves = sample.logs[: len(medians)] - medians
    sample.logs = all_logs(parameters, law.random, lambda: law.model.A[: len(moves)], moves, rng)
    return sample


def own_generator(state: Any) -> np.random.Generator:
    return np.random.default_rng(int.from_bytes(state.bytes(16), "little"))


def event_at(law: Sum, x: float, tail: Tail) -> tuple[float, Tail]:
    """In the model's terms. Its y is infinite if it is certain."""
    y, own = float(law.to_y(np.array(x))), law.own_tail(tail)
    if y == (-np.inf if own == "left" else np.inf):
        event, (low, high) = f"S {'<=' if tail == 'left' else '>'} {x:g}", law.support
        raise ValueError(
            f"threshold leaves nothing to draw: {event} has probability 0, since the support is "
            f"({low:g}, {high:g})."
        )
    return y, own


def all_logs(
    parameters: Parameters,
    known: np.ndarray,
    root: Callable[[], Array],
    moves: Array,
    rng: np.random.Generator | None,
) -> Array:
    """ln X for each column of the known terms' ln X − nu, whose covariance has this root.

    A term with no weight still moves with the others. It is drawn given them, or with no `rng`
    takes its mean.
    """
    logs = parameters.nu[:, None] + np.zeros(moves.shape[1])
    logs[known] += moves
    if (idle := ~known & (parameters.variances > 0)).any():
        Sigma = np.array([parameters.covariances_with(term) for term in np.flatnonzero(idle)])
        inverse = np.linalg.pinv(root())
        loadings = inverse @ Sigma[:, known].T
        logs[idle] += loadings.T @ inverse @ moves
        if rng:
            values, axes = np.linalg.eigh(Sigma[:, idle] - loadings.T @ loadings)
            noise = rng.standard_normal((moves.shape[1], len(values)))
            logs[idle] += axes @ (noise * np.sqrt(np.maximum(values, 0))).T
    return logs
