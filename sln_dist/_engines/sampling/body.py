"""Lines for the body of the law and its near tails, where plain draws need only a little help."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..._model.model import Model
from ..._numerics.errors import median
from ..._numerics.linalg import dots, product, shares, square_root
from ..._numerics.points import normals
from ..._numerics.typing import Array, Bits
from .axes import principal_axes
from .controls import CappedSum, TwoMoments, WeightedSum
from .estimator import WILD_VARIANCE, Event
from .jumps import Jumps
from .sweep import ParallelLines, Sweep

_TURNS = 4  # of the search for the direction, which gains little after that
# Where the terms' means are wanted, one with more variance than this across the lines is also drawn
# from its size-biased law.
_WILD_FOR_MEANS = 2.2
_CAPS = 0.15, 0.6  # of two control variates, whose difference shows how a line's mass bends
_CALM_VARIANCE = 0.3  # across the lines, below which no jump stands out in the middle of the law
_CALM_LEAN = 0.1  # of the log of a line's mass for each score, which even a score of 7 only doubles
_TRIAL_TOLERANCE = 0.1  # of a trial line's mass, which only sets the mixture's shares
# The typical line can miss a tail that others reach. So at the middle and the outer threshold, the
# usual mass is at least that of a tail this many probits deeper than the band's.
_DEEPER = np.array([0.2, 1.5])
_USUAL = 2  # times the typical line's mass, which plain sampling finds well enough
# On few axes, Sobol' points leave nearly all of the error in the outermost cells, which skews the
# replicates. Drawn twice as wide, lines have weights that fade smoothly there. On more axes the
# weights cost more than they gain, and a wider term's mean would lie beyond the stretched draws.
_FEW_AXES, _STRETCH, _WIDEST_STRETCHED = 3, 2.0, 16.0


class BodyLines(ParallelLines):
    """ln X = nu + b t + y, with b = Sigma p / √(pᵀ Sigma p) and y ~ N(0, Sigma − b bᵀ).

    p holds the terms' typical shares of the sum at the given probit. The control variates are the
    mixture's weight, two functions of the sum at t = probit and, if `means` are wanted, the line's
    mean.
    """

    rate = 0.68  # with few weights in play, Sobol' points gain more here than on aimed lines

    def __init__(self, event: Event, probit: float, dtype: Any, means: bool) -> None:
        model = event.model
        self.dtype, self.centre, self.covers_means = dtype, probit, means
        self.b = b = _direction(model, probit)
        base = model.nu + b * probit
        self.base = base[:, None].astype(dtype)
        residual = model.Sigma - np.outer(b, b)
        variances = np.maximum(residual.diagonal(), 0)
        root = _root_across(model, b, base + np.minimum(variances, model.ordinary_variances) / 2)
        self._root = root.astype(dtype)
        self.dimension, self.cost, self._unseen = root.shape[1], 0.0, 0.0
        self._jumps: Jumps | None = None

        is_wild = (variances > _WILD_FOR_MEANS) & means
        wild_means = is_wild * np.maximum(shares(model.nu + model.variances / 2), 1e-12)
        pushing = model.signs == (1 if event.tail == "right" else -1)
        self._is_stretched = self.dimension <= _FEW_AXES and variances.max() < _WIDEST_STRETCHED
        if not (self._is_stretched or _is_calm(event, probit, b, base, root)):
            trial = _Trial(event, self, variances)
            jumps = Jumps(root, residual, trial.extra_mass, pushing, wild_means, dtype)
            self._jumps, self._unseen = jumps if jumps.count else None, jumps.unseen
            self.dimension, self.cost = self.dimension + 2 * bool(jumps.count), 6 * jumps.count
        self.cost += 30 + model.size * (8 + root.shape[1] / 30)

        self._controls: list[Callable[[Array], Array]]
        if variances.max() > WILD_VARIANCE:
            self._controls = [CappedSum(event, base, variances, cap, dtype) for cap in _CAPS]
        else:
            self._controls = [TwoMoments(model.signs, base, residual, dtype)]
        if means:
            self._controls.append(
                WeightedSum(model.signs, b * (b / 2 - probit), base + variances / 2, dtype)
            )
        self.controls = 3 + means

    def unreached(self, n: float) -> float:
        return self._unseen

    def sample(self, points: Bits) -> tuple[Array, Array]:
        if self._is_stretched:
            return self._stretched(normals(points))
        z = normals(points[2 * bool(self._jumps) :], self.dtype)
        logs = product(self._root, z)
        if self._jumps:
            log_weight, logs = self._jumps.shift(logs, z, points)
        else:
            log_weight = np.zeros(logs.shape[1], self.dtype)
        logs += self.base
        return log_weight, logs

    def control_variates(self, log_weight: Array, terms: Array) -> Array:
        weight = np.exp(log_weight)
        return np.vstack([weight, *(1 + weight * control(terms) for control in self._controls)])

    def _stretched(self, z: Array) -> tuple[Array, Array]:
        log_weight = (np.log(_STRETCH) - (_STRETCH**2 - 1) / 2 * z * z).sum(axis=0)
        logs = product(self._root, (_STRETCH * z).astype(self.dtype)) + self.base
        return log_weight.astype(self.dtype), logs


class _Trial:
    """Lines on which one jump is at a given score, and all else is typical."""

    def __init__(self, event: Event, lines: BodyLines, variances: Array) -> None:
        quartiles = sorted({k * len(event.x) // 4 for k in (1, 2, 3)})
        aim = replace(event, x=event.x[quartiles], y=event.y[quartiles])
        self._sweep, self._base = Sweep(aim, lines, _TRIAL_TOLERANCE), lines.base
        self._variances = variances[:, None].astype(lines.dtype)
        self._ordinary = event.model.ordinary_variances[:, None].astype(lines.dtype)
        self._least = ndtr(-abs(lines.centre) - _DEEPER)

    def extra_mass(self, directions: Array, scores: Array) -> Array:
        """Beyond that of ordinary lines, as a multiple of it, for each threshold."""
        still = np.zeros_like(self._base)  # the typical line, which goes along with the others
        masses = self._masses(np.hstack([still, directions.astype(still.dtype)]), scores)
        typical, (middle, outer) = masses[:, :1, :1], self._least
        usual = np.fmax(np.maximum(typical, middle * typical / median(typical)), outer)
        return np.maximum(masses[:, :, 1:] / usual - _USUAL, 0)

    def _masses(self, directions: Array, scores: Array) -> Array:
        lifted = self._base + np.minimum(self._variances - directions**2, self._ordinary) / 2
        logs = lifted[:, None] + scores[:, None].astype(lifted.dtype) * directions[:, None]
        return self._sweep.tail_masses(logs.reshape(len(logs), -1)).reshape(-1, *logs.shape[1:])


def _is_calm(event: Event, probit: float, b: Array, base: Array, root: Array) -> bool:
    """Whether no jump across the lines can add much to their mass, so that none need be tried."""
    if dots(root.T, root.T).max() > _CALM_VARIANCE:
        return False
    if abs(probit) <= 1 or event.tail == "right" or not event.model.is_positive:
        return abs(probit) <= 1
    # By Jensen's inequality, ln S falls by no more than its tangent does. So a jump of score z
    # moves a crossing by at most z |p root| / p b, and the log of its mass |probit| times that.
    p = shares(base)
    return bool(abs(probit) * np.linalg.norm(p @ root) < _CALM_LEAN * (p @ b))


def _direction(model: Model, probit: float) -> Array:
    """The slopes b of the logs along the sum's gradient at a typical point with this probit."""
    b, p = np.zeros(model.size), None
    most_lift = model.ordinary_variances * (1 + max(probit, 0))
    for _ in range(_TURNS):
        lift = np.minimum(np.maximum(model.variances - b * b, 0), most_lift) / 2
        found = model.signs * shares(model.nu + b * probit + lift)
        p = found if p is None else (p + found) / 2
        b = model.Sigma @ p
        if not p @ b > 1e-8 * p**2 @ model.variances:  # a perfect hedge: follow one side of it
            leader = np.argmax(p**2 * model.variances)
            return model.signs[leader] * model.Sigma[leader] / np.sqrt(model.variances[leader])
        b /= np.sqrt(p @ b)
    return b


def _root_across(model: Model, b: Array, log_sizes: Array) -> Array:
    """A root of Sigma − b bᵀ whose first axes bend the sum most, net of what its sides cancel."""
    root = square_root(model.Sigma - np.outer(b, b), np.sqrt(model.variances))
    loadings = root * np.sqrt(shares(log_sizes))[:, None]
    return root @ principal_axes((model.signs * loadings.T) @ loadings, loadings)
