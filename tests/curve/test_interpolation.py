"""The polynomial through a run's estimates, and what it says of its own misfit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_ndtr

from sln_dist._curve.interpolation import Places, interpolated, misfits, probits_of
from sln_dist._curve.span import Ramp, Span
from sln_dist._engines.interface import TailEstimates
from sln_dist._numerics.chebyshev import GRID
from sln_dist._numerics.errors import mean_of, stderr

pytestmark = pytest.mark.usefixtures("as_in_a_method")
SPAN = Span(-3.0, 1.0, (Ramp(-3, -2.5), Ramp(1, 0.5)))
Y = SPAN.points(GRID)


def fitted(probit, span=SPAN, size=13, noise=0.0, tail="left"):
    """The piece, its counted and its sure misfit. The noise is independent between nodes."""
    places = Places.of(span, size)
    logs = log_ndtr(probit(span.points(places.t)) * (1 if tail == "left" else -1))
    replicates = logs[:, None] + noise * np.random.default_rng(0).normal(size=(len(logs), 32))
    found = TailEstimates(tail, mean_of(replicates), 0 * logs, 32, "sampling")
    piece = interpolated(span, places, found, probits := probits_of(found))
    return piece, *misfits(piece, places, found, probits)


@pytest.mark.parametrize("tail", ["left", "right"])
def test_a_cubic_comes_back_from_either_tail(tail):
    cubic = np.polynomial.Polynomial([0.1, 1, 0.05, 0.02])
    piece, counted, _ = fitted(cubic, tail=tail)
    assert_allclose(piece.probits, cubic(Y), atol=1e-12)
    assert_allclose(piece.on_grid[1][:, 0], cubic.deriv()(Y), atol=1e-10)
    assert counted.level < 1e-12


@pytest.mark.parametrize("width", [2, 0.7, 0.3])
def test_the_misfit_covers_a_bend_without_overstating_it(width):
    def probit(y):
        return y + np.hypot(y + 0.6, width) / 2

    piece, counted, sure = fitted(probit)
    miss = np.abs(piece.probits - probit(Y)).max()
    assert miss / 2 < counted.level < 100 * miss
    assert sure.level == pytest.approx(counted.level)


def test_noise_is_an_error_and_no_sure_misfit():
    piece, _, sure = fitted(lambda y: y, noise=1e-2)
    assert sure.level == 0
    assert (np.abs(piece.probits - Y) < 5 * stderr(piece.on_grid[0])).all()


def test_a_probe_sees_a_cusp_at_a_seam_that_no_node_does():
    def probit(y):
        return y + 1e-3 * np.exp((y - 1) / 0.003) - 1e-3 * (y == 1)

    with_seam = Span(-3.0, 1.0, SPAN.ramps[:1])
    assert fitted(probit)[1].level < 1e-10
    assert fitted(probit, with_seam)[1].slope[-1] > 1e-8
