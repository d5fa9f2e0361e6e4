"""Which estimators are worth a pilot run for an event, in order of promise."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._inputs.options import USUAL_RTOL, Options
from ..._model.pilot import Pilot
from ..._model.saddle import find_saddle
from ..._numerics.linalg import shares
from ..._numerics.locks import cached_property
from ..._numerics.run import RATE
from ..._numerics.strata import Strata
from .contest import Build, Entries
from .crossings.sweep import ParallelLines, Sweep
from .event import Event
from .line_estimator import LineEstimator
from .lines.gaussian import Aim, GaussianLines
from .lines.jumps import Targets
from .lines.mixed_lines import MixedLines
from .lines.skewed import SkewedLines
from .mass.ridges import Ridges

# Probits, outward. In the middle plain lines have no rival, and in the body they come before the
# search for design points. Beyond the last they are not worth a try, and fitted lines have
# very little noise.
_MIDDLE, _BODY, _NEAR = 1.0, 3.0, 6.0
# A rival gets a pilot run only if the best so far needs more than this many pilots' work. In
# the body plain lines often win, and almost always against lines along rays, which cost far more.
_TAIL_PRICE, _CONVEX_PRICE, _RAYS_PRICE = 5, 16, 256
_BODY_RATE = 0.68  # at which the error falls there, where Sobol' points gain most
# The relative error that a ladder may leave in one line's mass, as a share of rtol. It ripples from
# rung to rung, which would show in the density where there is little noise: with few axes, and far
# out in double precision.
_TOLERANCE, _QUIET_TOLERANCE = 0.1, 0.003
_MANY_TERMS = 64  # with more, even fitted lines have noise enough to hide single precision
_SHARING_TERMS = 64  # in effect, from which a line's log-weight is a sum of many small parts
# With many rays, their lead says which are worth a pilot run. Below the first, fitted lines can win
# and those along rays lose by ten times or more. Above the second, those along rays mostly win.
_BROAD, _LED = 0.12, 0.5
_MOST_RISE = 5  # of a term over that of the median term, beyond which it is taken for a jump


@dataclass(frozen=True)
class Candidates:
    event: Event
    probits: tuple[float, float, float]  # rough ones, at the first, middle and last threshold
    pilot: Pilot
    options: Options
    dtype: Any  # the coarsest that resolves the thresholds
    means: bool = False  # whether the terms' means are wanted
    fineness: float = 1.0  # the share of their usual tolerance that ladders get

    def entries(self) -> Entries:
        return Entries(self._builds, self.options, self._rtol, self._price, self._trusts_first)

    @property
    def _builds(self) -> list[Build]:
        if self.event.model.rank == 1:
            return [self._only_line]
        if self._depth < _MIDDLE:
            return [self._plain]
        aimed: list[Build] = [self._fitted, self._skewed]
        if not self.event.is_convex:
            aimed = [self._fitted_if_lone]
            if self.means:  # a jump for each ray does not cover those
                aimed.append(self._mixed)
            else:
                aimed.extend(partial(self._for_ridges, place) for place in range(3))
        return [self._plain, *aimed] if self._depth < _BODY else [*aimed, self._plain_as_rival]

    @property
    def _price(self) -> float:
        if self._depth >= _BODY:
            return _TAIL_PRICE
        return _CONVEX_PRICE if self.event.is_convex else _RAYS_PRICE

    @property
    def _rtol(self) -> float:
        """Far out, the first one's error may be heavy-tailed, and no loose target may excuse it."""
        return self.options.rtol if self._depth < _BODY else min(self.options.rtol, USUAL_RTOL)

    def _trusts_first(self) -> bool:
        """Whether so many terms share a convex tail that the lines' log-weight is nearly normal."""
        if not (self.event.is_convex and self._depth >= _BODY and (aim := self._at_design_point)):
            return False
        return bool(aim.tilt.sum() ** 2 > _SHARING_TERMS * aim.tilt @ aim.tilt)

    @property
    def _depth(self) -> float:
        return self.event.outward * float(self.probits[1])

    @property
    def _aimed_dtype(self) -> Any:
        is_noisy = self._depth < _NEAR or self.event.model.size > _MANY_TERMS
        return self.dtype if is_noisy else np.float64

    def _sweep(self, lines: ParallelLines) -> Sweep:
        in_body = self._depth < _BODY
        is_quiet = lines.few_axes or (not in_body and lines.dtype == np.float64)
        tolerance = _QUIET_TOLERANCE if is_quiet else _TOLERANCE
        tolerance *= min(self.options.rtol, USUAL_RTOL) * self.fineness
        return Sweep(self.event, lines, tolerance, _BODY_RATE if in_body else RATE)

    def _gaussian(self, aim: Aim, dtype: Any, fitted: bool = False) -> GaussianLines:
        qmc = self.options.qmc
        return GaussianLines(self.event, aim, dtype, fitted=fitted, qmc=qmc, means=self.means)

    @cached_property
    def _through_body(self) -> Aim:
        gradients = self.event.outward * self.pilot.terms_between(*self.probits[::2])
        return Aim.through_body(self.event.model, gradients, self._depth)

    def _plain(self) -> Sweep:
        return self._sweep(self._gaussian(self._through_body, self.dtype))

    def _plain_as_rival(self) -> Sweep | None:
        """Just beyond the body, or for want of any design point."""
        is_near = self._depth < _NEAR and not self.means
        return self._plain() if is_near or not self._at_design_point else None

    def _only_line(self) -> Sweep:
        """Its crossings are solved exactly. Far out, the rough depth would misplace the rungs, and
        just beyond a turn of the sum it does not show that the next crossing is far out."""
        may_turn = not self.event.model.is_positive and self._depth > _MIDDLE
        aim = self._at_design_point if self._depth > _NEAR or may_turn else None
        if not aim or max(aim.depth, self._depth) <= _NEAR:
            aim = self._through_body
        return Sweep(self.event, self._gaussian(aim, self.dtype), 0.0, RATE)

    @cached_property
    def _ridges(self) -> Ridges:
        return Ridges(self.event, self.means)

    @cached_property
    def _at_design_point(self) -> Aim | None:
        model = self.event.model
        if self.event.is_convex:
            return Aim.at_design_point(model, -find_saddle(model, np.log(self.event.middle)).tilt)
        ridges = self._ridges
        return Aim.at_design_point(model, ridges.main.tilts[:, 0]) if ridges.is_reached else None

    def _fitted(self) -> Sweep | None:
        aim = self._at_design_point
        return self._sweep(self._gaussian(aim, self._aimed_dtype, fitted=True)) if aim else None

    def _fitted_if_lone(self) -> Sweep | None:
        return self._fitted() if self._ridges.is_lone else None

    def _skewed(self) -> Sweep | None:
        aim = self._at_design_point
        return self._sweep(SkewedLines(self.event, aim, self._aimed_dtype)) if aim else None

    def _for_ridges(self, place: int) -> LineEstimator | None:
        """The one in this place of the order that suits the rays."""
        mixed, plain, fitted = self._mixed, self._plain_with_targets, self._fitted_with_targets
        order: tuple[Build, ...] = mixed, plain, fitted
        if self._ridges.are_many:
            if (lead := self._ridges.lead) < _BROAD:
                order = plain, fitted
            else:
                order = (plain, mixed) if lead < _LED else (mixed, plain)
        return order[place]() if place < len(order) else None

    def _mixed(self) -> MixedLines | None:
        return MixedLines(self.event, self._ridges, self.dtype) if self._ridges.is_reached else None

    def _plain_with_targets(self) -> Sweep | None:
        """No plain draw lies on a boundary far out, so the rays' points stand in for them."""
        ridges = self._ridges
        if not ridges.is_reached:
            return None
        model, masses = self.event.model, ridges.mass_shares
        typical = ridges.covering_rays.shares[:, Strata.in_proportion(masses).slots]
        if ridges.are_many and ridges.lead < _LED:  # jumps raise the leaders, and lines the rest
            sizes = shares(model.nu)[:, None] + 1e-300
            most = _MOST_RISE * np.median(np.abs(typical) / sizes, axis=0) * sizes
            typical = np.minimum(typical, most)
        aim = Aim.through_body(model, typical, 0.0)
        # Lines are widened for the depth at which they cross, which jumps make less than a ray's.
        depth = max(float(masses @ ridges.points @ aim.direction), 0.0)
        return self._with_targets(aim._replace(depth=depth), fitted=False)

    def _fitted_with_targets(self) -> Sweep | None:
        aim = self._at_design_point
        return self._with_targets(aim, fitted=True) if aim and not self._ridges.is_lone else None

    def _with_targets(self, aim: Aim, fitted: bool) -> Sweep:
        """Lines with a jump for each ray."""
        targets = Targets(self._ridges.points, self._ridges.mass_shares)
        return self._sweep(self._gaussian(aim._replace(targets=targets), self.dtype, fitted))
