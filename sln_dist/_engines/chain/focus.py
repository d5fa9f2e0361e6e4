"""Where a chain's terms and their sum lie, given that the sum is in a tail. It is only rough."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..._numerics.typing import Array, Tail
from .chain import Chain

_JUMPS = np.linspace(0, 40, 161)  # the scores that are tried for one term
_MOST_STEPS, _CLOSE = 50, 1e-3  # for the search, and the step in a log at which it ends
# The rate in the body, in 1 / std, and the scores below the median at which a skewed one is judged.
_BODY_RATE, _STEEP_SIDE = 1.8, 1.5


@dataclass(frozen=True, eq=False)
class Focus:
    tail: Tail
    x: Array  # the lowest and the highest threshold
    centres: Array  # the typical size of each term
    std: float  # of the sum about them
    tilt: float  # the θ for which exp(θx) times the tail changes slowly
    rate: float  # the fastest at which the log of that product still changes
    lowest: float  # of the terms' typical scores
    highest: float
    depth: float  # the score that one term may reach by a jump


def left_focus(chain: Chain, x: Array) -> Focus:
    """A Gaussian fit to the law tilted by exp(−θS), which has one mode.

    It is that of `find_saddle`, by Newton's method in the scores and θ. A chain's precision is
    tridiagonal, so this takes O(d).
    """
    middle, sigma, (diagonal, beside) = np.sqrt(x.prod()), chain.sigma, chain.precision
    fall = max(np.log(chain.means.sum() / middle), 0)
    z, variances, theta = -fall / sigma, sigma**2, (fall / chain.spread + 1) / chain.spread / middle
    for _ in range(_MOST_STEPS):
        centres = np.exp(chain.nu + sigma * z + variances / 2)
        slopes, bent = sigma * centres, diagonal + theta * sigma**2 * centres
        forces = (
            diagonal * z + np.r_[beside * z[1:], 0] + np.r_[0, beside * z[:-1]] + theta * slopes
        )
        forward, _, solved, _ = lapack.dptsv(bent, beside, np.column_stack([forces, slopes]))
        (drift, lean), backward = solved.T, lapack.dpttrf(bent[::-1], beside[::-1])[0][::-1]
        variance, variances = slopes @ lean, sigma**2 / (forward + backward - bent)
        excess = centres.sum() - slopes @ drift + 1 / theta - middle
        change = np.clip(excess / (variance * theta + 1 / theta), -0.5, 1)
        step = np.clip(sigma * (drift + change * theta * lean), -1, 1)
        z, theta = z - step / sigma, theta * (1 + change)
        if max(np.abs(step).max(), abs(change)) < _CLOSE * chain.spread:
            break
    std, scores = np.sqrt(variance), z + np.log(x / middle)[:, None] / sigma
    rate = max(np.ptp(x) / (2 * variance), _BODY_RATE / std)
    return Focus("left", x, centres, std, -theta, rate, scores.min(), scores.max(), 0.0)


def right_focus(chain: Chain, x: Array) -> Focus:
    """One term may jump, so no tilted law has a mode here.

    A lattice must follow the tail all the way out from the mean: where it did not, its ripples
    would outweigh the tail further on. The tilt is the mean hazard on that way, which is about half
    of the greatest.
    """
    depth = _rough_depth(chain, x[-1])
    theta = depth**2 / (2 * max(x[-1] - chain.means.sum(), chain.std))
    rate = max(theta, _BODY_RATE / chain.std * np.exp(_STEEP_SIDE * chain.spread))
    highest = chain.sigma.max()  # the score at which a term's mean lies
    return Focus("right", x, chain.means, chain.std, theta, rate, 0.0, highest, depth)


def _rough_depth(chain: Chain, x: float) -> float:
    """The probit of x, if one term and its neighbours jump and a log-normal gives the rest."""
    mean, links = chain.means.sum(), chain.links
    j = int(((np.log(x) - chain.nu) / chain.sigma).argmin())
    slopes = chain.sigma * np.r_[links[:j][::-1].cumprod()[::-1], 1, links[j:].cumprod()]
    gains = np.expm1(np.outer(_JUMPS, slopes) - slopes**2 / 2) @ chain.means
    rest = np.log(np.maximum(x - gains, mean) / mean) / chain.spread + chain.spread / 2
    return float(np.hypot(_JUMPS, rest).min())
