"""ORE's Monte Carlo of a collateralised bond obligation. It runs in an environment of its own; see bench_clo.py.

The deal comes as JSON on standard input, and the times go to standard output.
"""

import json
import sys
import time
from typing import Any

import ORE as ore

TODAY, INDEX = "2025-01-15", "USD-LOANS-3M"


def xml(**elements: Any) -> str:
    """Write elements in order. A mapping is nested, and a list repeats its element."""
    return "".join(
        f"<{tag}>{xml(**item) if isinstance(item, dict) else item}</{tag}>"
        for tag, value in elements.items()
        for item in (value if isinstance(value, list) else [value])
    )


def schedule(start: str, months: int) -> dict[str, Any]:
    rules = {"StartDate": start, "EndDate": f"{2025 + months // 12}-{months % 12 + 1:02}-15", "Tenor": "3M"}
    return {"Rules": rules | {"Calendar": "WeekendsOnly", "Convention": "F", "TermConvention": "F", "Rule": "Backward"}}


def floating(spread_bp: float) -> dict[str, Any]:
    return {"Index": INDEX, "Spreads": {"Spread": spread_bp / 1e4}, "IsInArrears": "false", "FixingDays": 0}


def portfolio(deal: dict[str, Any]) -> str:
    envelope, bonds = xml(Envelope={"CounterParty": "X", "NettingSetId": "", "AdditionalFields": ""}), ""
    for number, loan in enumerate(deal["loans"]):
        leg = {"LegType": "Floating", "Payer": "false", "Currency": "USD", "Notionals": {"Notional": loan["par"]}}
        leg |= {"DayCounter": "A360", "PaymentConvention": "F", "FloatingLegData": floating(loan["spread_bp"])}
        leg["ScheduleData"] = schedule("2024-07-15", loan["months"])  # each needs a flow before the deal's first date
        bond = {"IssuerId": f"N{number}", "CreditCurveId": f"N{number}", "SecurityId": f"S{number}"}
        bond |= {"ReferenceCurveId": INDEX, "SettlementDays": 0, "Calendar": "WeekendsOnly", "IssueDate": "2024-07-15"}
        bonds += (
            f'<Trade id="B{number}">{xml(TradeType="Bond")}{envelope}{xml(BondData=bond | {"LegData": leg})}</Trade>'
        )
    tranches = [
        {"Name": tranche["name"], "ICRatio": tranche["ic"], "OCRatio": tranche["oc"], "Notional": tranche["par"]}
        | {"FloatingLegData": floating(tranche["spread_bp"])}
        for tranche in [*deal["notes"], {"name": "equity", "ic": -1, "oc": -1, "par": deal["equity"], "spread_bp": 0}]
    ]
    structure = {"DayCounter": "A360", "PaymentConvention": "F", "Currency": "USD", "ReinvestmentEndDate": ""}
    structure |= {"SeniorFee": "0.002", "FeeDayCounter": "A360", "SubordinatedFee": "0.0025", "EquityKicker": "0"}
    ends = schedule(TODAY, deal["months"] + 3)  # it must outlast every bond
    terms = structure | {"BondBasketData": bonds, "CBOTranches": {"Tranche": tranches}, "ScheduleData": ends}
    held = {"TrancheName": deal["notes"][-1]["name"], "Notional": deal["notes"][-1]["par"], "StructureId": "CLO"}
    data = xml(CBOData={"CBOInvestment": held, "CBOStructure": terms})
    return xml(Portfolio=f'<Trade id="CLO">{xml(TradeType="CBO")}{envelope}{data}</Trade>')


