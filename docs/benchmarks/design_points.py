"""The most likely scenario at a threshold should cost less than the quantile there."""

import time

import numpy as np

from sln_dist import sum_lognormal

from . import everyday, markdown
from .trial import REPEATS, RTOLS

LEVELS = {"left": 0.01, "right": 0.99}


def run(settings):
    markdown.heading("The most likely scenario beside a quantile")
    markdown.note(
        f"Shares over one year, from --seed {settings.seed}. Each time is the median of {REPEATS} "
        "first calls on a new distribution, in processor time, without its construction. The "
        "target for the ratio is below 1."
    )
    rng, counts = np.random.default_rng(settings.seed), settings.size((20, 2000), quick=(20,))
    books = [everyday.shares(rng, count, years=1) for count in counts]
    header = ["terms", "tail", "ppf", "most_likely_scenario", "ratio", "target"]
    markdown.table(header, (_line(book, tail) for book in books for tail in LEVELS))


def _line(book, tail):
    x, quantile = _first_call(book, "ppf", LEVELS[tail])
    _, scenario = _first_call(book, "most_likely_scenario", float(x))
    times, ratio = map(markdown.duration, (quantile, scenario)), scenario / quantile
    verdict = "met" if ratio < 1 else "missed"
    return [f"{len(book.nu):,}", tail, *times, markdown.ratio(ratio), verdict]


def _first_call(book, name, argument):
    def once(seed):
        options = {"rtol": RTOLS[0], "seed": seed, "workers": 1}
        dist = sum_lognormal(book.nu, book.Sigma, weights=book.weights, **options)
        start = time.process_time()
        return getattr(dist, name)(argument), time.process_time() - start

    results, seconds = zip(*map(once, range(REPEATS)), strict=True)
    return results[-1], np.median(seconds)
