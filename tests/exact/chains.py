"""Random sums whose logs are Markov chains."""

import numpy as np


def covariance(sigma, links):
    """Each correlation is the product of the links between the two terms."""
    corr = np.eye(len(sigma))
    for i, link in enumerate(links, 1):
        corr[i, :i] = corr[:i, i] = link * corr[i - 1, :i]
    return np.outer(sigma, sigma) * corr


def series(rng):
    """nu and Sigma, with seasons, trends, uneven gaps, and now and then a heavy term."""
    d = int(_log_uniform(rng, 12, 400))
    days, unevenness = np.arange(d) / d, rng.choice([0, 0.1, 0.5], 3)
    nu = rng.choice([0, 1]) * np.sin(2 * np.pi * days) - rng.choice([0, 3]) * days
    sigma = _log_uniform(rng, 0.02, 1.3) * np.exp(unevenness[0] * rng.uniform(-1, 1, d))
    if rng.random() < 0.2:
        heavy = rng.integers(d)
        sigma[heavy], nu[heavy] = 3 * sigma[heavy], nu[heavy] - rng.uniform(0, 6)
    gaps = np.exp(unevenness[1] * rng.normal(size=d - 1))
    links = np.exp(-gaps / _log_uniform(rng, 0.3, d / 12))
    return nu + 2 * unevenness[2] * rng.normal(size=d), covariance(sigma, links)


def walks(rng):
    """The same for independent random walks, end to end. They are a tree as well as a chain."""
    lengths = rng.integers(1, rng.choice([3, 6, 15]), int(_log_uniform(rng, 8, 40)))
    scale, step = _log_uniform(rng, 0.05, 1), _log_uniform(rng, 0.05, 1)
    variances = [rng.uniform(0.5, 1) + step * np.arange(n) / n for n in lengths]
    links = np.concatenate([np.r_[np.sqrt(own[:-1] / own[1:]), 0] for own in variances])[:-1]
    sigma = scale * np.sqrt(np.concatenate(variances))
    return rng.choice([0, 0.3, 1]) * rng.normal(size=len(sigma)), covariance(sigma, links)


def _log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))
