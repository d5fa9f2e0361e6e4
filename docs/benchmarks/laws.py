"""A VaR and a shortfall within ranges, and of a mixture, beside plain Monte Carlo."""

import numpy as np
from scipy import stats

from sln_dist import mixture, sum_lognormal

from . import everyday, markdown
from .books import plain_seconds
from .trial import REPEATS, timed

SHARES, LEVEL, VOLATILITIES = 20, 0.01, 16
HORIZONS = {"a day": 1 / 250, "ten days": 10 / 250, "a year": 1}
FALL = 2  # of each of the three largest positions, in its own standard deviations
DEGREES = 5  # of the Student's t law that the volatilities stand for


def run(settings):
    markdown.heading("Ranges and mixtures")
    markdown.note(
        f"The {LEVEL:.0%} point of {SHARES} shares and the mean below it, in millions of plain "
        f"draws of the book alone. Each is the median of {REPEATS} cold calls, construction "
        f"included, on the books of --seed {settings.seed}."
    )
    rng = np.random.default_rng(settings.seed)
    horizons = list(HORIZONS.items())[: settings.size(None, quick=1)]
    markdown.table(
        ["horizon", "no stress", "within three ranges", f"{VOLATILITIES} volatilities"],
        ([name, *_costs(everyday.shares(rng, SHARES, years))] for name, years in horizons),
    )


def _costs(book):
    def once(law, seed):
        dist = law(sum_lognormal(book.nu, book.Sigma, weights=book.weights, seed=seed, workers=1))
        return dist.ppf(LEVEL), dist.expected_shortfall(LEVEL)

    for law in (lambda dist: dist, _within, _mixed):
        runs = (timed(once, law, seed)[1] / plain_seconds(book)[1] for seed in range(REPEATS))
        yield markdown.ratio(np.median(list(runs)) / 1e6)


def _within(dist):
    return dist.within({k: (0, np.exp(-FALL * dist.Sigma[k, k] ** 0.5)) for k in range(3)})


def _mixed(dist):
    factors = 1 / stats.chi2(DEGREES).ppf((np.arange(VOLATILITIES) + 0.5) / VOLATILITIES)
    return mixture([dist.replace(Sigma=factor * dist.Sigma) for factor in factors / factors.mean()])
