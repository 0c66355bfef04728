"""Project a deal's cash flows at stated rates of default, prepayment and recovery."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from backtest.deals.deal import Deal, DealLike, load_deal
from backtest.engine.loop import branch
from backtest.engine.timeline import open_lives
from backtest.history.inputs import Data, market_data
from backtest.montecarlo.study_date import StudyDate
from backtest.studies.cash_cdo.cashflows_result import CashFlows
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
_USUAL_CDR = 0.02
_NEAR_DAYS = 4  # by which a payment date moves off a weekend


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
