"""The values of tranches' legs, and the table of prices that follows from them."""

from typing import NamedTuple

import numpy as np

from marketdata.arrays import Floats, Mask
from marketdata.sections import BASIS_POINT


class TrancheValues(NamedTuple):
    """One figure a tranche, as a fraction of its original size."""

    protection: Floats
    annuity: Floats  # the value of a premium of 1 a year
    expected_loss: Floats  # from today to maturity


def price_table(values: TrancheValues, outstanding: Floats, coupons: Floats, fair: Mask) -> dict[str, Floats]:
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
