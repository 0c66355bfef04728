"""ORE's side of bench_index_tranches. It runs in ORE's own environment, reads the deal as JSON, and prints JSON.

Each bumped trade swaps one name's curve for a wider one, so that the market is built once for all of them. The times
are ORE's own account of its pricing alone.
"""

import json
import sys

import ORE as ore

DEAL = json.load(sys.stdin)
DATE, INDEX = DEAL["date"], "POOL"


def tags(name, /, *children, **attributes):
    inside = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{name}{inside}>{''.join(map(str, children))}</{name}>"


def fields(**values):
    return "".join(tags(key, value) for key, value in values.items())


def parameters(name, **values):
    return tags(name, *(tags("Parameter", value, name=key) for key, value in values.items()))


def conventions():
    zero = fields(Id="ZERO", TenorBased="true", DayCounter="A365", Compounding="Continuous")
    zero += fields(CompoundingFrequency="Daily", TenorCalendar="WeekendsOnly", SpotLag=0, SpotCalendar="WeekendsOnly")
    swap = fields(Id="CDS", SettlementDays=1, Calendar="WeekendsOnly", Frequency="Quarterly")
    swap += fields(PaymentConvention="Following", Rule="CDS2015", DayCounter="A360")
    swap += fields(SettlesAccrual="true", PaysAtDefaultTime="true")
    return tags("Conventions", tags("Zero", zero, fields(RollConvention="Following", EOM="false")), tags("CDS", swap))


def market(hazards):
    """Give the quotes, the curves' configuration, and today's market."""
    rates = [f"ZERO/RATE/USD/FLAT/A365/{tenor}" for tenor in ("1Y", "10Y")]
    quotes = dict.fromkeys(rates, DEAL["rate"])
    listed = "".join(tags("Quote", rate) for rate in rates)
    segment = tags("Direct", fields(Type="Zero", Quotes=listed, Conventions="ZERO"))
    discount = fields(CurveId="FLAT", CurveDescription="", Currency="USD", DiscountCurve="", Segments=segment)
    credits = []
    for name, hazard in hazards.items():
        rate, recovery = f"HAZARD_RATE/RATE/{name}/SR/USD/10Y", f"RECOVERY_RATE/RATE/{name}/SR/USD"
        quotes |= {rate: hazard, recovery: DEAL["recovery"]}
        curve = fields(CurveId=name, CurveDescription="", Currency="USD", Type="HazardRate", DiscountCurve="")
        curve += fields(DayCounter="A365", RecoveryRate=recovery, Quotes=tags("Quote", rate), Conventions="CDS")
        credits.append(tags("DefaultCurve", curve))
    for term in ("1Y", "10Y"):
        quotes |= {
            f"CDS_INDEX/BASE_CORRELATION/{INDEX}/{term}/{top}": correlation
            for top, correlation in DEAL["base_correlation"]
        }
    skew = fields(CurveId=INDEX, CurveDescription="", Terms="1Y,10Y")
    skew += fields(DetachmentPoints=",".join(str(top) for top, _ in DEAL["base_correlation"]), SettlementDays=0)
    skew += fields(Calendar="WeekendsOnly", BusinessDayConvention="Following", DayCounter="A365", Extrapolate="true")
    curves = fields(
        YieldCurves=tags("YieldCurve", discount),
        DefaultCurves="".join(credits),
        BaseCorrelations=tags("BaseCorrelation", skew),
    )
    today = [
        tags("DiscountingCurves", tags("DiscountingCurve", "Yield/USD/FLAT", currency="USD"), id="default"),
        tags("DefaultCurves", *(tags("DefaultCurve", f"Default/USD/{n}", name=n) for n in hazards), id="default"),
        tags("BaseCorrelations", tags("BaseCorrelation", f"BaseCorrelation/{INDEX}", name=INDEX), id="default"),
    ]
    lines = [f"{DATE} {key} {value!r}" for key, value in quotes.items()]
    return lines, tags("CurveConfiguration", curves), tags("TodaysMarket", *today)


