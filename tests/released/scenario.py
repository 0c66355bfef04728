"""The invented files and the commands from which a release is recorded."""

import numpy as np
import pandas as pd

from tests.invented_futures import DAYS, noisy

DEALS = {
    "cpdo": """kind = "cpdo"
issue = 2011-01-31
terms = { maturity = "2y" }
market = { spread = "index_spread", curve = "usd", default_rate = 0.002 }""",
    "cco": """kind = "cco"
issue = 2011-04-01
holding = { junior = 2 }
market = { curve = 0.02 }
model = { block_length = 5 }
[terms]
maturity = "1y"
swaps = [{ commodity = "metal", upper = 0.8, lower = 0.5, count = 4 }]
tranches = [{ name = "junior", attachment = 0, detachment = 2 }, { name = "senior", attachment = 2, detachment = 4 }]
""",
    "cdo": """kind = "cdo"
issue = 2009-01-05
market = { curve = 0.04, default_rates = { BB = "defaults" } }
model = { mark_paths = 1000 }
strategy = { hedge_ratings = ["BB"], allocation_bonds = { BB = 1 } }
[terms]
maturity = "2y"
pool = "pool.csv"
tranches = [{ name = "senior", par = 7, coupon = 0.04 }, { name = "equity" }]""",
    "cdco": """kind = "cdco"
market = { curve = 0.02, default_events = [] }
[terms]
maturity = "1y"
credits = [{ name = "index", count = 20, spread_bp = 200 }]
tranches = [{ name = "0-5", attachment = 0, detachment = 0.05 }]""",
    "spread": """kind = "calendar-spread"
issue = 2011-03-01
terms = { commodity = "wti", near = 1, far = 2, maturity = "5m" }
market = { curve = 0.02 }
model = { window = "2m" }""",
    "clo": """kind = "cdo"
issue = 2011-01-18
holding = { A = 5, B = 1 }
strategy = { reinvest = { rating = "B2", spread_bp = 340, tenor = "2y", price = 0.995 } }
rating = { scale = "moodys" }
[market]
curve = "usd"
spread = "loan_spread"
spread_rating = "B"
prepayment = 0.2
default_rates = { B = "defaults" }
[model]
historical = "sp-notched"
correlation = 0.2
industry_correlation = 0.1
recovery_sensitivity = 0.25
rate = 0.02
mark_paths = 1000
[terms]
maturity = "2y"
payment_every = "3m"
day_count = "act/360"
reinvestment_period = "1y"
non_call = "6m"
recovery = 0.6
recovery_paid = "on_default"
recovery_lag = "6m"
ccc_limit = 0.075
pool = "tape.csv"
tranches = [
  { name = "A", share = 0.7, spread_bp = 135, deferrable = false },
  { name = "B", share = 0.2, spread_bp = 400 },
  { name = "equity" },
]
waterfall = [
  { step = "fee", name = "senior_fee", rate_bp = 18 },
  { step = "interest", tranche = "A" },
  { step = "oc_test", tranche = "A", level = 1.25 },
  { step = "ic_test", tranche = "A", level = 1.2 },
  { step = "interest", tranche = "B", from = "interest" },
  { step = "oc_test", tranche = "B", level = 1.06 },
  { step = "deferred_interest", tranche = "B" },
  { step = "diversion_test", tranche = "B", level = 1.08, share = 0.5 },
  { step = "reinvest" },
  { step = "principal" },
  { step = "incentive_fee", hurdle = 0.12, share = 0.2 },
  { step = "residual", from = ["interest", "principal"] },
]""",
    "index": """kind = "cdco"
issue = 2011-06-01
holding = { 0-5 = 1_000_000, 5-15 = -2_000_000 }
market = { curve = "sofr", spread = "index_spread", index_coupon_bp = 100 }
[terms]
convention = "isda"
maturity = 2012-12-20
credits = "names.csv"
tranches = [
  { name = "0-5", attachment = 0, detachment = 0.05, coupon_bp = 500 },
  { name = "5-15", attachment = 0.05, detachment = 0.15, coupon_bp = 100 },
]
[model]
base_correlation = [[0.05, 0.4], [0.15, 0.55]]
recoveries = { levels = [0.7, 0.4, 0.1], weights = [0.35, 0.30, 0.35] }
correlation = 0.45""",
    "butterfly": """kind = "spread"
issue = 2011-03-01
market = { curve = "usd" }
model = { window = "2m", volatility_filter = 0.94 }
[terms]
commodity = "wti"
legs = [{ contract = 1, ratio = 1 }, { contract = 2, ratio = -2 }, { contract = 3, ratio = 1 }]
maturity = "5m"
commission = 2.5""",
    "basket": """kind = "commodity-note"
issue = 2011-04-01
terms = { maturity = "1y", basket = { metal = 1 }, protection = 0.9, participation = 0.8 }
market = { curve = 0.02 }
model = { block_length = 5 }""",
    "watched": """kind = "cpdo"
issue = 2011-01-31
terms = { maturity = "5y", coupon_bp = 50 }
market = { spread = "widening", curve = 0.03, default_rate = 0.002 }""",
}
COMMANDS = """
data import daily.csv annual.csv futures.csv
data import dealer.csv --prefix dealer
data import revised.csv
data import shorter.csv --replace
data derive scale index_spread=2 --as doubled
run cpdo.toml --as-of 2011-03-31
run cpdo.toml --issue-from 2011-01-31 --issue-to 2011-04-29 --as-of 2011-04-29 --record quarter
run cco.toml spread.toml --as-of 2011-04-15
run cdo.toml
run cdco.toml --issue 2011-01-31 --step 6m
simulate cpdo.toml --paths 200
simulate cco.toml --paths 200 --as-of 2011-06-30
simulate cdco.toml --paths 200
surveil cpdo.toml cco.toml --every 1m --paths 200 --as-of 2011-06-01 --update --fail-on change
sweep cdco.toml --vary correlation=0.1,0.5 --paths 200
solve cdo.toml --key terms.tranches.senior.par --rating BBB --low 3 --high 9.5 --tranche senior --paths 200
calibrate cdo.toml
model-risk cdo.toml --model correlation=0.4 --paths 200
validate cdo.toml --from 2009-01-05 --to 2009-07-06 --every 6m --no-refit --paths 200
validate spread.toml --from 2011-06-01 --window 2m
stress cpdo.toml --as-of 2011-03-31 --shift index_spread=20
price cdco.toml --paths 200
price cdco.toml --quotes quotes.csv
price cdo.toml --paths 200
price spread.toml
risk cdo.toml --paths 1000 --level 0.9
risk spread.toml --level 0.9
hedge cdo.toml --bonds 2 --paths 1000
allocate cdo.toml --paths 1000
run clo.toml --as-of 2011-06-30
simulate clo.toml --paths 200
simulate clo.toml --paths 200 --live --as-of 2011-06-30
cashflows clo.toml --cdr 0.02,0.1/0.3 --price B=0.9 --ccc-share 0.15 --ccc-price 0.6 --breakeven
cashflows clo.toml --live --as-of 2011-06-30 --call 18m
surveil clo.toml --paths 200 --as-of 2011-06-30
stress clo.toml --as-of 2011-06-30 --shift loan_spread=300 --paths 200
price index.toml --as-of 2011-06-30
price index.toml --as-of 2011-06-30 --live --set market.quotes=dealer
risk index.toml --as-of 2011-06-30 --level 0.9 --from 2011-05-16
hedge index.toml --as-of 2011-06-30
run index.toml --as-of 2011-06-08 --set strategy.rule=delta
simulate cdco.toml --paths 1000 --sampling importance
simulate cpdo.toml --paths 4000 --settle
simulate basket.toml --paths 200 --as-of 2011-06-30 --live
stress cpdo.toml --as-of 2011-03-31 --reverse index_spread --paths 200
stress cpdo.toml spread.toml --as-of 2011-03-31 --scale index_spread=1.5,2 --scale CL*=0.9 --paths 200
stress spread.toml --as-of 2011-06-01 --window 2011-03-01:2011-03-08
run butterfly.toml --as-of 2011-04-29
risk butterfly.toml spread.toml --level 0.9 --set model.volatility_filter=0.94
data list
data show index_spread --version 1
data check
data check clo.toml
report 1
runs list
runs show 1
runs compare 1 2
runs export 1 -o exported
runs rerun 1
runs delete 45
db upgrade
new
new cpdo-standard
"""
# The nightly job. The last of these nights asks only for defaults, so its downgrade is left pending in the store.
JOB = "surveil watched.toml --every 1y --paths 500 --update"
NIGHTS = [
    f"{JOB} --as-of 2011-03-01 --fail-on downgrade",
    f"{JOB} --as-of 2011-03-02 --fail-on downgrade",
    f"{JOB} --as-of 2011-03-03 --fail-on default",
    "alerts",
]
# These run after the store has been recorded. A later release must give the same alerts from that store.
LATER_NIGHTS = [
    f"{JOB} --as-of 2011-03-04 --fail-on downgrade",
    f"{JOB} --as-of 2011-03-07 --fail-on downgrade",
    f"{JOB} --as-of 2011-03-08 --fail-on downgrade",
]
WIDENING_BP = {"2011-01-03": 80, "2011-03-02": 190, "2011-03-03": 245, "2011-03-07": 290}


