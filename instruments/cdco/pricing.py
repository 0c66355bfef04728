"""A CDCO's semi-analytic prices on one day's market: its marks, its fair coupons and its price table."""

from functools import cached_property

import numpy as np

from instruments.cdco.legs import Legs
from instruments.cdco.semi_analytic import Valuation, Values, remembered_values
from instruments.cdco.state import CdcoState
from instruments.cdco.terms import CdcoTerms
from marketdata.arrays import Floats, Mask
from marketdata.curves.discount import Curve
from marketdata.curves.hazard import HazardCurves
from marketdata.dates.days import CALENDAR_YEAR, Day, iso
from marketdata.errors import InputError
from marketdata.feeds.reference_pool import PoolMarket, PoolQuotes
from marketdata.models.default_times.marginals import Marginals, commodity_curves
from marketdata.models.default_times.model import CopulaModel
from marketdata.models.default_times.quadrature import Effort, FactorForm, effort
from marketdata.sections import BASIS_POINT


class Pricing:
    def __init__(self, terms: CdcoTerms, names: PoolMarket, model: CopulaModel) -> None:
        self._names, self._pool, self._model, self._blocks = names, names.pool, model, model.blocks(names.pool)
        self.points = np.array([(one.attachment, one.detachment) for one in terms.tranches]).T
        self._basis, self._continuous = (
            float(terms.day_count.removeprefix("act/")),
            isinstance(terms.premium_every, str),
        )
        self._issued: tuple[PoolQuotes, Values] | None = None

    @cached_property
    def form(self) -> FactorForm:
        """The copula as the semi-analytic price sees it."""
        return FactorForm.of(self._pool, self._blocks, self._model.freedom)

    @cached_property
    def effort(self) -> Effort:
        return effort(self._pool.counts, self._pool.losses, self.form, self.points.ravel())

    def credit_curves(self, day: Day, quotes: PoolQuotes, curve: Curve, maturity: Day) -> HazardCurves:
        try:
            return self._model.credit_curves(self._names, quotes, day, curve, maturity)
        except InputError as error:
            raise InputError(f"on {iso(day)}, {error}") from None

    def valuation(
        self, one: CdcoState, day: Day, quotes: PoolQuotes, curve: Curve, credits: HazardCurves | None = None
    ) -> Valuation:
        """Set up the price of what is left of one lane. Lanes on one market can share their `credits`."""
        pool, days, maturity = self._pool, np.maximum(one.period_days, day), int(one.maturity[0])
        credits = self.credit_curves(day, quotes, curve, maturity) if credits is None else credits
        commodities = commodity_curves(pool, quotes.prices, one.strikes[0], curve, (maturity - day) / CALENDAR_YEAR)
        return Valuation(
            Legs(days, Legs.log_discounts(curve, day, days), self._basis, self._continuous),
            Marginals(credits, commodities),
            np.bincount(pool.entry_of[one.standing[0]], minlength=len(pool.entries)),
            pool.losses,
            float(one.pool_loss[0]),
        )

    def at_issue(self, note: CdcoState, day: Day, quotes: PoolQuotes, curve: Curve) -> Values:
        """Every block of a simulation shares one market, so its values are kept."""
        if self._issued is None or self._issued[0] is not quotes:
            self._issued = quotes, remembered_values(self.valuation(note, day, quotes, curve), self.form, *self.points)
        return self._issued[1]

    def table(self, one: CdcoState, day: Day, quotes: PoolQuotes, curve: Curve, fair: Mask) -> dict[str, Floats]:
        """Price one lane. Tranches whose coupons are `fair` were fixed at their issue."""
        if not self.form.exact:
            raise InputError(
                "the semi-analytic price takes one or two groups of names, each with one correlation from 0 to 0.999, "
                "and a cross-correlation no larger than the root of their product. Use --method simulation."
            )
        if new := day == one.issue[0]:
            values = self.at_issue(one, day, quotes, curve)
        else:
            values = self.valuation(one, day, quotes, curve).values(self.form, *self.points)
        return price_table(values, 1 - one.loss[0], one.coupon[0], fair & new)


def price_table(values: Values, outstanding: Floats, coupons: Floats, fair: Mask) -> dict[str, Floats]:
    """Give prices as shares of what is outstanding. A coupon that is `fair` is today's premium."""
    protection, annuity, expected_loss = np.array(values) / np.where(outstanding > 1e-12, outstanding, np.nan)
    premium = protection / np.where(annuity > 0, annuity, np.nan)
    coupon = np.where(fair, premium, coupons)
    upfront = np.where(fair, 0.0, protection - coupon * annuity)
    return {
        "premium_bp": premium / BASIS_POINT,
        "premium_se_bp": np.zeros(len(premium)),
        "protection_leg": protection,
        "annuity": annuity,
        "coupon_bp": coupon / BASIS_POINT,
        "premium_leg": coupon * annuity,
        "upfront": upfront,
        "pv": 1 - upfront,
        "expected_loss": expected_loss,
    }
