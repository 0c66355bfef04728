"""Credit default swaps, and the hazard curves that reprice them.

Premium is quarterly and Act/360. Protection and accrued premium are paid at default.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from marketdata.arrays import Array, Floats
from marketdata.curves.discount import Curve
from marketdata.curves.hazard import HazardCurves, log_discounts
from marketdata.dates.calendars import WEEKDAYS, Calendar
from marketdata.dates.credit_swaps import accrual_starts, twentieths
from marketdata.dates.days import CALENDAR_YEAR, DAYS_A_YEAR, Day, iso
from marketdata.errors import InputError, refuse
from marketdata.sections import BASIS_POINT

PREMIUM_BASIS = 360.0
_QUARTER = 0.25
_SETTLEMENT_DAYS = 3
_MOST_HAZARD = 1000.0  # a default within hours
_MOST_FACTOR = 1e6  # on the names' hazards, to reach an index's spread
_MOST_SECANTS = 200
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Swap:
    """One maturity on one day's discount curve, cut into pieces over which the hazard and the forward rate are flat."""

    label: str
    years: Floats  # (pieces + 1,): calendar years from today
    logs: Floats  # of the discount factors to those times
    coupons: Floats  # (pieces,): today's value of the premium that is due if a name outlives the piece
    owed: Floats  # (pieces,): the premium that a default at the piece's start would pay
    accrued: float = 0.0  # the part of the first coupon that is rebated to the buyer
    settlement: float = 1.0  # the discount factor to the day on which that and the upfront are paid

    @classmethod
    def of_years(cls, years: float, curve: Curve) -> "Swap":
        """The paper's swap: it starts today, and runs for whole quarters."""
        quarters = np.linspace(0.0, years, round(years / _QUARTER) + 1)
        logs = log_discounts(curve.discounting, quarters)
        coupons = np.exp(logs[1:]) * (_QUARTER * CALENDAR_YEAR / PREMIUM_BASIS)
        return cls(f"{years:g}y", quarters, logs, coupons, np.zeros(len(coupons)))

    @classmethod
    def standard(cls, day: Day, maturity: Day, curve: Curve, calendar: Calendar = WEEKDAYS) -> "Swap":
        """The swap of ISDA's standard model. Times are the ends of days, and the last period includes the maturity."""
        curve = curve.discounting
        starts = accrual_starts(day, maturity, calendar)
        lasts = np.append(starts[1:] - 1, maturity)
        paid = np.append(starts[1:], calendar.adjust(maturity, "following"))
        # Shorter swaps end on twentieths, so a bootstrapped hazard changes there.
        kinks = np.concatenate([lasts, twentieths(day, maturity), day + np.rint(curve.kinks * DAYS_A_YEAR)])
        days = np.unique(np.append(day, kinks[(kinks > day) & (kinks <= maturity)]))

        def log_discount(dates: Array) -> Floats:
            return curve.log_discount((dates[None] - day) / DAYS_A_YEAR)[0]

        coupons = np.zeros(len(days) - 1)
        coupons[days.searchsorted(lasts) - 1] = (lasts + 1 - starts) / PREMIUM_BASIS * np.exp(log_discount(paid))
        # The standard model adds half a day to the premium that is owed at a default.
        owed = (days[:-1] + 1.5 - starts[lasts.searchsorted(days[1:])]) / PREMIUM_BASIS
        settlement = float(np.exp(log_discount(calendar.advance(np.array([day]), _SETTLEMENT_DAYS)))[0])
        accrued = float(day + 1 - starts[0]) / PREMIUM_BASIS
        return cls(iso(maturity), (days - day) / CALENDAR_YEAR, log_discount(days), coupons, owed, accrued, settlement)

    def legs(self, cumulative: Floats) -> tuple[Floats, Floats]:
        """Value 1 paid at default, and a premium of 1 a year less its rebate. Hazards have shape (names, years)."""
        hazard = cumulative[:, 1:] - cumulative[:, :-1]
        survival = np.exp(-cumulative)
        # Over a piece, survival times discount falls as exp(−decay·x), for x from 0 to 1. `level` is the mean of that,
        # and `ramp` is the mean of x times that. Near zero, a series takes the place of each closed form.
        decay = hazard - (self.logs[1:] - self.logs[:-1])
        small = np.abs(decay) < 1e-4
        safe = np.where(small, 1.0, decay)
        level = np.where(small, 1 - decay / 2 + decay**2 / 6, -np.expm1(-safe) / safe)
        ramp = np.where(small, 0.5 - decay / 3, (level - np.exp(-safe)) / safe)
        defaulting = survival[:, :-1] * np.exp(self.logs[:-1]) * hazard
        lengths = (self.years[1:] - self.years[:-1]) * (CALENDAR_YEAR / PREMIUM_BASIS)
        premium = survival[:, 1:] * self.coupons + defaulting * (self.owed * level + lengths * ramp)
        return (defaulting * level).sum(axis=1), premium.sum(axis=1) - self.accrued * self.settlement

    def upfront(self, spread: float, coupon: float, recovery: float) -> float:
        """Turn a quoted spread into the clean upfront that the buyer pays, through one flat hazard."""
        protection, annuity = self._flat_legs(spread, 0.0, recovery)
        return (protection - coupon * annuity) / self.settlement

    def quoted_spread(self, upfront: float, coupon: float, recovery: float) -> float:
        """Invert `upfront`. A price is 100 × (1 − upfront)."""
        protection, annuity = self._flat_legs(coupon, upfront, recovery)
        return protection / annuity

    def _flat_legs(self, coupon: float, upfront: float, recovery: float) -> tuple[float, float]:
        """Value both legs on the one flat hazard that reprices a quote."""
        flat = bootstrap_hazards(
            ["the index"], [self], np.array([[coupon]]), np.array([recovery]), np.array([[upfront]])
        )
        protection, annuity = self.legs(flat.at(self.years))
        return float(protection[0]) * (1 - recovery), float(annuity[0])


