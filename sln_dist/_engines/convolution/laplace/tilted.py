"""The far left tail of a sum T of many independent log-normals, by a tilted inversion.

With K = ln L, the Bromwich integral runs up from the real saddle point θ, where −K′(θ) = x:

    f(x) = (θ / π) Re ∫ exp(K(s) + s x) dτ,    s = θ (1 + iτ),  τ > 0.

Nothing cancels there, so the error is relative at any depth. Where many terms share the fall, the
integrand fades within a small angle. K is analytic in w = ln s, so a polynomial through its values
on the real axis reaches that far.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.polynomial import polyval, polyvander
from scipy.special import wrightomega

from ...._numerics.typing import Array
from .inversion import InversionError
from .transform import LAST_SCORE, LogTransform, Ray

HANDOVER = -5.5  # the score below which this serves. The plain inversion still has six digits there
_DEGREE, _WINDOW = 16, 14  # of the polynomial, and its points on each side. More gain no digits
_LEAST_SHARPNESS = 3.0  # θ times the tilted deviation. With less, the integrand fades too late


class Rule(NamedTuple):
    ray: Ray  # the real axis
    spacing: float  # of the trapezoid rule in τ, in widths of the integrand
    points: int


# One for each grid, so that their errors are unrelated.
RULES = Rule(Ray(-np.pi / 2, 0.08, 16), 0.5, 25), Rule(Ray(-np.pi / 2, 0.085, 15), 0.55, 19)


class _RealTransform(LogTransform):
    """With no centres, which far out would swamp it."""

    @staticmethod
    def _table(ray: Ray, start: int, stop: int, sigma: float, is_narrow: bool) -> Array:
        """The formula of `_narrow`, on a mesh in Z that follows the integrand as it narrows."""
        w = wrightomega(np.arange(start, stop) * ray.step + 2 * np.log(sigma))[:, None]
        fall = LAST_SCORE**2 / 2
        # Below 0 the bend is at least Z² / (2 + σ |Z|).
        low = (fall * sigma + np.sqrt((fall * sigma) ** 2 + 8 * fall * w)) / (2 * w)
        low, high = -np.minimum(low, LAST_SCORE), LAST_SCORE / np.sqrt(1 + w)
        count = math.ceil(48 + 32 * sigma)  # the more sigma, the steeper its fall above 0
        z = low + (high - low) * np.linspace(0, 1, count)
        heights = np.exp(-(z**2) / 2 - w * (np.expm1(sigma * z) - sigma * z) / sigma**2)
        mean = heights.sum(axis=1, keepdims=True) * (high - low) / (count - 1) / np.sqrt(2 * np.pi)
        return (np.log(mean) - w * (w + 2) / (2 * sigma**2))[:, 0]


class TiltedInversion:
    """The law of y = ln T, from the handover down to the score −`depth`."""

    def __init__(self, nu: Array, sigma: Array, depth: float, rule: Rule) -> None:
        self._rule, self._log_unit, step = rule, nu.max(), rule.ray.step
        nu = nu - self._log_unit
        last = first = -np.log(np.sum(np.exp(2 * nu + sigma**2) * np.expm1(sigma**2))) / 2
        # A term is tilted down to the score W / σ, and the squares of those add up.
        while np.linalg.norm(wrightomega(last + nu + 2 * np.log(sigma)) / sigma) < depth:
            last += 1 + (last - first) / 8
        start, stop = math.floor(first / step), math.ceil(last / step) + 1
        values = _RealTransform(nu, sigma, rule.ray, start - _WINDOW, stop + _WINDOW).values.real
        windows, self._half = sliding_window_view(values, 2 * _WINDOW + 1), _WINDOW * step
        level = windows[:, _WINDOW]
        design = polyvander(np.linspace(-1, 1, 2 * _WINDOW + 1), _DEGREE)
        self._series = np.linalg.lstsq(design, (windows - level[:, None]).T, rcond=None)[0]
        self._series[0] += level
        slope, bend = self._series[1] / self._half, 2 * self._series[2] / self._half**2
        self._w, self._sharpness = np.arange(start, stop) * step, np.sqrt(bend - slope)
        # Both fall as w rises. The scores are Chernoff's, which is near enough to place panels.
        self.points = np.log(-slope) - self._w + self._log_unit
        self.scores = -np.sqrt(2 * np.maximum(slope - level, 0))
        used = self._sharpness[self.scores < HANDOVER]
        if not (used.min() > _LEAST_SHARPNESS and (np.diff(self.points) < 0).all()):
            raise InversionError

    def log_density(self, y: Array) -> Array:
        w = np.interp(-y, -self.points, self._w)
        k = np.rint((w - self._w[0]) / self._rule.ray.step).astype(np.intp)
        spacing, log_product = self._rule.spacing / self._sharpness[k], w + y - self._log_unit
        factors = 1 + 1j * np.arange(self._rule.points)[:, None] * spacing
        places = (w - self._w[k] + np.log(factors)) / self._half
        logs = polyval(places, self._series[:, k], tensor=False) + np.exp(log_product) * factors
        total = np.exp(logs - logs[0]).real.sum(axis=0) - 0.5
        return logs[0].real + log_product + np.log(total * spacing / np.pi)
