import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from marketdata.dates.calendars import calendar
from marketdata.dates.daycounts import day_count
from marketdata.dates.days import iso, to_date, to_day
from marketdata.dates.periods import Period
from marketdata.dates.schedules import date_range, payment_days
from marketdata.errors import InputError

DAYS = st.integers(to_day("2002-01-01"), to_day("2019-12-31"))
MONTH_ENDS = st.sampled_from(
    [to_day(d) for d in ("2004-01-31", "2004-02-29", "2005-02-28", "2006-03-30", "2006-08-31")]
)


def quantlib(day):
    return ql.Date.from_date(to_date(day))


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("us", ql.UnitedStates(ql.UnitedStates.Settlement)),
        ("uk", ql.UnitedKingdom()),
        ("target", ql.TARGET()),
        ("nyse", ql.UnitedStates(ql.UnitedStates.NYSE)),
    ],
)
def test_business_days_agree_with_quantlib(name, peer):
    days = np.arange(to_day("2002-01-01"), to_day("2020-01-01"))
    ours = calendar(name).is_open(days)
    assert [iso(d) for d, is_open in zip(days, ours, strict=True) if is_open != peer.isBusinessDay(quantlib(d))] == []


@given(DAYS | MONTH_ENDS, DAYS | MONTH_ENDS)
def test_day_counts_agree_with_quantlib(first, second):
    start, end = sorted((first, second))
    peers = {
        "act/360": ql.Actual360(),
        "act/365": ql.Actual365Fixed(),
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "30e/360": ql.Thirty360(ql.Thirty360.European),
    }
    for name, peer in peers.items():
        assert day_count(name)(start, end) == pytest.approx(
            peer.yearFraction(quantlib(start), quantlib(end)), abs=1e-14
        )


@given(DAYS | MONTH_ENDS, st.sampled_from([12, 20, 63]))
def test_payment_days_agree_with_quantlib_short_last_period_included(start, months):
    first, rule = quantlib(start), ql.ModifiedFollowing
    last = first + ql.Period(months, ql.Months)
    peer = ql.Schedule(first, last, ql.Period("3m"), ql.TARGET(), rule, rule, ql.DateGeneration.Forward, False)
    ours = payment_days(np.array([start]), Period(months, "m"), Period(3, "m"), calendar("target"))[0]
    assert [iso(day) for day in ours] == [date.ISO() for date in list(peer)[1:]]


def test_a_range_of_month_ends_does_not_drift_and_stays_on_weekdays():
    days = date_range(to_day("2009-01-31"), to_day("2009-05-31"), Period.parse("1m"))
    assert [iso(day) for day in days] == ["2009-02-02", "2009-02-27", "2009-03-31", "2009-04-30", "2009-05-29"]


@pytest.mark.parametrize(("text", "written"), [("5.25y", "63m"), (" 12M", "1y"), ("2w", "2w")])
def test_periods_are_read_as_the_market_writes_them(text, written):
    assert str(Period.parse(text)) == written


@pytest.mark.parametrize("text", ["0d", "1.5d", "ten years", "-1y", "5", "101y"])
def test_a_bad_period_is_refused(text):
    with pytest.raises(InputError, match=text):
        Period.parse(text)


@pytest.mark.parametrize("text", ["03/07/2006", "2006-02-30", "0001-01-01", 2006])
def test_a_date_is_never_guessed(text):
    with pytest.raises(InputError, match=str(text)):
        to_day(text)
