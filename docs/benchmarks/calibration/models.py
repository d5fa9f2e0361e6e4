"""Random models of 2 to 250 terms: quantiles, densities and stop-losses in both tails."""

from tests.exact import random_models

from .cache import cached
from .scores import Score, Series, distribution, scored, watched

SEEDS = (1000, 1240)
SIGNED = 60  # the first so many seeds of each 240 give a signed model too
PROBABILITIES = (0.5, 1e-2, 1e-5, 1e-12, 1e-30)
DEEPEST_STOP_LOSS = 1e-12  # the quadrature's own mean loses digits beyond


def series(seed, setup):
    has_signed = (seed - SEEDS[0]) % len(range(*SEEDS)) < SIGNED
    for signed in (False, True)[: 1 + has_signed]:
        model = random_models.draw(seed, signed)
        law = cached(setup.cache, f"{model.kind}-{seed}", model.structure.law)
        method = setup.method or "sampling"
        dist = distribution(model.nu, model.Sigma, model.weights, method, seed, setup.rtol)
        for tail in ("left", "right"):
            yield Series(model.kind, model.description, _scores(dist, law, tail))


def _scores(dist, law, tail):
    chance, quantile = ("cdf", "ppf") if tail == "left" else ("sf", "isf")
    for p in PROBABILITIES[tail == "right" :]:
        x, *about = watched(getattr(dist, quantile), p)
        exact, density = (float(getattr(law, name)(x)) for name in (chance, "pdf"))
        # The tail and its quantile are one point of one curve, so they share a score.
        yield Score(quantile, f"{quantile}({p:g})", exact / p - 1, x.stderr * density / p, *about)
        yield scored(dist, "pdf", x, density)
        if p >= DEEPEST_STOP_LOSS:
            yield scored(dist, "stop_loss", x, float(law.stop_loss(x, tail)), tail=tail)
