"""Price a note's tranches by simulation or by quadrature, or find the base correlations of their quotes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from backtest.deals.deal import Deal, load_deal
from backtest.engine.ledger import KeptLedger
from backtest.history.inputs import Data, market_data
from backtest.montecarlo.blocks import tallies
from backtest.montecarlo.sampling import check_size, summarise
from backtest.montecarlo.start import Start
from backtest.montecarlo.study_date import StudyDate, restarts
from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.reports.formats import heading, percent
from backtest.studies.products import on_its_market
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.workers.runner import Runner
from instruments.capabilities.prices import ClosedForm, QuotedTranches
from marketdata.arrays import Floats
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, as_dates, iso, to_day
from marketdata.errors import InputError, unknown
from marketdata.notices import Notice
from marketdata.sections import BASIS_POINT

METHODS = ("simulation", "semi-analytic")
_SPELLINGS = {"closed-form": "semi-analytic"}
_PATHS = 100_000
_FEW_HITS = 30  # below this many paths with a loss, a standard error is itself unreliable

Quotes: TypeAlias = str | PathLike[str] | pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]]
_OF_PAR = ("protection_leg", "premium_leg", "upfront")
_OF_INDEX = ("accrued", "dirty_upfront", "restated_attachment", "restated_detachment", "base_correlation")
_MOST_LINES = 6


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TranchePrices(Result):
    kind = "price"
    title = "Price"

    summary: pd.DataFrame  # a row a tranche; with quotes, a row a date and tranche

    def _layout(self) -> Iterator[Block]:
        options, summary = self.about.arguments, self.summary
        if "quotes" in options:
            yield from _base_correlations(summary)
            return
        shown = summary.rename(columns={"premium_se_bp": "premium_bp_se"})
        # Tranches differ by powers of ten, so figures without an error are each written to their own precision.
        writers = {"semi_analytic_bp": _premium, "coupon_bp": _premium, "attachment": _point, "detachment": _point}
        if "paths" not in options:
            writers |= {"premium_bp": _premium} | dict.fromkeys((*_OF_PAR, "expected_loss"), percent)
            writers |= dict.fromkeys(_OF_INDEX, lambda value: "-" if pd.isna(value) else percent(value))
        shown = shown.assign(**{name: shown[name].map(write) for name, write in writers.items() if name in shown})
        shown = shown.rename(columns={"semi_analytic_bp": "Semi-analytic (bp)"})
        leading = shown.filter(
            ["tranche", "premium_bp", "premium_bp_se", "upfront", "upfront_se", "price", "pv", "pv_se"]
        )
        whole = len(leading.columns) == 1
        yield Table("", shown if whole else leading, percent=_OF_PAR, leading=True, right=list(shown.columns[1:]))
        date = f"On {options['as_of']}. " if "as_of" in options else ""
        if "paths" in options:
            yield Text(
                f"{date}{options['paths']:,} paths, seed {options['seed']}. Each ± is one standard error.", quiet=True
            )
        else:
            yield Text(f"{date}Semi-analytic, so there is no sampling error.", quiet=True)
        yield Table("All figures", shown[: 0 if whole else None], percent=_OF_PAR, across="tranche")
        figure = next(name for name in ("premium_bp", "pv", summary.columns[1]) if name in summary)
        yield Chart(heading(figure), [Line("", summary["tranche"], summary[figure])], "bar", page_only=True)
        if "upfront" in summary:
            yield Text(
                "Legs are shares of the tranche's size. The premium is the protection leg over the annuity, and is "
                "fair with no upfront. The premium leg is at the coupon; the upfront, paid to the holder, makes that "
                "fair." + " It is clean: less the accrued premium, it is what changes hands." * ("accrued" in summary)
            )


def price_tranches(
    deal: Deal,
    data: Data,
    when: StudyDate,
    method: str | None,
    paths: int | None,
    seed: int | None,
    quotes: Quotes | None,
    runner: Runner,
) -> TranchePrices:
    """Give each tranche's legs, fair premium and upfront. A note that has no premium leg gives its PV."""
    deal, data, live = when.deal(deal), market_data(data), when.live
    if live and not restarts(deal):
        raise InputError(f"{deal.name} has no live price, as its instrument has no 'restart' method.")
    when = when if quotes is not None else on_its_market(when, deal, data)
    note, usual = deal.instrument, METHODS[quotes is not None]
    if isinstance(note, QuotedTranches) and quotes is None and paths is None and seed is None:
        usual = note.usual_method
    chosen = usual if method is None else method.strip().lower().replace("_", "-")
    if (chosen := _SPELLINGS.get(chosen, chosen)) not in METHODS:
        raise unknown("method", chosen, METHODS)
    arguments: dict[str, Any] = {"method": chosen, **when.arguments}
    if chosen == "simulation":
        if quotes is not None:
            raise InputError("--quotes needs the semi-analytic method.")
        if isinstance(note, QuotedTranches) and note.unsimulated:
            raise InputError(
                f"{deal.name} has no simulated price, as {note.unsimulated}. Leave out --method, --paths and --seed."
            )
        arguments |= {"paths": _PATHS if paths is None else paths, "seed": seed or 0}
        check_size(arguments["paths"], arguments["seed"])
    elif not isinstance(deal.instrument, ClosedForm if quotes is None else QuotedTranches):
        lacks = "semi-analytic price" if quotes is None else "base correlations"
        raise InputError(f"{deal.name} has no {lacks}, as a deal of kind 'cdco' has.")
    elif paths is not None or seed is not None:
        raise InputError("--paths and --seed apply only to --method simulation.")
    if quotes is not None:
        return _fit_quotes(deal, data, quotes, when, arguments)

    priced = {f"model.{key}": value for key, value in deal.model.for_prices().items()}
    start = when.start(load_deal(deal, priced | {"rating.scale": "unrated"}), data)
    issued = f"Issued on {iso(start.day)}, to mature on {iso(start.maturity)}."
    notes = [*start.notes, "Prices are shares of what is outstanding." if live else issued, *start.simulator.notes]
    if chosen == "simulation":
        summary, warnings = _simulated(start, arguments["paths"], arguments["seed"], runner)
    else:
        summary, warnings = _semi_analytic(start)
    if chosen == "simulation" and "premium_bp" not in summary:
        notes.append("This note has no premium leg, so its price is the mean PV of the holder's cash flows.")
    elif isinstance(note, QuotedTranches):
        summary.insert(1, "attachment", note.attachments)
        summary.insert(2, "detachment", note.detachments)
        if chosen == "simulation" and note.closed_form_is_quick:
            summary.insert(5, "semi_analytic_bp", _semi_analytic(start)[0]["premium_bp"])
    span, warnings = when.span(deal, start.day), [*start.warnings, *start.simulator.warnings, *warnings]
    about = Provenance.of([deal], data, arguments, span=span, notes=notes, warnings=warnings)
    return TranchePrices(about=about, summary=summary, extra=start.tables)


