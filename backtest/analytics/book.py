"""Several deals held together."""

from collections.abc import Mapping, Sequence

import pandas as pd

from backtest.deals.deal import Deal


def stack(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Put the deals' tables one under another, with a `deal` column first."""
    named = [frame.assign(deal=name)[["deal", *frame.columns]] for name, frame in frames.items()]
    return pd.concat([frame for frame in named if len(frame)] or named[:1], ignore_index=True)


def holding(deal: Deal, tranche: str) -> float:
    held = deal.document["holding"]
    return float(held.get(tranche, 0.0) if isinstance(held, Mapping) else held)


def combined_nav(deals: Sequence[Deal], nav: pd.DataFrame) -> pd.DataFrame:
    """Add up holding × NAV. A note counts from its issue, and stays at its last value once it has ended."""
    values = nav.pivot_table("nav", "date", ["deal", "tranche"], observed=True).ffill()
    named = {deal.name: deal for deal in deals}
    held = pd.Series([holding(named[deal], tranche) for deal, tranche in values], values.columns)
    value, par = (values.fillna(0) * held).sum(axis=1), (values.notna() * held).sum(axis=1)
    return pd.DataFrame({"value": value, "holding": par, "nav": value / par.where(par > 0)}).reset_index()
