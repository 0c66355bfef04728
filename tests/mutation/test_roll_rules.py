"""When a position rolls and what it holds, on an invented contract that ends on the 20th of the month before delivery.

Every weekday is a business day. In 2021 the February, March and April contracts end on 20 January, 19 February and
19 March.
"""

from functools import cache

import numpy as np
import pytest

from instruments.futures.legs import Leg, Legs
from instruments.futures.rolling import RollSchedule
from instruments.futures.rules import Chain
from marketdata.dates.calendars import WEEKDAYS
from marketdata.dates.days import iso, to_day
from marketdata.errors import InputError
from marketdata.futures.specification import Specification
from strategies import rolls
from strategies.user_code import UserCode
from tests.mutation.one_date import near


def day(month_and_day):
    return to_day(f"2021-{month_and_day}")


def dates(days):
    return [iso(one)[5:] for one in days]


@cache
def commodity(root="X", months="FGHJKMNQUVXZ", last_day=20, months_before=1):
    expiry = {"months_before": months_before, "day": last_day}
    return Specification(name=root, root=root, size=1, unit="t", months=months, calendar="weekdays", expiry=expiry)


def leg(rank=1, ratio=1.0, **keys):
    return Leg(commodity(**keys), rank, ratio, 0.0)


def schedule(*legs, **rule):
    return RollSchedule(Legs(legs or [leg()]), rolls.build(rule, UserCode(None))[0])


def letters(contracts):
    return ["".join("FGHJKMNQUVXZ"[month % 12] for month in row) for row in contracts]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({}, ["01-13", "02-12"]),
        ({"days": 0}, ["01-20", "02-19"]),
        ({"rule": "before_expiry", "days": 2, "over_days": 3}, ["01-14", "01-15", "01-18", "02-15", "02-16", "02-17"]),
        ({"months": "HU"}, ["02-12"]),
        ({"rule": "cycle"}, ["01-07", "02-05"]),
        ({"rule": "cycle", "business_day": 1, "over_days": 2}, ["01-01", "01-04", "02-01", "02-02"]),
        ({"rule": "cycle", "months_before": 2, "months": "HU"}, ["01-07"]),
    ],
)
def test_a_rule_rolls_on_its_business_days(rule, expected):
    assert dates(schedule(**rule).days_between(day("01-01") - 1, day("02-28"))) == expected


def test_the_days_listed_are_after_the_first_and_up_to_the_last():
    assert dates(schedule().days_between(day("01-13"), day("02-12"))) == ["02-12"]


def test_a_roll_in_one_step_moves_every_leg_by_the_end_of_its_day():
    spread = schedule(leg(1, 2.0), leg(3, -1.0))
    rolled = spread.due(np.array([day("01-12"), day("01-13")]))
    contracts, shares = spread.legs(rolled)
    assert (letters(contracts), shares) == (["GJ", "HK"], near([[2, -1]]))
    assert letters(spread.traded(int(rolled[0]))) == ["GJ", "HK"]


def test_a_roll_in_four_steps_moves_a_quarter_each_day():
    spread = schedule(leg(1, 2.0), leg(2, -1.0), days=1, over_days=4)
    rolled = spread.due(np.array([day(one) for one in ("01-13", "01-14", "01-18", "01-19")]))
    contracts, shares = spread.legs(rolled)
    assert letters(contracts) == ["GHGH", "GHHJ", "GHHJ", "HJHJ"]
    assert shares == near([[2, -1, 0, 0], [1.5, -0.75, 0.5, -0.25], [0.5, -0.25, 1.5, -0.75], [2, -1, 0, 0]])
    assert [letters(spread.traded(int(steps))) for steps in rolled[2:]] == [["GH", "HJ"], ["HJ", "JK"]]


def test_a_later_rank_rolls_when_the_first_would():
    third = schedule(leg(3))
    assert dates(third.days_between(day("01-01"), day("02-28"))) == ["01-13", "02-12"]
    assert letters(third.legs(third.due(np.array([day("01-12")])))[0]) == ["J"]


