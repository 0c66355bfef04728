"""Bootstrap discount curves from deposits and par swaps, for many dates or scenarios at once.

One curve both projects and discounts, so a floating leg is worth P(spot) − P(maturity).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.curves.conventions import Conventions, Pillar
from marketdata.curves.discount import LogLinearCurve
from marketdata.dates.calendars import calendar
from marketdata.dates.daycounts import day_count
from marketdata.dates.days import DAYS_A_YEAR, add_months, months_of, period_end
from marketdata.dates.periods import Period
from marketdata.errors import InputError

_NEWTON_STEPS = 30
_TOLERANCE = 1e-13


class _QuoteDates:
    """The dates of deposits and swaps that are quoted on some days. The last axis of each answer is those days."""

    def __init__(self, days: Ints, conventions: Conventions) -> None:
        self._days, self._conventions = days, conventions
        self._business = calendar(conventions.calendar)
        self.spot = self._business.advance(days, conventions.spot_lag)

    def years(self, dates: Ints) -> Floats:
        return (dates - self._days) / DAYS_A_YEAR

    def start(self, pillar: Pillar) -> Ints:
        return self._days if self._conventions.starts_today(pillar) else self.spot

    def end(self, pillar: Pillar) -> Ints:
        tenor = pillar.tenor
        if tenor.unit == "d":
            return self._business.advance(self.start(pillar), tenor.count)
        if tenor.unit == "w":
            return self._business.adjust(tenor.after(self.start(pillar)))
        return self._months_after_spot(tenor.count)

    def fixed_leg(self, months: Ints) -> tuple[Floats, Floats]:
        """Give the payment times and the accruals of the periods between these months after the spot date."""
        dates = self._months_after_spot(months[:, None])
        return self.years(dates[1:]), day_count(self._conventions.fixed_day_count)(dates[:-1], dates[1:])

    def fixed_leg_with_stub(self, tenor: Period) -> tuple[Floats, Floats]:
        every = self._conventions.fixed_every.count
        return self.fixed_leg(np.append(0, np.arange(tenor.count % every, tenor.count + 1, every)))

    def _months_after_spot(self, months: Ints | int) -> Ints:
        """Overnight swaps that start on a month's last business day keep to the ends of months."""
        dates = add_months(self.spot, months)
        if self._conventions.style == "overnight":
            starts_at_month_end = months_of(self._business.advance(self.spot, 1)) > months_of(self.spot)
            dates = np.where(starts_at_month_end, period_end(dates, 1), dates)
        return self._business.adjust(dates)


@dataclass(slots=True)
class _Segment:
    """The stretch of the curves from the last fitted node to the next."""

    years: Floats
    start_log: Floats  # the log discount factor at its start
    spot_log: Floats  # that of the spot date, as far as earlier segments give it
    spot_share: Floats  # the share of the segment that lies before the spot date


@dataclass(slots=True)
class _FixedLeg:
    """A swap's fixed leg at a rate of one, split at the start of a segment."""

    earlier: Floats  # the value of the payments before the segment
    values: Floats  # (payments, curves): that of each later payment, if the curve stayed level over the segment
    shares: Floats  # how far along the segment each of those falls

    def discounted(self, change: Floats) -> Floats:
        """Value the later payments, if the log discount factor moves by `change` across the segment."""
        return self.values * np.exp(self.shares * change)


