"""Hedge index tranches today, with the index or with its names."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from backtest.deals.deal import Deal
from backtest.history.inputs import Data
from backtest.montecarlo.study_date import StudyDate
from backtest.reports.blocks import Block, Chart, Figure, Figures, Line, Table, Text
from backtest.reports.formats import written
from backtest.studies.index_tranches.book import IndexBook, by_name, rows_held
from backtest.studies.result import Result
from marketdata.dates.days import iso
from marketdata.dates.periods import DAILY
from marketdata.errors import InputError, place_among

_NAMES_SHOWN = 8


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class IndexHedges(Result):
    """Amounts are protection to buy, in the currency of `holding`. `ratio` is hedged over unhedged volatility."""

    kind = "hedge"
    title = "Hedges"
    json_tables = ("summary", "positions")

    summary: pd.DataFrame  # a row a tranche that is held
    positions: pd.DataFrame  # a row a tranche and name: the hedge with single names instead

    def _layout(self) -> Iterator[Block]:
        summary = self.summary.drop(columns="deal")
        yield Text("Amounts are protection to buy, in the currency of the holding.")
        yield Figures([Figure("Index protection to buy", written(summary["index_hedge"].sum()), "in all")])
        yield Table("With the index", summary[["tranche", "holding", "hedge_ratio", "index_hedge"]], leading=True)
        if "ratio" in summary:
            volatilities = summary[["tranche", "volatility", "hedged_volatility", "ratio"]]
            yield Table("A day's volatility, on past moves", volatilities, percent=["ratio"])
        netted = self.positions.groupby(["name", "count"], sort=False, as_index=False)["protection"].sum()
        largest = netted.loc[netted["protection"].abs().nlargest(_NAMES_SHOWN).index]
        alike = {"count": "names_alike", "protection": "protection_on_each"}
        largest = largest.rename(columns=alike) if (largest["count"] > 1).any() else largest.drop(columns="count")
        yield Table(
            "Or with single names" + f": the largest of {len(netted):,}" * (len(netted) > len(largest)), largest
        )
        yield Chart("Hedge ratio", [Line("", summary["tranche"], summary["hedge_ratio"])], "bar", page_only=True)
        yield Text("To back-test the hedge, give 'run' the deal with --set strategy.rule=\"delta\".", quiet=True)


def hedge_index(deal: Deal, data: Data, when: StudyDate, tranche: str | None) -> IndexHedges:
    book = IndexBook([deal], data, when)
    (one,), tranches = book.held, deal.instrument.tranches
    if tranche is not None:
        chosen = np.arange(len(tranches)) == place_among("tranche", tranche, tranches)
        book.held = [one := replace(one, amounts=one.amounts * chosen)]
        if not one.amounts.any():
            raise InputError(f"holding is zero for '{tranche}', so there is nothing to hedge.")
    risk, sizes = one.risk, np.abs(one.amounts)
    figures = {
        "holding": one.amounts,
        "hedge_ratio": risk.hedge_held + one.index_to_buy,
        "index_hedge": one.index_to_buy * one.amounts,
    }
    if moves := book.gains(DAILY, None):
        (gains,) = moves[1]
        now = gains.spread + gains.correlation
        before, after = now.std(axis=0), (now + np.outer(gains.hedge, one.index_to_buy)).std(axis=0)
        figures |= {"volatility": before * sizes, "hedged_volatility": after * sizes}
        figures["ratio"] = after / np.where(before > 0, before, np.nan)
    notes = [
        f"On {iso(book.day)}, each hedge offsets a small move of spreads at fixed base correlations. The hedge ratio "
        "is index notional for each unit of the tranche's. Single names' swaps end with the tranches.",
        *["The amounts come on top of the hedge that [strategy] holds."] * bool(risk.hedge_held.any()),
    ]
    return IndexHedges(
        about=book.about({"tranche": tranche}, notes),
        summary=rows_held(book, [figures]),
        positions=by_name(one, {"protection": -risk.cs01 / risk.unit_name_cs01}),
    )
