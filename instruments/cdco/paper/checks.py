"""What a deal under the paper's conventions must not state, and what is valid in it but unwise."""

import numpy as np

from instruments.cdco.terms import CdcoMarket, CdcoTerms
from marketdata.curves.discount import Curve
from marketdata.dates.days import CALENDAR_YEAR
from marketdata.errors import Problem, refuse_keys
from marketdata.feeds.reference_pool import PoolMarket
from marketdata.models.default_times.marginals import commodity_curves
from marketdata.models.default_times.model import CopulaModel
from marketdata.notices import Notice

_SOON = 30  # days; a trigger that is more likely than not to come by then is pointed out


def check_keys(terms: CdcoTerms, market: CdcoMarket, model: CopulaModel, hedged: bool) -> None:
    """Refuse the keys that only ISDA's conventions have a use for."""
    isda_only = {
        "terms.roll_day": terms.roll_day,
        "terms.late_rolls": terms.late_rolls,
        "market.quoted_as": market.quoted_as,
        "market.index_coupon_bp": market.index_coupon_bp,
        "market.spread_quoting": market.spread_quoting,
        "market.quotes": market.quotes,
        "model.base_correlation": model.base_correlation,
        "model.recoveries": model.recoveries,
        "strategy": hedged,
        "terms.credits, by upfront or price": any(credit.coupon_bp for credit in terms.credits),
    }
    refuse_keys([Problem(key, 'needs terms.convention = "isda"') for key, given in isda_only.items() if given])


def early_triggers(names: PoolMarket, curve: Curve) -> list[Notice]:
    """Point out each commodity whose strike is so near its price that it will probably trigger within days."""
    prices = names.stated_quotes().prices
    strikes = names.pool.strikes(prices)
    curves = commodity_curves(names.pool, prices, strikes, curve, 1.0)
    warnings = []
    for place, commodity in enumerate(names.pool.commodities):
        median_days = curves.time_of(np.array([place]), np.array([0.5]))[0] * CALENDAR_YEAR
        if commodity.count and median_days < _SOON and np.isfinite(prices[place]):
            text = (
                f"The strike of '{commodity.name}' is {strikes[place] / prices[place]:.1%} of its price, so the median "
                f"trigger comes after {median_days:.1f} days. The junior premiums are extreme for that reason."
            )
            warnings.append(Notice("early_trigger", text, commodity.name))
    return warnings
