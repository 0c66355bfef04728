"""The Python API from end to end: pandas in, pandas out, and no database."""

import numpy as np
import pandas as pd

import backtest

# A column's heading gives its unit. `backtest.read("file.xlsx")` makes such a frame from a file.
days = pd.bdate_range("2015-01-01", "2019-12-31")
moves = np.random.default_rng(1).normal(0, 0.02, len(days))
invented = pd.DataFrame({"my_spread (bp)": 60 * np.exp(moves.cumsum())}, index=days)

market = {"market.spread": "my_spread", "market.curve": 0.02, "market.default_rate": 0.002}
deal = backtest.load_deal("cpdo-standard", market | {"terms.coupon_bp": 150})

vintages = backtest.run(deal, invented, issue_from="2015-01-30", issue_to="2016-12-30", every="6m")
print(vintages.results[["issue", "outcome", "end", "pv", "min_nav"]])

fit = backtest.calibrate(deal, invented)
risk = backtest.simulate(fit.deal, invented, as_of="2019-12-31", paths=20_000)
risk.show()
