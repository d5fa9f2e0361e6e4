"""How the lines of each event are drawn: their direction, and the law of their other axes."""

from typing import NamedTuple

import numpy as np

from .._numerics.normal import mills
from .._numerics.typing import Array
from .modes import dots, find_modes
from .sums import Events

_DEEPEST = 25.0  # standard deviations. The square of that probability is still a float
_LARGEST_MISS = 0.3  # standard deviations short of the boundary, for a search that has ended
_SAME_MODE = 1.0  # the distance within which the lines about one point serve another too
_SPARE_SLOTS = 8  # beyond one for each term, so that the largest mode can have more
_PIVOTS = 12  # for the terms to hold. Two or three nearly always settle it
_RIDGE = 1e-12  # lets terms be held that are the same, as in a singular matrix
_ROUNDING = 1e-8  # of a held term's slope, as a share of its spread
# The axes share this much extra width. It makes the integrand fade at the faces of the unit cube,
# without which spreads take 20 times the lines, and their errors are too skewed to be true.
_WIDENING = 0.6
# An axis that has this share of the effect can be so wide that its even grid of points is a
# trapezoid rule, whose error is mostly below the rounding.
_ALONE, _LONE_WIDTH = 0.9999, 3.0


class Lines(NamedTuple):
    """Along a line the event's logs are logs + axes @ Y + slopes · R, for a standard normal R.

    Y is drawn with unit variances about the centre of a *slot*, and every slot has as many lines.
    It stands for the standard normal `widths` · Y.
    """

    signs: Array
    logs: Array
    axes: Array
    slopes: Array
    widths: Array
    slot_centres: Array
    centres: Array  # the distinct ones, with the most slots first
    odds: Array  # their shares of the slots
    start: Array  # about where a line crosses


class Outlook(NamedTuple):
    """What is known of each event before any line is drawn."""

    log_unit: Array  # of the terms of the lines
    depth: Array  # the distance of the nearest mode; nan if the lines are not to be trusted
    slope: Array  # of the gap between the logs of the sides along a line, at that mode
    mass: Array  # each mode's share
    cosines: Array  # of the angle between the lines and each mode's normal
    least_cosine: Array  # at any mode, times its share of the slots
    left_out: Array  # the share of the mass that lies in modes with no slot


def plan(events: Events, negligible: float, smooth: bool) -> tuple[Lines, Outlook]:
    """Modes with a `negligible` share get no lines.

    With `smooth` nothing is ranked, rounded or dropped, since the lines would then jump as the
    parameters change.
    """
    modes = find_modes(events)
    products = modes.points.swapaxes(1, 2) @ modes.points
    squares = products.diagonal(axis1=1, axis2=2)
    gaps, radii = squares[:, :, None] + squares[:, None] - 2 * products, np.sqrt(squares)
    reach = np.maximum(radii, modes.distance)
    rows = np.arange(len(reach))
    main = rows, reach.argmin(axis=1)
    depth, log_unit = reach[main][:, None], modes.log_size[main]
    height = np.exp((depth**2 - reach**2) / 2)
    mass = height * (1 + depth) / (1 + reach)
    # A mode's share of the density is less where the sum is steep, and of a stop-loss more.
    steepness = modes.log_size + np.log(modes.slope)
    stake = height * np.exp(np.abs(steepness - steepness[main][:, None]))
    matters = stake > negligible
    is_lost = (matters & (modes.miss > _LARGEST_MISS)).any(axis=1)

    mass /= np.exp(-gaps / 2).sum(axis=2)  # searches that end together share their mode's mass
    mass /= mass.sum(axis=1, keepdims=True)
    shares = (modes.shares / modes.slope[:, None] @ mass[:, :, None])[:, :, 0]
    direction, slopes = _direction(events, shares)
    axes, widths = _axes(events, direction, shares, smooth)

    if smooth:
        counts, left_out = _one_slot_each(events), np.zeros(len(rows))
    else:
        is_near = gaps < _SAME_MODE**2
        stake *= _is_first(is_near, reach)
        counts = _slots_by_mass((is_near @ mass[:, :, None])[:, :, 0], stake, negligible)
        left_out = (stake * (counts[:, :-1] == 0)).sum(axis=1)
    odds = counts / counts[0].sum()
    # The mean of a tail lies beyond its nearest point. This is 0 where the two tails meet.
    beyond = modes.points / (mills(radii) * np.maximum(radii, 1))[:, None]
    centres = np.hstack([beyond.swapaxes(1, 2) @ axes / widths[:, None], 0 * widths[:, None]])
    by_slot = np.repeat(np.arange(counts.size) % counts.shape[1], counts.ravel())
    order = rows[:, None], np.argsort(-counts, axis=1, kind="stable")
    lines = Lines(
        events.signs,
        events.logs - log_unit[:, None],
        events.root @ axes * widths[:, None],
        slopes,
        widths,
        centres[rows[:, None], by_slot.reshape(len(rows), -1)].swapaxes(1, 2),
        centres[order],
        odds[order],
        (direction[:, None] @ modes.points)[:, 0][main],
    )

    cosines = (direction[:, None] @ modes.normals)[:, 0]
    least = np.where(matters & (odds[:, :-1] > 0), cosines * odds[:, :-1], 1).min(axis=1)
    is_sound = (depth[:, 0] < _DEEPEST) & ~is_lost & np.isfinite(slopes).all(axis=1)
    depth = np.where(is_sound, depth[:, 0], np.nan)
    slope = (modes.slope * cosines)[main]
    return lines, Outlook(log_unit, depth, slope, mass, cosines, least, left_out)


