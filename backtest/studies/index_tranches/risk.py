"""The risk of index tranches in money: sensitivities by name and to the index, and a historical VaR."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from backtest.analytics.tails import Losses, Tail, check_levels
from backtest.deals.deal import Deal
from backtest.history.inputs import Data
from backtest.montecarlo.study_date import StudyDate
from backtest.reports.blocks import Block, Chart, Figure, Figures, Line, Table, Text
from backtest.reports.formats import heading, written
from backtest.studies.index_tranches.book import HeldTranches, IndexBook, PastMoves, by_name, labels, rows_held
from backtest.studies.result import Result
from marketdata.dates.days import DateLike, as_dates, date_text
from marketdata.dates.periods import Period
from marketdata.notices import Notice
from marketdata.sections import BASIS_POINT

_ADDITIVE = ("mtm", "index_cs01", "cs01", "convexity", "correlation", "carry", "premium", "index_hedge")
_HEADINGS = {"mtm": "MTM", "index_cs01": "Index CS01", "cs01": "CS01"}
_HEADLINES = {
    "index_cs01": "1 bp on the index",
    "correlation": "1 point of correlation",
    "worst_jump": "The worst default",
}
_TRANCHE_TABLES = {
    "Holdings": ("holding", "mtm", "carry", "premium", "hedge_held"),
    "Sensitivities": ("index_cs01", "cs01", "convexity", "correlation", "worst_jump"),
    "Index protection to buy": ("index_spread_bp", "hedge_ratio", "index_hedge"),
}
_LEVELS = (0.99, 0.95)
_MEASURES = ("var", "es")
_PARTS = ("spread", "correlation")
_NAMES_SHOWN = 8


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class IndexRisk(Result):
    """Sensitivities are the holder's gains, in the currency of `holding`. A loss is positive in `var` and `es`."""

    kind = "risk"
    title = "Risk"
    json_tables = ("summary", "total", "names", "var", "contributions")

    summary: pd.DataFrame  # a row a deal and tranche that is held
    total: pd.DataFrame  # one row: the book's
    names: pd.DataFrame  # a row a deal, tranche and name
    var: pd.DataFrame  # a row a level: the book's VaR and shortfall, with their parts
    contributions: pd.DataFrame  # a row a level, deal and tranche
    scenarios: pd.DataFrame  # a row a past move: the book's gain

    def _layout(self) -> Iterator[Block]:
        total = self.total.iloc[0]
        yield Text(f"On {total['date']:%Y-%m-%d}. Figures are the holder's gains, in the currency of the holding.")
        yield self._headline()
        yield from self._by_tranche()
        netted = _netted(self.names)
        worst = netted.nsmallest(_NAMES_SHOWN, "jump_to_default").rename(columns=_HEADINGS)
        yield Table(f"The worst defaults, of {len(netted):,} names" if len(netted) > len(worst) else "By name", worst)
        bars = [Line("", labels(self.summary), self.summary["index_cs01"])]
        yield Chart("Gain for 1 bp on the index", bars, "bar", page_only=True)
        if len(self.var):
            yield from self._on_past_moves()

    def _headline(self) -> Figures:
        total = self.total.iloc[0]
        figures = [Figure(label, written(total[name]), "change in value") for name, label in _HEADLINES.items()]
        if len(self.var):
            first = self.var.iloc[0]
            horizon = self.about.arguments["horizon"]
            figures.append(Figure(f"{100 * first['level']:g}% VaR", written(first["var"]), f"a loss over {horizon}"))
        return Figures(figures)

    def _by_tranche(self) -> Iterator[Table]:
        shown = self.summary.assign(tranche=labels(self.summary)).drop(columns="deal")
        if len(shown) > 1:
            shown = pd.concat([shown, self.total.assign(tranche="total").filter(shown.columns)], ignore_index=True)
        if not shown["hedge_held"].any():
            shown = shown.drop(columns="hedge_held")
        for title, columns in _TRANCHE_TABLES.items():
            yield Table(title, shown.filter(["tranche", *columns]).rename(columns=_HEADINGS))

    def _on_past_moves(self) -> Iterator[Block]:
        title = f"Loss over {self.about.arguments['horizon']}, on {len(self.scenarios):,} past moves"
        headings = {
            f"{measure}.{part}": f"{heading(measure)} from {part}" for measure, part in product(_MEASURES, _PARTS)
        }
        yield Table(title, self.var.rename(columns=headings), ["level"], "level")
        if len(self.summary) > 1:
            shares = self.contributions.assign(tranche=labels(self.contributions)).drop(columns="deal")
            yield Table("Each tranche's part, and its VaR alone", shares, percent=["level"], keys=2)
        yield Chart("Gain in each past move", [Line("", self.scenarios["date"], self.scenarios["gain"])])


