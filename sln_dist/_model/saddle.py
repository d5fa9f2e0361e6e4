"""The left tail's one most likely way down: a Gaussian fit to the law tilted by exp(-θS)."""

from dataclasses import dataclass

import numpy as np

from .._numerics.linalg import dots, shares, solve_lower
from .._numerics.typing import Array
from .model import Model


@dataclass(frozen=True)
class Saddle:
    """z ~ N(-Aᵀ tilt, (I + Aᵀ diag(tilt) A)⁻¹), where tilt is θ times each term's mean."""

    log_tilt: Array
    variances: Array  # of ln X under the fit
    value: float  # the fit's estimate of ln(E[exp(θ(x - S))] / θx)

    @property
    def tilt(self) -> Array:
        return np.exp(self.log_tilt)


def precision(model: Model, tilt: Array) -> Array:
    """I + Aᵀ diag(tilt) A."""
    weighted = model.A * np.sqrt(tilt)[:, None]
    result = weighted.T @ weighted
    result.flat[:: model.rank + 1] += 1 + 1e-14 * result.diagonal()
    return result


def find_saddle(model: Model, log_x: float, *, spread: bool = True) -> Saddle:
    """Minimise the variational form of E[exp(θ(x - S))] / θx over θ and the fit at once.

    In terms of the tilts the problem is convex, and its minimum exists for every x in the
    support. The fit allows for each term's spread, which in many dimensions moves the centre
    a long way.

    Without `spread` the divisor θx goes too. That leaves the likeliest point with S ≤ x, which
    is −Aᵀ tilt, for an x below the sum of the medians.
    """
    nu, divisor = model.nu - log_x, float(spread)

    def fit(log_tilt: Array) -> Saddle:
        tilt, log_total = np.exp(log_tilt), np.logaddexp.reduce(log_tilt)
        centre = tilt @ model.A
        value = centre @ centre / 2 + tilt @ (log_tilt - log_total - nu) - divisor * log_total
        if not spread:
            return Saddle(log_tilt, np.zeros(model.size), value)
        root = np.linalg.cholesky(precision(model, tilt))
        whitened = solve_lower(root, model.A.T)
        return Saddle(log_tilt, dots(whitened, whitened), value - np.log(root.diagonal()).sum())

    saddle = fit(_first_guess(model, nu, spread))
    for _ in range(200):
        tilt, variances = saddle.tilt, saddle.variances
        log_total = np.logaddexp.reduce(saddle.log_tilt)
        total, log_share = np.exp(log_total), saddle.log_tilt - log_total
        gradient = model.A @ (tilt @ model.A) - nu + log_share - variances / 2 - divisor / total
        hessian = (model.Sigma + (divisor / total - 1) / total) * tilt
        hessian.flat[:: model.size + 1] += 1 + variances**2 * tilt / 2 + 1e-15 * hessian.diagonal()
        step = -np.linalg.solve(hessian, gradient)
        moved = _moved(saddle.log_tilt, step)
        # A tilt that is far too small is not yet seen in the predicted gain.
        hidden = np.exp(np.minimum(saddle.log_tilt + step, 0)) - 2 * tilt
        enough = 0.01 + 1e-14 * abs(saddle.value) if spread else 1e-8 * abs(saddle.value)
        if -(tilt * gradient) @ step < enough and hidden.max() < 0.01:
            return Saddle(moved, variances, saddle.value)
        for length in 0.5 ** np.arange(12):
            if (trial := fit(_moved(saddle.log_tilt, length * step))).value < saddle.value:
                saddle = trial
                break
        else:
            break
    return saddle


def _moved(log_tilt: Array, step: Array) -> Array:
    """ln(tilt · (1 + step)), which keeps hedges in balance.

    Long falls, and the rises of negligible tilts, go by tilt · exp(step) instead.
    """
    change = np.log1p(np.maximum(step, -0.5)) + np.minimum(step + 0.5, 0)
    negligible = log_tilt.max() - 10 - log_tilt
    return log_tilt + np.where(step > 0, np.maximum(change, np.minimum(step, negligible)), change)


def _first_guess(model: Model, nu: Array, spread: bool) -> Array:
    """The tilts that would be right if the terms' shares stayed as they are in the body."""
    logs = nu + np.minimum(model.variances, model.lift_variances) / 2 if spread else nu
    log_mean = np.logaddexp.reduce(logs)
    p = shares(logs)
    variance = p @ model.Sigma @ p + 1e-3 * p**2 @ model.variances
    total = (log_mean + np.sqrt(log_mean**2 + 4 * variance * spread)) / (2 * variance)
    return logs - log_mean + np.log(max(total, 1e-3 * spread))
