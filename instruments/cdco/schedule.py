"""A CDCO's premium periods, and the series of its index."""

import numpy as np

from instruments.cdco.terms import CdcoTerms
from marketdata.arrays import Ints
from marketdata.dates.calendars import calendar
from marketdata.dates.credit_swaps import period_ends, standard_maturity
from marketdata.dates.days import CALENDAR_YEAR, FIRST_YEAR, LAST_YEAR, iso, month_start, to_day
from marketdata.dates.periods import MAX_YEARS, Period
from marketdata.dates.schedules import payment_days
from marketdata.errors import InputError
from marketdata.feeds.credit import IndexCalendar

_ROLL_MONTHS, _TWENTIETH = (3, 9), 20


def period_days(terms: CdcoTerms, issues: Ints) -> Ints:
    """Periods run on from the issue, or back from a fixed maturity date.

    The last ends on its own date, as a credit swap's protection and premium do. Only its payment moves.
    """
    term, every, holidays = terms.maturity, terms.premium_every, calendar(terms.calendar)
    every = Period(3, "m") if isinstance(every, str) else every
    if isinstance(term, Period) and terms.convention == "isda":
        return period_ends(issues, standard_maturity(issues, term), holidays)
    if isinstance(term, Period):
        return np.column_stack([issues, payment_days(issues, term, every, holidays)[:, :-1], term.after(issues)])
    end = to_day(term)
    years = (end - int(issues.min())) / CALENDAR_YEAR
    if years > MAX_YEARS or issues.max() >= end:
        issue = issues.min() if years > MAX_YEARS else issues.max()
        raise InputError(f"terms.maturity, {term}, must be after {iso(issue)} and within {MAX_YEARS} years of it.")
    if terms.convention == "isda":
        return period_ends(issues, np.full(len(issues), end), holidays)
    ends = holidays.adjust(every.after(end, -np.arange(int(years / every.years) + 2)[::-1]))
    ends[-1] = end
    return np.column_stack([issues, np.maximum(ends, issues[:, None])])


def index_series(terms: CdcoTerms, tenor: Period) -> IndexCalendar:
    """A series starts in March or September, and ends a quarter after its tenor. A late start does not move that."""
    late = [to_day(date) for date in terms.late_rolls or ()]
    if terms.roll_day not in (None, _TWENTIETH):
        months = 12 * (np.arange(FIRST_YEAR, LAST_YEAR + 1)[:, None] - 1970) + np.array(_ROLL_MONTHS) - 1
        late += (month_start(months.ravel()) + terms.roll_day - 1).tolist()
    return IndexCalendar(Period(tenor.count + 3, "m"), _ROLL_MONTHS, _TWENTIETH, calendar(terms.calendar), tuple(late))
