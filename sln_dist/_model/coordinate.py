"""The coordinate y in which the curve is built: it maps the support onto the whole line.

Thresholds travel as a sign and ln |x|, since x itself can overflow in the model's units.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._numerics.typing import Array


class Thresholds(NamedTuple):
    """Rising points of the model's sum."""

    y: Array
    sign: Array
    log_size: Array  # ln |x|
    log_jacobian: Array  # ln dx/dy


@dataclass(frozen=True)
class LogCoordinate:
    """y = ln(x − lower), for a sum that is bounded below."""

    lower: float = 0.0

    @property
    def origin(self) -> float:
        """The x from which `to_y` and `from_y` count."""
        return self.lower

    def to_y(self, above_lower: Array, log_unit: Array | float) -> Array:
        """From x − lower in units of exp(−log_unit). At and below the lower end it is −inf."""
        return np.log(np.maximum(above_lower, 0)) - log_unit

    def from_y(self, y: Array, log_unit: float) -> Array:
        """The inverse of `to_y`."""
        return np.exp(y + log_unit)

    def log_jacobian(self, y: Array) -> Array:
        return y

    def thresholds(self, y: Array) -> Thresholds:
        return Thresholds(y, *_plus(self.lower, np.ones(len(y)), y), y)


@dataclass(frozen=True)
class AsinhCoordinate:
    """y = asinh((x − origin) / scale), for a sum on the whole line. It is a log in both tails."""

    log_scale: float
    origin: float = 0.0

    def to_y(self, x: Array, log_unit: Array | float) -> Array:
        """From x − origin in units of exp(−log_unit)."""
        log_ratio = np.log(np.abs(x)) - log_unit - self.log_scale
        # Beyond e^20, asinh(r) is ln 2r to the last digit.
        near = np.arcsinh(np.exp(np.minimum(log_ratio, 20)))
        return np.copysign(near + np.maximum(log_ratio - 20, 0), x)

    def from_y(self, y: Array, log_unit: float) -> Array:
        """The inverse of `to_y`."""
        return np.copysign(np.exp(self._log_size(y) + log_unit), y)

    def log_jacobian(self, y: Array) -> Array:
        return self.log_scale + np.logaddexp(y, -y) - np.log(2)

    def thresholds(self, y: Array) -> Thresholds:
        x = _plus(self.origin, np.where(y < 0, -1.0, 1.0), self._log_size(y))
        return Thresholds(y, *x, self.log_jacobian(y))

    def _log_size(self, y: Array) -> Array:
        return self.log_scale + np.abs(y) + np.log(-np.expm1(-2 * np.abs(y)) / 2)


@dataclass(frozen=True)
class LogitCoordinate:
    """y = ln((x − lower) / (upper − x)), for a sum that ranges bound on both sides."""

    origin: float  # the lower end
    log_width: float

    def to_y(self, above_lower: Array, log_unit: Array | float) -> Array:
        log_share = np.minimum(np.log(np.maximum(above_lower, 0)) - log_unit - self.log_width, 0)
        return log_share - np.log(np.abs(np.expm1(log_share)))

    def from_y(self, y: Array, log_unit: float) -> Array:
        return np.exp(self._log_size(y) + log_unit)

    def log_jacobian(self, y: Array) -> Array:
        return self._log_size(y) - np.logaddexp(0, y)

    def thresholds(self, y: Array) -> Thresholds:
        x = _plus(self.origin, np.ones(len(y)), self._log_size(y))
        return Thresholds(y, *x, self.log_jacobian(y))

    def _log_size(self, y: Array) -> Array:
        return self.log_width - np.logaddexp(0, -y)


Coordinate = LogCoordinate | AsinhCoordinate | LogitCoordinate


def _plus(origin: float, sign: Array, log_size: Array) -> tuple[Array, Array]:
    """The sign and the log of the size of origin + sign · exp(log_size)."""
    if not origin:
        return sign, log_size
    log_origin = np.log(abs(origin))
    smaller = sign * np.sign(origin) * np.exp(-np.abs(log_size - log_origin))
    larger_sign = np.where(log_size < log_origin, np.sign(origin), sign)
    return larger_sign, np.maximum(log_size, log_origin) + np.log1p(smaller)
