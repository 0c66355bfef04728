"""The reports of a note's price: its tranches' premiums and upfronts, or the base correlations of their quotes."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd

from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.reports.formats import heading, percent

_OF_PAR = ("protection_leg", "premium_leg", "upfront")
_OF_INDEX = ("accrued", "dirty_upfront", "restated_attachment", "restated_detachment", "base_correlation")
_LEADING = ("premium_bp", "premium_bp_se", "upfront", "upfront_se", "price", "pv", "pv_se")
_MOST_LINES = 6


def prices_layout(summary: pd.DataFrame, arguments: Mapping[str, Any]) -> Iterator[Block]:
    simulated = "paths" in arguments
    shown = _written(summary, simulated)
    leading = shown.filter(["tranche", *_LEADING])
    if len(leading.columns) > 1:
        details = shown
    else:  # a user's own closed form may give none of the usual figures
        leading, details = shown, shown[:0]
    yield Table("", leading, percent=_OF_PAR, leading=True, right=list(shown.columns[1:]))
    date = f"On {arguments['as_of']}. " if "as_of" in arguments else ""
    if simulated:
        method = f"{arguments['paths']:,} paths, seed {arguments['seed']}. Each ± is one standard error."
    else:
        method = "Semi-analytic, so there is no sampling error."
    yield Text(date + method, quiet=True)
    yield Table("All figures", details, percent=_OF_PAR, across="tranche")
    figure = next(name for name in ("premium_bp", "pv", summary.columns[1]) if name in summary)
    yield Chart(heading(figure), [Line("", summary["tranche"], summary[figure])], "bar", page_only=True)
    if "upfront" in summary:
        meaning = (
            "Legs are shares of the tranche's size. The premium is the protection leg over the annuity, and is fair "
            "with no upfront. The premium leg is at the coupon; the upfront, paid to the holder, makes that fair."
        )
        if "accrued" in summary:
            meaning += " It is clean: less the accrued premium, it is what changes hands."
        yield Text(meaning)


def _written(summary: pd.DataFrame, simulated: bool) -> pd.DataFrame:
    """Tranches differ by powers of ten, so each figure that has no error is written to its own precision."""
    writers: dict[str, Callable[[float], str]] = {
        "semi_analytic_bp": _premium,
        "coupon_bp": _premium,
        "attachment": _point,
        "detachment": _point,
    }
    if not simulated:
        writers["premium_bp"] = _premium
        writers |= dict.fromkeys((*_OF_PAR, "expected_loss"), percent)
        writers |= dict.fromkeys(_OF_INDEX, _percent_or_dash)
    shown = summary.assign(**{name: summary[name].map(write) for name, write in writers.items() if name in summary})
    return shown.rename(columns={"premium_se_bp": "premium_bp_se", "semi_analytic_bp": "Semi-analytic (bp)"})


def _point(value: float) -> str:
    return f"{100 * value:g}%"


def _percent_or_dash(value: float) -> str:
    return "-" if pd.isna(value) else percent(value)


def _premium(bp: float) -> str:
    if pd.isna(bp):
        return "-"
    if bp < 10:
        return f"{bp:,.3f}"
    if bp < 1000:
        return f"{bp:,.2f}"
    return f"{bp:,.1f}"


def base_correlations_layout(summary: pd.DataFrame) -> Iterator[Block]:
    fitted = summary.dropna(subset="base_correlation")
    misses = (fitted["upfront"] - fitted["quoted_upfront"]).abs()
    worst = f", to within {misses.max():.0e} of par" if len(fitted) else ""
    yield Text(f"A base correlation reprices {len(fitted)} of {len(summary)} quotes{worst}.")
    tranches = summary.sort_values("attachment")["tranche"].unique().tolist()
    table = summary.pivot(index="date", columns="tranche", values="base_correlation")[tranches]
    yield Table(
        "Base correlation at each detachment",
        table.rename_axis(columns=None).reset_index(),
        percent=tranches,
        most_rows=12,
        leading=True,
    )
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
    if fitted["date"].duplicated().any():  # some date has two points to draw a line between
        yield _skews(fitted)


def _skews(fitted: pd.DataFrame) -> Chart:
    """Draw the curves of a few evenly spaced dates, of which the last is the latest."""
    dates = list(fitted.groupby("date"))
    stride = math.ceil(len(dates) / _MOST_LINES)
    drawn = reversed(dates[::-stride])
    lines = [Line(f"{date:%Y-%m-%d}", rows["detachment"], rows["base_correlation"]) for date, rows in drawn]
    return Chart("Base correlation", lines, percent=True, x_label="detachment", x_percent=True)
