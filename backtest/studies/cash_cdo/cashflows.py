"""Project a deal's cash flows at stated rates of default, prepayment and recovery."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from backtest.deals.deal import Deal, DealLike, load_deal
from backtest.engine.loop import branch
from backtest.engine.timeline import open_lives
from backtest.history.inputs import Data, market_data
from backtest.montecarlo.study_date import StudyDate
from backtest.reports.blocks import Block, Chart, HeatMap, Line, Table, Text
from backtest.reports.formats import heading, percent
from backtest.reports.triggers import trigger_charts
from backtest.studies.cash_cdo.grids import (
    Grid,
    Quotes,
    Rates,
    breakevens,
    by_tranche,
    for_the_rest,
    fraction,
    number,
    price_of,
)
from backtest.studies.cash_cdo.projections import Summariser, listed, opening_tables
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.workers.runner import HERE, Runner
from instruments.capabilities.cashflows import Projection, ProjectionRequest, ProjectsCashFlows, Scenarios, Seasoned
from marketdata.arrays import Floats, Mask
from marketdata.dataset import MarketData
from marketdata.dates.days import DateLike, as_dates, date_text, iso, to_day
from marketdata.errors import InputError
from marketdata.feeds.curves import Discounting
from marketdata.feeds.history import History
from marketdata.feeds.view import MarketView
from marketdata.models.contract import need_of
from marketdata.notices import Notice, note
from marketdata.sections import BASIS_POINT

MOST_IN_DETAIL = 12  # scenarios
_RATES = {"cdr": "CDR", "cpr": "CPR", "recovery": "recovery"}
_SHARES = (*_RATES, "irr", "mvoc", "breakeven_cdr", "ratio", "level", "ccc_share", "largest_obligor", "ten_largest")
_ANSWERS = ("breakeven_cdr", "irr", "loss")
_STRESSES = {"ccc_share": "a CCC share of", "ccc_price": "CCCs priced at", "call_price": "a sale at"}
_FLAT = 0.001  # a range of yields that is not worth a map
_NEAR_DAYS = 4  # by which a payment date moves off a weekend


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CashFlows(Result):
    kind = "cashflows"
    title = "Cash flows"
    json_tables = ("summary", "tests", "collateral", "obligors", "pool", "flows", "waterfall")

    summary: pd.DataFrame  # a row a scenario and tranche
    tests: pd.DataFrame  # the coverage tests on the first day
    collateral: pd.DataFrame  # and the parts of their numerator
    obligors: pd.DataFrame  # the largest then
    # A large grid has only the first day's pool, and no rows in the other two.
    pool: pd.DataFrame  # its measures, a row a scenario and date
    flows: pd.DataFrame  # a row a scenario, date and tranche
    waterfall: pd.DataFrame  # a row a scenario, date and step

    def _layout(self) -> Iterator[Block]:
        yield from self._one_scenario() if self.summary["scenario"].max() == 1 else self._grid()
        first = ", in the first scenario" * (self._count > 1)
        if len(self.waterfall) and not self._dated:
            tests = self.waterfall[self.waterfall["scenario"] == 1].dropna(subset="ratio")
            tests = tests.rename(columns={"level": "trigger"}).rename(columns={"ratio": "level"})
            yield from trigger_charts(tests.assign(test=tests["step"].map(heading)), None, first)[1]
        yield Table("Coverage tests at the start", self.tests, _SHARES, keys=2, decimals=2, one_line=True)
        parts = self.collateral[self.collateral["amount"] != 0]
        yield Table("Their collateral", parts.assign(part=parts["part"].map(heading)), decimals=2)
        pool = self.pool[self.pool["scenario"] == 1].drop(columns="scenario").dropna(axis="columns", how="all")
        pool = pool.dropna(subset=pool.columns[2:3])
        some = pool.iloc[np.unique(np.linspace(0, len(pool) - 1, 4).round().astype(int))] if len(pool) else pool
        yield Table("The pool" + first * (len(some) > 1), some, _SHARES, "date")
        yield Table("Its largest obligors at the start", self.obligors.head(5))
        for name in pool.columns[1:] if len(pool) > 1 else ():
            lines = [Line("", pool["date"], pool[name])]
            yield Chart(heading(name) + first, lines, percent=name in _SHARES, page_only=True)
        for (scenario, day), steps in self.waterfall.groupby(["scenario", "date"]) if self._dated else ():
            title = f"The waterfall on {day:%Y-%m-%d}" + f", in scenario {scenario}" * (self._count > 1)
            shown = steps.drop(columns=["scenario", "date", "order", "level"])
            shown = shown.rename(columns=lambda name: name.removesuffix("_left"))
            shown = shown if shown["reserve"].any() else shown.drop(columns="reserve")
            shown["ratio"] = shown["ratio"].map("{:.2%}".format, na_action="ignore").astype(object)
            places = 3 if self.collateral["amount"].max() < 100_000 else 0
            title += ", with the cash left"
            yield Table(title, shown, keys=2, most_rows=None, decimals=places, one_line=True, right=["ratio"])

    @property
    def _count(self) -> int:
        return int(self.summary["scenario"].max())

    @property
    def _dated(self) -> bool:
        return "date" in self.about.arguments

    @property
    def _setting(self) -> str:
        """Say what every scenario shares."""
        options, start = self.about.arguments, self.pool["date"].min()
        nominal = self.about.has("nominal_date")
        parts = [f"From {'a nominal ' * nominal}{start:%Y-%m-%d}, in the deal's currency"]
        parts += [f"{words} {percent(options[key])}" for key, words in _STRESSES.items() if key in options]
        return ", ".join([*parts, *[f"called at {options.get('call')}"] * ("call" in options)]) + "."

    def _on_losses(self) -> Iterator[Text]:
        if ((self.summary["loss"] > 0) & (self.summary["irr"] > 0)).any():
            yield Text(
                "A note's loss is what it is owed at the end, deferred interest included, over its par. "
                "Its yield also counts the interest that it was paid, so it may be above zero.",
                quiet=True,
            )

    def _one_scenario(self) -> Iterator[Block]:
        first = self.summary.iloc[0]
        rates = [f"{name} {_written(first[key])}" for key, name in _RATES.items()]
        yield Text(f"{', '.join(rates)}. {self._setting} The deal ends on {first['end']:%Y-%m-%d}.")
        shown = self.summary.drop(columns=["scenario", *_RATES, "end"])
        shown = shown.filter(["breakeven_cdr"]).join(shown.drop(columns="breakeven_cdr", errors="ignore"))
        months = {name: shown[name].dt.strftime("%Y-%m") for name in shown.select_dtypes("datetime")}
        yield Table("", shown.assign(**months), _SHARES, across="tranche", one_line=True, leading=True)
        yield from self._on_losses()
        by_tranche = list(self.flows.groupby("tranche", sort=False))
        if lines := [Line(str(name), own["date"], own["balance"]) for name, own in by_tranche[:-1]]:
            yield Chart("Balances", lines)
        for name, own in by_tranche:
            paid = [Line(part, own["date"], own[part]) for part in ("interest", "principal")]
            yield Chart(f"Payments to {name}", paid, "stack", page_only=bool(lines))

    def _grid(self) -> Iterator[Block]:
        summary, tranches = self.summary, self.summary["tranche"].unique().tolist()
        varied = [key for key in _RATES if summary[key].nunique() > 1] or ["cdr"]
        fixed = [f"{name} {_written(summary[key][0])}" for key, name in _RATES.items() if key not in varied]
        yield Text(f"{self._count:,} scenarios{', with ' * bool(fixed)}{' and '.join(fixed)}. {self._setting}")
        rates = summary.drop_duplicates("scenario")[varied].reset_index(drop=True)
        titles = {"breakeven_cdr": "Break-even CDR", "irr": "Yield, and the equity's IRR", "loss": "Loss"}
        titles |= {"wal": heading("wal")}
        titles |= {"price": "Price"} if "margin" in self.about.arguments else {"discount_margin_bp": "Margin (bp)"}
        for figure, title in ((key, text) for key, text in titles.items() if key in summary):
            wide = pd.DataFrame(summary[figure].to_numpy().reshape(-1, len(tranches)), columns=tranches)
            keys = [key for key in varied if key != "cdr" or figure != "breakeven_cdr"]
            table = pd.concat([rates[keys], wide.dropna(axis="columns", how="all")], axis="columns").drop_duplicates()
            shares = [*keys, *tranches * (figure in (*_SHARES, "loss"))]
            yield Table(title, table, shares, keys=len(keys), most_rows=16, leading=figure in _ANSWERS)
            yield from self._on_losses() if figure == "loss" else ()
        for name, own in summary.groupby("tranche", sort=False) if len(varied) == 2 else ():
            rows = own.assign(**{_RATES[key]: own[key].map(_written) for key in varied})
            grid = rows.pivot_table("irr", _RATES[varied[0]], _RATES[varied[1]], sort=False)
            if own["irr"].max() - own["irr"].min() > _FLAT:
                yield HeatMap(f"Yield of {name} over the grid", grid, percent=True, low_is_worse=True)
        along = summary[(summary[varied[1:]] == summary[varied[1:]].iloc[0]).all(axis="columns")]
        x = varied[0] if pd.api.types.is_numeric_dtype(along[varied[0]]) else "scenario"
        lines = [Line(str(name), own[x], own["irr"]) for name, own in along.sort_values(x).groupby("tranche")]
        held = "".join(f", {_RATES[key]} {_written(summary[key][0])}" for key in varied[1:])
        yield Chart(f"Yield{held}", lines, percent=True, x_label=_RATES.get(x, x), x_percent=x != "scenario")


def cashflows(
    deal: DealLike,
    data: Data = None,
    *,
    cdr: Rates = 0.02,
    cpr: Rates = None,
    recovery: Rates = None,
    price: Quotes = None,
    margin: Quotes = None,
    call: str | None = None,
    call_price: float | None = None,
    ccc_share: float | None = None,
    ccc_price: float | None = None,
    breakeven: bool = False,
    date: DateLike | None = None,
    as_of: DateLike | None = None,
    live: bool = False,
    issue: DateLike | None = None,
    runner: Runner = HERE,
) -> CashFlows:
    """Give each tranche's flows, life, yield and margin at annual rates of default, prepayment and recovery.

    Lists of rates make a grid, and a list within one is a rate by year. `cpr` and `recovery` are by default the
    deal's. `price`, or `margin` in basis points, is one figure or a mapping by tranche. `date` picks a waterfall.

    >>> backtest.cashflows("clo-us", cdr=[0.02, [0.02, 0.1, 0.04]], cpr=0.2, price={"E": 0.95}).summary
    """
    when, grid = (
        StudyDate(as_of, live, issue),
        Grid.of(cdr=0.02 if cdr is None else cdr, cpr=cpr, recovery=recovery),
    )
    deal, data = when.deal(deal), market_data(data)
    if not isinstance(instrument := deal.instrument, ProjectsCashFlows):
        raise InputError(
            f"this study is for a cash CDO or a CLO, and {deal.name} is of kind '{deal.document['kind']}'."
        )
    when, tranches = when.dated(deal, data), deal.instrument.tranches
    start, notes, warnings = _request(deal, data, when)
    shared: dict[str, Any] = {
        "call": None if call is None else str(call),
        "call_price": None if call_price is None else price_of("call-price", call_price),
        "ccc_share": None if ccc_share is None else fraction("ccc-share", ccc_share),
        "ccc_price": None if ccc_price is None else fraction("ccc-price", price_of("ccc-price", ccc_price)),
    }
    projector = instrument.projector(replace(start, **shared))
    prices, margins = by_tranche("price", price, tranches, price_of), by_tranche("margin", margin, tranches, _margin)
    prices, margins = for_the_rest(prices, margins, tranches), for_the_rest(margins, prices, tranches)
    opening, detail = projector.opening(), grid.count <= MOST_IN_DETAIL
    summarise = Summariser(projector, opening, start.day, *_quotes(deal, prices, margins), tranches)
    if date is not None and not detail:
        raise InputError(f"--date shows the waterfall of up to {MOST_IN_DETAIL} scenarios, not of {grid.count:,}.")

    def projections(scenarios: Scenarios, detail: bool) -> Iterator[Projection]:
        with runner.bar("Projecting", scenarios.lanes) as show:
            for first in range(0, scenarios.lanes, projector.block):
                yield projector.project(scenarios.take(slice(first, first + projector.block)), detail)
                show(first)

    def short(scenarios: Scenarios) -> Mask:
        return np.vstack([one.unpaid[:, :-1] > projector.rounding for one in projections(scenarios, False)])

    tables, parts = opening_tables(opening), []
    first_day = {"scenario": np.arange(grid.count if detail else 1), "date": start.day, **opening.measures}
    for found in projections(scenarios := grid.scenarios(), detail):
        parts.append(summarise(found))
        tables["pool"] = listed([first_day, *found.pool])
        if detail:
            tables |= {"flows": summarise.flows(found), "waterfall": _on(date, listed(found.steps))}
    labels = grid.labels({"cpr": projector.prepayment, "recovery": projector.recovery})
    summary = labels.loc[labels.index.repeat(len(tranches))].reset_index(drop=True)
    summary = summary.join(pd.concat(parts, ignore_index=True))
    if breakeven:
        rates = np.full((grid.count // grid.sizes[0], len(tranches)), np.nan)
        if len(tranches) > 1:
            rates[:, :-1] = breakevens(short, scenarios.take(slice(None, None, grid.sizes[0])))
        summary["breakeven_cdr"] = rates.repeat(grid.sizes[0], axis=0).ravel()
        notes.append("A break-even CDR is the lowest at which a note is not repaid in the end, late interest included.")
    if projector.call_day and (late := int((summary["end"] > as_dates(projector.call_day)).sum()) // len(tranches)):
        warnings.append(
            f"in {late:,} of the {grid.count:,} scenarios " * (grid.count > 1)
            + f"a sale on {iso(projector.call_day)} would not repay the notes, so the call waits until one would."
        )
    notes += [f"A grid of over {MOST_IN_DETAIL} scenarios keeps no flows by date."] * (not detail)

    arguments = {**grid.axes, "price": prices or None, "margin": margins or None, **shared, **when.arguments}
    arguments |= {"breakeven": breakeven or None, "date": date_text(date)}
    warnings += projector.warnings
    span, notes = when.span(deal, start.day), [*notes, *projector.notes]
    about = Provenance.of([deal], data, arguments, span=span, notes=notes, warnings=warnings, replayed=False)
    return CashFlows.of_tables(about, {"summary": summary, **tables})


def _request(
    deal: Deal, data: MarketData, when: StudyDate
) -> tuple[ProjectionRequest, list[Notice | str], list[Notice]]:
    """A new deal needs no history but its curve. It starts on `as_of`, or on its own date, or on a nominal one."""
    instrument, curve = deal.instrument, need_of(deal.instrument.needs(), Discounting)
    if when.live:
        start = when.start(load_deal(deal, {"rating.scale": "unrated"}), data)
        market = MarketView(History([curve], data, start.day), start.day, start.lane.lane)
        text = f"The deal was issued on {deal.document['issue']}, and goes on from its state on {iso(start.day)}."
        return ProjectionRequest(start.lane, start.day, True, market, branch), [text], list(start.warnings)
    reported = instrument.opening_day if isinstance(instrument, Seasoned) else None
    stated = when.as_of or (deal.document.get("issue") if reported is None else iso(reported))
    if stated is None and (day := deal.model.stated_start()) is not None:
        text = f"The deal has no date, so it is issued on a nominal {iso(day)}. --as-of gives another."
        lane = open_lives(instrument, np.array([day]))
        return ProjectionRequest(lane, day, False, None, branch), [note("nominal_date", text)], []
    day = to_day(stated)
    history, lane = History([curve], data, day), open_lives(instrument, np.array([day]))
    history.require(day, day)
    request = ProjectionRequest(lane, day, False, MarketView(history, day, lane.lane), branch)
    return request, [f"The cash flows are those after {iso(day)}."], list(history.carried(day))


def _margin(option: str, value: object) -> float:
    if not -1000 <= (margin := number(option, value)) <= 100_000 or 0 < abs(margin) < 1:
        raise InputError(f"--{option} is in basis points, from -1,000 to 100,000, so 1.5% is 150.")
    return margin


def _quotes(deal: Deal, prices: Mapping[str, float], margins: Mapping[str, float]) -> tuple[Floats, Floats]:
    """A tranche with neither is bought at par."""
    tranches = deal.instrument.tranches
    if both := [name for name in prices if name in margins]:
        raise InputError(f"{both[0]} has a --price and a --margin. Give one, and the other follows from it.")
    priced = [np.nan if name in margins else prices.get(name, 1.0) for name in tranches]
    return np.array(priced), np.array([margins.get(name, np.nan) for name in tranches]) * BASIS_POINT


def _on(date: DateLike | None, steps: pd.DataFrame) -> pd.DataFrame:
    if date is None:
        return steps
    gaps = (steps["date"] - as_dates(to_day(date))).dt.days.abs()
    if gaps.min() > _NEAR_DAYS:
        raise InputError(
            f"{date_text(date)} is no payment date. The nearest is {steps['date'][gaps.idxmin()]:%Y-%m-%d}."
        )
    return steps[gaps == gaps.min()].reset_index(drop=True)


def _written(rate: Any) -> str:
    return f"{rate} by year" if isinstance(rate, str) else "by bond" if np.isnan(rate) else percent(rate)
