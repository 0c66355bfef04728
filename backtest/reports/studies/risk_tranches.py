"""The report of a cash CDO's risk."""

from collections.abc import Iterator

from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.studies.risk_tranches import TrancheRisk

TITLE = "Risk"


def blocks(result: TrancheRisk) -> Iterator[Block]:
    options = result.about.arguments
    yield Text(
        f"{options['paths']:,} paths over {options['horizon']}, seed {options['seed']}. "
        "Amounts are in the deal's currency. Each ± is one standard error."
    )
    yield Table("Value at the horizon", result.moments.filter(regex="tranche|mean|volatility"))
    yield Table("Its shape", result.moments.filter(regex="tranche|skewness|kurtosis").dropna())
    for level, own in result.summary.groupby("level"):
        table = result.moments[["tranche"]].copy()
        for measure, rows in own.groupby("measure", sort=False):
            table[measure], table[f"{measure}_se"] = rows["total"].to_numpy(), rows["total_se"].to_numpy()
        yield Table(f"Loss from the mean at {100 * level:.10g}%", table)
    par = result.functions.set_index("tranche")["par"]
    lines = [
        Line(str(name), own["probability"], own["value"] / par[name])
        for name, own in result.tails[result.tails["probability"] <= 0.11].groupby("tranche", sort=False)
    ]
    yield Chart("Value at the horizon, over par", lines, x_label="chance of a lower value", x_percent=True)
    yield Table("Prices at issue, and pricing functions", result.functions, percent=("first_stage_defaults",))
    if "accuracy" in result.extra:
        yield Table("RMSE of each method against a nested simulation", result.extra["accuracy"])
    else:
        yield Text("To check the functions against a nested simulation, add --set model.nested_states=200.")
