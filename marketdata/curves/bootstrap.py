"""Bootstrap discount curves from deposits and par swaps, for many dates or scenarios at once.

One curve both projects and discounts, so a floating leg is worth P(spot) − P(maturity).
"""

from collections.abc import Sequence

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


def bootstrap(days: Ints, pillars: Sequence[Pillar], quotes: Floats, conventions: Conventions) -> LogLinearCurve:
    """Fit one curve to each row of `quotes`, shape (curves, pillars), given as fractions.

    `days` holds one date a curve, or one date for them all. Pillars come shortest first. Where no
    discount factor reprices a quote, that node and the later ones are NaN; `first_misfit` names it.
    """
    business = calendar(conventions.calendar)
    spot = business.advance(days, conventions.spot_lag)

    def years(dates: Ints) -> Floats:
        return (dates - days) / DAYS_A_YEAR

    def months_on(months: Ints | int) -> Ints:
        """Overnight swaps that start on a month's last business day keep to the ends of months."""
        dates = add_months(spot, months)
        if conventions.style == "overnight":
            dates = np.where(months_of(business.advance(spot, 1)) > months_of(spot), period_end(dates, 1), dates)
        return business.adjust(dates)

    def end(start: Ints, tenor: Period) -> Ints:
        if tenor.unit == "d":
            return business.advance(start, tenor.count)
        return months_on(tenor.count) if tenor.unit == "m" else business.adjust(tenor.after(start))

    # Dates run down the rows and curves along them, which keeps every inner loop long.
    counts = [_fixed_periods(pillar, conventions) for pillar in pillars]
    fixed = months_on(conventions.fixed_every.count * np.arange(max(counts) + 1)[:, None])
    accruals = day_count(conventions.fixed_day_count)(fixed[:-1], fixed[1:])
    payments = years(fixed[1:])
    starts = [days if conventions.starts_today(pillar) else spot for pillar in pillars]
    ends = [end(start, pillar.tenor) for start, pillar in zip(starts, pillars, strict=True)]
    times = years(np.array(ends))
    logs = np.empty((len(pillars), len(quotes)))

    zeros = np.zeros(len(quotes))
    time, log, annuity, spot_log, paid = np.zeros(len(days)), zeros, zeros, zeros, 0
    with np.errstate(all="ignore"):
        for node, (pillar, rate) in enumerate(zip(pillars, quotes.T, strict=True)):
            # The unknown is `change`, the move in the log discount factor across this segment.
            span = times[node] - time
            spot_share = np.clip((years(spot) - time) / span, 0, 1)
            share = (payments[paid : counts[node]] - time) / span
            weights = accruals[paid : counts[node]] * np.exp(log)
            if pillar.swap and (stub := pillar.tenor.count % conventions.fixed_every.count):
                # The short period comes first, so this swap shares no payment with the others.
                months = np.append(0, np.arange(stub, pillar.tenor.count + 1, conventions.fixed_every.count))
                dates = months_on(months[:, None])
                own = years(dates[1:])
                amounts = day_count(conventions.fixed_day_count)(dates[:-1], dates[1:])
                amounts = amounts * np.exp(_logs_so_far(own, times[:node], logs[:node]))
                change = _solve_swap(
                    rate, zeros, amounts, np.maximum(own - time, 0) / span, log, spot_log, spot_share, span
                )
            elif pillar.swap:
                change = _solve_swap(rate, annuity, weights, share, log, spot_log, spot_share, span)
            else:
                growth = rate * day_count(conventions.deposit_day_count)(starts[node], ends[node])
                change = -np.log1p(growth)
                if not conventions.starts_today(pillar):
                    change = (spot_log - log + change) / (1 - spot_share)
            annuity = annuity + (weights * np.exp(share * change)).sum(axis=0)
            spot_log = spot_log + spot_share * change
            time, log, paid = times[node], log + change, counts[node]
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


def _solve_swap(
    rate: Floats,
    annuity: Floats,
    weights: Floats,
    share: Floats,
    log: Floats,
    spot_log: Floats,
    spot_share: Floats,
    span: Floats,
) -> Floats:
    """Solve rate × annuity + P(maturity) − P(spot) = 0 by Newton's method.

    A curve stops moving once it has converged, so its result does not depend on the rest of the batch.
    """
    change = -rate * span
    for _ in range(_NEWTON_STEPS):
        coupons = weights * np.exp(share * change)
        end, start = np.exp(log + change), np.exp(spot_log + spot_share * change)
        value = rate * (annuity + coupons.sum(axis=0)) + end - start
        unsolved = np.abs(value) > _TOLERANCE
        if not unsolved.any():
            break
        slope = rate * (coupons * share).sum(axis=0) + end - spot_share * start
        change = np.where(unsolved, change - value / slope, change)
    return np.where(unsolved, np.nan, change)