def market(deal: dict[str, Any]) -> tuple[str, str, str, list[str]]:
    """Give the conventions, the curves' definitions, today's market and the quotes."""
    names, basis = range(len(deal["loans"])), {"DayCounter": "A360"}
    index = {"Id": INDEX, "FixingCalendar": "WeekendsOnly", **basis, "SettlementDays": 0}
    cds = {"Id": "CDS", "SettlementDays": 0, "Calendar": "WeekendsOnly", "Frequency": "Quarterly"}
    cds |= {"PaymentConvention": "F", "Rule": "CDS2015", **basis, "SettlesAccrual": "true", "PaysAtDefaultTime": "true"}
    zero = {"Id": "ZERO", "TenorBased": "true", "DayCounter": "A365", "Compounding": "Continuous"}
    zero |= {"CompoundingFrequency": "Annual", "TenorCalendar": "WeekendsOnly", "SpotLag": 0}
    conventions = {"IborIndex": index | {"BusinessDayConvention": "F", "EndOfMonth": "false"}, "CDS": cds, "Zero": zero}

    quotes = {f"ZERO/RATE/USD/FLAT/A365/{tenor}": deal["rate"] for tenor in ("1Y", "30Y")}
    usual = {"CurveDescription": "", "Currency": "USD"}
    direct = {"Type": "Zero", "Quotes": {"Quote": list(quotes)}, "Conventions": "ZERO"}
    flat = {"CurveId": "FLAT", **usual, "DiscountCurve": "", "Segments": {"Direct": direct}}
    credits, securities = [], []
    for n in names:
        hazard, recovery = f"HAZARD_RATE/RATE/N{n}/SR/USD/1Y", f"RECOVERY_RATE/RATE/N{n}/SR/USD"
        spread, recovery_quote = f"BOND/YIELD_SPREAD/S{n}", f"RECOVERY_RATE/RATE/S{n}"
        quotes |= {hazard: deal["hazard"], recovery: deal["recovery"], spread: 0.0, recovery_quote: deal["recovery"]}
        credit = {"CurveId": f"N{n}", **usual, "Type": "HazardRate", "DiscountCurve": "", **basis}
        credits.append(credit | {"RecoveryRate": recovery, "Quotes": {"Quote": hazard}, "Conventions": "CDS"})
        securities.append(
            {"CurveId": f"S{n}", "CurveDescription": "", "SpreadQuote": spread, "RecoveryRateQuote": recovery_quote}
        )
    curves = {"YieldCurves": {"YieldCurve": flat}, "DefaultCurves": {"DefaultCurve": credits}}

    sections = {
        "DiscountingCurves": '<DiscountingCurve currency="USD">Yield/USD/FLAT</DiscountingCurve>',
        "IndexForwardingCurves": f'<Index name="{INDEX}">Yield/USD/FLAT</Index>',
        "DefaultCurves": "".join(f'<DefaultCurve name="N{n}">Default/USD/N{n}</DefaultCurve>' for n in names),
        "Securities": "".join(f'<Security name="S{n}">Security/S{n}</Security>' for n in names),
    }
    today = '<Configuration id="default"/>' + "".join(f'<{t} id="default">{s}</{t}>' for t, s in sections.items())
    return (
        xml(Conventions=conventions),
        xml(CurveConfiguration=curves | {"Securities": {"Security": securities}}),
        xml(TodaysMarket=today),
        [f"{TODAY} {name} {value}" for name, value in quotes.items()],
    )


def engines(paths: int, correlation: float) -> str:
    def product(kind: str, model: str, engine: str, **keys: Any) -> str:
        listed = "".join(f'<Parameter name="{name}">{value}</Parameter>' for name, value in keys.items())
        parts = xml(Model=model, ModelParameters="", Engine=engine, EngineParameters=listed)
        return f'<Product type="{kind}">{parts}</Product>'

    keys = {"Samples": paths, "Bins": 20, "Seed": 1, "LossDistributionPeriods": "", "Correlation": correlation}
    return xml(
        PricingEngines=product("CBO", "OneFactorCopula", "MonteCarloCBOEngine", **keys)
        + product("Bond", "DiscountedCashflows", "DiscountingRiskyBondEngine", TimestepPeriod="6M")
    )


def priced(deal: dict[str, Any], paths: int) -> dict[str, float]:
    conventions, curves, today, quotes = market(deal)
    inputs = ore.InputParameters()
    inputs.setAsOfDate(TODAY)
    inputs.setBaseCurrency("USD")
    inputs.setEntireMarket(True)
    inputs.setAllFixings(True)
    inputs.setConventions(conventions)
    inputs.setCurveConfigs(curves)
    inputs.setTodaysMarketParams(today)
    inputs.setPricingEngine(engines(paths, deal["correlation"]))
    inputs.setPortfolio(portfolio(deal))
    inputs.insertAnalytic("NPV")
    fixings = [f"{day} {INDEX} {deal['rate']}" for day in ("2024-07-15", "2024-10-15", TODAY)]
    app, start = ore.OREApp(inputs, "", 0, False), time.process_time()
    app.run(ore.StrVector(quotes), ore.StrVector(fixings))
    seconds, report = time.process_time() - start, app.getReport("npv")
    values = report.dataAsReal([report.header(column) for column in range(report.columns())].index("NPV"))
    if not (values and 0 < values[0] < 1e30):  # a failure raises nothing
        sys.exit(f"ORE gave no price: {app.getErrors()}")
    return {"seconds": seconds, "price": values[0] / deal["notes"][-1]["par"]}


if __name__ == "__main__":
    request = json.load(sys.stdin)
    print(json.dumps([priced(request, paths) for paths in request["paths"]]))
