"""Convolution beside its peers, as Markdown tables:  python -m docs.benchmarks.convolution

It needs the "benchmark" extra. Times are processor time on one thread.
"""

import time
import tracemalloc
from functools import partial
from importlib import metadata
from typing import NamedTuple

import numpy as np

from sln_dist import sum_lognormal
from tests.exact.quadrature import BrownianSum, Independent, Repeated, Term

from . import choi_peers, independent_peers, markdown
from .contracts import Contract
from .isolation import isolated

ACCURACIES = (1e-3, 1e-6)
# Seconds. A library's finer settings are not tried after a run that takes this much longer than
# its first, or that takes the longest.
PATIENCE, LONGEST = 0.4, 2.0
MOST_QUANTLIB_FIXINGS = 250  # with 1,000, its first run takes most of a minute
BODY, FAR = (0.01, 0.005), (1e-10, 1e-10)  # the probabilities of the left and the right tail
PACKAGES = ("numpy", "scipy", "aggregate", "openturns", "QuantLib", "pyfeng")

_rng = np.random.default_rng(0)
SUMS = {  # rows of (nu, sigma, count)
    "5 equal, σ = 1": [(0.0, 1.0, 5)],
    "30 equal, σ = 0.25": [(0.0, 0.25, 30)],
    "50 equal, σ = 1": [(0.0, 1.0, 50)],
    "1,000 equal, σ = 1": [(0.0, 1.0, 1000)],
    "6 equal, σ = 2.8 (12 dB)": [(0.0, 2.8, 6)],
    "40 different, σ < 1.5": [(_rng.normal(), _rng.uniform(0.1, 1.5), 1) for _ in range(40)],
}
FIXINGS = (12, 52, 250, 1000)
SIZES = (1000, 10_000, 100_000)


class Run(NamedTuple):
    error: float  # the worst true one, relative
    seconds: float


def main():
    start = time.perf_counter()
    markdown.note(", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES) + ".")
    isolated(_all_tables, one_thread=True)
    markdown.note(f"The run took {time.perf_counter() - start:.0f} s.")


def _all_tables():
    _independent_sums()
    _asians()
    _growth()


def _independent_sums():
    body, far = {}, {}
    for name, kinds in SUMS.items():
        structure = Independent(Repeated(Term(nu, sigma), count) for nu, sigma, count in kinds)
        law = structure.law()
        for results, (left, right), accuracy in [(body, BODY, 1), (far, FAR, 0)]:
            x = np.array([law.ppf(left), law.isf(right)])
            results[name] = {
                library: _climb(ladder, [left, right], ACCURACIES[accuracy])
                for library, ladder in _tail_ladders(structure, kinds, x).items()
            }
    for accuracy in ACCURACIES:
        _table(f"tails of 1% and 0.5%, to {accuracy:.0e}", body, accuracy)
    _table(f"both tails of {FAR[0]:.0e}, to {ACCURACIES[0]:.0e}", far, ACCURACIES[0])


def _tail_ladders(structure, kinds, x):
    """Each library's ways to the left tail at x[0] and the right at x[1], from rough to fine."""

    def ours(rtol):
        dist = sum_lognormal(structure.nu, structure.Sigma.diagonal(), rtol=rtol)
        return dist.cdf(x[0]), dist.sf(x[1])

    def peer(cdf, setting):
        left, right = cdf(kinds, x, setting)
        return left, 1 - right

    peers = {
        "plain FFT": (independent_peers.plain_fft, range(8, 25)),
        "aggregate": (independent_peers.by_aggregate, range(8, 23, 2)),
        "OpenTURNS": (independent_peers.by_openturns, (8.5, 30.0, 100.0, 300.0, 1000.0)),
    }
    return {"sln_dist": [partial(ours, rtol) for rtol in ACCURACIES]} | {
        name: [partial(peer, cdf, setting) for setting in settings]
        for name, (cdf, settings) in peers.items()
    }


def _asians():
    results = {}
    for fixings in FIXINGS:
        times = np.arange(1, fixings + 1) / fixings
        path = BrownianSum(np.log(100 / fixings) + (0.05 - 0.3**2 / 2) * times, 0.3, times)
        strikes = np.array([80.0, 100.0, 130.0])
        prices = path.law().stop_loss(strikes, "right")
        calls = Contract(f"{fixings:,} fixings", path.nu, path.Sigma, "right", strikes, prices)
        results[calls.name] = {
            library: _climb(ladder, prices, ACCURACIES[-1])
            for library, ladder in _price_ladders(calls).items()
        }
    for accuracy in ACCURACIES:
        _table(f"Asian calls, to {accuracy:.0e}", results, accuracy)


def _price_ladders(calls):
    def ours(rtol):
        dist = sum_lognormal(calls.nu, calls.Sigma, method="convolution", rtol=rtol)
        return dist.stop_loss(calls.strikes)

    caps = [4**power for power in range(9)]
    orders = (choi_peers.pyfeng_orders(calls, cap) for cap in caps)
    quantlib_caps = caps if len(calls.nu) <= MOST_QUANTLIB_FIXINGS else []
    return {
        "sln_dist": [partial(ours, rtol) for rtol in ACCURACIES],
        "QuantLib": [partial(choi_peers.quantlib_prices, calls, cap) for cap in quantlib_caps],
        "PyFENG": (partial(choi_peers.pyfeng_prices, calls, order) for order in orders),
    }


def _growth():
    rows = []
    for size in SIZES:
        rng = np.random.default_rng(0)
        model = partial(sum_lognormal, rng.normal(0, 1, size), rng.uniform(0.1, 1, size) ** 2)
        body = _timed(lambda model=model: model().ppf([0.01, 0.5, 0.995]))[1]
        far = [_timed(getattr(model(), name), 1e-15)[1] for name in ("ppf", "isf")]
        tracemalloc.start()
        model().ppf([0.01, 0.5, 0.995])
        peak = markdown.memory(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        rows.append([f"{size:,}", markdown.duration(body), peak, *map(markdown.duration, far)])
    header = ["different terms", "three percentiles", "their memory", "ppf(1e-15)", "isf(1e-15)"]
    markdown.table(header, rows)


def _timed(function, *args):
    start = time.process_time()
    result = function(*args)
    return result, time.process_time() - start


def _climb(ladder, exact, accuracy):
    runs = []
    for method in ladder:
        values, seconds = _timed(method)
        error = np.abs(np.array(values, float) / exact - 1).max()
        runs.append(Run(np.nan_to_num(error, nan=np.inf), seconds))
        if seconds > min(runs[0].seconds + PATIENCE, LONGEST) or error <= accuracy:
            break
    return runs


def _table(title, results, accuracy):
    """Each library's fastest run that is accurate enough, or in italics its most accurate."""

    def best(runs):
        enough = [run for run in runs if run.error <= accuracy]
        return min(enough, key=lambda run: run.seconds) if enough else min(runs)

    def cells(libraries):
        winner = best([run for runs in libraries.values() for run in runs])
        return [cell(best(runs), winner) if runs else "not run" for runs in libraries.values()]

    def cell(run, winner):
        mark = "*" if run.error > accuracy else "**" if run is winner else ""
        return f"{mark}{markdown.error(run.error)} in {markdown.duration(run.seconds)}{mark}"

    header = [title, *next(iter(results.values()))]
    markdown.table(header, [[name, *cells(libraries)] for name, libraries in results.items()])


if __name__ == "__main__":
    main()
