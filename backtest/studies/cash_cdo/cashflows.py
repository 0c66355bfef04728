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
from instruments.capabilities.cashflows import (
    Projection,
    ProjectionRequest,
    Projector,
    ProjectsCashFlows,
    Scenarios,
    Seasoned,
)
from marketdata.arrays import Floats, Mask
from marketdata.dataset import MarketData
from marketdata.dates.days import DateLike, Day, as_dates, date_text, iso, to_day
from marketdata.errors import InputError, option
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
_USUAL_CDR = 0.02
_POOL_DATES = 4  # in the report's table of the pool
_LARGE_AMOUNT = 100_000  # a deal of this size is shown with no decimals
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
        if self._count == 1:
            yield from self._one_scenario()
        else:
            yield from self._grid()
        if len(self.waterfall) and not self._dated:
            yield from self._test_charts()
        yield Table("Coverage tests at the start", self.tests, _SHARES, keys=2, decimals=2, one_line=True)
        parts = self.collateral[self.collateral["amount"] != 0]
        yield Table("Their collateral", parts.assign(part=parts["part"].map(heading)), decimals=2)
        yield from self._pool_blocks()
        if self._dated:
            yield from self._waterfalls()

    def _test_charts(self) -> Iterator[Block]:
        tests = self.waterfall[self.waterfall["scenario"] == 1].dropna(subset="ratio")
        tests = tests.rename(columns={"level": "trigger", "ratio": "level"})
        yield from trigger_charts(tests.assign(test=tests["step"].map(heading)), None, self._which_scenario)[1]

    def _pool_blocks(self) -> Iterator[Block]:
        pool = self.pool[self.pool["scenario"] == 1].drop(columns="scenario").dropna(axis="columns", how="all")
        pool = pool.dropna(subset=pool.columns[2:3])  # the first measure after the par is NaN once the pool has gone
        several_dates = len(pool) > 1
        if several_dates:
            rows = np.unique(np.linspace(0, len(pool) - 1, _POOL_DATES).round().astype(int))
            yield Table(f"The pool{self._which_scenario}", pool.iloc[rows], _SHARES, "date")
        else:
            yield Table("The pool", pool, _SHARES, "date")
        yield Table("Its largest obligors at the start", self.obligors.head(5))
        if several_dates:
            for name in pool.columns[1:]:
                lines = [Line("", pool["date"], pool[name])]
                yield Chart(heading(name) + self._which_scenario, lines, percent=name in _SHARES, page_only=True)

    def _waterfalls(self) -> Iterator[Table]:
        places = 3 if self.collateral["amount"].max() < _LARGE_AMOUNT else 0
        for (scenario, day), steps in self.waterfall.groupby(["scenario", "date"]):
            which = f", in scenario {scenario}" if self._count > 1 else ""
            title = f"The waterfall on {day:%Y-%m-%d}{which}, with the cash left"
            shown = steps.drop(columns=["scenario", "date", "order", "level"])
            shown = shown.rename(columns=lambda name: name.removesuffix("_left"))
            if not shown["reserve"].any():
                shown = shown.drop(columns="reserve")
            shown["ratio"] = shown["ratio"].map("{:.2%}".format, na_action="ignore").astype(object)
            yield Table(title, shown, keys=2, most_rows=None, decimals=places, one_line=True, right=["ratio"])

    @property
    def _which_scenario(self) -> str:
        return ", in the first scenario" if self._count > 1 else ""

    @property
    def _count(self) -> int:
        return int(self.summary["scenario"].max())

    @property
    def _dated(self) -> bool:
        return "date" in self.about.arguments

    @property
    def _setting(self) -> str:
        """Say what every scenario shares."""
        options = self.about.arguments
        start = f"{self.pool['date'].min():%Y-%m-%d}"
        if self.about.has("nominal_date"):
            start = f"a nominal {start}"
        parts = [f"From {start}, in the deal's currency"]
        parts += [f"{words} {percent(options[key])}" for key, words in _STRESSES.items() if key in options]
        if "call" in options:
            parts.append(f"called at {options['call']}")
        return ", ".join(parts) + "."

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
        tranches = list(self.flows.groupby("tranche", sort=False))
        lines = [Line(str(name), flows["date"], flows["balance"]) for name, flows in tranches[:-1]]
        if lines:
            yield Chart("Balances", lines)
        for name, flows in tranches:
            paid = [Line(part, flows["date"], flows[part]) for part in ("interest", "principal")]
            yield Chart(f"Payments to {name}", paid, "stack", page_only=bool(lines))

    def _grid(self) -> Iterator[Block]:
        summary = self.summary
        varied = [key for key in _RATES if summary[key].nunique() > 1] or ["cdr"]
        fixed = [f"{name} {_written(summary[key][0])}" for key, name in _RATES.items() if key not in varied]
        size = f"{self._count:,} scenarios"
        if fixed:
            size += f", with {' and '.join(fixed)}"
        yield Text(f"{size}. {self._setting}")
        yield from self._grid_tables(varied)
        if len(varied) == 2:
            yield from self._yield_maps(varied)
        yield self._yield_chart(varied)

    def _grid_tables(self, varied: list[str]) -> Iterator[Block]:
        """Give a table for each figure, with a row a scenario and a column a tranche."""
        summary = self.summary
        tranches = summary["tranche"].unique().tolist()
        rates = summary.drop_duplicates("scenario")[varied].reset_index(drop=True)
        titles = {
            "breakeven_cdr": "Break-even CDR",
            "irr": "Yield, and the equity's IRR",
            "loss": "Loss",
            "wal": heading("wal"),
        }
        if "margin" in self.about.arguments:
            titles["price"] = "Price"
        else:
            titles["discount_margin_bp"] = "Margin (bp)"
        for figure, title in titles.items():
            if figure not in summary:
                continue
            keys = varied
            if figure == "breakeven_cdr":
                keys = [key for key in varied if key != "cdr"]
            wide = pd.DataFrame(summary[figure].to_numpy().reshape(-1, len(tranches)), columns=tranches)
            table = pd.concat([rates[keys], wide.dropna(axis="columns", how="all")], axis="columns").drop_duplicates()
            in_percent = [*keys, *tranches] if figure in (*_SHARES, "loss") else keys
            yield Table(title, table, in_percent, keys=len(keys), most_rows=16, leading=figure in _ANSWERS)
            if figure == "loss":
                yield from self._on_losses()

    def _yield_maps(self, varied: list[str]) -> Iterator[HeatMap]:
        for name, rows in self.summary.groupby("tranche", sort=False):
            if rows["irr"].max() - rows["irr"].min() > _FLAT:
                labelled = rows.assign(**{_RATES[key]: rows[key].map(_written) for key in varied})
                grid = labelled.pivot_table("irr", _RATES[varied[0]], _RATES[varied[1]], sort=False)
                yield HeatMap(f"Yield of {name} over the grid", grid, percent=True, low_is_worse=True)

    def _yield_chart(self, varied: list[str]) -> Chart:
        """Plot the yields along the first rate that varies, with the others held at their first values."""
        summary = self.summary
        first, *others = varied
        along = summary[(summary[others] == summary[others].iloc[0]).all(axis="columns")]
        x = first if pd.api.types.is_numeric_dtype(along[first]) else "scenario"
        lines = [Line(str(name), rows[x], rows["irr"]) for name, rows in along.sort_values(x).groupby("tranche")]
        held = "".join(f", {_RATES[key]} {_written(summary[key][0])}" for key in others)
        return Chart(f"Yield{held}", lines, percent=True, x_label=_RATES.get(x, x), x_percent=x != "scenario")


