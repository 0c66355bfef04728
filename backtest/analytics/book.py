"""Several deals held together."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from backtest.deals.deal import Deal
from instruments.capabilities.hedged import HeldWithHedge
from instruments.contract import Instrument
from marketdata.arrays import Floats


def stack(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Put the deals' tables one under another, with a `deal` column first."""
    names = [name for name, frame in frames.items() if len(frame)] or list(frames)[:1]
    stacked = pd.concat([frames[name] for name in names], ignore_index=True)
    stacked.insert(0, "deal", pd.Series(names).repeat([len(frames[name]) for name in names]).array)
    return stacked


def holding(deal: Deal, tranche: str) -> float:
    held = deal.file.holding
    return float(held.get(tranche, 0.0) if isinstance(held, Mapping) else held)


def purchase_prices(deal: Deal) -> Floats | None:
    """Give what was paid for each tranche at its issue, with NaN for its first mark. None is par for them all."""
    stated = deal.file.purchase_price
    if stated is None and not deal.instrument.bought_at_mark:
        return None
    prices = []
    for tranche in deal.instrument.tranches:
        price = stated.get(tranche) if isinstance(stated, Mapping) else stated
        if price is None:
            price = "fair" if deal.instrument.bought_at_mark else 1.0
        prices.append(np.nan if price == "fair" else price)
    return np.array(prices)


def fair_price(instrument: Instrument[Any], state: Any) -> Floats:
    """Give the mark of the notes alone. What it costs to hedge them is a loss, and no part of their price."""
    nav = instrument.value(state)
    return nav - instrument.hedge_value(state) if isinstance(instrument, HeldWithHedge) else nav


def combined_nav(deals: Sequence[Deal], nav: pd.DataFrame) -> pd.DataFrame:
    """Add up holding × NAV. A note counts from its issue, and stays at its last value once it has ended.

    The book's NAV is par plus the gain on par over the gross holding, so that shorts do not cancel its size.
    """
    values = nav.pivot_table("nav", "date", ["deal", "tranche"], observed=True).ffill()
    named = {deal.name: deal for deal in deals}
    held = pd.Series([holding(named[deal], tranche) for deal, tranche in values], values.columns)
    value, par = (values.fillna(0) * held).sum(axis=1), (values.notna() * held).sum(axis=1)
    gross = (values.notna() * held.abs()).sum(axis=1)
    nav = (value + (gross - par)) / gross.where(gross > 0)
    return pd.DataFrame({"value": value, "holding": par, "nav": nav}).reset_index()
