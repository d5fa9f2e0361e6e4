"""Whether the errors within ranges, and those of mixtures, are true.

    python -m docs.benchmarks.law_errors [kind ...]

Each kind is one random model of one factor, whose exact law comes from a lattice convolution.
"""

import argparse

import numpy as np

from sln_dist import mixture
from tests.exact.one_factor import Exact, random_model

from . import markdown

SEEDS, LEVELS, CELLS = 30, np.array([1e-5, 0.01, 0.4, 0.99]), 2**16
FALL, RISE, BAND = (0, 0.8), (1.2, np.inf), (0.85, 1.05)


def within(size, ranges, signed=False, idle=()):
    def build(rng):
        model = random_model(rng, size, signed)
        model.weights[list(idle)] = 0
        return (
            lambda seed: model.dist(seed=seed).within(ranges),
            lambda x: model.exact(x, ranges, CELLS),
        )

    return build


def mixed(members, weights):
    def build(rng):
        models = members(rng)

        def exact(x):
            columns = zip(*(model.exact(x, cells=CELLS) for model in models), strict=True)
            return Exact(*(np.array(weights) @ column for column in columns))

        # They would otherwise be convolved, with errors far below those of the lattice.
        options = {"method": "sampling"}
        return lambda seed: mixture(
            [m.dist() for m in models], weights, seed=seed, **options
        ), exact

    return build


KINDS = {
    "falls": within(20, dict.fromkeys(range(3), FALL)),
    "rare": within(12, {0: (0, 0.3), 1: (0, 0.3), 2: (3, np.inf)}, idle=[0]),
    "signed": within(16, dict(enumerate([FALL, RISE, BAND] * 3 + [FALL])), signed=True),
    "all": within(4, dict(enumerate([FALL, BAND, FALL, BAND]))),
    "volatilities": mixed(
        lambda rng: list(map(random_model(rng, 12).scaled, np.linspace(0.5, 1.6, 6))), [1 / 6] * 6
    ),
    "regimes": mixed(
        lambda rng: [random_model(rng, 12, signed).scaled(1 + signed / 2) for signed in (0, 0, 1)],
        [0.6, 0.399, 0.001],
    ),
}


def misses(kind):
    """In stated errors, with a row for each seed."""
    make, exact = KINDS[kind](np.random.default_rng(list(KINDS).index(kind)))
    x = np.asarray(make(SEEDS).ppf(LEVELS))
    truth, rows = exact(x), []
    for dist in map(make, range(SEEDS)):
        pairs = [(dist.cdf(x), truth.cdf), (dist.pdf(x), truth.pdf)]
        pairs += [(dist.stop_loss(x, tail="left"), truth.put)]
        if hasattr(dist, "probability"):
            pairs += [(dist.probability, truth.probability), (dist.mean(), truth.mean)]
        rows.append(np.hstack([(found - value) / found.stderr for found, value in pairs]))
    return np.array(rows), truth.probability


def line(kind):
    z, chance = misses(kind)
    rms = np.sqrt(np.mean(z**2, axis=0))
    figures = np.sqrt(np.mean(z**2)), rms.max(), np.abs(z).max()
    return kind, f"{chance:.1g}", z.size, f"{np.mean(np.abs(z) < 2):.1%}", *np.round(figures, 2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=KINDS, help=f"of {', '.join(KINDS)}")
    header = ["kind", "chance", "values", "within 2 errors", "rms", "worst rms", "worst miss"]
    markdown.table(header, map(line, parser.parse_args().kinds))
