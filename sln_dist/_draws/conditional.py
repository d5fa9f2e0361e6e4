"""Draws of the terms given that their sum lies in a tail."""

from collections.abc import Callable
from math import ceil
from typing import NamedTuple

import numpy as np

from .._engines.sampling.engine import SamplingEngine
from .._engines.sampling.event import Event
from .._engines.sampling.line_estimator import LineEstimator
from .._law.interface import Sample
from .._numerics.linalg import block_columns, product
from .._numerics.points import random_bits
from .._numerics.typing import Array, Tail
from .._numerics.workers import Workers
from .envelopes import Proposal, envelopes

# Work is in the units of `Integrand.cost`, about a nanosecond.
_AFFORDABLE_DRAWS = 50  # unconditional draws' worth of work for each scenario,
_AFFORDABLE_WORK = 2e8  # or this much in all
_INSISTENT_WORK = 3e10
_TASK_WORK = 1e7
_PILOT = 4096
_SWEEPS = 2


class Region(NamedTuple):
    """The law of nu + A z, given that it `holds`."""

    nu: Array
    A: Array
    holds: Callable[[Array], np.ndarray]
    workers: Workers


def sample(
    engine: SamplingEngine, y: float, tail: Tail, size: int, exact: bool, rng: np.random.Generator
) -> Sample:
    model, resampled, log_p = engine.model, None, np.log(0.5)
    event = Event.of(model, model.coordinate.thresholds(np.array([y])), tail)
    affordable = affordable_work(size, model.draw_cost)
    if (engine.rough_probit(y) >= 0) != (tail == "left"):  # else the tail is common
        log_p = pilot_run(resampled := _Resampled(engine.proposal(y, tail)), size, affordable, rng)
    region = Region(event.model.nu, model.A, event.holds, engine.driver.workers)
    envelope = _best_envelope(event, log_p)
    found = drawn(region, envelope, resampled, log_p, size, exact, affordable, rng)
    found.logs += event.log_unit
    return found


def affordable_work(size: int, draw_cost: float) -> float:
    return max(_AFFORDABLE_DRAWS * size * draw_cost, _AFFORDABLE_WORK)


def drawn(
    region: Region,
    envelope: Proposal,
    resampled: Proposal | None,
    log_p: float,
    size: int,
    exact: bool,
    affordable: float,
    rng: np.random.Generator,
) -> Sample:
    """Exact draws if they are affordable or insisted on; else resampled and moved ones."""
    limit = max(affordable, _INSISTENT_WORK) if exact else affordable
    if _log_work(envelope, log_p) < np.log(limit / max(size, 1)) or resampled is None:
        logs, _, rate = _collect(region, envelope, log_p, size, rng)
        return Sample(logs, True, rate, size)
    if exact:
        raise ValueError(
            f"exact=True is out of reach for this threshold: the best proven bound accepts one "
            f"proposal in 10^{(envelope.log_bound - log_p) / np.log(10):.1f}. Ask for fewer "
            "draws, or drop exact=True to get resampled ones."
        )
    logs, effective_size, rate = _collect(region, resampled, log_p, size, rng)
    for start in range(0, size, columns := block_columns(len(logs))):
        for _ in range(_SWEEPS):
            _move(region, logs[:, start : start + columns], rng)
    return Sample(logs, False, rate, effective_size)


