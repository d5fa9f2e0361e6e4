"""Stacks: books of 1,000 calls beside QuantLib's loop, a stack of one, and the memory of many."""

import tracemalloc
from functools import partial
from typing import NamedTuple

import numpy as np
import QuantLib as ql

from sln_dist import stack, sum_lognormal
from tests.exact.reference import load_prices

from . import markdown
from .choi_peers import TODAY, quantlib_process
from .trial import timed

OPTIONS, MANY = 1000, 100_000
BOOKS = {
    "spreads of two legs": (2, True),
    "spreads of three": (3, True),
    "baskets of five": (5, False),
}
ACCURACY = 1e-3
MEASURES = {"in root mean square": lambda misses: np.mean(misses**2) ** 0.5, "at worst": np.max}
RTOLS = (1e-3, 5e-4, 3e-4, 2e-4, 1e-4)
LAMBDAS = (1, 2, 3, 4, 6, 8, 12, 16, 24)  # the accuracies of Choi's engine
FINE_LAMBDA, CHECK_RTOL = 48, 3e-5  # for the true prices, and for a check of them
MOST_NODES = 2**14
REPEATS = 3


class Call(NamedTuple):
    forwards: np.ndarray
    signs: np.ndarray
    sigma: np.ndarray  # over the option's life
    corr: float
    strike: float


def draw_book(rng, count, legs, is_spread):
    """Calls with lives up to two years, struck from one deviation in the money to 1.5 out."""
    book = []
    for _ in range(count):
        forwards, signs = rng.uniform(50, 150, legs), np.ones(legs)
        if is_spread:
            forwards[-1], signs[-1] = forwards[-1] * (legs - 1), -1
        sigma = rng.uniform(0.15, 0.55, legs) * rng.uniform(0.05, 2) ** 0.5
        call = Call(forwards, signs, sigma, rng.uniform(0, 0.95), 0.0)
        dist = _distribution(call)
        book.append(call._replace(strike=dist.mean() + dist.std() * rng.uniform(-1, 1.5)))
    return book


def run(settings):
    rng = np.random.default_rng(settings.seed)
    markdown.heading("Stacks")
    _beside_quantlib(rng, settings.size(OPTIONS, quick=10))
    _of_one()
    _of_many(rng, settings.size(MANY, quick=100))


def _beside_quantlib(rng, count):
    rows, doubt = [], 0.0
    for name, (legs, is_spread) in BOOKS.items():
        book = draw_book(rng, count, legs, is_spread)
        true = _quantlib(partial(_choi, FINE_LAMBDA, False), book)
        doubt = max(doubt, np.abs(_ours(CHECK_RTOL, book) / true - 1).max())
        ours = [{f"rtol={rtol:g}": partial(_ours, rtol) for rtol in RTOLS}]
        tried = [_trials(ladders, book, true) for ladders in (ours, _peers(legs, is_spread))]
        for measure in MEASURES:
            cells, seconds = zip(*(_fastest(trials, measure) for trials in tried), strict=True)
            rows.append([name, measure, *cells, markdown.ratio(seconds[1] / seconds[0])])
    markdown.note(
        f"{count:,} calls, with construction counted on both sides, as the best of {REPEATS} runs. "
        f"A cell is the fastest setting whose true error is within {ACCURACY:.1%}. The true prices "
        f"are by Choi's engine with λ = {FINE_LAMBDA}, and a stack at rtol={CHECK_RTOL:g} is "
        f"within {doubt:.0e} of them all."
    )
    markdown.table(["book", "error", "sln_dist", "QuantLib", "times as fast"], rows)


def _trials(ladders, book, true):
    """(setting, seconds, misses) up each ladder of settings, as far as is needed."""
    trials = []
    for ladder in ladders:
        for setting, pricer in ladder.items():
            try:
                runs = [timed(pricer, book) for _ in range(REPEATS)]
            except RuntimeError:  # some of QuantLib's engines refuse a very negative strike
                break
            prices, seconds = min(runs, key=lambda run: run[1])
            trials.append((setting, seconds, np.abs(prices / true - 1)))
            if trials[-1][2].max() <= ACCURACY:
                break
    return trials


