"""Which estimators are worth a pilot run at a threshold, in order of promise."""

from collections.abc import Callable, Iterator
from functools import partial

from .._driver import Driver
from .._model import Model
from .._typing import Tail
from .base import Estimator
from .line import Line, MainLine
from .mixture import MixedLines
from .routes import find_routes
from .saddle import find_saddle
from .sequential import Sequential, Tilted
from .skewed import SkewedLine
from .stratified import Stratified

# A way to build an estimator, and its price: it is tried only if the best one so far needs
# more than this many pilots' worth of work.
Candidate = tuple[Callable[[], Estimator], float]


def candidates(
    method: str, model: Model, log_x: float, tail: Tail, pilot: Driver
) -> Iterator[Candidate]:
    """The estimators of a method. `tail` is the side of the median on which log_x lies."""
    if method == "sequential":
        yield partial(Sequential, model, log_x), 0
    elif method == "tilted":
        yield partial(Tilted, model, log_x), 0
    elif method == "stratified":
        yield partial(Stratified, model, log_x, pilot), 0
    elif tail == "left":
        yield from _left_lines(model, log_x)
        if method == "auto":
            yield partial(Tilted, model, log_x), 100
    else:
        atlas = find_routes(model, log_x)
        if atlas.unreached(1e6) < 1e-3:
            yield partial(MainLine, model, log_x, atlas), 0
        if len(atlas.side):
            yield partial(MixedLines, model, log_x, atlas.main + atlas.side), 6
        if atlas.main.t[0] < 2:  # in the body, the complement of the left tail can be as good
            yield from ((build, 20) for build, _ in _left_lines(model, log_x))


def samplers(model: Model, log_x: float, tail: Tail) -> Iterator[Candidate]:
    """Estimators whose draws cover this very tail, with even its rare routes."""
    if tail == "left":
        yield from _left_lines(model, log_x)
        yield partial(Tilted, model, log_x), 100
        return
    atlas = find_routes(model, log_x)
    if atlas.unreached(4096) < 1e-6:
        yield partial(MainLine, model, log_x, atlas), 0
    if len(atlas.side):
        yield partial(MixedLines, model, log_x, atlas.main + atlas.side), 6


def _left_lines(model: Model, log_x: float) -> Iterator[Candidate]:
    pull = find_saddle(model, log_x).pull
    yield partial(Line, model, log_x, "left", pull), 0
    if model.rank == model.size:
        yield partial(SkewedLine, model, log_x, pull), 3
