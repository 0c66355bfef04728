"""Stored quotes of an index's tranches."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
from pydantic import Field, model_validator

from marketdata.arrays import Floats, Ints
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, Day, iso
from marketdata.errors import ByCaller, InputError, option
from marketdata.feeds.fixings import Carried, find_all
from marketdata.feeds.view import Span
from marketdata.notices import Notice
from marketdata.sections import BASIS_POINT, Section
from marketdata.series import Series
from marketdata.units import PRICE_POINTS, RATE_UNITS

_EARLIER_DAYS = 5  # quote dates that may stand in for a quote that is missing, or that nothing fits


class QuoteSeries(Section):
    """The series of one quoted tranche. In % it is an upfront, in bp a running premium, and in points a price."""

    attachment: float = Field(ge=0, lt=1)
    detachment: float = Field(gt=0, le=1)
    series: str
    coupon_bp: float | None = Field(default=None, ge=0, le=10_000)

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.attachment >= self.detachment:
            raise ValueError("the attachment must be below the detachment")
        return self


class SliceQuote(NamedTuple):
    """The price of protection on what is outstanding of one slice of the pool: `upfront` now, and `running` a year."""

    attachment: float
    detachment: float
    upfront: float
    running: float


@dataclass(frozen=True, eq=False)
class StoredQuotes:
    series: str | Sequence[QuoteSeries]  # a name stands for the series `<name>_0_3`, `<name>_3_7`, ...
    coupons: Mapping[tuple[float, float], float]  # of the deal's own tranches, by their points
    usual_coupon: float | None

    def coupon(self, quoted: QuoteSeries) -> float | None:
        """Give the coupon that goes with a quote, if it is an upfront or a price."""
        if quoted.coupon_bp is not None:
            return quoted.coupon_bp * BASIS_POINT
        return self.coupons.get((quoted.attachment, quoted.detachment), self.usual_coupon)


def slice_name(attachment: float, detachment: float) -> str:
    return f"{100 * attachment:g}-{100 * detachment:g}%"


@runtime_checkable
class _Continued(Protocol):
    """A scenario's data, which is history only up to a day."""

    held_from: Day


class _QuoteColumn(NamedTuple):
    quoted: QuoteSeries
    series: Series
    values: Floats  # as fractions: upfronts, or running premiums if there is no coupon
    coupon: float | None

    def quote(self, row: int) -> SliceQuote:
        attachment, detachment = self.quoted.attachment, self.quoted.detachment
        value = float(self.values[row])
        if self.coupon is not None:
            return SliceQuote(attachment, detachment, upfront=value, running=self.coupon)
        if value < 0:
            raise InputError(f"'{self.series.name}' is a premium, but is below zero on {iso(self.series.days[row])}.")
        return SliceQuote(attachment, detachment, upfront=0.0, running=value)


