"""The sum as a `Law`: the folders that build on `Sum` supply the rest of that interface."""

from ._draws import user_units, within
from ._law import summaries
from ._law.sum import Sum
from ._law.within import RangedSum
from ._risk import contributions, scenario, shortfall


class SumLaw(Sum):
    statistic = summaries.statistic
    moment = summaries.moment
    expect = summaries.expect
    entropy = summaries.entropy
    stop_loss = shortfall.stop_loss
    expected_shortfall = shortfall.expected_shortfall
    components = contributions.components
    contributions = contributions.contributions
    most_likely_logs = scenario.most_likely_logs
    draws = user_units.sums
    scenarios = user_units.scenarios


class RangedLaw(RangedSum, SumLaw):
    most_likely_logs = within.most_likely_logs
    draws = within.sums
    scenarios = within.scenarios