def test_legs_roll_by_the_first_of_their_expiries_and_one_with_no_contract_in_a_month_stays():
    spread = schedule(leg(), leg(root="Y", months="HMUZ", last_day=10), days=0)
    days = spread.days_between(day("01-01"), day("03-31"))
    assert dates(days) == ["01-20", "02-10", "03-19"]
    assert letters(spread.legs(spread.due(days))[0]) == ["HH", "JM", "KM"]


def test_a_month_is_left_early_where_a_later_months_contract_ends_before_it():
    spread = schedule(leg(), leg(root="Y", months="HMUZ", last_day=15, months_before=2), days=0)
    assert dates(spread.days_between(day("01-01"), day("02-28"))) == ["01-15", "01-15"]


def test_rolls_that_overlap_are_refused():
    with pytest.raises(InputError, match="each roll must end before the next starts"):
        schedule(over_days=30).due(day("01-01"))


def test_a_roll_that_would_end_after_expiry_is_refused_if_the_position_lives_to_see_it():
    """The 13th to the 15th business days of January are the 19th to the 21st."""
    late = schedule(leg(2), leg(1), rule="cycle", business_day=13, over_days=3)
    with pytest.raises(InputError, match=r"out of XG2021 would end on 2021-01-21, after .* day, 2021-01-20"):
        late.days_between(day("01-01"), day("01-21"))
    assert dates(late.days_between(day("01-01"), day("01-20"))) == ["01-19", "01-20"]
    assert dates(late.days_between(day("01-21"), day("01-31"))) == []


def test_the_roll_that_is_refused_is_the_one_that_leaves_the_expired_contract():
    """The March contract of Y ends on 5 January. January's roll keeps it, and February's would leave it."""
    late = schedule(leg(), leg(root="Y", months="HMUZ", last_day=5, months_before=2), rule="cycle")
    with pytest.raises(InputError, match="out of YH2021 would end on 2021-02-05"):
        late.days_between(day("01-01"), day("02-28"))


@pytest.fixture
def users_rule(tmp_path):
    def build(body):
        (tmp_path / "mine.py").write_text(f"import numpy as np\nclass Mine:\n    {body}\n")
        return rolls.build({"rule": "mine.py:Mine"}, UserCode(tmp_path))[0]

    return build


def answering(expression):
    return f"def roll_days(self, chain): return {expression}"


def chain():
    return Chain(np.array([day("02-01"), day("03-01")]), np.array([day("01-20"), day("02-19")]), WEEKDAYS)


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        ("chain.expiries - 3", [["01-15"], ["02-16"]]),  # 17 January is a Sunday
        ("chain.calendar.advance(chain.deliveries, -10).astype('M8[D]')", [["01-18"], ["02-15"]]),
        ("chain.expiries[:, None] - [1, 0]", [["01-19", "01-20"], ["02-18", "02-19"]]),
        ("np.subtract(chain.expiries, 1, out=chain.expiries)", [["01-19"], ["02-18"]]),
    ],
)
def test_a_users_days_move_back_to_business_days_and_leave_the_chain_alone(users_rule, answer, expected):
    given = chain()
    assert [dates(row) for row in users_rule(answering(answer)).roll_days(given)] == expected
    assert dates(given.expiries) == ["01-20", "02-19"]


def test_a_users_rule_may_name_its_months(users_rule):
    assert users_rule(answering("0")).months is None
    assert users_rule("months = 'hu'\n    " + answering("0")).months == "HU"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("pass", r"strategy\.roll\.rule: .*Mine needs a method"),
        (answering("1 / 0"), "Mine, line 3: ZeroDivisionError"),
        (answering("chain.expiries * 1.0"), "Mine must give a day"),
        (answering("chain.expiries[:1]"), "Mine must give a day"),
        (answering("chain.expiries[:, None, None]"), "Mine must give a day"),
        (answering("np.zeros((2, 0), int)"), "Mine must give a day"),
    ],
)
def test_a_users_rule_that_gives_no_day_for_each_contract_is_refused(users_rule, body, message):
    with pytest.raises(InputError, match=message):
        users_rule(body).roll_days(chain())
