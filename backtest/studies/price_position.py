"""Value futures positions on a date, with the convenience-yield curve behind them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtest.analytics.book import stack
from backtest.deals.book import load_book
from backtest.deals.deal import DealLike
from backtest.inputs import Data, market_data
from backtest.positions import Held, hold
from backtest.results import About, Result, date_text
from backtest.starts import StartingPoint
from marketdata.arrays import Ints
from marketdata.dates.days import DateLike, as_dates
from marketdata.futures.strip import QuotedStrip, years_to


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PositionPrice(Result):
    kind = "price"
    json_tables = ("summary", "legs", "curve")

    summary: pd.DataFrame  # a row a position
    legs: pd.DataFrame  # a row a position and contract held
    curve: pd.DataFrame  # a row a position and contract on its curve


RESULT = PositionPrice


def price_position(
    deal: DealLike | Sequence[DealLike],
    data: Data = None,
    *,
    as_of: DateLike | None = None,
    live: bool = False,
    issue: DateLike | None = None,
) -> PositionPrice:
    """Value a future, a calendar spread or a forward, or a book of them, by default at the end of the data.

    A deal with an `issue` key is replayed from then. Any other is opened on the day.
    """
    deals, data = [StartingPoint(as_of, live, issue).deal(one) for one in load_book(deal)], market_data(data)
    book = hold(deals, data, as_of)
    conventions = (
        "Times are Act/365. Yields and rates are continuously compounded, unless they are called simple. "
        "A future's value is lots × size × price; its gains are already settled in cash."
    )
    notes, span = [*book.notes, conventions], (min(int(held.state.issue[0]) for held in book.held), book.day)
    return PositionPrice(
        about=About.of(deals, data, {"as_of": date_text(as_of)}, span=span, notes=notes, warnings=book.warnings),
        summary=pd.DataFrame([_summary(held) for held in book.held]),
        legs=stack({held.deal.name: _legs(held) for held in book.held}),
        curve=stack({held.deal.name: _curve(held.today) for held in book.held}),
    )


def _summary(held: Held) -> dict[str, Any]:
    state, curve = held.state, held.today.curve
    row = held.figures() | {"pnl": float(held.position.value(state)[0, 0]) * held.holding}
    row |= {"date": pd.Timestamp(as_dates(held.today.day).item()), "spot": float(curve.spot[0])}
    if (state.shares < 0).any():
        start, end = years_to(state.due[0, :2], held.today.day).reshape(2, 1, 1)
        row |= {
            "forward_yield": curve.forward_yield(start, end).item(),
            "simple_forward_yield": curve.simple_forward_yield(start, end).item(),
            "simple_forward_rate": curve.rates.forward_rate(start, end, end - start).item(),
        }
    return row


def _legs(held: Held) -> pd.DataFrame:
    """In mid-roll a contract can be in two legs, which are netted."""
    state = held.state
    legs = _points(held.today, held.position.leg_names(state), state.due[0], state.prices[0])
    lots = pd.Series(state.shares[0] * state.lots[0] * held.holding).groupby(legs["contract"]).transform("sum")
    legs.insert(3, "lots", lots)
    return legs.drop_duplicates("contract").sort_values("expiry")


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
