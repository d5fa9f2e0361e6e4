"""A run that grows in stages until it is accurate enough."""

from collections.abc import Callable

from .driver import Driver, Integrand, Tally

PILOT = 128  # points of each replicate in the first stage
WORK_LIMIT = 2.5e10  # for all of a cell's bands at one point, in the units of `Integrand.cost`
RATE = 0.55  # errors are assumed to fall as n to this power, a little faster than at random
# The longest stage that may be more than twice the last. A prediction can be far too high, and
# beyond this a look at the error costs little next to the points that it may save.
_LONGEST_LEAP = 512
# Times the size that is predicted, before it is rounded down to a stage. Long runs predict well.
_ROOM, _LONG_ROOM = 1.5, 1.2
_HALF_STAGES = 1024  # from which a run is long enough for a stage between two powers of 2 to pay
PATIENCE = 0.04  # of the work limit, or about a second. A run with a leeway spends no more on rtol
_HOPELESS = 100  # times the work limit. Such a run stops early, so as not to keep the caller


class Run:
    """Tallies of the first points of each replicate, kept as they grow.

    A tally is the same whichever others were asked for before it.
    """

    def __init__(
        self, integrand: Integrand, driver: Driver, rate: float = RATE, pilot: int = PILOT
    ) -> None:
        self._integrand, self._driver, self.rate, self.pilot = integrand, driver, rate, pilot
        self._tallies: dict[int, Tally] = {}

    def work(self, count: float) -> float:
        """That of a run to this count, as a share of the work limit."""
        return count * self._integrand.cost * self._driver.stream.replicates / WORK_LIMIT

    def tally(self, count: int) -> Tally:
        if count not in self._tallies:
            done = _stage_up_to(count - 1) if count > self.pilot else 0
            rest = self._driver.run(self._integrand, done, count)
            self._tallies[count] = self.tally(done) + rest if done else rest
        return self._tallies[count]

    def next_count(self, count: int, error_ratio: float, allowance: float = 1.0) -> int | None:
        """The stage after one with this error over its target; None if done, or at the limit.

        Each is sized from the one before, with room to spare, so a run seldom ends just because
        its error looked small. The run may take the `allowance`, a share of the work limit.
        """
        wanted = count * min(error_ratio, 1e6) ** (1 / self.rate)
        limit = allowance / self.work(1)
        if wanted > _HOPELESS * limit:
            limit /= 64
        if error_ratio <= 1 or count >= limit:
            return None
        is_long = self.work(count) > PATIENCE / 2 and count >= _HALF_STAGES
        wanted = max(_LONG_ROOM * wanted, 1.5 * count) if is_long else _ROOM * wanted
        following = _stage_up_to(int(min(wanted, max(2 * count, _LONGEST_LEAP), limit)))
        following = following if following > count else 2 * count
        return following if following <= limit else None

    def size(self, error_ratio: Callable[[int], float], leeway: float = 1.0) -> int:
        """The count at which the stages end. A long run settles for `leeway` times its target."""
        count = self.pilot
        while True:
            if would_take_long(self.work(count), ratio := error_ratio(count), PATIENCE):
                ratio /= leeway
            if not (following := self.next_count(count, ratio)):
                return count
            count = following


def would_take_long(work: float, error_ratio: float, patience: float, rate: float = RATE) -> bool:
    """Whether a run with this much work behind it will need more than `patience` in all."""
    return work * min(max(error_ratio, 1), 1e6) ** (1 / rate) > patience


def _stage_up_to(count: int) -> int:
    """The largest 2^k or 3 · 2^k within the count. Sobol' points are most even in such numbers."""
    power = 1 << count.bit_length() - 1
    return 3 * power // 2 if power >= _HALF_STAGES and 2 * count >= 3 * power else power
