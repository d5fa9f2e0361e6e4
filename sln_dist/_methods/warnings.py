"""Tell the caller when an estimate falls short of what was asked for."""

import sys
import warnings
from collections.abc import Callable

import numpy as np

from .._estimate import AccuracyWarning
from .._inputs.options import MOST_SAMPLES, Options
from .._numerics.errors import UNRESOLVED, Values

_MOST_GROWTH = 100  # of a sample that has reached the work limit. More would take many minutes


def warn_if_short(
    values: Values, options: Options, opening: Callable[[np.ndarray], str] | None = None
) -> None:
    """Warn of the value whose error is the largest multiple of what rtol allows.

    `opening` is told which values fall short, and gives the start of the message.
    """
    ratio = float(np.fmax.reduce(values.error_ratio, axis=None, initial=0))
    if ratio * options.rtol > UNRESOLVED:
        problem = "No error can be vouched for: the event was not resolved."
    elif ratio > options.leeway and options.n is None:
        excess, loosest = ratio / options.leeway, options.rtol * options.leeway
        problem = f"The error is {excess:.3g} times what rtol={loosest:g} allows."
    else:
        return
    if opening:
        enough = min(np.inf if options.n else options.leeway, UNRESOLVED / options.rtol)
        problem = opening(values.error_ratio > enough) + problem
    worst = np.nanargmax(values.error_ratio)
    n, is_noisy = (
        np.broadcast_to(each, np.shape(values.error_ratio)).flat[worst]
        for each in (values.n, values.is_noisy)
    )
    warn(f"{problem} {_advice(ratio, int(n), bool(is_noisy), options)}", AccuracyWarning)


def _advice(ratio: float, n: int, is_noisy: bool, options: Options) -> str:
    """A fixed n has no target to miss, so it would silence a warning that it cannot cure."""
    if options.method not in ("auto", "sampling", "convolution"):
        return f"method={options.method!r} may not suit this point: try method='auto'."
    if options.n is not None:
        return "Raise n, or leave it out so that rtol sizes the run."
    if ratio * options.rtol > UNRESOLVED:
        return "Do not rely on this value, and ask for one less far out if that will do."
    looser = f"Raise rtol to {_rounded_up(ratio * options.rtol):g}"
    if not is_noisy:
        return f"Its cause is rounding or interpolation rather than too few samples. {looser}."
    if (growth := (ratio / options.leeway) ** 2) > _MOST_GROWTH or n * growth > MOST_SAMPLES:
        return f"That is far beyond the work limit. {looser}."
    larger = f"pass n={_rounded_up(n * growth):.0f} to go past the limit"
    return f"Sampling stopped at the work limit. {looser}, or {larger}."


def _rounded_up(number: float) -> float:
    """To one digit."""
    unit = 10 ** np.floor(np.log10(number))
    return float(np.ceil(number / unit) * unit)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the nearest frame outside this package, which is the user's own line."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("sln_dist."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
