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
from backtest.studies.index_tranches.book import DealGains, HeldTranches, IndexBook, by_name, rows_held
from backtest.studies.result import Result
from marketdata.arrays import Floats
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
        yield self._single_names()
        yield Chart("Hedge ratio", [Line("", summary["tranche"], summary["hedge_ratio"])], "bar", page_only=True)
        yield Text("To back-test the hedge, give 'run' the deal with --set strategy.rule=\"delta\".", quiet=True)

    def _single_names(self) -> Table:
        netted = self.positions.groupby(["name", "count"], sort=False, as_index=False)["protection"].sum()
        largest = netted.loc[netted["protection"].abs().nlargest(_NAMES_SHOWN).index]
        if (largest["count"] > 1).any():
            largest = largest.rename(columns={"count": "names_alike", "protection": "protection_on_each"})
        else:
            largest = largest.drop(columns="count")
        title = "Or with single names"
        if len(netted) > len(largest):
            title += f": the largest of {len(netted):,}"
        return Table(title, largest)


def hedge_index(deal: Deal, data: Data, when: StudyDate, tranche: str | None) -> IndexHedges:
    book = IndexBook([deal], data, when)
    if tranche is not None:
        book.held = [_only(tranche, book.held[0])]
    (held,) = book.held
    figures = {
        "holding": held.amounts,
        "hedge_ratio": held.risk.hedge_held + held.index_to_buy,
        "index_hedge": held.index_to_buy * held.amounts,
    }
    moves = book.past_moves(DAILY, None)
    if moves:
        figures |= _volatilities(held, moves.gains[0])
    notes = [
        f"On {iso(book.day)}, each hedge offsets a small move of spreads at fixed base correlations. The hedge ratio "
        "is index notional for each unit of the tranche's. Single names' swaps end with the tranches."
    ]
    if held.risk.hedge_held.any():
        notes.append("The amounts come on top of the hedge that [strategy] holds.")
    return IndexHedges(
        about=book.about({"tranche": tranche}, notes),
        summary=rows_held(book, [figures]),
        positions=by_name(held, {"protection": -held.risk.cs01 / held.risk.unit_name_cs01}),
    )


def _only(tranche: str, held: HeldTranches) -> HeldTranches:
    tranches = held.deal.instrument.tranches
    chosen = np.arange(len(tranches)) == place_among("tranche", tranche, tranches)
    amounts = held.amounts * chosen
    if not amounts.any():
        raise InputError(f"holding is zero for '{tranche}', so there is nothing to hedge.")
    return replace(held, amounts=amounts)


def _volatilities(held: HeldTranches, gains: DealGains) -> dict[str, Floats]:
    """Give each tranche's volatility on past moves, before and after the hedge in the index is bought."""
    unhedged = gains.spread + gains.correlation
    before = unhedged.std(axis=0)
    after = (unhedged + np.outer(gains.hedge, held.index_to_buy)).std(axis=0)
    sizes = np.abs(held.amounts)
    return {
        "volatility": before * sizes,
        "hedged_volatility": after * sizes,
        "ratio": after / np.where(before > 0, before, np.nan),
    }
