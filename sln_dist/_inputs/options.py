"""Check the options that say how a distribution is estimated."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Literal, TypedDict, get_args

import numpy as np

Method = Literal["auto", "sampling", "convolution", "sequential", "tilted", "stratified"]
METHODS = get_args(Method)
DEFAULTS: dict[str, Any] = {
    "rtol": None,
    "method": "auto",
    "n": None,
    "qmc": True,
    "seed": None,
    "workers": None,
    "progress": False,
}
USUAL_RTOL, USUAL_LEEWAY = 1e-3, 10.0  # for rtol=None, which so settles for 1% at most
MOST_SAMPLES = 10**10  # hours of one core for each run, even on a small model
_DEFAULT_ENTROPY = 0x243F6A8885A308D313198A2E03707344  # the first 128 bits of the fraction of pi

_SeedObject = np.random.SeedSequence | np.random.Generator | np.random.RandomState
Seed = int | _SeedObject | None
Workers = int | Callable[..., Any] | None


class OptionKeywords(TypedDict, total=False):
    """For ``**options: Unpack[OptionKeywords]``, which editors complete and check by name."""

    rtol: float | None
    method: Method
    n: int | None
    qmc: bool
    seed: Seed
    workers: Workers
    progress: bool


@dataclass(frozen=True)
class Options:
    """The options of `sum_lognormal`, with `entropy`, the integer that seeds its estimates."""

    rtol: float  # that runs aim for
    method: str
    n: int | None
    qmc: bool
    seed: Seed
    workers: Workers
    progress: bool
    entropy: int
    leeway: float = 1.0  # the multiple of rtol that a run settles for, where rtol would take long
    patience: float = 1.0  # the share of the usual wait for rtol. A mixture's members divide it

    @property
    def settled(self) -> "Options":
        """With the loosest target that the leeway allows."""
        return replace(self, rtol=self.rtol * self.leeway, leeway=1.0)

    @property
    def keywords(self) -> dict[str, Any]:
        """As a user would give them."""
        given = {name: getattr(self, name) for name in DEFAULTS}
        return given if self.leeway == 1 else given | {"rtol": None}

    @property
    def stated(self) -> list[str]:
        """For a `repr`: those that bear on the values, and are not the defaults."""
        given, names = self.keywords, ("rtol", "method", "n", "qmc")
        return [f"{name}={given[name]!r}" for name in names if given[name] != DEFAULTS[name]]


def parse_options(**given: Any) -> Options:
    """Check the options, and fill in the rest. A generator as `seed` is drawn from once, here."""
    if unknown := sorted(given.keys() - DEFAULTS.keys()):
        raise TypeError(f"Unknown option {unknown[0]!r}. The options are {', '.join(DEFAULTS)}.")
    rtol, method, n, qmc, seed, workers, progress = (DEFAULTS | given).values()

    def require(holds: Any, name: str, value: Any, expected: str) -> None:
        if not holds:
            raise ValueError(f"{name} must be {expected}; got {value!r}.")

    rtol, leeway = (USUAL_RTOL, USUAL_LEEWAY) if rtol is None else (rtol, 1.0)
    is_share = isinstance(rtol, Real) and 0 < float(rtol) < 1
    require(is_share, "rtol", rtol, "above 0 and below 1, or None")
    require(isinstance(method, str) and method in METHODS, "method", method, f"one of {METHODS}")
    if n is not None:
        whole = isinstance(n, Real) and n <= MOST_SAMPLES and float(n).is_integer()
        expected = f"None or a whole number from 2 to {MOST_SAMPLES:,}"
        require(whole and n >= 2, "n", n, expected)
        n = int(n)
    for name, flag in (("qmc", qmc), ("progress", progress)):
        require(isinstance(flag, bool | np.bool_), name, flag, "True or False")
    if not (workers is None or callable(workers)):
        require(
            _is_integer(workers) and (workers > 0 or workers == -1),
            "workers",
            workers,
            "None, a positive integer, -1 for every core, or a map-like callable",
        )
        workers = int(workers)
    if not (seed is None or isinstance(seed, _SeedObject)):
        require(
            _is_integer(seed) and seed >= 0,
            "seed",
            seed,
            "None, a non-negative integer, or a NumPy SeedSequence, Generator or RandomState",
        )
        seed = int(seed)
    return Options(
        float(rtol), method, n, bool(qmc), seed, workers, bool(progress), _entropy(seed), leeway
    )


def _is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _entropy(seed: Seed) -> int:
    if seed is None:
        return _DEFAULT_ENTROPY
    if isinstance(seed, int | np.random.SeedSequence):
        seed = np.random.default_rng(seed)  # reads a SeedSequence without changing it
    return int.from_bytes(seed.bytes(16), "little")
