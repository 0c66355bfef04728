"""The sensitivity studies of Jobst et al., "CPDOs Laid Bare" (DBRS, 2007), sections 2.3 to 2.7.

Run `python examples/cpdo_sensitivities.py [PATHS]`. It needs no data and no database.
"""

import sys
from typing import Any

import backtest

CONSTANT_SLOPE = {"model.time_decay": 0.45}
OPTIMISTIC = {"volatility": 0.25, "time_decay": 0.7}
EMPIRICAL = {"volatility": 0.35, "time_decay": "aggregate"}

# Each study's changes to the standard note, and the keys that it varies.
STUDIES: dict[str, tuple[dict[str, Any], dict[str, list[Any]]]] = {
    "Spread volatility": (CONSTANT_SLOPE, {"model.volatility": [0.25, 0.30, 0.35, 0.40, 0.45]}),
    "Long-term spread": (CONSTANT_SLOPE, {"model.long_term_spread_bp": [60, 70, 80]}),
    "Mean reversion": (CONSTANT_SLOPE, {"model.mean_reversion": [0.25, 0.35, 0.45]}),
    "Roll-down": ({}, {"model.time_decay": [0.4, 0.45, 0.6, 0.7, 0.8, "aggregate"]}),
    "Bid-offer": ({}, {"terms.bid_offer_bp": [0.25, 0.5, 1, 2]}),
    "Defaults": ({}, {"model.defaults_per_year": [0.4, 0.65, 1.0]}),
    "Coupon and leverage": ({}, {"terms.max_leverage": [10, 15], "terms.coupon_bp": [100, 150, 200]}),
    "Calibration": ({}, {"model": [OPTIMISTIC, EMPIRICAL], "terms.coupon_bp": [80, 100, 150, 200]}),
    "Initial spread": ({}, {"model.initial_spread_bp": [25, 30, 35, 45]}),
}


def main(paths: int) -> None:
    for title, (changes, vary) in STUDIES.items():
        deal = backtest.load_deal("cpdo-standard", {"name": title, **changes})
        backtest.sweep(deal, vary=vary, paths=paths).show()


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
