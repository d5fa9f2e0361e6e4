"""The probit at a seam, where two bands meet with no ramp. Each is bent to take this value.

A band beside a sharp peak can be so flat that its neighbour's error would swamp its slope. A run
for the one threshold gives a better value than either band, for a fraction of their work.
"""

from dataclasses import dataclass

import numpy as np

from .._engines.interface import Engine, TailEstimates
from .._inputs.options import Options
from .._numerics.errors import allowed_error, stderr, with_bias
from .._numerics.log import logger
from .._numerics.typing import Array
from .interpolation import probit_bias, probits_of
from .patience import Patient
from .piece import tail_error

_ERROR_SHARE = 0.3  # of rtol, which leaves the bands' own errors almost all of it
_ALLOWANCE = 0.25  # of the work limit


def probit_at_seam(engine: Engine, y: float, rise: float, options: Options) -> Array:
    """Its error vector, which is not finite if the engine cannot resolve the tail there.

    `rise` is that of the probit across the flatter of the two bands.
    """
    goal = Patient(lambda target: _SeamGoal(rise, target.rtol), options, 0.0)
    found = engine.tails(engine.model.coordinate.thresholds(np.array([y])), goal, _ALLOWANCE)
    logger.debug(
        "seam at y=%.4g, %s with n=%d: %.2f of the allowed error",
        *(y, found.method, found.n, goal.error_ratio(found)),
    )
    return _probit(found)


@dataclass(frozen=True)
class _SeamGoal:
    rise: float
    rtol: float
    needs_stop_loss: bool = False

    def error_ratio(self, found: TailEstimates) -> float:
        probit = _probit(found)
        allowed = _ERROR_SHARE * allowed_error(self.rtol, probit[0])
        error = np.fmax(tail_error(probit), stderr(probit) / self.rise)
        return float(np.fmin(error / allowed, np.inf))

    def is_futile(self, found: TailEstimates) -> bool:
        return False


def _probit(found: TailEstimates) -> Array:
    probits = probits_of(found)
    return with_bias(probits, probit_bias(found, probits))[0]
