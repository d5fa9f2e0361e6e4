"""Random books of the kinds that users bring. A new seed gives books that nothing was tuned on."""

from typing import NamedTuple

import numpy as np


class Book(NamedTuple):
    name: str
    nu: np.ndarray
    Sigma: np.ndarray
    weights: np.ndarray


def books(seed, each):
    """So many books of each kind. A larger count only adds to those of a smaller one."""
    return [
        kind(np.random.default_rng((seed, place, k)))
        for place, kind in enumerate(KINDS)
        for k in range(each)
    ]


def shares(rng, count, years):
    """A market, a few styles and each share's own noise, with a few large holdings."""
    styles = rng.normal(0, rng.uniform(0.03, 0.1), (count, rng.integers(2, 9)))
    loadings = np.column_stack([rng.uniform(0.08, 0.24, count), styles])
    Sigma = years * (loadings @ loadings.T + np.diag(rng.uniform(0.15, 0.4, count) ** 2))
    sizes = 1 / np.arange(1, count + 1) ** rng.uniform(0.3, 1)
    return Book(f"{count:,} shares, {years:.2g} years", -Sigma.diagonal() / 2, Sigma, sizes)


def _short_horizon(rng):
    return shares(rng, _count(rng, 5, 500), _log_uniform(rng, 1 / 250, 1))


def _long_horizon(rng):
    return shares(rng, _count(rng, 10, 200), rng.uniform(2, 15))


def _long_short(rng):
    """Every other share is short, and that side is worth from half of the long one to all of it."""
    name, nu, Sigma, sizes = shares(rng, _count(rng, 10, 100), _log_uniform(rng, 0.04, 2))
    sizes[1::2] *= -rng.uniform(0.5, 1) * sizes[::2].sum() / sizes[1::2].sum()
    return Book(f"long-short, {name}", nu, Sigma, sizes)


def _surplus(rng):
    """Volatile assets and calm ones, less liabilities that follow the calm ones."""
    years, counts = rng.integers(1, 21), rng.integers(4, 21, 3)
    kind = np.repeat([0, 1, 2], counts)
    loadings = np.array([[0.16, 0.0], [0.01, 0.05], [0.0, 0.08]])[kind]
    loadings *= rng.uniform(0.7, 1.3, loadings.shape)
    Sigma = years * (loadings @ loadings.T + np.diag(np.array([0.18, 0.02, 0.05])[kind] ** 2))
    volatile = rng.uniform(0.2, 0.6)
    totals = np.array([volatile, 1 - volatile, -rng.uniform(0.7, 1)])
    name = f"a surplus of {len(kind)} terms, {years} years"
    return Book(name, -Sigma.diagonal() / 2, Sigma, (totals / counts)[kind])


def _reserve(rng):
    """The future cells of a run-off triangle. Cells of one origin or calendar year are related."""
    years = rng.integers(6, 17)
    origin, lag = np.nonzero(np.add.outer(np.arange(years), np.arange(years)) >= years)
    alike = [np.equal.outer(each, each) for each in (origin, origin + lag, lag)]
    own = rng.uniform(0.03, 0.15) + rng.uniform(0.005, 0.04) * lag
    Sigma = np.tensordot(rng.uniform(0.005, 0.06, 3), alike, 1) + np.diag(own)
    nu = rng.uniform(0, 0.06) * origin - rng.uniform(0.2, 0.5) * lag
    return Book(f"a reserve of {len(lag)} cells", nu, Sigma, np.ones(len(lag)))


def _large_losses(rng):
    """Heavy terms with a little in common."""
    count, rho = _count(rng, 10, 100), rng.uniform(0.05, 0.4)
    sigma = rng.uniform(1, rng.uniform(1.5, 2.5), count)
    Sigma = np.outer(sigma, sigma) * (rho + (1 - rho) * np.eye(count))
    return Book(f"{count} large losses", rng.normal(0, 1, count), Sigma, np.ones(count))


def _interferers(rng):
    """Transmitters around a receiver, whose shadowing is alike when they are close."""
    count, decibels = _count(rng, 6, 100), rng.integers(4, 13)
    places = np.sqrt(rng.uniform(1, 30, count)) * np.exp(2j * np.pi * rng.random(count))
    corr = np.exp(-np.abs(np.subtract.outer(places, places)) / rng.uniform(0.5, 4))
    nu, sigma = -rng.uniform(3, 4) * np.log(np.abs(places)), decibels * np.log(10) / 10
    return Book(f"{count} interferers, {decibels} dB", nu, sigma**2 * corr, np.ones(count))


def _daily_loads(rng):
    """A season, and autoregressive noise."""
    days = np.arange(_count(rng, 30, 365))
    Sigma = rng.uniform(0.1, 0.8) * rng.uniform(0.5, 0.95) ** np.abs(np.subtract.outer(days, days))
    nu = rng.uniform(0, 1) * np.cos(2 * np.pi * (days / 365 + rng.random()))
    return Book(f"{len(days)} daily loads", nu, Sigma, np.ones(len(days)))


def _independent(rng):
    count = _count(rng, 10, 1000)
    nu, sigma = rng.normal(0, rng.uniform(0.3, 1.5), count), rng.uniform(0.1, 1.2, count)
    return Book(f"{count:,} independent terms", nu, np.diag(sigma**2), np.ones(count))


def _signal(rng):
    """A signal less its interference, times the ratio that it needs. All share some shadowing."""
    count, rho = _count(rng, 2, 18), rng.uniform(0.1, 0.6)
    sigma = rng.uniform(5, 10, count + 1) * np.log(10) / 10
    Sigma = np.outer(sigma, sigma) * (rho + (1 - rho) * np.eye(count + 1))
    nu = np.r_[0, -rng.uniform(22, 32, count)] * np.log(10) / 10
    weights = np.r_[1, np.full(count, -_log_uniform(rng, 0.5, 20))]
    return Book(f"a signal less {count} interferers", nu, Sigma, weights)


def _field(rng):
    """Square cells of an aquifer or an ore body, which are alike when they are close."""
    side, sigma = rng.integers(6, 19), rng.uniform(0.4, 1.4)
    places = np.add.outer(np.arange(side), 1j * np.arange(side)).ravel() / side
    corr = np.exp(-np.abs(np.subtract.outer(places, places)) / _log_uniform(rng, 0.07, 0.4))
    name = f"a field of {side**2} cells, σ = {sigma:.1f}"
    return Book(name, np.zeros(side**2), sigma**2 * corr, np.ones(side**2))


KINDS = [
    _short_horizon,
    _long_horizon,
    _reserve,
    _large_losses,
    _interferers,
    _daily_loads,
    _long_short,
    _surplus,
    _independent,
    _signal,
    _field,
]


def _log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def _count(rng, least, most):
    return int(_log_uniform(rng, least, most + 1))
