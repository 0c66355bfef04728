"""A CDCO's semi-analytic prices on one day's market: its marks, its fair coupons and its price table."""

from functools import cached_property

import numpy as np

from instruments.cdco.legs import LegSchedule
from instruments.cdco.paper.valuation import CdcoValuation, remembered_values
from instruments.cdco.prices import TrancheValues, price_table
from instruments.cdco.state import CdcoState
from instruments.cdco.terms import CdcoTerms
from marketdata.arrays import Floats, Mask
from marketdata.curves.discount import Curve
from marketdata.curves.hazard import HazardCurves
from marketdata.dates.days import CALENDAR_YEAR, Day, iso
from marketdata.errors import InputError, option
from marketdata.feeds.reference_pool import PoolMarket, PoolQuotes
from marketdata.models.default_times.correlations import CorrelationBlocks
from marketdata.models.default_times.marginals import Marginals, commodity_curves
from marketdata.models.default_times.model import CopulaModel
from marketdata.models.default_times.quadrature import FactorForm, PricingEffort, effort


class CdcoPricing:
    def __init__(
        self, terms: CdcoTerms, names: PoolMarket, model: CopulaModel, blocks: CorrelationBlocks, points: Floats
    ) -> None:
        """`points` has shape (2, tranches): the attachments, and then the detachments."""
        self._terms = terms
        self._names = names
        self._pool = names.pool
        self._model = model
        self._blocks = blocks
        self._points = points
        self._issue_quotes: PoolQuotes | None = None
        self._issue_values: TrancheValues | None = None

    @cached_property
    def form(self) -> FactorForm:
        """The copula as the semi-analytic price sees it."""
        return FactorForm.of(self._pool, self._blocks, self._model.freedom)

    @cached_property
    def effort(self) -> PricingEffort:
        return effort(self._pool.counts, self._pool.losses, self.form, self._points.ravel())

    def credit_curves(self, day: Day, quotes: PoolQuotes, curve: Curve, maturity: Day) -> HazardCurves:
        try:
            return self._model.credit_curves(self._names, quotes, day, curve, maturity)
        except InputError as error:
            raise InputError(f"on {iso(day)}, ", error) from None

    def valuation(
        self, lane: CdcoState, day: Day, quotes: PoolQuotes, curve: Curve, credits: HazardCurves | None = None
    ) -> CdcoValuation:
        """Set up the price of what is left of one lane. Lanes on one market can share their `credits`."""
        pool = self._pool
        days = np.maximum(lane.period_days, day)
        maturity = int(lane.maturity[0])
        if credits is None:
            credits = self.credit_curves(day, quotes, curve, maturity)
        commodities = commodity_curves(pool, quotes.prices, lane.strikes[0], curve, (maturity - day) / CALENDAR_YEAR)
        return CdcoValuation(
            LegSchedule(
                days,
                LegSchedule.log_discounts(curve, day, days),
                self._terms.days_a_year,
                self._terms.pays_continuously,
            ),
            Marginals(credits, commodities),
            np.bincount(pool.entry_of[lane.standing[0]], minlength=len(pool.entries)),
            pool.losses,
            float(lane.pool_loss[0]),
        )

    def at_issue(self, note: CdcoState, day: Day, quotes: PoolQuotes, curve: Curve) -> TrancheValues:
        """Every block of a simulation shares one market, so its values are kept."""
        if self._issue_values is None or self._issue_quotes is not quotes:
            valuation = self.valuation(note, day, quotes, curve)
            self._issue_values = remembered_values(valuation, self.form, *self._points)
            self._issue_quotes = quotes
        return self._issue_values

    def table(self, lane: CdcoState, day: Day, quotes: PoolQuotes, curve: Curve, fair: Mask) -> dict[str, Floats]:
        """Price one lane. Tranches whose coupons are `fair` were fixed at their issue."""
        if not self.form.exact:
            raise InputError(
                "the semi-analytic price takes one or two groups of names, each with one correlation from 0 to 0.999, "
                "and a cross-correlation no larger than the root of their product. Use ",
                option("method", "simulation"),
                ".",
            )
        issued_today = day == lane.issue[0]
        if issued_today:
            values = self.at_issue(lane, day, quotes, curve)
        else:
            values = self.valuation(lane, day, quotes, curve).values(self.form, *self._points)
        return price_table(values, 1 - lane.loss[0], lane.coupon[0], fair & issued_today)