def bootstrap(days: Ints, pillars: Sequence[Pillar], quotes: Floats, conventions: Conventions) -> LogLinearCurve:
    """Fit one curve to each row of `quotes`, shape (curves, pillars), given as fractions.

    `days` holds one date a curve, or one date for them all. Pillars come shortest first. Where no
    discount factor reprices a quote, that node and the later ones are NaN; `first_misfit` names it.
    """
    dates = _QuoteDates(days, conventions)
    periods = [_fixed_periods(pillar, conventions) for pillar in pillars]
    # Dates run down the rows and curves along them, which keeps every inner loop long.
    payments, accruals = dates.fixed_leg(conventions.fixed_every.count * np.arange(max(periods) + 1))
    ends = [dates.end(pillar) for pillar in pillars]
    times = dates.years(np.array(ends))
    logs = np.empty((len(pillars), len(quotes)))

    zeros = np.zeros(len(quotes))
    annuity = zeros  # of the fixed leg's payments up to the last node
    paid = 0  # the number of those payments
    time = np.zeros(len(days))
    log = spot_log = zeros
    with np.errstate(all="ignore"):
        for node, (pillar, rate) in enumerate(zip(pillars, quotes.T, strict=True)):
            span = times[node] - time
            spot_share = np.clip((dates.years(dates.spot) - time) / span, 0, 1)
            segment = _Segment(span, log, spot_log, spot_share)
            due = slice(paid, periods[node])
            leg = _FixedLeg(annuity, accruals[due] * np.exp(log), (payments[due] - time) / span)

            # The unknown is `change`, the move in the log discount factor across this segment.
            if not pillar.swap:
                accrual = day_count(conventions.deposit_day_count)(dates.start(pillar), ends[node])
                change = _solve_deposit(rate * accrual, segment, conventions.starts_today(pillar))
            elif pillar.tenor.count % conventions.fixed_every.count == 0:
                change = _solve_swap(rate, leg, segment)
            else:
                # The short period comes first, so this swap shares no payment with the others.
                stub_payments, stub_accruals = dates.fixed_leg_with_stub(pillar.tenor)
                values = stub_accruals * np.exp(_logs_so_far(stub_payments, times[:node], logs[:node]))
                stub_leg = _FixedLeg(zeros, values, np.maximum(stub_payments - time, 0) / span)
                change = _solve_swap(rate, stub_leg, segment)

            annuity = annuity + leg.discounted(change).sum(axis=0)
            paid = periods[node]
            time = times[node]
            spot_log = spot_log + spot_share * change
            log = log + change
            logs[node] = log
        return LogLinearCurve.through(times.T, logs.T)


def first_misfit(curve: LogLinearCurve) -> int | None:
    """Give the index of the first pillar that some curve could not fit."""
    bad = ~np.isfinite(curve.logs[:, 1:-1]).all(axis=0)
    return int(bad.argmax()) if bad.any() else None


def _fixed_periods(pillar: Pillar, conventions: Conventions) -> int:
    """Count the whole periods of a fixed leg up to a pillar."""
    if pillar.swap and pillar.tenor.unit != "m":
        raise InputError(f"a {pillar.tenor} swap is not a whole number of months.")
    months = pillar.tenor.count if pillar.tenor.unit == "m" else int(pillar.tenor.years * 12)
    return months // conventions.fixed_every.count


def _logs_so_far(years: Floats, times: Floats, logs: Floats) -> Floats:
    """Give the log discount factors on the nodes fitted so far. Beyond the last node they stay level."""
    total = np.zeros((len(years), logs.shape[1]))
    spans, changes = np.diff(times, axis=0, prepend=0), np.diff(logs, axis=0, prepend=0)
    for end, span, change in zip(times, spans, changes, strict=True):
        total += change * np.clip(1 + (years - end) / span, 0, 1)
    return total


def _solve_deposit(interest: Floats, segment: _Segment, starts_today: bool) -> Floats:
    """Solve P(maturity) × (1 + interest) = P(start)."""
    change = -np.log1p(interest)
    if starts_today:
        return change
    return (segment.spot_log - segment.start_log + change) / (1 - segment.spot_share)


def _solve_swap(rate: Floats, leg: _FixedLeg, segment: _Segment) -> Floats:
    """Solve rate × annuity + P(maturity) − P(spot) = 0 by Newton's method.

    A curve stops moving once it has converged, so its result does not depend on the rest of the batch.
    """
    change = -rate * segment.years
    for _ in range(_NEWTON_STEPS):
        coupons = leg.discounted(change)
        start = np.exp(segment.spot_log + segment.spot_share * change)
        end = np.exp(segment.start_log + change)
        value = rate * (leg.earlier + coupons.sum(axis=0)) + end - start
        unsolved = np.abs(value) > _TOLERANCE
        if not unsolved.any():
            break
        slope = rate * (coupons * leg.shares).sum(axis=0) + end - segment.spot_share * start
        change = np.where(unsolved, change - value / slope, change)
    return np.where(unsolved, np.nan, change)
