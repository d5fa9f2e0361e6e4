"""Are the stated errors true? Random models against exact values.

models    2 to 250 terms, in both tails. Its default run draws docs/images/calibration.png
singular  sums of rank one and two, in the body and close to an end of the support
entries   gradients of quantiles and contributions, entry by entry, with minor heavy terms
small     two or three terms of either sign, on a grid across the body
chains    Markov chains of 12 to 400 unequal terms, by recursion, down to 1e-100
repeats   hedged and signed sums at fixed points, over many seeds
stacks    the direct estimator of stacks, on those of "models", "singular" and "small"

To see a row of seed N again, run its table with --seeds N N+1.
"""

import argparse
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from pathlib import Path

from .. import markdown
from ..isolation import THREAD_LIMITS
from . import chains, entries, models, repeats, singular, small, stacks
from .report import report
from .scores import Setup, collect

TABLES = {"models": models, "singular": singular, "entries": entries, "small": small}
TABLES |= {"chains": chains}
PLOT = Path(__file__).parents[2] / "images" / "calibration.png"


def main():
    given, start = _parse(), time.perf_counter()
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"))  # the models share out the cores
    with ProcessPoolExecutor(given.processes, multiprocessing.get_context("spawn")) as pool:
        if given.table == "repeats":
            repeats.run(pool.map)
        elif given.table == "stacks":
            stacks.run(pool.map, range(*(given.seeds or stacks.SEEDS)), given.cache)
        else:
            table = TABLES[given.table]
            score = partial(collect, table.series, Setup(given.method, given.cache, given.rtol))
            scores = report(list(pool.map(score, range(*(given.seeds or table.SEEDS)))))
            if table is models and not (given.seeds or given.method or given.rtol):
                # Imported on demand, so that the tables need no matplotlib.
                import_module(f"{__package__}.plot").draw(scores, PLOT)
    markdown.note(f"The run took {time.perf_counter() - start:.0f} s.")


def _parse():
    parser = argparse.ArgumentParser(
        "python -m docs.benchmarks.calibration",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("table", choices=[*TABLES, "repeats", "stacks"], nargs="?", default="models")
    add("--seeds", nargs=2, type=int, metavar=("FIRST", "STOP"), help="which pick the models")
    add("--method", help='by default "sampling" for models, and each engine that fits for the rest')
    add("--rtol", type=float, help="in place of the default, which may settle for 1%%")
    add("--cache", type=Path, metavar="FOLDER", help="keeps the exact laws for later runs")
    add("--processes", type=int, help="by default one for each core")
    given = parser.parse_args()
    if given.table == "repeats" and (given.seeds or given.method or given.rtol):
        parser.error("repeats has fixed models and options")
    if given.seeds and not 0 <= given.seeds[0] < given.seeds[1]:
        parser.error("--seeds needs 0 ≤ FIRST < STOP")
    return given


if __name__ == "__main__":
    main()