def input_files():
    rng = np.random.default_rng(1)
    spread, metal, loans = (level * np.exp(rng.normal(0, 0.03, len(DAYS)).cumsum()) for level in (45, 100, 400))
    widening = pd.Series(WIDENING_BP.values(), pd.to_datetime(list(WIDENING_BP))).reindex(DAYS, method="ffill")
    daily = {
        "index_spread (bp)": spread,
        "metal (USD/t)": metal,
        "usd_3m (%)": 2 + metal / 500,
        "loan_spread (bp)": loans,
        "widening (bp)": widening + rng.normal(0, 0.1, len(DAYS)),
        "sofr_1y (%)": 1 + metal / 500,
        "sofr_3y (%)": 1.5 + metal / 500,
    }
    return {f"{name}.toml": text for name, text in DEALS.items()} | {
        "daily.csv": pd.DataFrame(daily, DAYS).round(2).to_csv(),
        "futures.csv": noisy().iloc[:, :9].to_csv(),
        "annual.csv": "year,defaults (%),spare (%)\n2008,1,1\n2009,3,2\n2010,2,3\n2011,1,4\n",
        "revised.csv": "date,index_spread (bp)\n2011-02-01,47\n2011-07-01,50\n",
        "shorter.csv": "year,spare (%)\n2009,2\n2010,5\n",
        "pool.csv": "name,par,rating,coupon (%)\n" + "".join(f"bond {n},1,BB,6\n" for n in range(10)),
        "quotes.csv": "date,index (bp),0-5 (bp)\n2011-01-31,200,1500\n",
        "dealer.csv": "date,0-5 (%),5-15 (bp)\n2011-06-01,-1.0,50\n2011-06-29,-2.0,45\n2011-06-30,-2.2,44\n",
        "names.csv": "name,spread (bp),recovery\n" + "".join(f"name {n},{20 + 5 * n},0.4\n" for n in range(12)),
        "tape.csv": tape(),
    }


def tape():
    industries, ratings = ("software", "retail", "media"), ("B1", "B2", "B3", "B2", "B1", "Caa1")
    lines = ["obligor,industry,par,rating,spread (bp),floor (%),maturity,price"]
    for n in range(12):
        terms = f"{1 + n % 4},{ratings[n % 6]},{300 + 15 * n},{2.5 * (n % 2)},{12 + n}m,{100 - n}"
        lines.append(f"obligor {n},{industries[n % 3]},{terms}")
    return "\n".join(lines) + "\n"