class QuoteHistory:
    """The series of the quoted tranches, from the lowest. A day has quotes if the lowest tranche has one."""

    def __init__(self, wanted: StoredQuotes, data: MarketData, max_gap_days: int | None) -> None:
        listed = _by_name(wanted.series, data) if isinstance(wanted.series, str) else wanted.series
        listed = sorted(listed, key=lambda quoted: quoted.attachment)
        found = find_all(data, [quoted.series for quoted in listed])
        self._held_from = data.held_from if isinstance(data, _Continued) else NEVER
        self._moves = _moves(found, self._held_from)
        self.points = tuple((quoted.attachment, quoted.detachment) for quoted in listed)
        self._columns: list[_QuoteColumn] = []
        reached = 0.0
        for quoted, series in zip(listed, found, strict=True):
            if abs(quoted.attachment - reached) > 1e-9:
                raise InputError(
                    f"market.quotes: '{series.name}' starts at {100 * quoted.attachment:g}%, and not at "
                    f"{100 * reached:g}%. The quoted tranches must run up from zero with no gap or overlap."
                )
            self._columns.append(self._column(quoted, series, wanted))
            reached = quoted.detachment
        self.doubts = tuple(_coupon_doubts(self._columns, wanted.usual_coupon))
        equity = self._columns[0]  # every other tranche's correlation builds on this one's
        self._equity = Carried(equity.series, equity.values, max_gap_days)
        self.spans: tuple[Span, ...] = (self._equity.span,)
        self.days: Ints = self._equity.series.known

    def recent(self, day: Day) -> list[tuple[Day, tuple[SliceQuote, ...]]]:
        """Give the last few dates that have quotes, latest first, with what was known of them on `day`."""
        if day > self._held_from:  # in a scenario, quotes do not grow stale
            day = int(self._moves[self._moves <= day].max(initial=self._held_from))
        if np.isnan(self._equity.on(np.array([day]))[0]):
            raise self._equity.missing(day)
        by_date: dict[Day, list[SliceQuote]] = {}
        for column in self._columns:
            series = column.series
            end = int(series.known.searchsorted(day, side="right"))
            for row in range(max(end - _EARLIER_DAYS - 1, 0), end):
                if day - series.known[row] <= self._equity.limit:
                    by_date.setdefault(int(series.days[row]), []).append(column.quote(row))
        latest = sorted(by_date, reverse=True)[: _EARLIER_DAYS + 1]
        return [(date, tuple(by_date[date])) for date in latest]

    def _column(self, quoted: QuoteSeries, whole: Series, wanted: StoredQuotes) -> _QuoteColumn:
        kept = (whole.known <= self._held_from) | np.isin(whole.known, self._moves)
        series = replace(whole, days=whole.days[kept], values=whole.values[kept])
        if series.unit.lower() in PRICE_POINTS:
            values = 1 - series.values / 100
        elif series.unit in RATE_UNITS:
            values = series.fractions()
        else:
            raise InputError(
                f"market.quotes: '{series.name}' needs the unit % for an upfront, bp for a running premium, or "
                "points for a price. Import it with ",
                option("unit"),
                ".",
            )
        coupon = None if series.unit == "bp" else _coupon(quoted, wanted)
        return _QuoteColumn(quoted, series, values, coupon)


def _coupon_doubts(columns: Sequence[_QuoteColumn], usual: float | None) -> Iterator[Notice]:
    """Point out each upfront that states no coupon, and so takes one from the deal that is not the index's."""
    if not usual:
        return
    for quoted, series, _, coupon in columns:
        if quoted.coupon_bp is None and coupon is not None and coupon != usual:
            text = (
                f"The series '{series.name}' is read on the {coupon / BASIS_POINT:g} bp coupon of the deal's own "
                f"{slice_name(quoted.attachment, quoted.detachment)} tranche, and not on the index's "
                f"{usual / BASIS_POINT:g} bp. To confirm or change that, list the quotes in market.quotes, each with "
                "its coupon_bp."
            )
            yield Notice("assumed_quote_coupon", text, series.name)


def _moves(quotes: Sequence[Series], after: Day) -> Ints:
    """List the days of a scenario on which it moves some quote.

    On the others its quotes are only held. To fit them again would undo every other move of the market.
    """
    changes = []
    for series in quotes:
        unchanged = np.isclose(series.values[1:], series.values[:-1], rtol=1e-12, atol=1e-12)
        changes.append(series.known[1:][~unchanged])
    days = np.unique(np.concatenate(changes))
    return days[days > after]


def _by_name(name: str, data: MarketData) -> list[QuoteSeries]:
    pattern = re.compile(re.escape(name) + r"_(\d{1,2})_(\d{1,3})", re.IGNORECASE)
    found = [
        QuoteSeries(attachment=int(match[1]) / 100, detachment=int(match[2]) / 100, series=match[0])
        for match in filter(None, map(pattern.fullmatch, data.names))
        if int(match[1]) < int(match[2]) <= 100
    ]
    if not found:
        advice = ByCaller(
            "Import a file with a column a tranche, headed as in '0-3 (%)', with "
            f"'tranchelab data import FILE --prefix {name}'.",
            f"Give `data` a column a tranche, headed as in '{name}_0_3 (%)'.",
        )
        raise InputError(f"market.quotes: there is no series such as '{name}_0_3'. ", advice)
    return found


def _coupon(quoted: QuoteSeries, wanted: StoredQuotes) -> float:
    coupon = wanted.coupon(quoted)
    if coupon is None:
        raise InputError(
            f"market.quotes: '{quoted.series}' is an upfront, and the deal has no tranche with those points and a "
            "fixed coupon. Give market.index_coupon_bp if that is its coupon, or list the quotes, each with its "
            "coupon_bp."
        )
    return coupon
