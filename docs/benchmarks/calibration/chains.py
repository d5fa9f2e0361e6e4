"""Markov chains by recursion: quantiles, densities and stop-losses in both tails.

Random walks are trees too, so convolution gives their values by another method. The other series
are compared with far finer lattices. Only values by recursion are scored, on both sides.
"""

from unittest.mock import patch

import numpy as np

from tests.exact import chains

from .scores import Score, Series, distribution, scored, watched

SEEDS = (0, 100)
PROBABILITIES = (0.5, 0.1, 1e-2, 1e-4, 1e-7, 1e-12, 1e-30, 1e-100)
FINER = 1e-6  # the rtol of the values that stand for exact ones
CLOSER = 0.1  # their error must be at most this share of the one that is tested


def series(seed, setup):
    draw = (chains.series, chains.walks)[seed % 2]
    nu, Sigma = draw(np.random.default_rng(seed))
    sigma = np.sqrt(Sigma.diagonal())
    link = np.median(Sigma.diagonal(1) / sigma[1:] / sigma[:-1])
    description = f"d={len(nu)}, σ from {sigma.min():.2g} to {sigma.max():.2g}, links of {link:.2f}"
    exact = distribution(nu, Sigma, 1, "auto", seed, FINER)
    dist = distribution(nu, Sigma, 1, setup.method or "auto", seed, setup.rtol)
    with patch("sln_dist._engines.choice.convolution_if_better", lambda *_: None):
        watched(dist.median)  # which chooses the engine
    for tail in ("left", "right"):
        yield Series(draw.__name__, description, _scores(dist, exact, tail))


def _scores(dist, exact, tail):
    chance, quantile = ("cdf", "ppf") if tail == "left" else ("sf", "isf")
    for p in PROBABILITIES:
        x, *about = watched(getattr(dist, quantile), p)
        if x.method != "recursion":
            return
        true, density = (watched(getattr(exact, name), x)[0] for name in (chance, "pdf"))
        if true.relative_error > max(CLOSER * x.stderr * density / p, FINER):
            return
        yield Score(quantile, f"{quantile}({p:g})", true / p - 1, x.stderr * density / p, *about)
        yield scored(dist, "pdf", x, float(density))
        loss = watched(exact.stop_loss, x, tail=tail)[0]
        yield scored(dist, "stop_loss", x, float(loss), tail=tail)