def _direction(events: Events, shares: Array) -> tuple[Array, Array]:
    """The unit vector nearest to the normal along which no term moves against the event.

    A line then crosses the boundary once, as in Choi (2018). The terms that would move the wrong
    way are held still, and are found by block pivoting. The slopes are nan if that fails.
    """
    sigma = np.linalg.norm(events.root, axis=2)
    rays = events.root * (events.signs / (sigma + 1e-300))[:, :, None]
    corr, pull = rays @ rays.swapaxes(1, 2), shares * sigma
    pull /= pull.sum(axis=1, keepdims=True)
    free_moves = (corr @ pull[:, :, None])[:, :, 0]
    moves, forces = free_moves.copy(), np.zeros_like(pull)
    is_held = np.zeros(pull.shape, bool)
    for _ in range(_PIVOTS):
        wanted = np.where(is_held, forces > 0, moves < -_RIDGE)
        if not (rows := np.flatnonzero((wanted != is_held).any(axis=1))).size:
            break
        is_held, held = wanted, wanted[rows, :, None]
        system = corr[rows] * held * held.swapaxes(1, 2) + np.eye(len(pull.T)) * (_RIDGE + ~held)
        found = np.linalg.solve(system, -free_moves[rows, :, None] * held)
        forces[rows], moves[rows] = found[:, :, 0], free_moves[rows] + (corr[rows] @ found)[:, :, 0]
    direction = np.einsum("mi,mij->mj", pull + forces, rays)
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    moves = np.einsum("mij,mj->mi", rays, direction)
    return direction, np.where(moves > -_ROUNDING, moves.clip(0) * events.signs * sigma, np.nan)


def _axes(events: Events, direction: Array, shares: Array, smooth: bool) -> tuple[Array, Array]:
    """Unit vectors across the lines, with those that matter most first, and their widths."""
    count = direction.shape[1] - 1
    # A reflection of the first coordinate onto the direction. Its sign keeps the two apart.
    mirror = direction[:, :, None].copy()
    mirror[:, 0, 0] += events.signs[:, 0]
    scaled = 2 * mirror / dots(mirror, mirror)[:, None]
    axes = np.eye(count + 1)[:, 1:] - scaled * mirror[:, None, 1:, 0]
    effects = np.ones((len(axes), count))
    if not smooth and count > 1:
        across = events.root @ axes
        tilt = (events.signs * shares)[:, None] @ across
        bend = across.swapaxes(1, 2) @ (shares[:, :, None] * across)
        # LAPACK would refuse them all for the nan of one event.
        values, vectors = np.linalg.eigh(
            np.nan_to_num(bend + tilt.swapaxes(1, 2) * tilt, False, 0, 0, 0)
        )
        axes, effects = axes @ vectors[:, :, ::-1], values[:, ::-1].clip(0) + 1e-300
    effects /= effects.sum(axis=1, keepdims=True)
    return axes, np.where(effects > _ALONE, _LONE_WIDTH, 1 + _WIDENING * effects)


def _is_first(is_near: Array, reach: Array) -> Array:
    """Which modes are not near one that is closer to 0."""
    rank = _ranks(reach)
    return np.count_nonzero(is_near & (rank[:, None] < rank[:, :, None]), axis=2) == 0


def _slots_by_mass(mass: Array, stake: Array, negligible: float) -> Array:
    """At least one for each mode that matters. If there are several, one more is about 0."""
    terms = mass.shape[1] // 2
    is_kept = (stake > negligible) & (_ranks(-stake) < terms)
    counts = np.hstack([is_kept, is_kept.sum(axis=1, keepdims=True) != 1]).astype(int)
    totals = np.cumsum(np.hstack([is_kept * mass, 0 * mass[:, :1]]), axis=1)
    spare = _slot_count(terms) - counts.sum(axis=1, keepdims=True)
    shares = np.nan_to_num(totals / totals[:, -1:], nan=1)
    return counts + np.diff(np.rint(spare * shares).astype(int), prepend=0)


def _one_slot_each(events: Events) -> Array:
    """The spare ones go to a search that started from 0."""
    count, terms = events.logs.shape
    counts = np.ones((count, 2 * terms + 1), int)
    counts[np.arange(count), events.signs.argmin(axis=1)] += _slot_count(2 * terms) - 2 * terms - 1
    return counts


def _slot_count(modes: int) -> int:
    return 1 << (modes + min(modes, _SPARE_SLOTS - 1)).bit_length()


def _ranks(values: Array) -> Array:
    return values.argsort(axis=1, kind="stable").argsort(axis=1)
