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
from backtest.reports.blocks import Block
from backtest.studies.layouts.price import base_correlations_layout, prices_layout
from backtest.studies.products import on_its_market
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.workers.runner import Runner
from instruments.capabilities.prices import ClosedForm, QuotedTranches
from marketdata.arrays import Floats
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, as_dates, iso, to_day
from marketdata.errors import InputError, option, unknown
from marketdata.notices import Notice
from marketdata.sections import BASIS_POINT

METHODS = ("simulation", "semi-analytic")
_SPELLINGS = {"closed-form": "semi-analytic"}
_PATHS = 100_000
_FEW_HITS = 30  # below this many paths with a loss, a standard error is itself unreliable
_SIMULATED_FIGURES = (
    "premium_bp",
    "protection_leg",
    "annuity",
    "coupon_bp",
    "premium_leg",
    "upfront",
    "pv",
    "expected_loss",
)

Quotes: TypeAlias = str | PathLike[str] | pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TranchePrices(Result):
    kind = "price"
    title = "Price"

    summary: pd.DataFrame  # a row a tranche; with quotes, a row a date and tranche

    def _layout(self) -> Iterator[Block]:
        if "quotes" in self.about.arguments:
            return base_correlations_layout(self.summary)
        return prices_layout(self.summary, self.about.arguments)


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
    deal = when.deal(deal)
    data = market_data(data)
    if when.live and not restarts(deal):
        raise InputError(f"{deal.name} has no live price, as its instrument has no 'restart' method.")
    if quotes is None:
        when = on_its_market(when, deal, data)
    sampling_given = paths is not None or seed is not None
    method = _chosen_method(deal, method, quotes is not None, sampling_given)
    arguments: dict[str, Any] = {"method": method, **when.arguments}
    if method == "simulation":
        _check_simulation(deal, quotes is not None)
        arguments |= {"paths": _PATHS if paths is None else paths, "seed": seed or 0}
        check_size(arguments["paths"], arguments["seed"])
    else:
        _check_semi_analytic(deal, quotes is not None, sampling_given)
    if quotes is not None:
        return _fit_quotes(deal, data, quotes, when, arguments)
    return _price(deal, data, when, arguments, runner)


def _chosen_method(deal: Deal, method: str | None, has_quotes: bool, sampling_given: bool) -> str:
    if method is not None:
        spelling = method.strip().lower().replace("_", "-")
        chosen = _SPELLINGS.get(spelling, spelling)
        if chosen not in METHODS:
            raise unknown("method", chosen, METHODS)
        return chosen
    if has_quotes:
        return "semi-analytic"
    if isinstance(deal.instrument, QuotedTranches) and not sampling_given:
        return deal.instrument.usual_method
    return "simulation"


def _check_simulation(deal: Deal, has_quotes: bool) -> None:
    if has_quotes:
        raise InputError(option("quotes"), " needs the semi-analytic method.")
    if isinstance(deal.instrument, QuotedTranches) and deal.instrument.unsimulated:
        fault = f"{deal.name} has no simulated price, as {deal.instrument.unsimulated}."
        raise InputError(fault, " Leave out ", option("method"), ", ", option("paths"), " and ", option("seed"), ".")


def _check_semi_analytic(deal: Deal, has_quotes: bool, sampling_given: bool) -> None:
    if has_quotes and not isinstance(deal.instrument, QuotedTranches):
        raise InputError(f"{deal.name} has no base correlations, as a deal of kind 'cdco' has.")
    if not isinstance(deal.instrument, ClosedForm):
        raise InputError(f"{deal.name} has no semi-analytic price, as a deal of kind 'cdco' has.")
    if sampling_given:
        raise InputError(
            option("paths"), " and ", option("seed"), " apply only to ", option("method", "simulation"), "."
        )


def _price(
    deal: Deal, data: MarketData, when: StudyDate, arguments: Mapping[str, Any], runner: Runner
) -> TranchePrices:
    pricing_keys = {f"model.{key}": value for key, value in deal.model.for_prices().items()}
    start = when.start(load_deal(deal, pricing_keys | {"rating.scale": "unrated"}), data)
    issued = f"Issued on {iso(start.day)}, to mature on {iso(start.maturity)}."
    notes = [*start.notes, "Prices are shares of what is outstanding." if when.live else issued, *start.simulator.notes]
    simulated = arguments["method"] == "simulation"
    if simulated:
        summary, warnings = _simulated(start, arguments["paths"], arguments["seed"], runner)
    else:
        summary, warnings = _semi_analytic(start)
    instrument = deal.instrument
    if simulated and "premium_bp" not in summary:
        notes.append("This note has no premium leg, so its price is the mean PV of the holder's cash flows.")
    elif isinstance(instrument, QuotedTranches):
        summary.insert(1, "attachment", instrument.attachments)
        summary.insert(2, "detachment", instrument.detachments)
        if simulated and instrument.closed_form_is_quick:
            exact, _ = _semi_analytic(start)
            summary.insert(5, "semi_analytic_bp", exact["premium_bp"])
    warnings = [*start.warnings, *start.simulator.warnings, *warnings]
    about = Provenance.of([deal], data, arguments, span=when.span(deal, start.day), notes=notes, warnings=warnings)
    return TranchePrices(about=about, summary=summary, extra=start.tables)


