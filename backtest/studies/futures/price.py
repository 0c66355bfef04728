"""Value futures positions on a date, with the convenience-yield curve behind them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtest.analytics.book import stack
from backtest.deals.deal import Deal
from backtest.history.inputs import Data, market_data
from backtest.montecarlo.study_date import StudyDate
from backtest.reports.blocks import Block, Chart, Figure, Figures, Line, Table, Text
from backtest.reports.formats import figure_text
from backtest.studies.futures.positions import Held, hold
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from marketdata.arrays import Ints
from marketdata.dates.days import as_dates, date_text
from marketdata.futures.strip import QuotedStrip, years_to

_RATES = ("convenience_yield", "zero_rate", "forward_yield", "simple_forward_yield", "simple_forward_rate")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PositionPrice(Result):
    kind = "price"
    title = "Price"
    json_tables = ("summary", "legs", "curve")

    summary: pd.DataFrame  # a row a position
    legs: pd.DataFrame  # a row a position and contract held
    curve: pd.DataFrame  # a row a position and contract on its curve

    def _layout(self) -> Iterator[Block]:
        summary, alone = self.summary, len(self.summary) == 1
        whose = "position" if alone else "book"
        yield Text(f"On {summary['date'].iloc[0]:%Y-%m-%d} the {whose} is worth {summary['value'].sum():z,.2f}.")
        figures = [
            Figure("Value", f"{summary['value'].sum():z,.2f}"),
            Figure("P&L so far", f"{summary['pnl'].sum():z,.2f}"),
        ]
        yield Figures([*figures, *[Figure("Price", figure_text(summary.iloc[0], "price"), "a unit")] * alone])
        yield Table("All figures", summary.drop(columns="date"), percent=_RATES, across="deal")
        legs = self.legs.rename(columns={"convenience_yield": "yield", "zero_rate": "rate"})
        yield Table("Legs", legs.drop(columns=["deal"] * alone), percent=("yield", "rate"), keys=2 - alone)
        keys = [key for key in ("deal", "commodity") if key in self.curve]
        for names, curve in self.curve.groupby(keys, sort=False, dropna=False):
            named = [name for name in names[alone:] if isinstance(name, str)]
            of = f" of {', '.join(named)}" * bool(named)
            lines = [Line(name.replace("_", " "), curve["years"], curve[name]) for name in _RATES[:2]]
            if len(curve) > 1:
                yield Chart(f"Yields and rates{of}", lines, percent=True, x_label="years", page_only=bool(named))
                yield Chart(
                    f"Futures prices{of}", [Line("", curve["years"], curve["price"])], x_label="years", page_only=True
                )
            shown = curve.drop(columns=keys).rename(columns={"convenience_yield": "yield", "zero_rate": "rate"})
            yield Table(f"Curve{of}", shown, percent=("yield", "rate", "forward_yield"), most_rows=12)


def price_position(deals: Sequence[Deal], data: Data, when: StudyDate) -> PositionPrice:
    """A deal with an `issue` key is replayed from then. Any other is opened on the day, by default the data's last."""
    deals, data, as_of = [when.deal(one) for one in deals], market_data(data), when.as_of
    book = hold(deals, data, as_of)
    conventions = (
        "Times are Act/365. Yields and rates are continuously compounded, unless they are called simple. "
        "A future's value is lots × size × price; its gains are already settled in cash."
    )
    notes, span = [*book.notes, conventions], (min(int(held.state.issue[0]) for held in book.held), book.day)
    return PositionPrice(
        about=Provenance.of(deals, data, {"as_of": date_text(as_of)}, span=span, notes=notes, warnings=book.warnings),
        summary=pd.DataFrame([_summary(held) for held in book.held]),
        legs=stack({held.deal.name: _legs(held) for held in book.held}),
        curve=stack({held.deal.name: _curves(held) for held in book.held}),
    )


def _summary(held: Held) -> dict[str, Any]:
    own, curve = held.exposure, held.today[0].curve
    row = held.figures() | {"pnl": float(held.deal.instrument.value(held.state)[0, 0]) * held.holding}
    row |= {"date": pd.Timestamp(as_dates(held.day).item()), "spot": float(curve.spot[0])}
    if len(held.today) == 1 and len(own.due) > 1 and own.shares[0] * own.shares[1] < 0:
        start, end = years_to(np.sort(own.due[:2]), held.day).reshape(2, 1, 1)
        row |= {
            "forward_yield": curve.forward_yield(start, end).item(),
            "simple_forward_yield": curve.simple_forward_yield(start, end).item(),
            "simple_forward_rate": curve.rates.forward_rate(start, end, end - start).item(),
        }
    return row


def _legs(held: Held) -> pd.DataFrame:
    """In mid-roll a contract can be in two legs, which are netted."""
    own = held.exposure
    parts, lots = [], own.shares * own.lots * held.holding
    for market, today in enumerate(held.today):
        legs = np.flatnonzero(own.markets == market)
        part = _points(today, [own.legs[leg] for leg in legs], own.due[legs], own.prices[legs])
        part.insert(3, "lots", pd.Series(lots[legs]).groupby(part["contract"]).transform("sum"))
        parts.append(part.drop_duplicates("contract").sort_values("expiry"))
    return pd.concat(parts)


def _curves(held: Held) -> pd.DataFrame:
    if len(held.today) == 1:
        return _curve(held.today[0])
    return pd.concat([_curve(today).assign(commodity=today.spec.name) for today in held.today])


def _curve(today: QuotedStrip) -> pd.DataFrame:
    contracts = today.contracts[today.on_curve]
    names = [today.spec.code(contract) for contract in contracts]
    points = _points(today, names, today.spec.expiries(contracts), today.settlements[today.on_curve])
    times = np.append(0.0, points["years"])[None]
    return points.assign(forward_yield=today.curve.forward_yield(times[:, :-1], times[:, 1:])[0])


def _points(today: QuotedStrip, names: Sequence[str], due: Ints, prices: Any) -> pd.DataFrame:
    years = years_to(due, today.day)
    ahead = np.maximum(years, 1e-6)[None]  # on its last day a leg takes the shortest yield and rate
    return pd.DataFrame(
        {
            "contract": names,
            "expiry": as_dates(due),
            "years": years,
            "price": prices,
            "convenience_yield": today.curve.yields.zero_rate(ahead)[0],
            "zero_rate": today.curve.rates.zero_rate(ahead)[0],
        }
    )