def _outstanding(start: Start) -> tuple[Floats, Floats]:
    """Give the share of each tranche that is left, or NaN for none, and the share that was lost before."""
    if start.state_table is None:
        return np.ones(1), np.zeros(1)
    left = start.state_table["outstanding"].to_numpy()
    return np.where(left > 0, left, np.nan), start.state_table["loss"].to_numpy()


def _simulated(start: Start, paths: int, seed: int, runner: Runner) -> tuple[pd.DataFrame, list[Notice]]:
    (tally,) = tallies([start], paths, seed, runner)
    found, (left, lost) = summarise(start, tally), _outstanding(start)
    found["expected_loss"] -= lost
    for name in found.filter(regex="^(protection_leg|annuity|pv|expected_loss)(_se)?$"):
        found[name] /= left
    if "coupon_bp" in found and "annuity" in found:
        coupon = found["coupon_bp"] * BASIS_POINT
        found = found.assign(premium_leg=coupon * found["annuity"], premium_leg_se=coupon * found["annuity_se"])
        found = found.assign(upfront=1 - found["pv"], upfront_se=found["pv_se"]).drop(columns="coupon_bp_se")
    figures = ("premium_bp", "protection_leg", "annuity", "coupon_bp", "premium_leg", "upfront", "pv", "expected_loss")
    columns = [column for name in figures for column in (name, f"{name}_se") if column in found]
    warnings = [
        Notice(
            "few_losses",
            f"{tranche}: {hits} of {paths:,} paths had a loss, too few to trust its price or its error. "
            "Use more paths.",
            tranche,
        )
        for tranche, hits in zip(found["tranche"], (found["pd"] * paths).round().astype(int), strict=True)
        if hits < _FEW_HITS and "premium_bp" in found
    ]
    return found[["tranche", *columns]].rename(columns={"premium_bp_se": "premium_se_bp"}), warnings


