"""Jumps across the lines: a term or a leading axis far above its usual range, or a design point.

Such a draw is rare, yet carries its line into the tail. So a share αⱼ of the lines has the score zⱼ
of jump j drawn from a normal density gⱼ further out, in a defensive mixture (Hesterberg, 1995).
A line's weight is

    1 / (α₀ + Σⱼ αⱼ gⱼ(zⱼ) / φ(zⱼ)),

which costs O(d) and is at most 1 / α₀. Any shares and densities give the same mean.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...._numerics.linalg import dots, product
from ...._numerics.normal import log_phi
from ...._numerics.points import uniforms
from ...._numerics.strata import Strata
from ...._numerics.typing import Array, Bits
from .. import costs

_AXES = 3  # that may jump either way, as a sector does
_FIRST, _STEP = 2.3, 0.8  # of the scores that are tried. Plain lines find smaller jumps
# A jump's least width, as a share of its score and within limits. The other terms' noise moves a
# large one's mass further. At a width of 0.7 the weights beyond it would have infinite variance.
_NARROWEST, _NARROWEST_LIMITS = 1 / 6, (0.85, 1.2)
_EARLY = 0.7  # scores below the mean of a jump's mass, since the other terms' noise lends it a hand
_MOST_SCORES = 20
_RARE = 3.5  # the score beyond which a pilot run sees no jump
_USUAL = 2.0  # times the mean mass of a line, which plain lines find well enough
_NEGLIGIBLE = 1e-6  # the share of the tail in rare jumps, for which no line is shifted
_SHARE_PER_MASS = 20  # since the trial lines, on which all else is typical, understate the masses
_SHARE = 1 / 32, 0.7  # of the lines that are shifted: the least and the most
# Beyond this share of the tail, jumps lead and the rest of the sum matters ever less. Where they
# hold it all they take these values instead, which halves the variance on daily loads and fields.
_LEADING, _LEADING_EARLY, _LEADING_SHARE = 0.6, 0.2, 0.93


class Targets(NamedTuple):
    """Places where a part of the tail is known to lie. Each gets a jump of its own."""

    points: Array  # in rows. For `Jumps`, the scores of the line through each
    masses: Array  # rough shares of the tail


class Jumps:
    """The mixture for lines whose logs move by `root @ scores`. It has no jumps until `fit`.

    A term jumps along the boundary's normal where it alone carries the sum. So as it rises, the
    terms that hold the sum back fall, by their shares in `opposing`.
    """

    def __init__(self, root: Array, opposing: Array, targets: Targets | None, dtype: Any) -> None:
        self.count, self.unseen, self._opposing = 0, 0.0, opposing.astype(dtype)
        self._root, self._dtype = root, dtype
        axes = np.eye(min(_AXES, root.shape[1]), root.shape[1])
        points, masses = targets or (axes[:0], np.zeros(0))
        distances = np.linalg.norm(points, axis=1)
        far = distances > _FIRST
        self._distances, self._masses = distances[far], masses[far]
        # Unit vectors, for the jumps that are no term's.
        self._others = np.vstack([axes, -axes, points[far] / distances[far, None]])

    @property
    def cost(self) -> float:
        """For each line."""
        return costs.jumps(self.count, self._others.size)

    def fit(
        self,
        covariance: Array,
        terms: np.ndarray,
        log_masses: Callable[[Array, Array, Array], Array],
        top: float,
        log_mean_weights: Array,
    ) -> None:
        """Choose among the jumps of these terms, up to the score `top`.

        `log_masses(directions, moves, scores)` is as for a `Trial`, with the lines' weights. A
        jump counts also for the part of its term's mean that it holds, times that mean's weight.
        """
        root, others = self._root, self._others
        rows = np.r_[terms, len(root) + np.arange(len(others))]
        directions = self._leads(root, others)[rows].T
        scales = 1 / np.maximum(np.linalg.norm(directions, axis=0), 1e-30)
        directions = directions * scales
        moves = self._leads(covariance, others @ root.T)[rows].T * scales
        sigma = moves[terms, np.arange(len(terms))]
        count = int(min((top - _FIRST) / _STEP + 2, _MOST_SCORES))
        scores = np.repeat(_FIRST + _STEP * np.arange(count)[:, None], len(rows), axis=1)
        aimed = slice(len(rows) - len(self._masses), None)
        scores[:, aimed] += np.maximum(self._distances - scores[count // 2, 0], 0)

        log_chances = log_phi(scores) + np.log(_STEP)
        logs = log_masses(directions, moves, scores)
        typical = log_masses(directions[:, :1], 0 * moves[:, :1], np.zeros((1, 1)))
        extra = logs + log_chances + np.log(np.maximum(-np.expm1(typical - logs), 0))
        top_log = np.maximum(extra.max(axis=(1, 2), keepdims=True), typical)
        total = np.exp(extra - top_log).sum(axis=(1, 2), keepdims=True) + np.exp(typical - top_log)
        logs -= top_log + np.log(total)
        own = log_mean_weights[terms] + sigma * (scores[:, : len(terms)] - sigma / 2)
        logs[..., : len(terms)] += np.maximum(own, 0)
        masses = np.fmax(
            np.exp(np.minimum(logs + log_chances, 0)) - _USUAL * np.exp(log_chances), 0
        )
        masses = masses.mean(axis=0)
        # The trial lines are rough, and must not rule out what is known.
        known = self._masses * _STEP * np.exp(log_phi(scores[:, aimed] - self._distances))
        masses[:, aimed] = np.maximum(masses[:, aimed], known)

        self.unseen = float(masses[scores > _RARE].sum())
        if self.unseen > _NEGLIGIBLE:
            kept = masses.sum(axis=0) > _NEGLIGIBLE / len(rows)
            self._rows, self._scales = rows[kept], scales[kept, None].astype(self._dtype)
            self._others = others.astype(self._dtype)
            self._mix(directions[:, kept], scores[:, kept], masses[:, kept])

    def _leads(self, moves: Array, others: Array) -> Array:
        """Each term's move against the opposing ones, and below those the other jumps' scores.

        A jump's score is a multiple of one of these rows.
        """
        leads = np.vstack([moves, others])
        if self._opposing.any():
            leads[: len(moves)] -= product(self._opposing[None], moves)
        return leads

    def _mix(self, directions: Array, scores: Array, masses: Array) -> None:
        """Give each jump a share, and the mean and the spread of its mass over the scores."""
        self.count, self.unseen, mass = directions.shape[1], 0.0, masses.sum(axis=0)
        masses = masses / mass
        means = dots(scores, masses)
        lead = float(np.clip((mass.sum() - _LEADING) / (1 - _LEADING), 0, 1))
        narrowest = np.clip(_NARROWEST * means * (1 - lead), *_NARROWEST_LIMITS)
        widths = np.maximum(np.sqrt(dots((scores - means) ** 2, masses)), narrowest)
        means -= _EARLY + lead * (_LEADING_EARLY - _EARLY)
        chances = np.sqrt(mass)  # more even than the masses, which are rough
        share = np.clip(_SHARE_PER_MASS * mass.sum(), *_SHARE)
        chances *= (share + lead * (_LEADING_SHARE - share)) / chances.sum()
        self._strata = Strata.in_proportion(np.r_[1 - chances.sum(), chances])
        log_shares, dtype = self._strata.log_shares, self._dtype
        self._plain = float(np.exp(log_shares[0]))
        # ln(αⱼ gⱼ / φ) is a parabola in the score.
        level = log_shares[1:] - np.log(widths) - (means / widths) ** 2 / 2
        parabola = (1 - widths**-2) / 2, means / widths**2, level
        self._parabola = np.array(parabola, dtype)[..., None]
        # The first of these is for the lines that stay.
        self._directions = np.hstack([0 * directions[:, :1], directions]).astype(dtype)
        self._means, self._widths = (np.r_[0, a].astype(dtype) for a in (means, widths))

    def shifted(self, scores: Array, points: Bits) -> Array:
        """The scores of the axes, from normal ones of all the points' coordinates.

        One coordinate picks the jump and the next gives its score, whichever term it is. Those two
        decide most of a line's mass, and Sobol' points cover them far better than any other pair.
        """
        if not self.count:
            return scores
        stratum, own, scores = self._strata.pick(uniforms(points[0])), scores[1], scores[2:]
        jumps = self._directions.take(stratum, axis=1)
        jumps *= own * self._widths[stratum] + self._means[stratum] - dots(jumps, scores)
        scores += jumps
        return scores

    def log_weight(self, moves: Array, scores: Array) -> Array:
        if not self.count:
            return np.zeros(moves.shape[1], moves.dtype)
        own = self._leads(moves, product(self._others, scores)).take(self._rows, axis=0)
        own *= self._scales
        square, linear, level = self._parabola
        ratios = square * own
        ratios += linear
        ratios *= own
        ratios += level
        top = np.maximum(ratios.max(axis=0), 0)
        ratios -= top
        return -top - np.log(self._plain * np.exp(-top) + np.exp(ratios, out=ratios).sum(axis=0))
