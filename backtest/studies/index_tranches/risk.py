"""The risk of index tranches in money: sensitivities by name and to the index, and a historical VaR."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtest.analytics.tails import Losses, Tail, check_levels
from backtest.deals.deal import Deal
from backtest.history.inputs import Data
from backtest.montecarlo.study_date import StudyDate
from backtest.reports.blocks import Block, Chart, Figure, Figures, Line, Table, Text
from backtest.reports.formats import heading, written
from backtest.studies.index_tranches.book import Gains, HeldTranches, IndexBook, by_name, labels, rows_held
from backtest.studies.result import Result
from marketdata.arrays import Ints
from marketdata.dates.days import DateLike, as_dates, date_text
from marketdata.dates.periods import Period
from marketdata.notices import Notice
from marketdata.sections import BASIS_POINT

_ADDITIVE = ("mtm", "index_cs01", "cs01", "convexity", "correlation", "carry", "premium", "index_hedge")
_HEADINGS = {"mtm": "MTM", "index_cs01": "Index CS01", "cs01": "CS01"}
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
        summary, total = self.summary, self.total.iloc[0]
        yield Text(f"On {total['date']:%Y-%m-%d}. Figures are the holder's gains, in the currency of the holding.")
        gains = {
            "index_cs01": "1 bp on the index",
            "correlation": "1 point of correlation",
            "worst_jump": "The worst default",
        }
        figures = [Figure(label, written(total[name]), "change in value") for name, label in gains.items()]
        for row in self.var.head(1).to_dict("records"):
            figures.append(
                Figure(
                    f"{100 * row['level']:g}% VaR",
                    written(row["var"]),
                    f"a loss over {self.about.arguments['horizon']}",
                )
            )
        yield Figures(figures)
        shown = summary.assign(tranche=labels(summary)).drop(columns="deal")
        if len(shown) > 1:
            shown = pd.concat([shown, self.total.assign(tranche="total").filter(shown.columns)], ignore_index=True)
        if not shown["hedge_held"].any():
            shown = shown.drop(columns="hedge_held")
        for title, columns in (
            ("Holdings", ["holding", "mtm", "carry", "premium", "hedge_held"]),
            ("Sensitivities", ["index_cs01", "cs01", "convexity", "correlation", "worst_jump"]),
            ("Index protection to buy", ["index_spread_bp", "hedge_ratio", "index_hedge"]),
        ):
            yield Table(title, shown.filter(["tranche", *columns]).rename(columns=_HEADINGS))

        netted = _netted(self.names)
        worst = netted.nsmallest(_NAMES_SHOWN, "jump_to_default").rename(columns=_HEADINGS)
        yield Table(f"The worst defaults, of {len(netted):,} names" if len(netted) > len(worst) else "By name", worst)
        bars = [Line("", labels(summary), summary["index_cs01"])]
        yield Chart("Gain for 1 bp on the index", bars, "bar", page_only=True)
        if len(self.var):
            horizon = self.about.arguments["horizon"]
            losses = self.var.rename(columns=lambda name: name if "." not in name else _part_heading(name))
            yield Table(f"Loss over {horizon}, on {len(self.scenarios):,} past moves", losses, ["level"], "level")
            if len(summary) > 1:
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
    levels = list(dict.fromkeys(np.atleast_1d((0.99, 0.95) if levels is None else levels).tolist()))
    check_levels(*levels)
    period, book = Period.parse(horizon or "1d"), IndexBook(deals, data, when)
    summary = rows_held(book, [_figures(one) for one in book.held])
    figures = [{"cs01": one.risk.cs01, "jump_to_default": one.risk.jump_to_default} for one in book.held]
    names = pd.concat(map(by_name, book.held, figures), ignore_index=True)
    total = {"date": as_dates(book.day)[()], **summary[[*_ADDITIVE, "hedge_held"]].sum()}
    total["worst_jump"] = _netted(names)["jump_to_default"].min()
    tables = {"summary": summary, "total": pd.DataFrame([total]), "names": names}
    if moves := book.gains(period, history_from):
        tables |= _tails(book, summary, *moves, levels)
        if len(moves[0]) * (1 - max(levels)) < 1 - 1e-9:
            text = (
                f"{len(moves[0]):,} past moves are too few for a level of {max(levels):.4g}: "
                "that measure is simply the worst one."
            )
            book.warnings.append(Notice("too_few_scenarios", text))
    notes = [
        "A holding above zero has sold protection. Index CS01 is for 1 bp on the index, with the names moving in "
        "proportion, and convexity is its change for 1 bp more. CS01 is for 1 bp on each name in turn, added up. "
        "Correlation is for one point on the whole curve. Carry is a day's premium and time decay.",
        "Spreads move at fixed base correlations. A jump to default is at the name's own recovery.",
        *["Every figure but the hedge ratio includes the hedge that [strategy] holds."]
        * bool(summary["hedge_held"].any()),
        *["Totals add the deals as if they had one currency and one index, and net the names that are spelt alike."]
        * (len(deals) > 1),
    ]
    arguments = {"levels": levels, "horizon": str(period), "history_from": date_text(history_from)}
    return IndexRisk.of_tables(book.about(arguments, notes), tables)


def _figures(one: HeldTranches) -> dict[str, Any]:
    risk = one.risk
    units = {
        "mtm": risk.value,
        "index_cs01": risk.index_cs01,
        "cs01": risk.cs01 @ risk.counts,
        "convexity": risk.convexity,
        "correlation": risk.correlation.sum(axis=0),
        "carry": risk.premium + risk.decay,
        "premium": risk.premium,
        "hedge_held": risk.hedge_held,
        "index_hedge": one.index_to_buy,
    }
    return {
        "holding": one.amounts,
        **{name: own * one.amounts + 0.0 for name, own in units.items()},
        "worst_jump": (risk.jump_to_default * one.amounts[:, None]).min(axis=1),
        "hedge_ratio": risk.hedge_held + one.index_to_buy,
        "index_spread_bp": risk.index_spread / BASIS_POINT,
    }


def _netted(names: pd.DataFrame) -> pd.DataFrame:
    return names.groupby("name", sort=False, as_index=False)[["cs01", "jump_to_default"]].sum()


def _tails(
    book: IndexBook, summary: pd.DataFrame, days: Ints, gains: Sequence[Gains], levels: Sequence[float]
) -> dict[str, pd.DataFrame]:
    amounts = np.concatenate([one.amounts for one in book.held])
    parts = np.array([np.hstack([own.spread for own in gains]), np.hstack([own.correlation for own in gains])])
    losses = -(parts * amounts)[:, :, amounts != 0]  # (parts, scenarios, tranches)
    by_part, by_tranche = losses.sum(axis=2).T, losses.sum(axis=0)
    rows, shares = [], []
    for level in levels:
        tail, row = Tail(by_part.sum(axis=1), level, sampled=False), {"level": level}
        for measure, (values, _) in zip(("var", "es"), tail.split(by_part), strict=True):
            row |= {measure: values.sum(), f"{measure}.spread": values[0], f"{measure}.correlation": values[1] + 0.0}
        rows.append(row)
        alone = [Losses(np.sort(own)).var(level) for own in by_tranche.T]
        var, es = tail.split(by_tranche)
        figures = {"var": var.values, "es": es.values, "var_alone": alone}
        shares.append(pd.DataFrame({"level": level, **summary[["deal", "tranche"]], **figures}))
    return {
        "var": pd.DataFrame(rows),
        "contributions": pd.concat(shares, ignore_index=True),
        "scenarios": pd.DataFrame({"date": as_dates(days), "gain": -by_part.sum(axis=1)}),
    }


def _part_heading(column: str) -> str:
    measure, part = column.split(".")
    return f"{heading(measure)} from {part}"
