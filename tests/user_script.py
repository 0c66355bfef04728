"""A user's script that calls the whole API. It is only type-checked: each `type: ignore` marks a slip to be caught."""

import datetime as dt
from pathlib import Path
from typing import assert_type

import backtest

store = backtest.Store(Path("book.db"))
frame = backtest.read("spreads.csv", column=["a", "b"], unit="bp", date_order="dmy")
store.add(frame)
print(store.series("a"), store.runs(), backtest.__version__)
runner = backtest.Runner(workers=2, progress=True)
deal = assert_type(backtest.load_deal("cpdo-standard", {"terms.coupon_bp": 150}), backtest.Deal)

fit = assert_type(backtest.calibrate(deal, store.data, as_of=dt.date(2008, 1, 2)), backtest.Fit)
assert_type(backtest.run([deal, "other.toml"], [store.data, frame], issue="2006-07-03"), backtest.Backtest)
assert_type(backtest.simulate(fit.deal, store, live=True, paths=1000, runner=runner), backtest.Simulation)
assert_type(backtest.surveil(Path("book"), "data.csv", every="1y", refit=True), backtest.Surveillance)
assert_type(backtest.sweep(deal, vary={"model.volatility": [0.25, 0.35]}), backtest.Sweep)
assert_type(backtest.solve(deal, key="coupon_bp", rating="A", low=50, high=400), backtest.Solution)
assert_type(backtest.stress(deal, shift={"usd_*": 1}), backtest.Stress)
assert_type(backtest.model_risk(deal, models=[{"volatility": 0.4}, "volatility=0.5"]), backtest.ModelRisk)
assert_type(backtest.hedge("cdo-bb-pool", bonds=[5]), backtest.Hedge | backtest.IndexHedges)
assert_type(backtest.allocate("cdo-bb-pool", long_only=False), backtest.Allocation)
assert_type(backtest.validate(deal, window="3y"), backtest.Validation | backtest.VarValidation)
assert_type(backtest.price(deal, quotes=frame), backtest.TranchePrices | backtest.PositionPrice)
if isinstance(risk := backtest.risk(deal, levels=[0.99]), backtest.TrancheRisk):
    print(risk.moments, risk.summary)

try:
    result = store.load(assert_type(store.save(risk), int))
except backtest.InputError as error:
    raise SystemExit(str(error)) from None
result.show(detail=True)
result.plot("NAV")
print(list(result.figures()), list(result.tables), result.warnings, result.about.arguments["paths"])
print(result.summary, assert_type(result.to_html(), str))
result.to_html("report.html")
result.to_excel(Path("report.xlsx"))

backtest.risk(deal, level=0.99)  # type: ignore[call-arg]
backtest.simulate(deal, paths="many")  # type: ignore[arg-type]
backtest.simulation(deal)  # type: ignore[attr-defined]
print(fit.reviews)  # type: ignore[attr-defined]