def _semi_analytic(start: Start) -> tuple[pd.DataFrame, list[Notice]]:
    instrument, ledger = start.deal.instrument, KeptLedger(start.deal.instrument, 1)
    state, step = start.first_day(ledger)
    table = pd.DataFrame({"tranche": instrument.tranches, **cast(ClosedForm, instrument).closed_form(state, step)})
    return table, list(ledger.raised)


def _fit_quotes(
    deal: Deal, data: MarketData, given: Quotes, when: StudyDate, arguments: Mapping[str, Any]
) -> TranchePrices:
    until = NEVER if when.as_of is None else to_day(when.as_of)
    by_day, reading, overrides = cast(QuotedTranches, deal.instrument).quotes(given, until)
    rows, warnings, unmoved = [], list(reading.warnings if reading else ()), []
    for day, quotes in by_day.items():
        start = replace(when, as_of=iso(day)).start(load_deal(deal, overrides.get(day)), data)
        warnings += start.warnings if day == max(by_day) else ()
        ledger = KeptLedger(start.deal.instrument, 1)
        state, step = start.first_day(ledger)
        fits, moved = cast(QuotedTranches, start.deal.instrument).base_correlations(state, step, quotes)
        warnings += ledger.raised
        rows += [{"date": as_dates(day)[()], **fit} for fit in fits]
        for fit in fits:
            if fit["problem"]:
                text = f"No correlation fits {fit['tranche']} on {iso(day)}: {fit['problem']}."
                warnings.append(Notice("no_correlation_fits", text, fit["tranche"]))
        unmoved += [iso(day)] * (not moved)
    if unmoved and len(by_day) > 1:
        text = (
            f"{len(unmoved)} of the dates, from {unmoved[0]}, have no index spread and so use the deal's own. "
            "Give the quotes an 'index' column, or name a series in market.spread."
        )
        warnings.append(Notice("no_index_spread", text, "market.spread"))
    notes = ["Base correlations are those of a one-factor Gaussian copula on all names, whatever [model] says."]
    about = Provenance.of(
        [deal],
        data,
        {**arguments, "quotes": [quote for quotes in by_day.values() for quote in quotes]},
        span=(when.span(deal, min(by_day))[0], max(by_day)),
        notes=notes,
        readings=[reading] if reading else [],
        warnings=warnings,
    )
    return TranchePrices(about=about, summary=pd.DataFrame(rows))


def _point(value: float) -> str:
    return f"{100 * value:g}%"


def _premium(value: float) -> str:
    return "-" if pd.isna(value) else f"{value:,.{3 if value < 10 else 2 if value < 1000 else 1}f}"


def _base_correlations(summary: pd.DataFrame) -> Iterator[Block]:
    fitted = summary.dropna(subset="base_correlation")
    misses = (fitted["upfront"] - fitted["quoted_upfront"]).abs()
    worst = f", to within {misses.max():.0e} of par" if len(fitted) else ""
    yield Text(f"A base correlation reprices {len(fitted)} of {len(summary)} quotes{worst}.")
    tranches = summary.sort_values("attachment")["tranche"].unique().tolist()
    table = summary.pivot(index="date", columns="tranche", values="base_correlation")[tranches]
    yield Table(
        "Base correlation at each detachment",
        table.rename_axis(columns=None).reset_index(),
        percent=tranches,
        most_rows=12,
        leading=True,
    )
    for row in summary[summary["base_correlation"].isna()].itertuples():
        yield Text(f"{row.date:%Y-%m-%d}, {row.tranche}: no correlation fits, as {row.problem}.")
    last = summary[summary["date"] == summary["date"].max()]
    columns = ["tranche", "quoted_upfront", "upfront", "quoted_running_bp", "premium_bp"]
    yield Table(
        f"Quotes and model prices on {last['date'].max():%Y-%m-%d}",
        last[columns].round(6),
        percent=("quoted_upfront", "upfront"),
        decimals=2,
    )
    dates = list(fitted.groupby("date"))
    drawn = dates[::-1][:: -(-len(dates) // _MOST_LINES) or 1][::-1]
    if len(fitted) > len(dates):
        lines = [Line(f"{date:%Y-%m-%d}", own["detachment"], own["base_correlation"]) for date, own in drawn]
        yield Chart("Base correlation", lines, percent=True, x_label="detachment", x_percent=True)
