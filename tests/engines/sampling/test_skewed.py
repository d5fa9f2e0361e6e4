"""Lines from a skewed law, for the left tail of volatile terms."""

import numpy as np

from sln_dist import sum_lognormal
from sln_dist._engines.sampling.event import Event
from sln_dist._engines.sampling.lines.gaussian import Aim
from sln_dist._engines.sampling.lines.skewed import SkewedLines
from sln_dist._model.saddle import find_saddle
from sln_dist._numerics.points import Stream


def test_single_precision_changes_a_weight_by_rounding_alone():
    """A larger change in each of many like terms would add up to a bias."""
    law = sum_lognormal(np.zeros(170), std=3.0, method="sampling")._law
    at = law.model.coordinate.thresholds(law.to_y(np.array([1500.0])))
    event = Event.of(law.model, at, "left")
    aim = Aim.at_design_point(event.model, -find_saddle(event.model, np.log(event.middle)).tilt)
    points = Stream((1,)).points(170, 0, 64)
    with np.errstate(all="ignore"):
        single, double = (
            SkewedLines(event, aim, dtype).sample(points)[0] for dtype in (np.float32, np.float64)
        )
        errors = (single - double)[np.isfinite(double)]
    rounding = np.finfo(np.float32).eps * 170  # the squares in a log-weight add up to about that
    assert np.quantile(np.abs(errors), 0.99) < 10 * rounding