def _outstanding(start: Start) -> tuple[Floats, Floats]:
    """Give the share of each tranche that is left, or NaN for none, and the share that was lost before."""
    if start.state_table is None:
        return np.ones(1), np.zeros(1)
    left = start.state_table["outstanding"].to_numpy()
    return np.where(left > 0, left, np.nan), start.state_table["loss"].to_numpy()


def _simulated(start: Start, paths: int, seed: int, runner: Runner) -> tuple[pd.DataFrame, list[Notice]]:
    (tally,) = tallies([start], paths, seed, runner)
    found = summarise(start, tally)
    left, lost = _outstanding(start)
    found["expected_loss"] -= lost
    for column in _with_errors(("protection_leg", "annuity", "pv", "expected_loss"), found):
        found[column] /= left
    if "coupon_bp" in found and "annuity" in found:
        coupon = found["coupon_bp"] * BASIS_POINT
        found = found.assign(premium_leg=coupon * found["annuity"], premium_leg_se=coupon * found["annuity_se"])
        found = found.assign(upfront=1 - found["pv"], upfront_se=found["pv_se"]).drop(columns="coupon_bp_se")
    warnings = list(_few_losses(found, paths)) if "premium_bp" in found else []
    summary = found[["tranche", *_with_errors(_SIMULATED_FIGURES, found)]]
    return summary.rename(columns={"premium_bp_se": "premium_se_bp"}), warnings


def _with_errors(figures: Sequence[str], table: pd.DataFrame) -> list[str]:
    """List the table's columns for these figures, each followed by its standard error."""
    return [column for figure in figures for column in (figure, f"{figure}_se") if column in table]


def _few_losses(summary: pd.DataFrame, paths: int) -> Iterator[Notice]:
    for tranche, hits in zip(summary["tranche"], (summary["pd"] * paths).round().astype(int), strict=True):
        if hits < _FEW_HITS:
            text = (
                f"{tranche}: {hits} of {paths:,} paths had a loss, too few to trust its price or its error. "
                "Use more paths."
            )
            yield Notice("few_losses", text, tranche)


def _semi_analytic(start: Start) -> tuple[pd.DataFrame, list[Notice]]:
    instrument = start.deal.instrument
    ledger = KeptLedger(instrument, 1)
    state, step = start.first_day(ledger)
    table = pd.DataFrame({"tranche": instrument.tranches, **cast(ClosedForm, instrument).closed_form(state, step)})
    return table, list(ledger.raised)


def _fit_quotes(
    deal: Deal, data: MarketData, given: Quotes, when: StudyDate, arguments: Mapping[str, Any]
) -> TranchePrices:
    until = NEVER if when.as_of is None else to_day(when.as_of)
    by_day, reading, overrides = cast(QuotedTranches, deal.instrument).quotes(given, until)
    warnings = list(reading.warnings) if reading else []
    rows = []
    on_stated_spreads = []
    for day, quotes in by_day.items():
        start = replace(when, as_of=iso(day)).start(load_deal(deal, overrides.get(day)), data)
        if day == max(by_day):
            warnings += start.warnings
        ledger = KeptLedger(start.deal.instrument, 1)
        state, step = start.first_day(ledger)
        fitted = cast(QuotedTranches, start.deal.instrument).base_correlations(state, step, quotes)
        warnings += ledger.raised
        for row in fitted.rows:
            rows.append({"date": as_dates(day)[()], **row})
            if row["problem"]:
                text = f"No correlation fits {row['tranche']} on {iso(day)}: {row['problem']}."
                warnings.append(Notice("no_correlation_fits", text, row["tranche"]))
        if not fitted.on_days_spreads:
            on_stated_spreads.append(iso(day))
    if on_stated_spreads and len(by_day) > 1:
        text = (
            f"{len(on_stated_spreads)} of the dates, from {on_stated_spreads[0]}, have no index spread and so use "
            "the deal's own. Give the quotes an 'index' column, or name a series in market.spread."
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