def cashflows(
    deal: DealLike,
    data: Data = None,
    *,
    cdr: Rates = _USUAL_CDR,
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
    when = StudyDate(as_of, live, issue)
    grid = Grid.of(cdr=_USUAL_CDR if cdr is None else cdr, cpr=cpr, recovery=recovery)
    deal, data = when.deal(deal), market_data(data)
    instrument = deal.instrument
    if not isinstance(instrument, ProjectsCashFlows):
        raise InputError(
            f"this study is for a cash CDO or a CLO, and {deal.name} is of kind '{deal.document['kind']}'."
        )
    when = when.dated(deal, data)
    tranches = deal.instrument.tranches
    start, notes, warnings = _request(deal, data, when)
    shared: dict[str, Any] = {
        "call": None if call is None else str(call),
        "call_price": None if call_price is None else price_of("call_price", call_price),
        "ccc_share": None if ccc_share is None else fraction("ccc_share", ccc_share),
        "ccc_price": None if ccc_price is None else fraction("ccc_price", price_of("ccc_price", ccc_price)),
    }
    projector = instrument.projector(replace(start, **shared))
    prices, margins = by_tranche("price", price, tranches, price_of), by_tranche("margin", margin, tranches, _margin)
    prices, margins = for_the_rest(prices, margins, tranches), for_the_rest(margins, prices, tranches)
    opening = projector.opening()
    detail = grid.count <= MOST_IN_DETAIL
    summarise = Summariser(projector, opening, start.day, *_quotes(deal, prices, margins), tranches)
    if date is not None and not detail:
        raise InputError(
            option("date"), f" shows the waterfall of up to {MOST_IN_DETAIL} scenarios, not of {grid.count:,}."
        )

    tables = opening_tables(opening)
    first_day = {"scenario": np.arange(grid.count if detail else 1), "date": start.day, **opening.measures}
    parts = []
    for projection in _projections(projector, grid.scenarios(), detail, runner):
        parts.append(summarise(projection))
        tables["pool"] = listed([first_day, *projection.pool])
        if detail:  # so few scenarios make one block
            tables["flows"] = summarise.flows(projection)
            tables["waterfall"] = _steps_on(date, listed(projection.steps))
    labels = grid.labels({"cpr": projector.prepayment, "recovery": projector.recovery})
    summary = labels.loc[labels.index.repeat(len(tranches))].reset_index(drop=True)
    summary = summary.join(pd.concat(parts, ignore_index=True))
    if breakeven:
        summary["breakeven_cdr"] = _breakeven_column(projector, grid, len(tranches), runner)
        notes.append("A break-even CDR is the lowest at which a note is not repaid in the end, late interest included.")
    if not detail:
        notes.append(f"A grid of over {MOST_IN_DETAIL} scenarios keeps no flows by date.")
    notes += projector.notes
    if projector.call_day:
        warnings += _late_calls(summary, projector.call_day)
    warnings += projector.warnings

    arguments = {**grid.axes, "price": prices or None, "margin": margins or None, **shared, **when.arguments}
    arguments |= {"breakeven": breakeven or None, "date": date_text(date)}
    span = when.span(deal, start.day)
    about = Provenance.of([deal], data, arguments, span=span, notes=notes, warnings=warnings, replayed=False)
    return CashFlows.of_tables(about, {"summary": summary, **tables})


def _projections(projector: Projector, scenarios: Scenarios, detail: bool, runner: Runner) -> Iterator[Projection]:
    with runner.bar("Projecting", scenarios.lanes) as show:
        for first in range(0, scenarios.lanes, projector.block):
            yield projector.project(scenarios.take(slice(first, first + projector.block)), detail)
            show(first)


def _breakeven_column(projector: Projector, grid: Grid, tranches: int, runner: Runner) -> Floats:
    """Give a break-even for each row of the summary. Scenarios that differ only in their CDR share theirs."""

    def short(scenarios: Scenarios) -> Mask:
        blocks = _projections(projector, scenarios, False, runner)
        return np.vstack([block.unpaid[:, :-1] > projector.rounding for block in blocks])

    cdrs = grid.sizes[0]
    rates = np.full((grid.count // cdrs, tranches), np.nan)
    if tranches > 1:
        rates[:, :-1] = breakevens(short, grid.scenarios().take(slice(None, None, cdrs)))
    return rates.repeat(cdrs, axis=0).ravel()


def _late_calls(summary: pd.DataFrame, call_day: Day) -> Iterator[Notice]:
    ends = summary.drop_duplicates("scenario")["end"]
    late = int((ends > as_dates(call_day)).sum())
    if late:
        sale = "A sale" if len(ends) == 1 else f"In {late:,} of the {len(ends):,} scenarios a sale"
        text = f"{sale} on {iso(call_day)} would not repay the notes, so the call waits until one would."
        yield Notice("call_delayed", text, "call")


def _request(
    deal: Deal, data: MarketData, when: StudyDate
) -> tuple[ProjectionRequest, list[Notice | str], list[Notice]]:
    """A new deal needs no history but its curve. It starts on `as_of`, or on its own date, or on a nominal one."""
    instrument = deal.instrument
    curve = need_of(instrument.needs(), Discounting)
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


def _margin(argument: str, value: object) -> float:
    margin = number(argument, value)
    looks_like_a_fraction = 0 < abs(margin) < 1
    if looks_like_a_fraction or not -1000 <= margin <= 100_000:
        raise InputError(option(argument), " is in basis points, from -1,000 to 100,000, so 1.5% is 150.")
    return margin


def _quotes(deal: Deal, prices: Mapping[str, float], margins: Mapping[str, float]) -> tuple[Floats, Floats]:
    """Give each tranche's price and margin, of which one is NaN. A tranche with neither quote is bought at par."""
    tranches = deal.instrument.tranches
    if both := [name for name in prices if name in margins]:
        raise InputError(
            f"{both[0]} has a ",
            option("price"),
            " and a ",
            option("margin"),
            ". Give one, and the other follows from it.",
        )
    priced = [np.nan if name in margins else prices.get(name, 1.0) for name in tranches]
    return np.array(priced), np.array([margins.get(name, np.nan) for name in tranches]) * BASIS_POINT


def _steps_on(date: DateLike | None, steps: pd.DataFrame) -> pd.DataFrame:
    if date is None:
        return steps
    gaps = (steps["date"] - as_dates(to_day(date))).dt.days.abs()
    if gaps.min() > _NEAR_DAYS:
        raise InputError(
            f"{date_text(date)} is no payment date. The nearest is {steps['date'][gaps.idxmin()]:%Y-%m-%d}."
        )
    return steps[gaps == gaps.min()].reset_index(drop=True)


def _written(rate: Any) -> str:
    if isinstance(rate, str):
        return f"{rate} by year"
    if np.isnan(rate):
        return "by bond"
    return percent(rate)
