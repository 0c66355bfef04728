"""What a reader of index tranches' results must know, and what is valid in their terms but unwise."""

from collections.abc import Iterator

import numpy as np

from instruments.cdco.index.pricing import IndexPricing
from instruments.cdco.index.rule import Hedging
from instruments.cdco.terms import CdcoTerms
from marketdata.dates.days import Day, iso, to_day
from marketdata.feeds.curve_keys import quoted
from marketdata.feeds.reference_pool import PoolQuotes
from marketdata.feeds.tranche_quotes import StoredQuotes, slice_name
from marketdata.models.default_times.model import CopulaModel
from marketdata.notices import Notice
from marketdata.sections import BASIS_POINT

_SAME_RECOVERY = 0.005  # two recoveries that differ by no more than this are taken as one


def assumptions(pricing: IndexPricing, model: CopulaModel, hedging: Hedging | None) -> Iterator[str]:
    index, names = pricing.index, pricing.names
    yield "Dates and accrual are ISDA's. Losses write down from the bottom, and recoveries from the top."
    yield "NAV and PV count the collateral at par, and leave out its floating interest. NAV has the accrued premium."
    yield "Hazards are those of prices, so PDs and ratings are risk-neutral, unlike an agency's."
    curve = index.discounting.curve if index.discounting.discount is None else index.discounting.discount
    if not isinstance(curve, float) and quoted(curve).style == "libor":
        yield f"The curve '{quoted(curve).name}' is read as deposits and LIBOR swaps, not as an overnight curve."
    if names.index:
        series = "the tranches' own series" if index.ends else f"the {names.tenor} series on the run"
        yield (
            f"All the names' hazards are scaled to the index. Its quote is taken to be for {series}, at a coupon of "
            f"{index.coupon / BASIS_POINT:g} bp and a recovery of {index.recovery:.0%}."
        )
    if names.tranche_quotes:
        yield (
            "Base correlations are fitted to the last day's quotes, which are taken to mature with the deal. "
            "The top tranche follows from the index and the others, so its quote is not used."
        )
        yield _coupons(names.tranche_quotes)
    if model.recoveries:
        yield "Recoveries are stochastic, and keep each name's own mean. On paths, the lowest come first."
    if hedging:
        yield (
            "NAV includes the hedge, and loss, PV and PD do not. Every series of the index is taken to have the deal's "
            f"names. Each trade pays half of {hedging.bid_offer / BASIS_POINT:g} bp."
        )


def _coupons(quotes: StoredQuotes) -> str:
    """Say which coupon each stored quote is read on."""
    quoted_on: dict[float, list[str]] = {}
    for label, coupon in _coupon_by_label(quotes).items():
        quoted_on.setdefault(coupon, []).append(label)
    running = "A tranche's quote in bp is a running premium with no upfront."
    if not quoted_on:
        return running
    listed = "; ".join(f"{coupon / BASIS_POINT:g} bp for {', '.join(labels)}" for coupon, labels in quoted_on.items())
    return f"{running} An upfront or a price is read on a coupon of {listed}."


def _coupon_by_label(quotes: StoredQuotes) -> dict[str, float]:
    if not isinstance(quotes.series, str):
        coupons = {f"'{quoted.series}'": quotes.coupon(quoted) for quoted in quotes.series}
        return {label: coupon for label, coupon in coupons.items() if coupon is not None}
    # The series behind a prefix are not known until there is data, so give each coupon that one could take.
    usual = quotes.usual_coupon
    by_tranche = {slice_name(*points): coupon for points, coupon in quotes.coupons.items() if coupon != usual}
    if usual is not None:
        by_tranche["any other tranche" if by_tranche else "every tranche"] = usual
    return by_tranche


def quote_warnings(quotes: PoolQuotes, day: Day) -> Iterator[Notice]:
    """Say what one day's prices take on trust from the stored quotes."""
    if not quotes.tranches:
        return
    latest = quotes.tranches[0]
    yield from latest.doubts
    if latest.day < day:
        text = f"There are no tranche quotes on {iso(day)}, so the base correlations are those of {iso(latest.day)}."
        yield Notice("stale_tranche_quotes", text, "market.quotes", occasion=iso(day))


def warnings(pricing: IndexPricing, model: CopulaModel, terms: CdcoTerms, exact: bool) -> Iterator[Notice]:
    """Point out what is valid in a deal but unwise. With `exact`, one Gaussian factor is the deal's own model."""
    if not exact:
        text = (
            f"Marks and fair coupons use one Gaussian factor, at the mean correlation of "
            f"{pricing.flat_correlation:.3g}. Only simulations use the deal's copula."
        )
        yield Notice("approximate_copula", text, "model")
    if pricing.names.tranche_quotes and model.base_correlation:
        text = "model.base_correlation is not used, as the curve is fitted to market.quotes."
        yield Notice("unused_base_correlation", text, "model.base_correlation")
    if model.recoveries:
        gaps = np.abs(pricing.names.pool.recoveries - model.recoveries.mean)
        if not (gaps <= _SAME_RECOVERY).any():
            text = (
                f"model.recoveries has a mean of {model.recoveries.mean:.1%}, which is no name's recovery. "
                "The levels are moved to keep each name's own."
            )
            yield Notice("recovery_levels_moved", text, "model.recoveries")
    late_rolls = {to_day(date) for date in terms.late_rolls or ()}
    unused = sorted(late_rolls.intersection(pricing.index.series.unused))
    if unused:
        text = f"terms.late_rolls: no roll moves to {', '.join(map(iso, unused))}."
        yield Notice("unused_late_roll", text, "terms.late_rolls")
