"""Stop-loss, expected shortfall and its split among the terms."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ._driver import Tally
from ._engine import Engine
from ._estimators.base import Estimator
from ._integrals import excesses
from ._linalg import dots
from ._node import Reading, Run
from ._sum import Sum
from ._typing import Array, Tail
from ._values import UNREACHED, Values, jet_of_mean, joined, mapped, stderr

_WILD = 1.1  # a term with more variance than this owes part of its mean to rare draws
_CONTRIBUTION_BRANCH = 3


class _Jets:
    """Jets of several results in units of their own, with what each rests on."""

    def __init__(self, law: Sum, count: int) -> None:
        self.jets = np.zeros((count, law.engine.driver.stream.replicates + 3))
        self.n = np.zeros(count, dtype=np.int64)
        self.method = "exact"

    def values(self, scale: Array, allowed: Array | float) -> Values:
        """`scale` is the size of each result that `allowed` is a share of."""
        unit = np.where(scale > 0, scale, 1)  # keeps the squares in range
        relative = stderr(self.jets / unit[:, None])
        value = self.jets[:, 0].copy()
        relative = np.where(np.isinf(value), 0, np.where(np.isnan(value), np.nan, relative))
        error = np.where(relative == 0, 0, relative * unit)
        return Values(value, error, self.n, self.method, relative / allowed)


def stop_loss(law: Sum, x: Array, tail: Tail) -> Values:
    result = _scaled_stop_loss(law, x, law.to_y(x), tail, np.zeros(len(x)))
    return result.values(result.jets[:, 0], law.engine.options.rtol)


def _scaled_stop_loss(law: Sum, x: Array, y: Array, tail: Tail, log_scale: Array) -> _Jets:
    """The stop-loss over exp(log_scale).

    Only the option that is out of the money is integrated. Put-call parity gives the other.
    """
    result = _Jets(law, len(x))
    gain = law.mean - x if tail == "right" else x - law.mean
    sides: dict[Tail, np.ndarray] = {"left": x <= law.mean, "right": x > law.mean}
    for side, chosen in sides.items():
        where = np.flatnonzero(chosen & np.isfinite(y))
        for batch, integral in excesses(law.curve, y[where], side):
            rows = where[batch]
            unit = np.exp(integral.log_unit + law.log_unit - log_scale[rows])
            result.jets[rows], result.n[rows] = integral.jets * unit[:, None], integral.n
            result.method = joined(result.method, integral.method)
    result.jets[:, 0] += np.where(gain <= 0, 0, gain * np.exp(-log_scale))
    return result


def expected_shortfall(law: Sum, q: Array, right: np.ndarray) -> Values:
    result, _ = _shortfall(law, q, right)
    return result.values(result.jets[:, 0] - law.offset, law.engine.options.rtol)


def _shortfall(law: Sum, q: Array, right: np.ndarray) -> tuple[_Jets, Array]:
    """The shortfall, x ± stop-loss / p, and the y of each quantile x.

    This form is stationary in x, so the quantile's error enters only through the errors of
    the tail probabilities that the stop-loss integrates, which the jets carry.
    """
    result, p = _Jets(law, len(q)), np.where(right, 1 - q, q)
    y = ndtri(q)
    y[np.isfinite(y)] = law.curve.quantile(y[np.isfinite(y)]).value
    x = law.to_x(y)
    result.jets[:, 0] = np.where(p == 1, law.mean, x)
    tails: dict[Tail, np.ndarray] = {"left": ~right, "right": right}
    for tail, chosen in tails.items():
        rows = np.flatnonzero(chosen & np.isfinite(y))
        excess = _scaled_stop_loss(law, x[rows], y[rows], tail, np.log(p[rows]))
        result.jets[rows] += excess.jets if tail == "right" else -excess.jets
        result.n[rows], result.method = excess.n, joined(result.method, excess.method)
    return result, y


def contributions(law: Sum, q: Array, right: np.ndarray) -> Values:
    """One row for each q. The curve gives the total, and a run at the quantile splits it."""
    total, y = _shortfall(law, q, right)
    total.jets[:, 0] -= law.offset
    terms = len(law.random)
    result = _Jets(law, len(q) * terms)
    jets, n = result.jets.reshape(len(q), terms, -1), result.n.reshape(len(q), terms)
    result.method = total.method
    for row, (whole, point) in enumerate(zip(total.jets, y, strict=True)):
        tail: Tail = "right" if right[row] else "left"
        p = 1 - q[row] if right[row] else q[row]
        jets[row, :, 0] = np.nan if np.isnan(point) else law.fixed_terms
        if law.is_exact or np.isnan(point):
            jets[row, law.random] = whole
        elif p == 1:
            jets[row, law.random, 0] = np.exp(law.log_unit + law.moments.log_means)
        elif p == 0:  # a limit that has no split, unless it is 0
            jets[row, law.random, 0] = np.nan if whole[0] else 0.0
        else:
            split, n[row], method = _split(law, point, np.log(p), tail)
            jets[row, law.random] = split * whole[0] + np.outer(split[:, 0], mapped(whole, 0, 1))
            result.method = joined(result.method, method)
    values = result.values(result.jets[:, 0], law.engine.options.rtol)
    values.excess = values.excess * _importance(jets[:, :, 0]).ravel()
    return values


def _importance(parts: Array) -> Array:
    """1 for a term with an average part or more. Smaller ones may be relatively less accurate."""
    return np.sqrt(np.minimum(parts / parts.mean(axis=-1, keepdims=True), 1))


def _split(law: Sum, y: float, log_p: float, tail: Tail) -> tuple[Array, int, str]:
    """Jets of the terms' shares of the shortfall in a tail of probability exp(log_p)."""
    engine, rtol = law.engine, law.engine.options.rtol
    node = engine.node(y, lambda reading: reading.tail_error / rtol, one_sided=True)
    estimator, log_x = node.estimator, engine.log_x(y)
    run = Run(_TermMeans(estimator), engine.driver.branch(_CONTRIBUTION_BRANCH))
    log_means = law.moments.log_means - log_x
    piece = law.curve.piece_at(y)
    y_error = mapped(piece.probit(y), 0, -1 / piece.slope(y)[0])
    wild = np.flatnonzero(law.model.variances > _WILD)

    def ordinary(count: int) -> Array:
        tally = run.tally(count)
        return _term_means(tally, estimator, log_means, log_p, tail)

    rough = ordinary(engine.count or 128)[:, 0]
    readings = {}
    for term in wild:
        def excess(reading: Reading, term: int = term) -> float:
            part = np.exp(log_means[term] + _log_tail(reading, tail)[0] - log_p)
            importance = np.sqrt(min(part / rough.mean(), 1))
            return float(np.nan_to_num(stderr(_log_tail(reading, tail)) * importance, nan=np.inf)) / (0.6 * rtol)

        biased = Engine(law.model.size_biased(term), engine.options)
        readings[term] = biased.node_at(log_x, excess).accurate(excess)

    def shares(count: int) -> Array:
        means = ordinary(count)
        for term, reading in readings.items():
            log_tail = _log_tail(reading, tail)
            moved = reading.sign * reading.hazard[0] * np.exp(reading.log_tail[0] - log_tail[0])
            log_tail = log_tail + y_error * moved * (1 if reading.tail == tail else -1) * np.exp(y - log_x)
            part = np.exp(log_means[term] + log_tail[0] - log_p)
            means[term] = mapped(log_tail, part, part)
        total = means.sum(axis=0)
        return (means - np.outer(means[:, 0], mapped(total, 0, 1 / total[0]))) / total[0]

    def excess_of_run(count: int) -> float:
        split = shares(count)
        errors = stderr(split) / split[:, 0] * _importance(split[:, 0])
        errors[wild] = 0
        return float(np.nan_to_num(errors, nan=0.0).max() / (0.7 * rtol))

    count = engine.count or run.size(excess_of_run)
    methods = [reading.method for reading in readings.values()]
    return shares(count), run.tally(count).n, joined(estimator.name, *methods)
