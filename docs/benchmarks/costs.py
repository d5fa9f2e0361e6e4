"""What things cost, as ratios to a yardstick that is timed in the same run."""

import timeit
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import lognorm

from sln_dist import sum_lognormal
from tests.exact.quadrature import equicorrelated
from tests.exact.reference import MODELS, STRUCTURES

from . import fenton_wilkinson, markdown
from .isolation import isolated, peak_bytes
from .trial import RTOLS, timed

POINTS = 100_000
SCENARIOS = 10_000
CURVE_MODELS = ("iid_5", "rho50_32", "sectors_24", "hedged_10", "asian_88", "shadowing_18")
SCENARIO_MODELS = {
    "ρ = 0.9": STRUCTURES["rho90_30"],
    "ρ = 0.3": equicorrelated(30, 0.25, 0.3),
    "independent": STRUCTURES["iid_30"],
}
QUANTILES = {"left": "ppf", "right": "isf"}
PROBABILITIES = {"left": "cdf", "right": "sf"}


class Cost(NamedTuple):
    what: str
    case: str
    measured: float
    yardstick: float
    target: float | None  # for the ratio
    at_least: bool = False
    unit: str = "seconds"

    @property
    def ratio(self):
        return self.measured / self.yardstick

    @property
    def margin(self):
        """Below 1 where the target is met."""
        return self.target / self.ratio if self.at_least else self.ratio / self.target


def run(settings):
    """Print the section, and return its costs."""
    costs = [
        *_curves(settings),
        *_scenarios(settings),
        *_threads(settings),
        *_large_book(settings),
        *isolated(_sample_growth, settings, one_thread=True),
        _rvs_memory(settings),
        *isolated(_sweep_over_floor, settings, one_thread=True),
    ]
    markdown.heading("Costs")
    markdown.note(
        "Threads are at their defaults, except that a sample's cost is taken on one. A cold call "
        "includes construction. The cold scalar call is the median of five, from the 10% point to "
        "the 90% point, and the array's the median of three. Each thread count has its best of "
        "three runs. A sample's cost is the difference between a long run and a short one, "
        "so it leaves out the set-up. The floor is exp(A @ z) in float64 on blocks in the cache."
    )
    groups = {}
    for cost in costs:
        groups.setdefault(cost.what, []).append(cost)
    header = ["cost", "cases", "ratios", "target", "missed", "worst case", "its figures"]
    markdown.table(header, map(_summary_line, groups.values()))
    if settings.detail:
        lines = [[c.what, c.case, _figures(c), markdown.ratio(c.ratio)] for c in costs]
        markdown.table(["cost", "case", "figures", "ratio"], lines)
    return costs


def general_model(d):
    """A book with no structure to exploit: uneven sizes and spreads, and a noisy correlation."""
    rng = np.random.default_rng(d)
    market = rng.uniform(0.3, 0.8, (d, 1))
    loadings = np.hstack(
        [market, rng.normal(0, 0.15, (d, 10)), rng.normal(0, 0.4, (d, d)) / d**0.5]
    )
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.1, 0.5, d))
    scale = rng.uniform(0.1, 0.5, d) / np.sqrt(np.diag(covariance))
    return rng.normal(0, 0.5, d), covariance * np.outer(scale, scale)


def _curves(settings):
    for name in settings.models or settings.size(CURVE_MODELS, quick=CURVE_MODELS[:1]):
        model = MODELS[name]
        x = sum_lognormal(*model).rvs(POINTS, random_state=0)
        scalars = [_cold(model, "cdf", at) for at in np.quantile(x, np.linspace(0.1, 0.9, 5))]
        array = np.median([_cold(model, "cdf", x) for _ in range(3)])
        yield Cost("cold cdf of 100,000 points / of one", name, array, np.median(scalars), 30)

        dist, (centre, width) = sum_lognormal(*model), fenton_wilkinson.fit(*model)
        peer, q = lognorm(width, scale=np.exp(centre)), np.random.default_rng(0).random(POINTS)
        for function, points in [("cdf", x), ("pdf", x), ("ppf", q)]:
            for shape, given in [("array", points), ("scalar", float(points[0]))]:
                own, theirs = (_warm(getattr(law, function), given) for law in (dist, peer))
                yield Cost(f"warm {shape} call / lognorm's", f"{name} {function}", own, theirs, 10)


def _scenarios(settings):
    for name, structure in list(SCENARIO_MODELS.items())[: settings.size(None, quick=1)]:
        model, law = (structure.nu, structure.Sigma), structure.law()
        plain = _warm(sum_lognormal(*model).rvs, SCENARIOS)
        for tail in QUANTILES:
            threshold, dist = float(law.quantile(1e-9, tail)), sum_lognormal(*model, seed=0)
            draws, seconds = timed(dist.rvs_conditional, threshold, SCENARIOS, tail=tail)
            kind = "exact" if draws.exact else f"worth {draws.effective_size:,.0f}"
            what = "10,000 scenarios at 1e-9, d = 30 / plain draws"
            yield Cost(what, f"{name}, {tail}, {kind}", seconds, plain, 100)