def bootstrap_hazards(
    names: Sequence[str], swaps: Sequence[Swap], spreads: Floats, recoveries: Floats, upfronts: Floats | None = None
) -> HazardCurves:
    """Find the hazards, flat between rising maturities, that reprice running spreads of shape (names, swaps).

    Where a swap also has an upfront, its spread is its fixed coupon.
    """
    times = np.array([0.0, *(swap.years[-1] for swap in swaps)])
    cumulative = np.zeros((len(names), len(times)))
    if upfronts is None:
        upfronts = np.zeros_like(spreads)
    for place, (swap, spread, upfront) in enumerate(zip(swaps, spreads.T, upfronts.T, strict=True)):
        known = HazardCurves(times, cumulative).at(np.minimum(swap.years, times[place]))
        value = _buyers_value(swap, known, np.maximum(swap.years - times[place], 0.0), spread, upfront, recoveries)
        too_low = value(np.zeros(len(names))) > _ROUNDING
        too_high = value(np.full(len(names), _MOST_HAZARD)) < -_ROUNDING
        problems = []
        for row in np.flatnonzero(too_low | too_high).tolist():
            reason = _why_no_hazard(too_low[row], is_shortest=place == 0)
            problems.append(f"{names[row]} at {swap.label}: {_quote_text(spread[row], upfront[row])} is {reason}")
        refuse("no hazard curve reprices the CDS spreads", problems)
        cumulative[:, place + 1] = cumulative[:, place] + _root(value, len(names)) * (times[place + 1] - times[place])
    return HazardCurves(times, cumulative)


def _quote_text(spread: float, upfront: float) -> str:
    running = f"{spread / BASIS_POINT:,g} bp"
    return f"an upfront of {upfront:.2%} over {running}" if upfront else running


def _why_no_hazard(too_low: bool, is_shortest: bool) -> str:
    if not too_low:
        return "more than even a certain default would justify at this recovery"
    if is_shortest:
        return "so low that it needs a negative hazard"
    return "so far below the shorter spreads that it needs a negative hazard"


def _buyers_value(
    swap: Swap, known: Floats, beyond: Floats, spread: Floats, upfront: Floats, recoveries: Floats
) -> Callable[[Floats], Floats]:
    """Give the swap's value by the hazard that holds for the years `beyond` the curve that is `known`."""

    def value(hazard: Floats) -> Floats:
        protection, annuity = swap.legs(known + hazard[:, None] * beyond)
        return protection * (1 - recoveries) - spread * annuity - upfront * swap.settlement

    return value


def scale_to_index(
    curves: HazardCurves,
    notionals: Floats,
    recoveries: Floats,
    swap: Swap,
    spread: float,
    fixed: tuple[float, float] | None = None,
) -> float:
    """Find the factor on every hazard at which a swap on all the names together has the given spread.

    That is a par spread, or else the quoted spread of an index with a `fixed` coupon and recovery.
    """
    cumulative = curves.at(swap.years)
    if fixed:
        coupon, recovery = fixed
        upfront = swap.upfront(spread, coupon, recovery) * swap.settlement
    else:
        coupon, upfront = spread, 0.0

    def value(factor: Floats) -> Floats:
        protection, annuity = swap.legs(cumulative * factor)
        return np.array([notionals @ (protection * (1 - recoveries) - coupon * annuity - upfront)])

    if value(np.array([_MOST_FACTOR]))[0] < 0:
        raise InputError(f"no multiple of the names' hazards gives an index spread of {spread / BASIS_POINT:,g} bp.")
    return float(_root(value, 1)[0])


def _root(value: Callable[[Floats], Floats], size: int) -> Floats:
    """Solve by secants from zero. A swap's value is rising and concave in its hazard, so they never overshoot."""
    last, point = np.zeros(size), np.full(size, 1e-6)
    before = riskless = value(last)
    for _ in range(_MOST_SECANTS):
        now = value(point)
        moving = (np.abs(now) > _ROUNDING) & (now != before)
        if not moving.any():
            break
        step = now * (point - last) / np.where(moving, now - before, np.inf)
        last, before = point, now
        point = np.maximum(point - step, 0.0)
    return np.where(riskless >= 0, 0.0, point)
