"""Print a calibration's summary, and then its worst rows."""

import numpy as np

from .. import markdown

SHORT = 1.05e-3  # what the default aims for, to the digits that matter


def report(by_seed):
    """Print the tables of each seed's outcomes, and return all their scores."""
    outcomes = [outcome for each in by_seed for outcome in each]
    rows = [(outcome, score) for outcome in outcomes for score in outcome.scores]
    kinds = sorted({outcome.kind for outcome in outcomes})
    groups = {kind: [each for each in outcomes if each.kind == kind] for kind in kinds}
    header = ["models", "values", "within 2 SE", "beyond 4", "worst", "above 0.1%", "warned"]
    lines = ([name, *_cells(group)] for name, group in {**groups, "all": outcomes}.items())
    markdown.table([*header, "cut off"], lines)

    if seconds := [score.seconds for _, score in rows if score.function in ("ppf", "isf")]:
        median, slow, slowest = map(markdown.duration, np.quantile(seconds, [0.5, 0.99, 1]))
        markdown.note(
            f"A quantile took {median} at the median, {slow} at the 99% point, {slowest} at most."
        )
    if cut_off := sorted({outcome.seed for outcome in outcomes if outcome.is_cut_off}):
        markdown.note(f"The seeds that were cut off: {', '.join(map(str, cut_off))}.")

    for title, count, size in [
        ("The slowest calls", 4, lambda score: score.seconds),
        ("The largest stated errors", 4, lambda score: np.nan_to_num(score.stated)),
        ("The largest misses", 12, lambda score: abs(score.z)),
    ]:
        markdown.note(f"{title}, with at most one for each seed:")
        header = ["seed", "model", "call", "score", "stated", "time"]
        markdown.table(header, [_line(*row) for row in _worst(rows, size)[:count]])
    return [score for _, score in rows]


def _worst(rows, size):
    """One bad model would otherwise fill the list."""
    by_seed = {}
    for outcome, score in sorted(rows, key=lambda row: -size(row[1])):
        by_seed.setdefault(outcome.seed, (outcome, score))
    return list(by_seed.values())


def _cells(outcomes):
    scores = [score for outcome in outcomes for score in outcome.scores]
    cut_off = f"{sum(outcome.is_cut_off for outcome in outcomes)} of {len(outcomes):,}"
    if not scores:
        return [0, *"-----", cut_off]
    z = np.abs([s.z for s in scores])
    short, warned = sum(s.stated > SHORT for s in scores), sum(s.warned for s in scores)
    coverage = [f"{np.mean(z < 2):.1%}", np.sum(z > 4), f"{z.max():.1f}"]
    return [f"{len(z):,}", *coverage, short, warned, cut_off]


def _line(outcome, s):
    about = [outcome.seed, outcome.description, s.call]
    return [*about, f"{s.z:.1f}", markdown.error(s.stated), markdown.duration(s.seconds)]
