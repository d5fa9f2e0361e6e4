"""Stop-loss and expected shortfall, from the time value and put-call parity."""

import numpy as np

from .._law.sum import Sum
from .._numerics.errors import BIAS, Values, joined
from .._numerics.typing import Array, Tail
from .results import Results


def stop_loss(law: Sum, x: Array, tail: Tail) -> Values:
    # In an event of chance Φ(−t), a term has at most the share Φ(σ − t) of its mean.
    largest = np.log(np.abs(x - law.offset).max(where=np.isfinite(x), initial=0))
    log_size = np.logaddexp(law.log_unit + law.moments.log_scale, largest)
    y = law.cut_off(law.to_y(x), min(log_size, 710), np.sqrt(law.model.variances.max()))
    result = scaled_stop_loss(law, x, y, tail, np.zeros(len(x)))
    return result.values(law.options.rtol * result.vectors[:, 0])


def scaled_stop_loss(law: Sum, x: Array, y: Array, tail: Tail, log_scale: Array) -> Results:
    """The stop-loss over exp(log_scale)."""
    result, inside = Results.zeros(law, len(x)), np.flatnonzero(np.isfinite(y))
    for batch in law.time_values.at(y[inside]):
        rows = inside[batch.rows]
        result.vectors[rows] = batch.values.in_unit(log_scale[rows] - law.log_unit)
        result.n[rows], result.method = batch.n, joined(result.method, batch.method)
    gain = law.mean - x if tail == "right" else x - law.mean
    result.vectors[:, 0] += np.where(gain <= 0, 0, gain * np.exp(-log_scale))
    if error := law.mean_errors[0]:
        result.vectors[:, BIAS] += np.where(gain <= 0, 0, error * np.exp(-log_scale))
    return result


def expected_shortfall(law: Sum, q: Array, right: np.ndarray) -> Values:
    result, y = shortfall(law, q, right)
    return result.values(law.options.rtol * np.abs(result.vectors[:, 0] - law.to_x(y)))


def shortfall(law: Sum, q: Array, right: np.ndarray) -> tuple[Results, Array]:
    """The shortfall, x ± stop-loss / p, and the y of each quantile x.

    This form is stationary in x (Rockafellar and Uryasev, 2000), so to first order the quantile's
    own error does not enter.
    """
    result, p = Results.zeros(law, len(q)), np.where(right, 1 - q, q)
    y = law.y_quantile(q, "left", law.time_values.curve.quantile).value
    x = law.to_x(y)
    result.vectors[:, 0] = np.where(p == 1, law.mean, x)
    result.vectors[p == 1, BIAS] = law.mean_errors[0]
    tails: dict[Tail, np.ndarray] = {"left": ~right, "right": right}
    for tail, chosen in tails.items():
        rows = np.flatnonzero(chosen & np.isfinite(y) & (not law.is_constant))
        loss = scaled_stop_loss(law, x[rows], y[rows], tail, np.log(p[rows]))
        result.vectors[rows] += loss.vectors if tail == "right" else -loss.vectors
        result.n[rows], result.method = loss.n, joined(result.method, loss.method)
    return result, y