def risk_index(
    deals: Sequence[Deal],
    data: Data,
    when: StudyDate,
    levels: Sequence[float] | None,
    horizon: str | None,
    history_from: DateLike | None,
) -> IndexRisk:
    """Every past change of the index over the horizon is one scenario, so nothing is sampled."""
    levels = list(dict.fromkeys(np.atleast_1d(_LEVELS if levels is None else levels).tolist()))
    check_levels(*levels)
    period = Period.parse(horizon or "1d")
    book = IndexBook(deals, data, when)
    summary = rows_held(book, [_figures(held) for held in book.held])
    names = pd.concat([_figures_by_name(held) for held in book.held], ignore_index=True)
    total = {"date": as_dates(book.day)[()], **summary[[*_ADDITIVE, "hedge_held"]].sum()}
    total["worst_jump"] = _netted(names)["jump_to_default"].min()
    tables = {"summary": summary, "total": pd.DataFrame([total]), "names": names}
    moves = book.past_moves(period, history_from)
    if moves:
        tables |= _tails(book, summary, moves, levels)
        count = len(moves.last_days)
        if count * (1 - max(levels)) < 1 - 1e-9:
            text = (
                f"{count:,} past moves are too few for a level of {max(levels):.4g}: "
                "that measure is simply the worst one."
            )
            book.warnings.append(Notice("too_few_scenarios", text))
    arguments = {"levels": levels, "horizon": str(period), "history_from": date_text(history_from)}
    return IndexRisk.of_tables(book.about(arguments, _notes(summary, len(deals))), tables)


def _notes(summary: pd.DataFrame, deals: int) -> list[str]:
    notes = [
        "A holding above zero has sold protection. Index CS01 is for 1 bp on the index, with the names moving in "
        "proportion, and convexity is its change for 1 bp more. CS01 is for 1 bp on each name in turn, added up. "
        "Correlation is for one point on the whole curve. Carry is a day's premium and time decay.",
        "Spreads move at fixed base correlations. A jump to default is at the name's own recovery.",
    ]
    if summary["hedge_held"].any():
        notes.append("Every figure but the hedge ratio includes the hedge that [strategy] holds.")
    if deals > 1:
        notes.append(
            "Totals add the deals as if they had one currency and one index, and net the names that are spelt alike."
        )
    return notes


def _figures(held: HeldTranches) -> dict[str, Any]:
    risk = held.risk
    for_one_unit = {
        "mtm": risk.value,
        "index_cs01": risk.index_cs01,
        "cs01": risk.cs01 @ risk.counts,
        "convexity": risk.convexity,
        "correlation": risk.correlation.sum(axis=0),
        "carry": risk.premium + risk.decay,
        "premium": risk.premium,
        "hedge_held": risk.hedge_held,
        "index_hedge": held.index_to_buy,
    }
    return {
        "holding": held.amounts,
        **{name: figure * held.amounts + 0.0 for name, figure in for_one_unit.items()},  # + 0.0 turns -0.0 into 0.0
        "worst_jump": (risk.jump_to_default * held.amounts[:, None]).min(axis=1),
        "hedge_ratio": risk.hedge_held + held.index_to_buy,
        "index_spread_bp": risk.index_spread / BASIS_POINT,
    }


def _figures_by_name(held: HeldTranches) -> pd.DataFrame:
    return by_name(held, {"cs01": held.risk.cs01, "jump_to_default": held.risk.jump_to_default})


def _netted(names: pd.DataFrame) -> pd.DataFrame:
    return names.groupby("name", sort=False, as_index=False)[["cs01", "jump_to_default"]].sum()


def _tails(
    book: IndexBook, summary: pd.DataFrame, moves: PastMoves, levels: Sequence[float]
) -> dict[str, pd.DataFrame]:
    """Give the book's VaR and shortfall, split by cause and by tranche, and its gain in each past move."""
    amounts = np.concatenate([held.amounts for held in book.held])
    from_spread = np.hstack([gains.spread for gains in moves.gains])
    from_correlation = np.hstack([gains.correlation for gains in moves.gains])
    losses = -(np.array([from_spread, from_correlation]) * amounts)[:, :, amounts != 0]  # (parts, moves, tranches)
    by_part = losses.sum(axis=2).T
    by_tranche = losses.sum(axis=0)
    rows, contributions = [], []
    for level in levels:
        tail = Tail(by_part.sum(axis=1), level, sampled=False)
        row = {"level": level}
        for measure, parts in zip(_MEASURES, tail.split(by_part), strict=True):
            spread, correlation = parts.values
            row |= {
                measure: parts.values.sum(),
                f"{measure}.spread": spread,
                f"{measure}.correlation": correlation + 0.0,
            }
        rows.append(row)
        var, shortfall = tail.split(by_tranche)
        alone = [Losses(np.sort(tranche_losses)).var(level) for tranche_losses in by_tranche.T]
        figures = {"var": var.values, "es": shortfall.values, "var_alone": alone}
        contributions.append(pd.DataFrame({"level": level, **summary[["deal", "tranche"]], **figures}))
    return {
        "var": pd.DataFrame(rows),
        "contributions": pd.concat(contributions, ignore_index=True),
        "scenarios": pd.DataFrame({"date": as_dates(moves.last_days), "gain": -by_part.sum(axis=1)}),
    }