def trade(label, curves):
    """Buy protection on one unit of the tranche."""
    low, high = DEAL["tranche"]
    rules = fields(StartDate=DATE, EndDate=DEAL["maturity"], Tenor="3M", Calendar="WeekendsOnly")
    rules += fields(Convention="Following", TermConvention="Unadjusted", Rule="CDS2015")
    leg = fields(LegType="Fixed", Payer="true", Currency="USD", Notionals=tags("Notional", 1e7), DayCounter="A360")
    leg += fields(PaymentConvention="Following", ScheduleData=tags("Rules", rules))
    leg += tags("FixedLegData", tags("Rates", tags("Rate", DEAL["coupon"])))
    each = 1e7 / (high - low) / len(curves)
    basket = "".join(tags("Name", fields(IssuerId=n, CreditCurveId=n, Notional=each, Currency="USD")) for n in curves)
    data = fields(Qualifier=INDEX, ProtectionStart=DATE, AttachmentPoint=low, DetachmentPoint=high)
    data += fields(SettlesAccrual="Y", ProtectionPaymentTime="atDefault", LegData=leg, BasketData=basket)
    envelope = fields(CounterParty="A", NettingSetId="A")
    return tags("Trade", fields(TradeType="SyntheticCDO", Envelope=envelope, CdoData=data), id=label)


def engine(buckets, steps):
    model = parameters("ModelParameters", min=-5, max=5, steps=steps, useStochasticRecovery="N")
    engine_parameters = parameters("EngineParameters", buckets=buckets, homogeneousPoolWhenJustified="N")
    product = fields(Model="GaussCopula") + model + fields(Engine="Bucketing") + engine_parameters
    return tags("PricingEngines", tags("Product", product, type="SyntheticCDO"))


def column(report, heading, read):
    place = [report.header(column) for column in range(report.columns())].index(heading)
    return list(getattr(report, read)(place))


def main():
    names = [f"N{place}" for place in range(len(DEAL["hazards"]))]
    hazards = dict(zip(names, DEAL["hazards"], strict=True))
    hazards |= {f"{name}UP": hazard for name, hazard in zip(names, DEAL["wider"], strict=True)}
    trades = [trade("T000", names)]
    for place, bumped in enumerate(names, 1):
        trades.append(trade(f"T{place:03}", [f"{name}UP" if name == bumped else name for name in names]))
    quotes, curves, today = market(hazards)

    inputs = ore.InputParameters()
    inputs.setAsOfDate(DATE)
    inputs.setBaseCurrency("USD")
    inputs.setResultsPath(DEAL["folder"])
    inputs.setEntireMarket(True)
    inputs.setAllFixings(True)
    inputs.setConventions(conventions())
    inputs.setCurveConfigs(curves)
    inputs.setTodaysMarketParams(today)
    inputs.setPricingEngine(engine(DEAL["buckets"], DEAL["steps"]))
    inputs.setPortfolio(tags("Portfolio", *trades))
    inputs.insertAnalytic("NPV")
    app = ore.OREApp(inputs, f"{DEAL['folder']}/log.txt", 7, False)
    app.run(ore.StrVector(quotes), ore.StrVector([]))

    values = [value / 1e7 for value in column(app.getReport("npv"), "NPV", "dataAsReal")]
    if len(values) < len(trades) or max(map(abs, values)) > 1:  # a failed price is 3.4e38, with no exception
        sys.exit(f"ORE could not price the tranche: {list(app.getErrors())[:3]}")
    seconds = [time / 1e6 for time in column(app.getReport("pricingstats"), "CumulativeTiming", "dataAsSize")]
    changes = [value - values[0] for value in values[1:]]
    print(json.dumps({"value": values[0], "changes": changes, "one": min(seconds), "all": sum(seconds)}))


main()
