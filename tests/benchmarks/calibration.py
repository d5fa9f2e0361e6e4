"""Are the stated errors true? Random models at default settings, against quadrature.

Prints a table for each kind of model, and the worst values. The default run draws
docs/images/calibration.png.
"""

import argparse
import multiprocessing
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from sln_dist import AccuracyWarning, sum_lognormal
from tests.exact import random_models

from . import markdown
from .isolation import THREAD_LIMITS
from .trial import EXACT_TO, timed

PROBABILITIES = (0.5, 1e-2, 1e-5, 1e-12, 1e-30)
SEEDS = (1000, 1300)
SHORT = 1.05e-3  # the default rtol, to the digits that matter
PLOT = Path(__file__).parents[2] / "docs" / "images" / "calibration.png"


class Score(NamedTuple):
    seed: int
    kind: str
    function: str
    p: float
    miss: float  # relative; for a quantile, that of the tail's probability there
    stated: float
    warned: bool
    seconds: float

    @property
    def z(self):
        return self.miss / np.hypot(self.stated, EXACT_TO)


def score_model(seed):
    model = random_models.draw(seed)
    dist, scores = sum_lognormal(model.nu, model.Sigma, seed=seed, workers=1), []
    for tail, quantile in [("cdf", "ppf"), ("sf", "isf")]:
        for p in PROBABILITIES[tail == "sf" :]:
            x = float(getattr(model.law, quantile)(p))
            density = float(model.law.pdf(x))
            questions = [
                (tail, x, p, p),
                ("pdf", x, density, density),
                (quantile, p, x, p / density),
            ]
            for function, argument, exact, unit in questions:
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always", AccuracyWarning)
                    estimate, seconds = timed(getattr(dist, function), argument)
                errors = (estimate - exact) / unit, estimate.stderr / unit
                scores.append(Score(seed, model.kind, function, p, *errors, bool(caught), seconds))
    return scores


def report(scores):
    header = ["models", "values", "within 2 SE", "beyond 4", "worst", "short of rtol", "warned"]
    groups = {kind: [s for s in scores if s.kind == kind] for kind in random_models.KINDS}
    lines = [[name, *_cells(group)] for name, group in {**groups, "all": scores}.items() if group]
    markdown.table(header, lines)

    # The density and the quantile reuse the work that the tail began.
    seconds = [s.seconds for s in scores if s.function in ("cdf", "sf")]
    median, slow, slowest = map(markdown.duration, np.quantile(seconds, [0.5, 0.99, 1]))
    markdown.note(
        f"A tail took {median} at the median, {slow} at the 99% point, {slowest} at most."
    )

    worst = sorted(scores, key=lambda s: -abs(s.z))[:5]
    worst += sorted(scores, key=lambda s: -s.stated)[:5]
    worst += sorted(scores, key=lambda s: -s.seconds)[:5]
    markdown.table(["seed", "model", "value", "score", "stated", "time"], map(_line, worst))


def _cells(scores):
    z = np.abs([s.z for s in scores])
    short, warned = sum(s.stated > SHORT for s in scores), sum(s.warned for s in scores)
    return [f"{len(z):,}", f"{np.mean(z < 2):.1%}", np.sum(z > 4), f"{z.max():.1f}", short, warned]


def _line(s):
    about = [s.seed, random_models.draw(s.seed).description, f"{s.function} at {s.p:g}"]
    return [*about, f"{s.z:.1f}", markdown.error(s.stated), markdown.duration(s.seconds)]


def draw(scores, path):
    figure = Figure(figsize=(10, 4), layout="constrained")
    coverage, cloud = figure.subplots(1, 2)
    k = np.linspace(0, 5, 201)
    for label, functions in [("tails", "cdf sf"), ("densities", "pdf"), ("quantiles", "ppf isf")]:
        z = np.abs([s.z for s in scores if s.function in functions.split()])
        coverage.semilogy(k, np.mean(z[:, None] >= k, axis=0), label=label)
    coverage.semilogy(k, 2 * stats.t(31).sf(k), "k--", label="a true error: Student's t")
    coverage.set(xlabel="k", ylabel="share that miss by over k stated errors", xlim=(0, 5))
    coverage.legend()

    stated, miss = np.abs([(np.hypot(s.stated, EXACT_TO), s.miss) for s in scores]).T
    cloud.loglog(stated, miss, ".", markersize=2, alpha=0.4)
    ends = np.array([stated.min(), stated.max()])
    cloud.loglog(ends, ends, "k-", linewidth=0.8, label="1 stated error")
    cloud.loglog(ends, 4 * ends, "k:", label="4 stated errors")
    cloud.set(xlabel="stated relative error", ylabel="true relative error", ylim=(1e-9, None))
    cloud.legend()
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks.calibration", description=__doc__)
    parser.add_argument("--seeds", nargs=2, type=int, default=SEEDS, metavar=("FIRST", "STOP"))
    seeds, start = parser.parse_args().seeds, time.perf_counter()
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))  # the models share out the cores
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        scores = [score for model in pool.map(score_model, range(*seeds)) for score in model]
    report(scores)
    if seeds == SEEDS:
        draw(scores, PLOT)
    markdown.note(f"The run took {time.perf_counter() - start:.0f} s.")


if __name__ == "__main__":
    main()
