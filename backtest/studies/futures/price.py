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
from backtest.studies.futures.positions import LivePosition, futures_book
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from marketdata.arrays import Floats, Ints
from marketdata.dates.days import as_dates, date_text
from marketdata.futures.strip import QuotedStrip, years_to

_RATES = ("convenience_yield", "zero_rate", "forward_yield", "simple_forward_yield", "simple_forward_rate")
_SHORT_HEADINGS = {"convenience_yield": "yield", "zero_rate": "rate"}
_AN_INSTANT = 1e-6  # years


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PositionPrice(Result):
    kind = "price"
    title = "Price"
    json_tables = ("summary", "legs", "curve")

    summary: pd.DataFrame  # a row a position
    legs: pd.DataFrame  # a row a position and contract held
    curve: pd.DataFrame  # a row a position and contract on its curve

    def _layout(self) -> Iterator[Block]:
        summary = self.summary
        alone = len(summary) == 1
        whose = "position" if alone else "book"
        yield Text(f"On {summary['date'].iloc[0]:%Y-%m-%d} the {whose} is worth {summary['value'].sum():z,.2f}.")
        figures = [
            Figure("Value", f"{summary['value'].sum():z,.2f}"),
            Figure("P&L so far", f"{summary['pnl'].sum():z,.2f}"),
        ]
        if alone:
            figures.append(Figure("Price", figure_text(summary.iloc[0], "price"), "a unit"))
        yield Figures(figures)
        yield Table("All figures", summary.drop(columns="date"), percent=_RATES, across="deal")

        legs = self.legs.rename(columns=_SHORT_HEADINGS)
        if alone:
            yield Table("Legs", legs.drop(columns="deal"), percent=("yield", "rate"), keys=1)
        else:
            yield Table("Legs", legs, percent=("yield", "rate"), keys=2)

        keys = [key for key in ("deal", "commodity") if key in self.curve]
        for (deal, *commodity), curve in self.curve.groupby(keys, sort=False, dropna=False):
            names = [] if alone else [deal]
            names += [name for name in commodity if isinstance(name, str)]  # only a spread of several names them
            yield from _curve_blocks(curve.drop(columns=keys), ", ".join(names))


def _curve_blocks(curve: pd.DataFrame, name: str) -> Iterator[Block]:
    """Show one curve. It has a `name` where the report has several, and its charts are then left to the page."""
    of_name = f" of {name}" if name else ""
    if len(curve) > 1:
        years = curve["years"]
        rates = [
            Line("convenience yield", years, curve["convenience_yield"]),
            Line("zero rate", years, curve["zero_rate"]),
        ]
        yield Chart(f"Yields and rates{of_name}", rates, percent=True, x_label="years", page_only=bool(name))
        yield Chart(f"Futures prices{of_name}", [Line("", years, curve["price"])], x_label="years", page_only=True)
    shown = curve.rename(columns=_SHORT_HEADINGS)
    yield Table(f"Curve{of_name}", shown, percent=("yield", "rate", "forward_yield"), most_rows=12)


def price_position(deals: Sequence[Deal], data: Data, when: StudyDate) -> PositionPrice:
    """A deal with an `issue` key is replayed from then. Any other is opened on the day, by default the data's last."""
    deals = [when.deal(deal) for deal in deals]
    data = market_data(data)
    book = futures_book(deals, data, when.as_of)
    conventions = (
        "Times are Act/365. Yields and rates are continuously compounded, unless they are called simple. "
        "A future's value is lots × size × price; its gains are already settled in cash."
    )
    first_issue = min(int(position.state.issue[0]) for position in book.positions)
    about = Provenance.of(
        deals,
        data,
        {"as_of": date_text(when.as_of)},
        span=(first_issue, book.day),
        notes=[*book.notes, conventions],
        warnings=book.warnings,
    )
    return PositionPrice(
        about=about,
        summary=pd.DataFrame([_summary(position) for position in book.positions]),
        legs=stack({position.deal.name: _legs(position) for position in book.positions}),
        curve=stack({position.deal.name: _curves(position) for position in book.positions}),
    )


def _summary(position: LivePosition) -> dict[str, Any]:
    exposure = position.exposure
    curve = position.today[0].curve
    row = position.figures() | {
        "pnl": float(position.deal.instrument.value(position.state)[0, 0]) * position.holding,
        "date": pd.Timestamp(as_dates(position.day).item()),
        "spot": float(curve.spot[0]),
    }
    starts_with_calendar_spread = (
        len(position.today) == 1 and len(exposure.due) > 1 and exposure.shares[0] * exposure.shares[1] < 0
    )
    if starts_with_calendar_spread:
        start, end = years_to(np.sort(exposure.due[:2]), position.day).reshape(2, 1, 1)
        row |= {
            "forward_yield": curve.forward_yield(start, end).item(),
            "simple_forward_yield": curve.simple_forward_yield(start, end).item(),
            "simple_forward_rate": curve.rates.forward_rate(start, end, end - start).item(),
        }
    return row


def _legs(position: LivePosition) -> pd.DataFrame:
    """Give a row a contract held. In mid-roll a contract can be in two legs, which are netted."""
    exposure = position.exposure
    lots = exposure.shares * exposure.lots * position.holding
    parts = []
    for market, today in enumerate(position.today):
        legs = np.flatnonzero(exposure.markets == market)
        part = _points(today, [exposure.legs[leg] for leg in legs], exposure.due[legs], exposure.prices[legs])
        part.insert(3, "lots", pd.Series(lots[legs]).groupby(part["contract"]).transform("sum"))
        parts.append(part.drop_duplicates("contract").sort_values("expiry"))
    return pd.concat(parts)


def _curves(position: LivePosition) -> pd.DataFrame:
    if len(position.today) == 1:
        return _curve(position.today[0])
    return pd.concat([_curve(today).assign(commodity=today.spec.name) for today in position.today])


def _curve(today: QuotedStrip) -> pd.DataFrame:
    contracts = today.contracts[today.on_curve]
    names = [today.spec.code(contract) for contract in contracts]
    points = _points(today, names, today.spec.expiries(contracts), today.settlements[today.on_curve])
    times = np.append(0.0, points["years"])[None]
    return points.assign(forward_yield=today.curve.forward_yield(times[:, :-1], times[:, 1:])[0])


def _points(today: QuotedStrip, names: Sequence[str], due: Ints, prices: Floats) -> pd.DataFrame:
    years = years_to(due, today.day)
    ahead = np.maximum(years, _AN_INSTANT)[None]  # on its last day a leg takes the shortest yield and rate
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
