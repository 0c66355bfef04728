"""Price a note's tranches by simulation or by quadrature, or find the base correlations of their quotes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, cast

import numpy as np
import pandas as pd

from backtest.deals.deal import Deal, DealLike, load_deal
from backtest.inputs import Data, market_data
from backtest.results import About, Result
from backtest.runner import HERE, Runner
from backtest.simulation import Case, check_size, tallies
from backtest.starts import StartingPoint, restarts
from instruments.cdco.base_correlation import base_correlations
from instruments.cdco.note import Cdco, CdcoState
from instruments.cdco.quotes import Quote, read_quotes
from instruments.cdco.semi_analytic import Valuation
from marketdata.arrays import Floats
from marketdata.curves.discount import Curve
from marketdata.dataset import MarketData
from marketdata.dates.days import DateLike, as_dates, iso, to_day
from marketdata.errors import InputError, problems_in, refuse, unknown
from marketdata.feeds.reference_pool import PoolQuotes
from marketdata.models.default_times.model import PoolSimulator
from marketdata.readers.records import names_a_table
from marketdata.sections import BASIS_POINT, parse

METHODS = ("simulation", "semi-analytic")
_PATHS = 100_000
_FEW_HITS = 30  # below this many paths with a loss, a standard error is itself unreliable
_LONGEST_CHECK = 10  # seconds, as estimated, for the semi-analytic price beside a simulation

Quotes = str | PathLike[str] | Sequence[Mapping[str, Any]]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TranchePrices(Result):
    kind = "price"

    summary: pd.DataFrame  # a row a tranche; with quotes, a row a date and tranche


RESULT = TranchePrices


def price_tranches(
    deal: DealLike,
    data: Data = None,
    *,
    method: str | None = None,
    paths: int | None = None,
    seed: int | None = None,
    as_of: DateLike | None = None,
    live: bool = False,
    issue: DateLike | None = None,
    quotes: Quotes | None = None,
    runner: Runner = HERE,
) -> TranchePrices:
    """Give each tranche's two legs, its fair premium, and its upfront at its coupon, for a note issued on `as_of`.

    With `live`, they are those of what is left of the deal on that day, after a replay from its issue or `issue`.
    `method` is `simulation` (the default, with 100,000 paths) or `semi-analytic`. With `quotes`, a file or its rows,
    give the base correlations of each date up to `as_of`. A note that has no premium leg gives its PV.
    """
    point = StartingPoint(as_of, live, issue)
    deal, data = point.deal(deal), market_data(data)
    if live and not restarts(deal):
        raise InputError(f"{deal.name} has no live price, as its instrument has no 'restart' method.")
    point = point if quotes is not None else point.dated(deal, data)
    chosen = METHODS[quotes is not None] if method is None else method.strip().lower().replace("_", "-")
    if chosen not in METHODS:
        raise unknown("method", chosen, METHODS)
    arguments: dict[str, Any] = {"method": chosen, **point.arguments}
    if chosen == "simulation":
        if quotes is not None:
            raise InputError("--quotes needs the semi-analytic method.")
        arguments |= {"paths": _PATHS if paths is None else paths, "seed": seed or 0}
        check_size(arguments["paths"], arguments["seed"])
    elif not isinstance(deal.instrument, Cdco):
        raise InputError(
            f"only a deal of kind 'cdco' has a semi-analytic price and base correlations, not {deal.name}."
        )
    elif paths is not None or seed is not None:
        raise InputError("--paths and --seed apply only to --method simulation.")
    if quotes is not None:
        return _fit_quotes(deal, data, quotes, point, arguments)

    priced = {f"model.{key}": value for key, value in deal.model.for_prices().items()}
    case, warnings = point.case(load_deal(deal, priced | {"rating.scale": "unrated"}), data), list[str]()
    issued = f"Issued on {iso(case.start.day)}, to mature on {iso(case.start.maturity)}."
    notes = [*case.notes, "Prices are shares of what is outstanding." if live else issued, *case.simulator.notes]
    if chosen == "simulation":
        summary, warnings = _simulated(case, arguments["paths"], arguments["seed"], runner)
    else:
        summary = _semi_analytic(case)
    if "premium_bp" not in summary:
        notes.append("This note has no premium leg, so its price is the mean PV of the holder's cash flows.")
    elif isinstance(note := deal.instrument, Cdco):
        summary.insert(1, "attachment", note.attachments)
        summary.insert(2, "detachment", note.detachments)
        if chosen == "simulation" and note.form.exact and note.effort.seconds <= _LONGEST_CHECK:
            summary.insert(5, "semi_analytic_bp", _semi_analytic(case)["premium_bp"])
    span, warnings = point.span(deal, case.start.day), [*case.warnings, *case.simulator.warnings, *warnings]
    about = About.of([deal], data, arguments, span=span, notes=notes, warnings=warnings)
    return TranchePrices(about=about, summary=summary, extra=case.tables)


def _outstanding(case: Case) -> tuple[Floats, Floats]:
    """Give the share of each tranche that is left, or NaN for none, and the share that was lost before."""
    if case.state is None:
        return np.ones(1), np.zeros(1)
    left = case.state["outstanding"].to_numpy()
    return np.where(left > 0, left, np.nan), case.state["loss"].to_numpy()


def _simulated(case: Case, paths: int, seed: int, runner: Runner) -> tuple[pd.DataFrame, list[str]]:
    (tally,) = tallies([case], paths, seed, runner)
    found, (left, lost) = case.summary(tally), _outstanding(case)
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
        f"{tranche}: {hits} of {paths:,} paths had a loss, too few to trust its price or its error. Use more paths."
        for tranche, hits in zip(found["tranche"], (found["pd"] * paths).round().astype(int), strict=True)
        if hits < _FEW_HITS and "premium_bp" in found
    ]
    return found[["tranche", *columns]].rename(columns={"premium_bp_se": "premium_se_bp"}), warnings


def _start(case: Case) -> tuple[Cdco, PoolQuotes, Curve]:
    """Give the note, and the market that the case's paths would start from."""
    note, market = case.deal.instrument, case.simulator
    assert isinstance(note, Cdco) and isinstance(market, PoolSimulator)
    return note, market.quotes, market.rates.curve