def _fastest(trials, measure):
    errors = [(seconds, MEASURES[measure](misses), setting) for setting, seconds, misses in trials]
    if not (met := [each for each in errors if each[1] <= ACCURACY]):
        return "-", np.nan
    seconds, error, setting = min(met)
    return f"{markdown.duration(seconds)}, {setting}, {markdown.error(error)}", seconds


def _distribution(call):
    variances = call.sigma**2
    weights = call.signs * call.forwards
    return sum_lognormal(-variances / 2, std=call.sigma, corr=call.corr, weights=weights)


def _ours(rtol, book):
    options = stack(map(_distribution, book), rtol=rtol, workers=1)
    return options.stop_loss([call.strike for call in book])


def _peers(legs, is_spread):
    engines = [
        {f"Choi{name}, λ = {size}": partial(_choi, size, controlled) for size in LAMBDAS}
        for name, controlled in (("", False), (" with control", True))
    ]
    if is_spread:
        engines.append({"Deng-Li-Zhou": partial(_on_a_basket, ql.DengLiZhouBasketEngine)})
    if legs == 2:
        for name in (
            "Kirk",
            "BjerksundStenslandSpread",
            "OperatorSplittingSpread",
            "PearsonSpread",
        ):
            engines.append({name: partial(_on_two_legs, getattr(ql, f"{name}Engine"))})
    return [{name: partial(_quantlib, each) for name, each in ladder.items()} for ladder in engines]


def _quantlib(set_up, book):
    prices, exercise = [], ql.EuropeanExercise(TODAY + 365)
    for call in book:
        processes = list(map(quantlib_process, call.forwards.tolist(), call.sigma.tolist()))
        payoff, engine = set_up(call, processes, ql.PlainVanillaPayoff(ql.Option.Call, call.strike))
        option = ql.BasketOption(payoff, exercise)
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return np.array(prices)


def _on_two_legs(engine, call, processes, vanilla):
    return ql.SpreadBasketPayoff(vanilla), engine(*processes, call.corr)


def _on_a_basket(engine, call, processes, vanilla, *settings):
    legs = range(len(processes))
    corr = ql.Matrix([[1.0 if i == j else call.corr for i in legs] for j in legs])
    return ql.AverageBasketPayoff(vanilla, call.signs.tolist()), engine(processes, corr, *settings)


def _choi(size, controlled, *given):
    return _on_a_basket(ql.ChoiBasketEngine, *given, size, MOST_NODES, False, controlled)


def _of_one():
    def priced(case, strikes, is_stacked):
        dist = sum_lognormal(case["nu"], case["Sigma"], weights=case["weights"], workers=1)
        return stack([dist]).stop_loss(strikes[:, None]) if is_stacked else dist.stop_loss(strikes)

    rows = []
    for case in load_prices():
        strikes, prices = np.transpose(case["calls"])
        row = [case["name"]]
        for is_stacked in (True, False):
            runs = [timed(priced, case, strikes - case["loc"], is_stacked) for _ in range(REPEATS)]
            miss = np.abs(case["discount"] * runs[0][0].ravel() / prices - 1).max()
            row.append(f"{markdown.duration(min(t for _, t in runs))}, {markdown.error(miss)}")
        rows.append(row)
    markdown.note("The three published prices of each basket, with the worst true error.")
    markdown.table(["basket", "as a stack of one", "alone"], rows)


def _of_many(rng, most):
    book, rows = draw_book(rng, min(OPTIONS, most), 5, False), []
    for count in (most // 10, most):
        calls = book * (count // len(book)) or book[:count]
        tracemalloc.start()
        options = stack(map(_distribution, calls), workers=1)
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.reset_peak()
        options.stop_loss([call.strike for call in calls])
        peak = tracemalloc.get_traced_memory()[1] - held
        tracemalloc.stop()
        rows.append([f"{count:,}", markdown.memory(held), markdown.memory(peak)])
    markdown.note("The memory that baskets of five take, and the most that pricing them adds.")
    markdown.table(["members", "held", "added at the peak"], rows)
