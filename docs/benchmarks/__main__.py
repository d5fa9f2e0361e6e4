"""Run the benchmarks, print their tables as Markdown and draw their plot.

books      random everyday books beside plain Monte Carlo
grids      a plot's grid on those books, by default and at a stated rtol
gradients  their gradients beside bumping
backtest   250 daily VaRs of 20 shares
stacks     books of 1,000 options beside QuantLib's loop
laws       a VaR and a shortfall within ranges, and of a mixture
scenario   the most likely scenario beside a quantile
paper      the paper's rows: our methods beside the rivals that it compares
peers      OpenTURNS on tails, QuantLib and PyFENG on prices, and Fenton-Wilkinson on both
costs      time and memory, as ratios to their targets' yardsticks

The peers and the plot need the "benchmark" extra. Timings need an idle machine.
"""

import argparse
import os
import platform
import time
from importlib import import_module, metadata
from pathlib import Path

from tests.exact.reference import MODELS

from . import markdown
from .isolation import isolated
from .settings import Settings
from .trial import SCORING

SECTIONS = {
    "books": ["books"],
    "grids": ["grids"],
    "gradients": ["gradients"],
    "backtest": ["backtest"],
    "stacks": ["stacks"],
    "laws": ["laws"],
    "scenario": ["design_points"],
    "paper": ["paper"],
    "peers": ["tails", "prices"],
    "costs": ["costs"],
}
PEERS = ["openturns", "QuantLib", "pyfeng"]
PLOT = Path(__file__).parents[1] / "images" / "benchmarks.png"


def main():
    arguments, start = _parse(), time.perf_counter()
    settings = Settings(arguments.quick, arguments.rows, tuple(arguments.model), arguments.seed)
    sections = [name for name in SECTIONS if name in (arguments.sections or SECTIONS)]
    markdown.note(_environment(["numpy", "scipy"] + PEERS * ("peers" in sections)))
    if {"paper", "peers"} & set(sections):
        markdown.note(SCORING)
    results = {}
    for name in (name for section in sections for name in SECTIONS[section]):
        # Imported on demand, so that only the peers' section needs the peers.
        run = import_module(f"{__package__}.{name}").run
        results[name] = isolated(run, settings, one_thread=name != "costs")
    complete = sections == list(SECTIONS) and not (settings.quick or settings.models)
    if (path := arguments.plot or (complete and PLOT)) and any(results.values()):
        import_module(f"{__package__}.plot").draw(results, path)
    markdown.note(f"The run took {time.perf_counter() - start:.0f} s.")


def _parse():
    parser = argparse.ArgumentParser(
        "python -m docs.benchmarks",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("sections", nargs="*", metavar="section", help="all of them by default")
    add("--seed", type=int, default=0, help="of the random books; quote one that is new")
    add("--quick", action="store_true", help="few rows and small sizes, to check that all runs")
    add("--rows", action="store_true", help="print every row after the summaries")
    add(
        "--model",
        action="append",
        default=[],
        choices=MODELS,
        metavar="NAME",
        help="take the paper's rows and the costs of curves from this model only; may be repeated",
    )
    add("--plot", type=Path, metavar="FILE", help="a complete run draws the manual's plot")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown section {min(unknown)!r}; choose from {', '.join(SECTIONS)}")
    return arguments


def _environment(packages):
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in packages)
    machine = f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores"
    return f"{machine}. Python {platform.python_version()}, {versions}."


if __name__ == "__main__":
    main()
