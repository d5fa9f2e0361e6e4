"""Gradients of random everyday books, beside bumping."""

from functools import partial

import numpy as np

from sln_dist import sum_lognormal

from . import everyday, markdown
from .trial import REPEATS, RTOLS, geometric_mean, timed


def run(settings):
    books = everyday.books(settings.seed, 1)[: settings.size(None, quick=1)]
    markdown.heading("Gradients beside bumping")
    markdown.note(
        "The time for .nu and .weights, once the value is known, over the time for the value. "
        "Bumping takes one more value for each term, and its cost is that of the first bump times "
        f"their number. The books are the first of each kind of --seed {settings.seed}."
    )
    rows = np.array([_costs(book) for book in books])
    named = [*zip((book.name for book in books), rows, strict=True)]
    named += [("geometric mean", map(geometric_mean, rows.T)), ("largest", rows.max(axis=0))]
    header = ["ppf(0.01)", "sf at 99%", "shortfall at 99.5%", "stop-loss at the median"]
    lines = ([name, *map(markdown.ratio, row)] for name, row in named)
    markdown.table(["book", *header, "bumping ppf(0.01)"], lines)


def _costs(book):
    options = {"Sigma": book.Sigma, "weights": book.weights, "rtol": RTOLS[0], "workers": 1}
    nu, build = book.nu, partial(sum_lognormal, **options)
    median, high = build(nu, rtol=max(RTOLS)).ppf([0.5, 0.99])
    values = {"ppf": 0.01, "sf": high, "expected_shortfall": 0.995, "stop_loss": median}

    def seconds(name, seed):
        dist, set_up = timed(build, nu, seed=seed)
        _, for_value = timed(getattr(dist, name), values[name])
        gradient = dist.gradient(name, values[name])
        return set_up + for_value, timed(lambda: (gradient.nu, gradient.weights))[1]

    medians = {
        name: np.median([seconds(name, k) for k in range(REPEATS)], axis=0) for name in values
    }
    bump = timed(lambda: build(nu + 0.01 * np.eye(len(nu))[0]).ppf(0.01))[1]
    return *(extra / value for value, extra in medians.values()), len(nu) * bump / medians["ppf"][0]
