"""The futures market of each day in history."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.curves.discount import Curve, FlatCurve
from marketdata.dataset import MarketData
from marketdata.dates.days import Day, iso
from marketdata.errors import InputError
from marketdata.feeds.curves import Discounting
from marketdata.feeds.fixings import Carried
from marketdata.feeds.view import Need, Source
from marketdata.futures.continuation import continued
from marketdata.futures.convenience import CommodityCurve, fit_curve
from marketdata.futures.keys import FuturesMarket
from marketdata.futures.prices import in_contract_unit
from marketdata.futures.settlements import gather
from marketdata.futures.specification import Specification
from marketdata.futures.strip import QuotedStrip, Strip, years_to
from marketdata.notices import Notice
from marketdata.scenarios import ScenarioData
from marketdata.series import GAP_LIMITS

_WIDEST_BASIS = 8.0  # a spot this many times the futures, or as small a part of them, is in another unit


@dataclass(frozen=True, eq=False)
class _Rates(Need[Curve]):
    """No futures price depends on a rate, so a position can do without a curve."""

    market: FuturesMarket
    currency: str

    def missing(self, data: MarketData) -> bool:
        pattern = re.compile(re.escape(self.currency) + r"_\d+[dwmy]", re.IGNORECASE)
        return self.market.curve is None and not any(map(pattern.fullmatch, data.names))

    def bind(self, data: MarketData) -> Source[Curve]:
        curve = self.currency if self.market.curve is None else self.market.curve
        return Discounting(self.role, 0.0 if self.missing(data) else curve, self.market.max_gap_days).bind(data)


@dataclass(frozen=True, eq=False)
class FuturesPrices(Need[Strip]):
    """A commodity's settlement prices, and the curve through them. Declare `rates` beside it."""

    spec: Specification
    market: FuturesMarket
    table: str = "market"  # of the deal, which holds this commodity's keys
    alone: bool = True  # whether it is its position's only commodity
    net_lots: float = 1.0  # over all its legs, in one lot of the position

    @property
    def rates(self) -> _Rates:
        return _Rates("curve", self.market, self.spec.currency.lower())

    def bind(self, data: MarketData) -> "FuturesHistory":
        return FuturesHistory(self, data)


