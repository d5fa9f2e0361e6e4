"""How long a plot's grid takes on random everyday books, by default and at a stated rtol."""

import warnings

import numpy as np

from sln_dist import sum_lognormal

from . import everyday, markdown
from .books import EACH
from .trial import RTOLS, timed

POINTS = 200
BODY = 0.005  # the least probability of a tail that a plot shows


def run(settings):
    books = everyday.books(settings.seed, EACH)[: settings.size(None, quick=1)]
    markdown.heading("A plot's grid")
    markdown.note(
        f"The cdf and the density at {POINTS} points, on the books of --seed {settings.seed}: from "
        "0 to twice the mean, or for a signed sum six standard deviations each way."
    )
    lines = []
    for rtol in (None, RTOLS[0]):
        seconds, is_fine, warned = np.array([_grid(book, rtol) for book in books]).T
        times = map(markdown.duration, np.quantile(seconds, [0.5, 0.9, 1]))
        counts = (f"{each.sum():.0f} of {len(books)}" for each in (is_fine, warned))
        lines.append([rtol, *times, books[seconds.argmax()].name, *counts])
    header = ["rtol", "median", "nine in ten", "longest", "on", "body within 0.1%", "warned"]
    markdown.table(header, lines)


def _grid(book, rtol):
    dist = sum_lognormal(book.nu, book.Sigma, weights=book.weights, rtol=rtol, workers=1)
    mean, spread = dist.mean(), dist.mean() if dist.a == 0 else 6 * dist.std()
    x = np.linspace(mean - spread, mean + spread, POINTS)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (cdf, _), seconds = timed(lambda: (dist.cdf(x), dist.pdf(x)))
    tail = np.minimum(cdf, 1 - cdf)
    return seconds, (cdf.stderr <= RTOLS[0] * tail)[tail > BODY].all(), bool(caught)
