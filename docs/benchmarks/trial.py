"""One timed estimate beside its exact value, and how it is scored."""

import math
import time
import warnings
from dataclasses import dataclass

import numpy as np

from sln_dist import AccuracyWarning, sum_lognormal
from tests.exact.reference import MODELS

EXACT_TO = 1e-7  # the relative accuracy of the exact values
MAX_SCORE = 4
RTOLS = (1e-3, 1e-2)  # what the default aims for, and one for a backtest or an optimiser
REPEATS = 3  # seeds, of which the median time counts

SCORING = (
    "Errors are relative to the exact value. Efficiency is 1 / (error² × seconds), where the "
    "error is the stated one or a third of the true one, whichever is larger, and at least "
    f"{EXACT_TO:g}. A run is wrong if it gives no number, misses by more than {MAX_SCORE} of its "
    "stated errors, or is off by a factor of 2. Every call is cold, with its set-up, on one thread."
)


@dataclass(frozen=True)
class Trial:
    exact: float
    value: float  # nan if the method gave up
    stderr: float  # nan if it states none
    seconds: float
    warned: bool = False

    @property
    def true_error(self):
        return abs(self.value / self.exact - 1)

    @property
    def stated_error(self):
        return self.stderr / self.exact

    @property
    def lost(self):
        """Whether even the size of the answer is missed."""
        return not 0.5 < self.value / self.exact < 2

    @property
    def wrong(self):
        return self.lost or self.true_error > MAX_SCORE * math.hypot(self.stated_error, EXACT_TO)

    @property
    def efficiency(self):
        if np.isnan(self.value):
            return 0.0
        error = np.nanmax([self.stated_error, self.true_error / 3, EXACT_TO])
        return 1 / error / error / self.seconds


def timed(function, *args, **kwargs):
    """(result, seconds) of one call."""
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return result, time.perf_counter() - start


def attempt(exact, estimator, *args, **kwargs):
    """The `Trial` of an estimator that returns (value, stderr)."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        (value, stderr), seconds = timed(estimator, *args, **kwargs)
    warned = any(issubclass(warning.category, AccuracyWarning) for warning in caught)
    return Trial(float(exact), float(value), float(stderr), seconds, warned)


def ours(row, **options):
    """The `Trial` of a new distribution on a row of the exact values."""

    def cold_call():
        dist = sum_lognormal(*MODELS[row.model], workers=1, rtol=RTOLS[0], **options)
        estimate = getattr(dist, row.function)(row.argument)
        return estimate, estimate.stderr

    return attempt(row.value, cold_call)


def warm_up():
    """Pay what a process pays only once, such as reading Sobol's direction numbers."""
    sum_lognormal([0, 0], [1, 2], rtol=0.1).cdf([0.1, 100])


def geometric_mean(ratios):
    with np.errstate(divide="ignore"):
        return float(np.exp(np.mean(np.log(ratios)))) if len(ratios) else np.nan
