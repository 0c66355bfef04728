"""A live cash CDO's coverage ratios, as a trustee would report them between payment dates."""

from collections.abc import Iterator

from instruments.capabilities.cashflows import CoverageTest
from instruments.cdo.priorities import Priorities
from instruments.cdo.state import CdoState


def coverage(waterfall: Priorities, lane: CdoState) -> Iterator[CoverageTest]:
    """Give each test on today's pool and balances. Interest coverage is that of the period under way.

    A note with no over-collateralisation test has its par cover: the collateral and all cash, against 100%.
    """
    held = float((waterfall.collateral.par_value(lane).net + lane.principal_cash)[0])
    owed = lane.balance[0].cumsum()  # down to each note
    due = (lane.balance * waterfall.period_rates(lane))[0].cumsum()  # likewise, the period's interest
    earned = float(waterfall.collateral.interest(lane)[0])
    arrears = iter(lane.fee_arrears[0])
    tested = {rank for rule, rank in waterfall.steps if rule.step == "oc_test"}
    for rule, rank in waterfall.steps:
        if rule.step == "fee":
            earned -= waterfall.fee(rule, lane)[0] + next(arrears)
        if rank is None:
            continue
        last = waterfall.down_to(rank) - 1
        level = rule.level or 1.0
        for note in waterfall.ranks[rank]:
            if lane.balance[0, note] <= waterfall.rounding:
                continue
            name = waterfall.names[note]
            if rule.step == "oc_test":
                yield CoverageTest(name, "OC test", held, owed[last], level)
            elif rule.step == "ic_test" and due[last] > 0:
                yield CoverageTest(name, "IC test", earned, due[last], level)
            elif rule.step == "diversion_test" and lane.period[0] < waterfall.reinvestment_dates:
                yield CoverageTest(name, "diversion", held, owed[last], level)
            elif rule.step == "interest" and rank not in tested:
                yield CoverageTest(name, "par cover", held + (lane.interest_cash + lane.reserve_cash)[0], owed[last], 1)
