import numpy as np
import pandas as pd
import pytest

from marketdata.contract_codes import find_code, write_code
from marketdata.dates.days import as_dates, iso, to_day
from marketdata.errors import InputError
from marketdata.futures.catalogue import catalogue
from marketdata.futures.specification import Specification
from marketdata.sections import parse

JULY_2012 = (2012 - 1970) * 12 + 6


def spec(table):
    return parse(Specification, table, "commodity")


def own(**expiry):
    return spec({"name": "own", "root": "X", "size": 1, "unit": "t", "expiry": expiry})


def last_day(commodity, code):
    return iso(commodity.expiries(np.array(commodity.contract(code))))


@pytest.mark.parametrize("code", ["CLN2012", "CLN12", "2012N", "N12", "cln12", " CL N12 ", "CL2012N", "wti_2012n"])
def test_a_contract_is_read_as_people_write_it(code):
    assert spec("wti").contract(code) == JULY_2012


def test_a_root_that_ends_in_a_month_letter_is_kept_whole():
    assert find_code("HGH12") == ("HG", JULY_2012 - 4)
    assert write_code(*find_code("ngz99")) == "NGZ1999"


@pytest.mark.parametrize(
    ("commodity", "code", "message"),
    [
        ("wti", "CLN2", "not a contract code"),
        ("wti", "CLA2012", "not a contract code"),
        ("wti", "HGN2012", "not a wti contract"),
        ("corn", "2012F", "delivers in the months HKNUZ"),
    ],
)
def test_a_wrong_code_is_refused(commodity, code, message):
    with pytest.raises(InputError, match=message):
        spec(commodity).contract(code)


def test_a_point_of_price_is_worth_the_exchanges_amount():
    assert [spec(name).multiplier for name in ("wti", "HG", "Corn")] == [1000, 250, 50]
    dollars = {"natural gas": 10_000, "RBOB": 42_000, "heating-oil": 42_000, "gold": 100, "silver": 5000, "sugar": 1120}
    assert {name: spec(name).multiplier for name in dollars} == dollars


@pytest.mark.parametrize(
    ("commodity", "code", "day"),
    [
        ("wti", "2012N", "2012-06-20"),
        ("wti", "2013N", "2013-06-20"),
        ("wti", "2020K", "2020-04-21"),  # the 25th is a Saturday
        ("wti", "2011Z", "2011-11-18"),  # the 25th is the day after Thanksgiving
        ("corn", "2012N", "2012-07-13"),
        ("corn", "2013N", "2013-07-12"),
        ("corn", "1995H", "1995-03-22"),  # seven business days before Friday the 31st
        ("copper", "2012N", "2012-07-27"),
        ("brent", "2015N", "2015-06-15"),  # the business day before 16 June, which is 15 days before July
        ("brent", "2016J", "2016-02-29"),  # from March 2016, the end of the second month before
        ("brent", "2031G", "2030-12-30"),  # not New Year's Eve
        ("natural_gas", "2029N", "2029-06-27"),
        ("gasoline", "2012N", "2012-06-29"),  # the 30th is a Saturday
        ("heating_oil", "2013J", "2013-03-28"),  # the 29th is Good Friday
        ("gold", "2012Z", "2012-12-27"),  # December's last business days are the 27th, 28th and 31st
        ("silver", "2013H", "2013-03-26"),  # March's are the 26th, 27th and 28th
        ("soybeans", "2021X", "2021-11-12"),  # the 14th is a Sunday
        ("sugar", "2021H", "2021-02-26"),
    ],
)
def test_last_trading_days(commodity, code, day):
    assert last_day(spec(commodity), code) == day


def test_a_rule_can_count_from_a_weekday():
    assert last_day(own(day=15, weekday="wed", business_days_before=2), "2014H") == "2014-03-17"


def test_a_stated_last_day_replaces_the_rules_for_that_contract_alone():
    changed = spec({"name": "wti", "last_trading_days": {"CLN12": "2012-06-19"}})
    assert [last_day(changed, code) for code in ("2012N", "2013N")] == ["2012-06-19", "2013-06-20"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("coper", "Did you mean 'copper'"),
        ({"name": "cocoa"}, "commodity.size: is required"),
        ({"name": "wti", "last_trading_days": {"2012N": "2012-08-01"}}, "ending after the one before"),
        ({"name": "corn", "active_months": "FN"}, "not all listed"),
    ],
)
def test_a_bad_specification_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        spec(table)


@pytest.mark.parametrize(
    ("ticker", "commodity"),
    [
        *((root, root) for root in ("CL", "NG", "RB", "HO", "LCO", "GC", "SI")),
        ("GC", "copper"),  # the table has no COMEX copper, which ends by gold's rule
    ],
)
def test_the_rules_give_the_real_expiry_table(reference, ticker, commodity):
    table = pd.read_csv(reference / "raw" / "rtl_expiry_table.csv").query("`tick.prefix` == @ticker")
    months = table["First.Delivery"].to_numpy("datetime64[M]").astype(int)
    if ticker == "LCO":  # its rows are consecutive contracts, but from 2016 their delivery dates are not theirs
        months = months[0] + np.arange(len(months))
    assert len(table) >= 20
    assert as_dates(spec(commodity).expiries(months)).astype(str).tolist() == table["Last.Trade"].tolist()


def test_a_whole_table_under_a_built_in_name_takes_none_of_its_keys():
    paris = spec({"name": "wheat", "root": "EBM", "size": 50, "unit": "t", "expiry": {"day": 10}})
    assert (paris.multiplier, len(paris.months), paris.unchecked) == (50, 12, False)
    assert spec({"name": "wheat", "size": 1000}).multiplier == 10


def test_a_deals_last_trading_day_joins_the_built_in_exceptions():
    gas = spec({"name": "Natural Gas", "last_trading_days": {"2013F": "2012-12-26"}})
    assert [last_day(gas, code) for code in ("2012X", "2013F")] == [last_day(spec("NG"), "2012X"), "2012-12-26"]


def test_the_rules_that_could_not_be_checked_are_marked():
    assert [name for name in catalogue() if spec(name).unchecked] == ["wheat", "soybeans", "sugar"]


@pytest.mark.parametrize(("commodity", "expired"), [("wti", 67), ("copper", 33), ("corn", 28)])
def test_each_real_contract_has_its_last_price_on_its_last_trading_day(reference, commodity, expired):
    last, rules = pd.read_csv(reference / "clean" / "futures.csv").groupby("contract")["date"].max(), spec(commodity)
    ended = last[last.index.str.startswith(rules.root) & (last < last.max())]
    ruled = {code: last_day(rules, code) for code in ended.index}
    ruled = {code: day for code, day in ruled.items() if day < last.max()}
    assert len(ruled) == expired
    assert ruled == ended[list(ruled)].to_dict()


def test_corns_old_rule_is_marked_unconfirmed_and_gives_way_to_a_deals_own():
    assert "unconfirmed" in spec("corn").doubts(to_day("1999-06-01"))[0].text
    assert spec("corn").doubts(to_day("2001-01-02")) == []
    assert last_day(spec({"name": "corn", "expiry": {"day": 14}}), "1995H") == "1995-03-14"
