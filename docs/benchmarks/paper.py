"""The paper's rows: our methods beside the rivals that it compares."""

import numpy as np

from tests.exact.reference import MODELS

from . import markdown, rivals, summary
from .trial import RTOLS, attempt, geometric_mean, ours

OURS = ("auto", "sampling")
NAMED = {
    "cdf": ("tilted", "sequential"),
    "sf": ("stratified",),
    "pdf": ("tilted",),
}
BASELINES = {
    "cdf": "tilted, pseudo-random",
    "sf": "stratified, pseudo-random",
    "pdf": "tilted, pseudo-random",
}
RIVALS = {
    "cdf": {
        "Gulisashvili-Tankov": rivals.gulisashvili_tankov_left,
        "crude Monte Carlo": rivals.crude_left,
    },
    "sf": {
        "modified Asmussen-Kroese": rivals.modified_asmussen_kroese,
        "Asmussen-Kroese": rivals.asmussen_kroese,
        "ISVE": rivals.isve,
        "variance boosting": rivals.variance_boosting,
        "crude Monte Carlo": rivals.crude_right,
        "first-order asymptotic": rivals.first_order_asymptotic,
    },
    "pdf": {"conditional density": rivals.conditional_density},
}


def run(settings):
    """Print the section, and return {function: {method: (its gains, its trials)}}."""
    n = settings.size(2**16, quick=2**12)
    results = {row: _trials(row, n, seed) for row, seed in settings.paper_rows().items()}
    markdown.heading("The paper's rows")
    markdown.note(
        f'"auto" and "sampling" have rtol={RTOLS[0]:g}; every other sampler has n = {n:,}. '
        "The gain is efficiency "
        "over that of the paper's estimator (tilted, or stratified for sf) on pseudo-random "
        "points, with the set-up of both. It covers only the rows on which a method is within a "
        "factor of 2, since an estimate of 0 would otherwise score as an error of 1/3, and on "
        "which both state a finite error."
    )
    gains = {}
    for function in NAMED:
        if chosen := {row: trials for row, trials in results.items() if row.function == function}:
            gains[function] = _report(function, chosen)
    if settings.detail:
        markdown.trials({markdown.label(row): trials for row, trials in results.items()})
    return gains


def _trials(row, n, seed):
    model, trials = MODELS[row.model], {name: ours(row, method=name, seed=seed) for name in OURS}
    for method in NAMED[row.function]:
        for points, qmc in [("Sobol'", True), ("pseudo-random", False)]:
            trials[f"{method}, {points}"] = ours(row, method=method, n=n, qmc=qmc, seed=seed)
    for name, rival in RIVALS[row.function].items():
        if rival is not rivals.asmussen_kroese or rivals.is_iid(*model):
            rng = np.random.default_rng(seed)
            trials[name] = attempt(row.value, rival, *model, row.argument, n, rng)
    return trials


def _report(function, results):
    methods, lines, gains = summary.by_method(results), [], {}
    baseline = methods[BASELINES[function]]
    for method, trials in methods.items():
        each = [
            trial.efficiency / baseline[row].efficiency
            for row, trial in trials.items()
            # Without a stated error, as from a formula or a run that disowns it, there is no
            # efficiency.
            if not trial.lost and np.isfinite(trial.stderr + baseline[row].stderr)
        ]
        gains[method], shown = (each, list(trials.values())), ["-", "-"]
        if each:
            coverage = f" (on {len(each)})" * (len(each) < len(trials))
            shown = [markdown.ratio(geometric_mean(each)) + coverage, markdown.ratio(min(each))]
        lines.append([method, *summary.cells(trials.values()), *shown])
    markdown.table([function, *summary.HEADER, "geometric mean gain", "least gain"], lines)
    return gains