class _Resampled(Proposal):
    """An estimator's draws, under a bound that a few of their weights may pass."""

    def __init__(self, sampler: LineEstimator) -> None:
        self.sampler, self.cost, self.log_bound = sampler, sampler.cost, 0.0
        self.uses_blas_threads = sampler.uses_blas_threads

    def propose(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        sampler = self.sampler
        points = random_bits(rng, (sampler.dimension, count))
        _, _, log_weight, logs = sampler.draw(points, sampler.tail_levels)
        inside = sampler.event.holds(logs) & ~np.isnan(log_weight)
        return np.where(inside, log_weight - self.log_bound, -np.inf), logs


def pilot_run(proposal: Proposal, size: int, work: float, rng: np.random.Generator) -> float:
    """The event's rough log-probability. It sets the bound of a proposal to resample from."""
    log_weights = proposal.propose(rng, _PILOT)[0]
    log_p = float(np.logaddexp.reduce(log_weights, initial=-np.inf) - np.log(_PILOT))
    if not np.isfinite(log_p):
        raise ValueError("threshold is too far in the tail for draws in double precision.")
    most_proposals = max(work / 2 / proposal.cost / max(size, 1), 3)
    proposal.log_bound = min(log_weights.max() + 0.5, log_p + np.log(most_proposals))
    return log_p


def _best_envelope(event: Event, log_p: float) -> Proposal:
    options = []
    for envelope in envelopes(event):
        options.append(envelope)
        if log_p - envelope.log_bound > np.log(0.25):
            break
    return min(options, key=lambda envelope: _log_work(envelope, log_p))


def _log_work(envelope: Proposal, log_p: float) -> float:
    """For each draw."""
    return np.log(envelope.cost) - np.fmax(log_p - envelope.log_bound, -np.inf)


def _collect(
    region: Region, proposal: Proposal, log_p: float, size: int, rng: np.random.Generator
) -> tuple[Array, float, float]:
    """Keep each proposal as many times as its odds say, on average.

    Returns the draws in random order, their effective size and the acceptance rate.
    """
    kept: list[Array] = [np.empty((len(region.nu), 0))]
    copies = [np.empty(0, dtype=np.intp)]
    found = proposed = 0
    rate = float(np.exp(min(log_p - proposal.log_bound, 0)))
    while found < size:
        if proposed * rate > 100 * (found + 1):
            raise ValueError("threshold is too far in the tail for draws in double precision.")
        wanted = max(ceil((size - found + 3) / rate * 1.02), 256)
        length = min(wanted, int(np.clip(_TASK_WORK / proposal.cost, 256, 2**16)))
        tasks = [(seed, length) for seed in rng.integers(2**63, size=ceil(wanted / length))]
        for logs, counts in region.workers.map(_accepted, proposal, tasks):
            kept.append(logs)
            copies.append(np.minimum(counts, size))
            found += int(copies[-1].sum())
        proposed += length * len(tasks)
    counts = np.concatenate(copies)
    chosen = rng.permutation(np.repeat(np.arange(len(counts)), counts))[:size]
    effective_size = size**2 / max(int(np.sum(np.bincount(chosen) ** 2)), 1)
    return np.hstack(kept)[:, chosen], effective_size, len(counts) / proposed if size else rate


def _accepted(proposal: Proposal, task: tuple[int, int]) -> tuple[Array, np.ndarray]:
    seed, count = task
    rng = np.random.default_rng(seed)
    with np.errstate(all="ignore"):
        log_odds, logs = proposal.propose(rng, count)
        copies = (np.exp(np.minimum(log_odds, 30)) + rng.random(len(log_odds))).astype(np.intp)
    return logs[:, copies > 0], copies[copies > 0]


def _move(region: Region, logs: Array, rng: np.random.Generator) -> None:
    """A step of elliptical slice sampling (Murray, Adams and MacKay, 2010), in place.

    It keeps the conditional law and never stays put, so it parts repeated draws.
    """
    A, nu, count = region.A, region.nu[:, None], logs.shape[1]
    here, there = logs - nu, product(A, rng.standard_normal((A.shape[1], count)))
    open_: np.ndarray = np.arange(count)
    angle: np.ndarray = rng.uniform(0, 2 * np.pi, (count,))
    low, high = angle - 2 * np.pi, angle
    for _ in range(200):
        trial = nu + here * np.cos(angle) + there * np.sin(angle)
        inside = region.holds(trial)
        logs[:, open_[inside]] = trial[:, inside]
        if inside.all():
            break
        low, high = np.where(angle < 0, angle, low), np.where(angle < 0, high, angle)
        open_, here, there, low, high = (a[..., ~inside] for a in (open_, here, there, low, high))
        angle = rng.uniform(low, high)
