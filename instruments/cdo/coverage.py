"""A live cash CDO's coverage ratios, as a trustee would report them between payment dates."""

from collections.abc import Iterator

from instruments.cdo.state import CdoState
from instruments.cdo.waterfall import Waterfall
from instruments.contract import Headroom


def coverage(waterfall: Waterfall, lane: CdoState) -> Iterator[Headroom]:
    """Give each test on today's pool and balances. Interest coverage is that of the period under way.

    A note with no over-collateralisation test has its par cover: the collateral and all cash, against 100%.
    """
    held = float((waterfall.collateral(lane) + lane.principal_cash)[0])
    owed, due = lane.balance[0].cumsum(), (lane.balance * waterfall.period_rates(lane))[0].cumsum()
    performing, defaulted = lane.holdings[:, :, :-1].sum(axis=2), lane.holdings[:, :, -1]
    earned = waterfall.kinds.collect(performing, defaulted, lane.recovered, lane.period + 1, lane.growth).interest.sum()
    tested = {note for rule, note in waterfall.steps if rule.step == "oc_test"}
    for rule, note in waterfall.steps:
        if rule.step == "fee":
            earned -= waterfall.fee(rule, lane)[0] + lane.fee_arrears[0, waterfall.fees.index(rule)]
        if note is None or lane.balance[0, note] <= waterfall.rounding:
            continue
        name = waterfall.names[note]
        if rule.step == "oc_test":
            yield Headroom(name, "OC test", held / owed[note], rule.level or 1.0)
        elif rule.step == "ic_test" and due[note] > 0:
            yield Headroom(name, "IC test", earned / due[note], rule.level or 1.0)
        elif rule.step == "interest" and note not in tested:
            yield Headroom(name, "par cover", (held + (lane.interest_cash + lane.reserve_cash)[0]) / owed[note], 1.0)
