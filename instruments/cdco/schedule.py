"""Premium periods under each convention. A row has the issue date, and then the end of each period.

The last period ends on its own date, as a credit swap's protection and premium do. Only its payment moves.
"""

import datetime as dt

import numpy as np

from instruments.cdco.terms import CdcoTerms
from marketdata.arrays import Ints
from marketdata.dates.calendars import calendar
from marketdata.dates.credit_swaps import period_ends, standard_maturity
from marketdata.dates.days import CALENDAR_YEAR, Day, iso, to_day
from marketdata.dates.periods import MAX_YEARS, Period
from marketdata.dates.schedules import payment_days
from marketdata.errors import InputError


def paper_period_days(terms: CdcoTerms, issues: Ints) -> Ints:
    """Periods run on from the issue, or back from a fixed maturity date."""
    holidays = calendar(terms.calendar)
    # A premium that is paid continuously is still discounted quarter by quarter.
    every = terms.premium_every if isinstance(terms.premium_every, Period) else Period(3, "m")
    if isinstance(terms.maturity, Period):
        coupon_days = payment_days(issues, terms.maturity, every, holidays)[:, :-1]
        return np.column_stack([issues, coupon_days, terms.maturity.after(issues)])
    end = _checked_end(terms.maturity, issues)
    years = (end - int(issues.min())) / CALENDAR_YEAR
    periods_back = np.arange(int(years / every.years) + 2)[::-1]
    ends = holidays.adjust(every.after(end, -periods_back))
    ends[-1] = end
    return np.column_stack([issues, np.maximum(ends, issues[:, None])])


def isda_period_days(terms: CdcoTerms, issues: Ints) -> Ints:
    """Periods end on the standard coupon dates, and a tenor ends on its standard maturity."""
    if isinstance(terms.maturity, Period):
        ends = standard_maturity(issues, terms.maturity)
    else:
        ends = np.full(len(issues), _checked_end(terms.maturity, issues))
    return period_ends(issues, ends, calendar(terms.calendar))


def _checked_end(maturity: dt.date, issues: Ints) -> Day:
    end = to_day(maturity)
    too_long = (end - int(issues.min())) / CALENDAR_YEAR > MAX_YEARS
    if too_long or issues.max() >= end:
        issue = issues.min() if too_long else issues.max()
        raise InputError(f"terms.maturity, {maturity}, must be after {iso(issue)} and within {MAX_YEARS} years of it.")
    return end
