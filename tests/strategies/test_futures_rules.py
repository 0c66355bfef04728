import numpy as np
import pytest

import backtest
from tests.invented_futures import DAYS, noisy, rolling_future, rolling_spread, strip

ISSUE = "2011-01-03"


def rolls(**rule):
    events = backtest.run(rolling_future(maturity="2m", strategy__roll=rule), strip(), issue=ISSUE).events
    return [(f"{row.date:%m-%d}", row.detail[-7:]) for row in events.itertuples() if row.event == "roll"]


def held(position, data):
    return backtest.run(position, data, issue=ISSUE).nav.set_index("date").iloc[:-1]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({}, [("01-12", "CLH2011"), ("02-14", "CLJ2011")]),  # 17 January and 21 February are holidays
        ({"days": 0}, [("01-20", "CLH2011"), ("02-22", "CLJ2011")]),
        ({"days": 1, "over_days": 2, "months": "GM"}, [("01-18", "CLM2011"), ("01-19", "CLM2011")]),
        ({"rule": "cycle"}, [("01-07", "CLH2011"), ("02-07", "CLJ2011")]),
        ({"rule": "cycle", "months_before": 2, "business_day": 4}, [("01-06", "CLJ2011"), ("02-04", "CLK2011")]),
    ],
)
def test_a_roll_rule_trades_on_its_business_days(rule, expected):
    assert rolls(**rule) == expected


def test_rolls_that_would_overlap_are_refused():
    with pytest.raises(backtest.InputError, match="each roll must end before the next starts"):
        rolls(over_days=30)


def test_fixed_exposure_keeps_the_value_of_the_contract_held():
    nav = held(rolling_future(strategy__position={"rule": "exposure", "exposure": -5e5}), noisy()).loc[DAYS[:100]]
    assert (nav["lots"] * nav["price"] * 1000).to_numpy() == pytest.approx(-5e5)


def test_a_band_and_whole_lots_leave_small_differences_alone():
    spot = np.where(DAYS < "2011-01-05", 100.0, np.where(DAYS < "2011-01-07", 95.0, 70.0))
    position = rolling_future(whole_lots=True, strategy__position={"rule": "exposure", "band": 0.1})
    assert held(position, strip(spot, 0.02))["lots"][:6].tolist() == [10, 10, 10, 10, 14, 14]


def test_fixed_exposure_keeps_its_lots_through_a_negative_price():
    prices = strip(100.0, 0.02)
    prices.loc["2011-01-05", "CLG2011"] = -1
    assert held(rolling_future(strategy__position__rule="exposure"), prices)["lots"].to_numpy() == pytest.approx(10)


@pytest.mark.parametrize("position", [rolling_future, rolling_spread])
def test_the_carry_signal_trades_at_the_next_price(position):
    """The carry is 8% up to 4 January, then 1%, and -7% from Friday the 14th. Monday the 17th is a holiday."""
    convenience = np.where(DAYS <= "2011-01-04", 0.10, np.where(DAYS < "2011-01-14", 0.03, -0.05))
    rule = {"rule": "carry", "lots": 2, "threshold": 0.02}
    lots = held(position(strategy__position=rule), strip(convenience=convenience))["lots"]
    assert lots["2011-01-03":"2011-01-06"].tolist() == [0, 2, 2, 0]
    assert lots["2011-01-14":"2011-01-18"].tolist() == [0, 0, -2]


def test_no_number_of_lots_gives_a_worth_to_a_spread_of_zero():
    with pytest.raises(backtest.InputError, match="on 2011-01-03: the price is zero"):
        held(rolling_spread(strategy__position__rule="worth"), strip(convenience=0.02))


RULES = """
class Counting:
    memory_slots = 1

    def __init__(self, size):
        self.size = size

    def target(self, position):
        position.memory = position.memory + self.size
        return position.memory[:, 0]


class TenDays:
    def roll_days(self, chain):
        return chain.expiries - 10


class Broken:
    def target(self, position):
        return float("nan")
"""


def test_a_users_rules_load_from_a_file(tmp_path):
    (path := tmp_path / "mine.py").write_text(RULES)
    counting = rolling_future(strategy__position={"rule": f"{path}:Counting", "size": 2})
    assert held(counting, strip())["lots"][:4].tolist() == [0, 2, 4, 6]
    assert rolls(rule=f"{path}:TenDays") == [("01-10", "CLH2011"), ("02-11", "CLJ2011")]
    with pytest.raises(backtest.InputError, match="Broken gave lots that are not a finite number"):
        held(rolling_future(strategy__position__rule=f"{path}:Broken"), strip())
