"""How a value is asked for and scored, in any table.

A table's `series(seed, setup)` yields a `Series` for each run of calls that shares a time limit.
"""

import signal
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from sln_dist import AccuracyWarning, sum_lognormal

from ..trial import EXACT_TO, timed

PATIENCE = 30  # seconds for all the values of one series


class Setup(NamedTuple):
    method: str | None = None  # None leaves it to the table
    cache: Path | None = None
    rtol: float | None = None


class Score(NamedTuple):
    function: str
    call: str
    miss: float  # relative; for a quantile, that of the tail's probability there
    stated: float
    warned: bool
    seconds: float

    @property
    def z(self):
        return np.nan_to_num(self.miss / np.hypot(self.stated, EXACT_TO), nan=np.inf, posinf=np.inf)


class Series(NamedTuple):
    kind: str  # its line in the table
    description: str  # of the model
    scores: Iterator[Score]  # which makes the calls as it is read


class Outcome(NamedTuple):
    seed: int
    kind: str
    description: str
    scores: list[Score]
    is_cut_off: bool


def collect(series, setup, seed):
    """The outcome of each series of this seed."""
    outcomes = []
    signal.signal(signal.SIGALRM, _time_out)
    for kind, description, pending in series(seed, setup):
        scores, is_cut_off = [], False
        signal.alarm(PATIENCE)
        try:
            for score in pending:
                scores.append(score)
        except TimeoutError:
            is_cut_off = True
        except Exception as error:  # it heads the worst rows, and the other models still run
            scores.append(Score("error", f"raised {error!r}", np.nan, np.nan, False, 0.0))
        signal.alarm(0)
        outcomes.append(Outcome(seed, kind, description, scores, is_cut_off))
    return outcomes


def _time_out(*_):
    raise TimeoutError


def distribution(nu, Sigma, weights, method, seed, rtol=None):
    options = {"method": method, "seed": seed, "rtol": rtol, "workers": 1}
    return sum_lognormal(nu, Sigma, weights=weights, **options)


def by_each_engine(nu, Sigma, weights, setup, seed):
    """The distribution under the method that was asked for, or else under each that takes it."""
    for method in [setup.method] if setup.method else ["sampling", "convolution"]:
        dist = distribution(nu, Sigma, weights, method, seed, setup.rtol)
        if method != "convolution" or _can_convolve(dist):
            yield method, dist


def _can_convolve(dist):
    """A Sigma that is no tree is refused at the first value."""
    try:
        watched(dist.median)
    except ValueError as error:
        if "tree" not in str(error):
            raise
        return False
    return True


def watched(function, *args, **keywords):
    """The result, whether it came with a warning of its accuracy, and the seconds that it took."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        result, seconds = timed(function, *args, **keywords)
    return result, any(each.category is AccuracyWarning for each in caught), seconds


def scored(dist, function, x, exact, **keywords):
    value, *about = watched(getattr(dist, function), x, **keywords)
    arguments = ", ".join([repr(float(x)), *(f"{k}={v!r}" for k, v in keywords.items())])
    call = f"{function}({arguments})"
    return Score(function, call, float(value) / exact - 1, value.stderr / exact, *about)


def body_points(nu, A, weights, count, seed):
    """Thresholds from about the 0.1% point to the 99.9% point, with whether each is on the left.

    They come from plain draws, so that they bear no relation to the curve's nodes.
    """
    z = np.random.default_rng((seed, 1)).standard_normal((4000, A.shape[1]))
    levels = ndtr(np.linspace(-3, 3, count))
    return zip(np.quantile(np.exp(nu + z @ A.T) @ weights, levels), levels < 0.5, strict=True)