def _valuation(case: Case, market: PoolQuotes) -> Valuation:
    (note, _, curve), start = _start(case), case.start
    if start.live:
        return note.valuation(cast(CdcoState, start.state), start.day, market, curve)
    return note.new_issue(start.day, market, curve)


def _semi_analytic(case: Case) -> pd.DataFrame:
    note, market, curve = _start(case)
    if not note.form.exact:
        raise InputError(
            "the semi-analytic price takes one or two groups of names, each with one correlation from 0 to 0.999, "
            "and a cross-correlation no larger than the root of their product. Use --method simulation."
        )
    if case.start.live:
        values = _valuation(case, market).values(note.form, note.attachments, note.detachments)
        stated = cast(CdcoState, case.start.state).coupon[0]
    else:
        values, stated = note.issue_values(case.start.day, market, curve), note.coupons
    protection, annuity, expected_loss = np.array(values) / _outstanding(case)[0]
    premium = protection / np.where(annuity > 0, annuity, np.nan)
    coupon = np.where(np.isnan(stated), premium, stated)
    upfront = np.where(np.isnan(stated), 0.0, protection - coupon * annuity)
    return pd.DataFrame(
        {
            "tranche": note.tranches,
            "premium_bp": premium / BASIS_POINT,
            "premium_se_bp": 0.0,
            "protection_leg": protection,
            "annuity": annuity,
            "coupon_bp": coupon / BASIS_POINT,
            "premium_leg": coupon * annuity,
            "upfront": upfront,
            "pv": 1 - upfront,
            "expected_loss": expected_loss,
        }
    )


