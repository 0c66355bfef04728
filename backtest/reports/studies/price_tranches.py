"""The report of tranche prices, or of base correlations."""

from collections.abc import Iterator

import pandas as pd

from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.reports.formats import percent
from backtest.studies.price_tranches import TranchePrices

TITLE = "Price"
_OF_PAR = ("protection_leg", "premium_leg", "upfront")
_MOST_LINES = 6


def blocks(result: TranchePrices) -> Iterator[Block]:
    options, summary = result.about.arguments, result.summary
    if "quotes" in options:
        yield from _base_correlations(summary)
        return
    if "paths" in options:
        yield Text(f"{options['paths']:,} paths, seed {options['seed']}. Each ± is one standard error.")
    else:
        yield Text("Semi-analytic, so there is no sampling error.")
    shown = summary.rename(columns={"premium_se_bp": "premium_bp_se"})
    # Tranches differ by powers of ten, so figures without an error are each written to their own precision.
    writers = {"semi_analytic_bp": _premium, "coupon_bp": _premium, "attachment": _point, "detachment": _point}
    if "paths" not in options:
        writers |= {"premium_bp": _premium} | dict.fromkeys((*_OF_PAR, "expected_loss"), percent)
    shown = shown.assign(**{name: shown[name].map(write) for name, write in writers.items() if name in shown})
    shown = shown.rename(columns={"semi_analytic_bp": "Semi-analytic (bp)"})
    yield Table("", shown, percent=_OF_PAR, across="tranche")
    if "upfront" in summary:
        yield Text(
            "Legs are shares of the tranche's size. The premium is the protection leg over the annuity, and is fair "
            "with no upfront. The premium leg is at the coupon; the upfront, paid to the holder, makes that fair."
        )


def _point(value: float) -> str:
    return f"{100 * value:g}%"


def _premium(value: float) -> str:
    return "-" if pd.isna(value) else f"{value:,.{3 if value < 10 else 2 if value < 1000 else 1}f}"


def _base_correlations(summary: pd.DataFrame) -> Iterator[Block]:
    fitted = summary.dropna(subset="base_correlation")
    misses = (fitted["upfront"] - fitted["quoted_upfront"]).abs()
    worst = f", to within {misses.max():.0e} of par" if len(fitted) else ""
    yield Text(f"A base correlation reprices {len(fitted)} of {len(summary)} quotes{worst}.")
    tranches = summary.sort_values("attachment")["tranche"].unique().tolist()
    table = summary.pivot(index="date", columns="tranche", values="base_correlation")[tranches]
    yield Table("Base correlation at each detachment", table.rename_axis(columns=None).reset_index(), percent=tranches)
    for row in summary[summary["base_correlation"].isna()].itertuples():
        yield Text(f"{row.date:%Y-%m-%d}, {row.tranche}: no correlation fits, as {row.problem}.")
    last = summary[summary["date"] == summary["date"].max()]
    columns = ["tranche", "quoted_upfront", "upfront", "quoted_running_bp", "premium_bp"]
    yield Table(
        f"Quotes and model prices on {last['date'].max():%Y-%m-%d}",
        last[columns].round(6),
        percent=("quoted_upfront", "upfront"),
        decimals=2,
    )
    dates = list(fitted.groupby("date"))
    drawn = dates[::-1][:: -(-len(dates) // _MOST_LINES) or 1][::-1]
    if len(fitted) > len(dates):
        lines = [Line(f"{date:%Y-%m-%d}", own["detachment"], own["base_correlation"]) for date, own in drawn]
        yield Chart("Base correlation", lines, percent=True, x_label="detachment", x_percent=True)
