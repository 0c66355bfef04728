"""A CDCO's premium periods."""

import numpy as np

from instruments.cdco.terms import CdcoTerms
from marketdata.arrays import Ints
from marketdata.dates.calendars import calendar
from marketdata.dates.days import CALENDAR_YEAR, iso, to_day
from marketdata.dates.periods import MAX_YEARS, Period
from marketdata.dates.schedules import payment_days
from marketdata.errors import InputError


def period_days(terms: CdcoTerms, issues: Ints) -> Ints:
    """Periods run on from the issue, or back from a fixed maturity date.

    The last ends on its own date, as a credit swap's protection and premium do. Only its payment moves.
    """
    term, every, holidays = terms.maturity, terms.premium_every, calendar(terms.calendar)
    every = Period(3, "m") if isinstance(every, str) else every
    if isinstance(term, Period):
        return np.column_stack([issues, payment_days(issues, term, every, holidays)[:, :-1], term.after(issues)])
    end = to_day(term)
    years = (end - int(issues.min())) / CALENDAR_YEAR
    if years > MAX_YEARS or issues.max() >= end:
        issue = issues.min() if years > MAX_YEARS else issues.max()
        raise InputError(f"terms.maturity, {term}, must be after {iso(issue)} and within {MAX_YEARS} years of it.")
    ends = holidays.adjust(every.after(end, -np.arange(int(years / every.years) + 2)[::-1]))
    ends[-1] = end
    return np.column_stack([issues, np.maximum(ends, issues[:, None])])