class FuturesHistory(Source[Strip]):
    """One commodity's market on any day of its history, or of a scenario that continues it."""

    def __init__(self, need: FuturesPrices, data: MarketData) -> None:
        self.need = need
        self._data = data
        market = need.market
        self.gap_days = GAP_LIMITS["daily"] if market.max_gap_days is None else market.max_gap_days
        if isinstance(data, ScenarioData):
            past = gather(need.spec, market, data.past, need.table, need.alone)
            self.settlements = continued(past, need.spec, data, self.gap_days)
        else:
            self.settlements = gather(need.spec, market, data, need.table, need.alone)
        self.days: Ints = np.unique(self.settlements.days)  # on which any contract settled
        self.spans = (replace(self.settlements.span, carried_days=self.gap_days),)
        self._convexity = market.adjustment.convexity if market.adjustment else 0.0
        self._warnings = list(self.settlements.warnings)
        if need.rates.missing(data):
            text = (
                f"There is no series such as '{need.rates.currency}_3m', so rates are taken as zero, and the "
                "convenience yield is net of interest. Import a curve, or set market.curve to a flat rate."
            )
            self._warnings.append(Notice("rates_taken_as_zero", text, "market.curve"))
        self._spot = None
        if market.spot:
            series = in_contract_unit(data[market.spot], need.spec, self._warnings)
            self._spot = Carried(series, series.values, market.max_gap_days)
            self.spans += (self._spot.span,)

    @cached_property
    def rates(self) -> Source[Curve]:
        return self.need.rates.bind(self._data)

    def on(self, day: Day) -> QuotedStrip:
        """The curve takes the positive prices of the latest settlement, of contracts that trade beyond today."""
        spec = self.need.spec
        contracts, prices, settled = self._last_prices(day)
        expiries = spec.expiries(contracts)
        newest = int(settled.max())
        on_curve = (settled == newest) & (expiries > day) & (prices > 0)

        warnings = [*self._warnings, *self.settlements.doubts.get(day, ()), *spec.doubts(day)]
        for contract in contracts[(settled == newest) & (prices <= 0)].tolist():
            warnings.append(self._not_positive[contract])

        # A delivery today is settled at the spot quote, or else at the price of a contract that expires today.
        cash_prices = prices[(settled == day) & (expiries == day)].tolist()
        spot = self._quoted_spot(day, prices[on_curve])
        if spot is not None:
            cash_prices.insert(0, spot)
            if spot <= 0:
                text = f"The spot price is {spot:g} on {iso(day)}, so that day's curve uses the implied spot."
                warnings.append(Notice("spot_left_off_curve", text, spec.name, occasion=iso(day)))
                spot = None
        if spot is None and np.count_nonzero(on_curve) < 2:
            text = (
                f"On some days {spec.name} has under two prices to build a curve on. Its yield is then taken as zero."
            )
            warnings.append(Notice("too_few_prices_for_curve", text, spec.name))

        rates = self.rates.on(day)
        if on_curve.any():
            curve = fit_curve(years_to(expiries[on_curve], day), prices[on_curve], rates, spot, self._convexity)
        else:
            level = next((price for price in cash_prices if price > 0), 0.0)
            curve = CommodityCurve(np.array([level]), FlatCurve(0.0), rates, self._convexity)
        return QuotedStrip(
            day=day,
            spec=spec,
            curve=curve,
            cash_price=np.array(cash_prices[:1]) if cash_prices else curve.spot,
            trading=newest == day,
            warnings=tuple(warnings),
            contracts=contracts,
            settlements=prices,
            settled=settled,
            on_curve=on_curve,
            gap_days=self.gap_days,
        )

    def _last_prices(self, day: Day) -> tuple[Ints, Floats, Ints]:
        """Give the contracts that have settled lately, the last price of each, and the day of that price."""
        rows = self.settlements
        start, stop = rows.days.searchsorted([day - self.gap_days, day + 1])
        if start == stop:
            raise InputError(
                f"'{rows.span.series}' has no price on {iso(day)}, nor in the {self.gap_days} days before. "
                "Import the missing dates, or raise market.max_gap_days."
            )
        contracts, rows_back = np.unique(rows.contracts[start:stop][::-1], return_index=True)
        latest = stop - 1 - rows_back
        return contracts, rows.prices[latest], rows.days[latest]

    @cached_property
    def _not_positive(self) -> dict[int, Notice]:
        """One warning a contract, which names its first such price: a file padded with zeros has thousands."""
        rows, spec = self.settlements, self.need.spec
        warnings = {}
        for row in np.flatnonzero(rows.prices <= 0):
            contract = int(rows.contracts[row])
            if contract not in warnings:
                code = spec.code(contract)
                text = (
                    f"{code} settled at {rows.prices[row]:g} on {iso(rows.days[row])}. A convenience yield needs a "
                    "price above zero, so on any such day the contract is left out of the curve."
                )
                warnings[contract] = Notice("price_left_off_curve", text, spec.name, occasion=code)
        return warnings

    def _quoted_spot(self, day: Day, futures: Floats) -> float | None:
        if self._spot is None:
            return None
        spot = float(self._spot.on(np.array([day]))[0])
        if np.isnan(spot):
            raise self._spot.missing(day)
        if spot > 0 and len(futures) and not 1 / _WIDEST_BASIS < spot / futures[0] < _WIDEST_BASIS:
            raise InputError(
                f"the spot '{self._spot.series.name}' is {spot:g} on {iso(day)}, and the first future is "
                f"{futures[0]:g}. Both must be in {self.need.spec.price_unit}."
            )
        return spot


def common_days(sources: Sequence[FuturesHistory]) -> Ints:
    """List the days on which all these markets settled."""
    return reduce(np.intersect1d, [source.days for source in sources])


class KeptStrips:
    """A feed of futures markets that fits each day's curve once, for a study that comes back to its days."""

    def __init__(self, needs: Sequence[FuturesPrices], data: MarketData) -> None:
        self.sources = [_KeptHistory(need, data) for need in needs]
        self._by_role = {source.need.role: source for source in self.sources}

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> QuotedStrip:
        return self._by_role[need.role].on(day)


class _KeptHistory(FuturesHistory):
    def __init__(self, need: FuturesPrices, data: MarketData) -> None:
        super().__init__(need, data)
        self._strips: dict[Day, QuotedStrip] = {}

    def on(self, day: Day) -> QuotedStrip:
        if day not in self._strips:
            self._strips[day] = super().on(day)
        return self._strips[day]