def _fit_quotes(
    deal: Deal, data: MarketData, given: Quotes, point: StartingPoint, arguments: Mapping[str, Any]
) -> TranchePrices:
    by_date = _quotes_by_date(deal, given, arguments["as_of"])
    levels = {day: next(iter(quotes.values())).index_bp for day, quotes in by_date.items()}
    # An index level among the quotes stands in for the deal's series, which then need not be stored.
    unlinked = _without_index_series(deal) if any(levels.values()) else deal
    rows, warnings, unmoved = [], list[str](), []
    for day, quotes in by_date.items():
        case = replace(point, as_of=iso(day)).case(unlinked if levels[day] else deal, data)
        note, market, _ = _start(case)
        warnings += case.warnings if day == max(by_date) else ()
        if level := levels[day]:
            market = replace(market, index=level * BASIS_POINT)
        if market.index is None and not market.spreads:
            unmoved.append(iso(day))
        valuation = _valuation(case, market)
        tranches = sorted((one for one in note.terms.tranches if one.name in quotes), key=lambda one: one.attachment)
        quoted = [(one, quotes[one.name]) for one in tranches]
        for (tranche, quote), fit in zip(quoted, base_correlations(valuation, quoted), strict=True):
            rows.append(
                {
                    "date": as_dates(day)[()],
                    "tranche": tranche.name,
                    "attachment": tranche.attachment,
                    "detachment": tranche.detachment,
                    "quoted_upfront": quote.upfront,
                    "quoted_running_bp": quote.running_bp,
                    "base_correlation": fit.correlation,
                    "upfront": fit.protection - quote.running_bp * BASIS_POINT * fit.annuity,
                    "premium_bp": fit.protection / fit.annuity / BASIS_POINT,
                    "premium_se_bp": 0.0,
                    "problem": fit.problem,
                }
            )
            if fit.problem:
                warnings.append(f"No correlation fits {tranche.name} on {iso(day)}: {fit.problem}.")
    if unmoved and len(by_date) > 1:
        warnings.append(
            f"{len(unmoved)} of the dates, from {unmoved[0]}, have no index spread and so use the deal's own. "
            "Give the quotes an 'index' column, or name a series in market.spread."
        )
    stored = [quote.table() for quotes in by_date.values() for quote in quotes.values()]
    notes = ["Base correlations are those of a one-factor Gaussian copula on all names, whatever [model] says."]
    span = (point.span(deal, min(by_date))[0], max(by_date))
    about = About.of([deal], data, {**arguments, "quotes": stored}, span=span, notes=notes, warnings=warnings)
    return TranchePrices(about=about, summary=pd.DataFrame(rows))


def _without_index_series(deal: Deal) -> Deal:
    """A credit that states no curve takes a flat one, as any flat curve scales to the same index level."""
    bare = {
        f"terms.credits.{place}.hazard": 0.01
        for place, credit in enumerate(deal.document["terms"]["credits"], 1)
        if not credit.keys() & {"hazard", "spread_bp", "series"}
    }
    return load_deal(deal, {"market.spread": None, **bare})


def _quotes_by_date(deal: Deal, given: Quotes, as_of: str | None) -> dict[int, dict[str, Quote]]:
    tranches, label = deal.instrument.terms.tranches, "the quotes"
    if isinstance(given, str | PathLike) or names_a_table(given):
        given, reading = read_quotes(given, tranches)
        label = reading.source
    by_date: dict[int, dict[str, Quote]] = {}
    problems = []
    for row in given:
        try:
            quote = parse(Quote, row, "")
            if quote.tranche not in deal.instrument.tranches:
                raise unknown("tranche", quote.tranche, deal.instrument.tranches)
        except InputError as error:
            problems += [f"{row.get('tranche')} on {row.get('date')}: {text}" for text in problems_in(error)]
            continue
        if as_of is None or to_day(quote.date) <= to_day(as_of):
            own = by_date.setdefault(to_day(quote.date), {})
            if quote.tranche in own:
                problems.append(f"{quote.tranche} on {quote.date} is given twice")
            elif any(other.index_bp != quote.index_bp for other in own.values()):
                problems.append(f"the quotes of {quote.date} differ in index_bp")
            own[quote.tranche] = quote
    refuse(f"cannot use {label}", problems)
    if not by_date:
        raise InputError(f"cannot use {label}: there is no quote{f' on or before {as_of}' if as_of else ''}.")
    return dict(sorted(by_date.items()))