def _threads(settings):
    model, (seconds, target) = MODELS["rho50_60"], settings.size((2.5, 1.6), quick=(0.2, None))
    for method, function, x in [("sampling", "sf", 1500), ("tilted", "cdf", 15)]:
        call = partial(_cold, model, function, x, method=method)
        n = _size_lasting(seconds, partial(call, workers=1))
        one, two = np.min([[call(n=n, workers=k) for k in (1, 2)] for _ in range(3)], axis=0)
        yield Cost("one thread / two", f"{method}, d = 60", one, two, target, at_least=True)


def _large_book(settings):
    d, target = settings.size((2000, 20), quick=(400, None))
    eigh = _warm(np.linalg.eigh, general_model(d)[1])
    for tail in QUANTILES:
        seconds, peak = isolated(_large_quantile, d, tail)
        yield Cost(f"cold 1% quantile, d = {d:,} / eigh", tail, seconds, eigh, target)
        yield Cost(f"peak memory, d = {d:,} / 1 GB", tail, peak, 1e9, 1, unit="bytes")


def _large_quantile(d, tail):
    return _cold(general_model(d), QUANTILES[tail], 0.01), peak_bytes()


def _sample_growth(settings):
    small, large = settings.size((200, 2000), quick=(40, 400))
    what, costs = f"a sample at d = {large:,} / at d = {small}", []
    for case, cost_of in [
        ("sampling, left", partial(_sweep_sample, tail="left", settings=settings)),
        ("sampling, right", partial(_sweep_sample, tail="right", settings=settings)),
        ("rvs", lambda model: _warm(sum_lognormal(*model).rvs, 4096) / 4096),
    ]:
        dear, cheap = (cost_of(general_model(d)) for d in (large, small))
        costs.append(Cost(what, case, dear, cheap, (large / small) ** 2))
    return costs


def _rvs_memory(settings):
    d, size = 200, settings.size(10**6, quick=2 * 10**5)
    what = f"peak memory of rvs({size:,}) / an array of all its terms"
    return Cost(what, f"d = {d}", isolated(_rvs_peak, d, size), 8 * d * size, 1, unit="bytes")


def _rvs_peak(d, size):
    sum_lognormal(*general_model(d)).rvs(size, random_state=0)
    return peak_bytes()


def _sweep_over_floor(settings):
    costs = []
    for d in settings.size((10, 30, 100, 500), quick=(30,)):
        model = general_model(d)
        floor = _floor(np.linalg.cholesky(model[1]))
        for tail in QUANTILES:
            sample = _sweep_sample(model, tail, settings)
            what = 'a sample and term of "sampling" / the floor'
            costs.append(Cost(what, f"d = {d}, {tail}", sample / d, floor / d, None))
    return costs


def _floor(A):
    """Seconds for one sample, at the best of several block sizes."""

    def per_column(columns):
        z = np.random.default_rng(0).standard_normal((len(A), columns))
        out = np.empty_like(z)
        return _warm(lambda: np.exp(np.matmul(A, z, out=out), out=out)) / columns

    return min(map(per_column, (128, 512, 2048)))


def _sweep_sample(model, tail, settings):
    """Seconds for one more sample of method="sampling", near the 1% point of a tail."""
    centre, width = fenton_wilkinson.fit(*model)
    x = np.exp(centre + {"left": -2.33, "right": 2.33}[tail] * width)
    n = 1 << (settings.size(2**24, quick=2**22) // len(model[0])).bit_length()
    long, short = (_sampling_seconds(model, PROBABILITIES[tail], x, size) for size in (n, n // 4))
    return (long - short) / (n - n // 4)


def _sampling_seconds(model, function, x, n):
    """The time in the workers' tasks alone: for many terms the set-up's noise would swamp it."""
    spent = []

    def timing_map(task, items):
        results, seconds = timed(lambda: [task(item) for item in items])
        spent.append(seconds)
        return results

    _cold(model, function, x, method="sampling", n=n, workers=timing_map)
    return sum(spent)


def _size_lasting(seconds, call):
    """The first power of two for which call(n=n) takes at least this long."""
    n = 2**14
    while call(n=n) < seconds:
        n *= 2
    return n


def _cold(model, function, argument, **options):
    options["rtol"] = RTOLS[0]
    return timed(lambda: getattr(sum_lognormal(*model, **options), function)(argument))[1]


def _warm(function, *args):
    """The least time of a call, after a first one that fills any cache."""
    timer = timeit.Timer(partial(function, *args))
    timer.timeit(1)
    if (once := timer.timeit(1)) > 0.5:
        return once
    calls = max(int(0.01 / once), 1)
    return min(timer.repeat(5, calls)) / calls


def _summary_line(costs):
    first, ratios = costs[0], [cost.ratio for cost in costs]
    worst = (min if first.at_least else max)(costs, key=lambda cost: cost.ratio)
    span = " to ".join(dict.fromkeys(markdown.ratio(f(ratios)) for f in (min, max)))
    target = missed = "-"
    if first.target:
        target = f"{'≥' if first.at_least else '≤'} {first.target:g}"
        missed = sum(cost.margin > 1 for cost in costs)
    return [first.what, len(costs), span, target, missed, worst.case, _figures(worst)]


def _figures(cost):
    shown = markdown.duration if cost.unit == "seconds" else markdown.memory
    return f"{shown(cost.measured)} / {shown(cost.yardstick)}"
