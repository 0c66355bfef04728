"""The report of a sweep."""

from collections.abc import Iterator

import pandas as pd

from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.reports.formats import heading
from backtest.studies.sweep import Sweep

TITLE = "Sweep"
# A row has room for only the leading figures. A deal that is priced shows its premium before its risk.
_LEADING = ("premium_bp", "pd", "cash_out", "lgd", "expected_loss", "pv")
_MOST_FIGURES = 3


def blocks(result: Sweep) -> Iterator[Block]:
    summary, keys = result.summary, list(result.about.arguments["vary"])
    figures = [name for name in _LEADING if name in summary][: _MOST_FIGURES - ("premium_bp" in summary)]
    groups = keys + ["tranche"] * (summary["tranche"].nunique() > 1)
    beside = [f"{name}_se" for name in figures] + ["pd_upper"]
    yield Text(
        f"{result.about.arguments['paths']:,} paths a cell. Each ± is one standard error. --json has every figure."
    )
    shown = summary[
        [*groups, *["rating"] * ("rating" in summary), *figures, *(name for name in beside if name in summary)]
    ]
    short = {key: key.rpartition(".")[2] for key in keys}
    if len(set(short.values())) == len(keys) and not set(short.values()) & (set(summary) - set(keys)):
        shown = shown.astype(dict.fromkeys(keys, object)).rename(columns=short)
    yield Table("", shown, keys=len(groups), most_rows=80)

    across = max(keys, key=lambda key: (pd.api.types.is_numeric_dtype(summary[key]), summary[key].nunique()))
    if summary[across].nunique() < 2 or not pd.api.types.is_numeric_dtype(summary[across]):
        return
    others = [key for key in keys if key != across]
    for row, (tranche, cells) in enumerate(summary.sort_values(across, kind="stable").groupby("tranche", sort=False)):
        series = list(cells.groupby(others, sort=False)) if others else [((), cells)]
        for index, figure in enumerate(figures):
            labels = (", ".join(f"{short[k]} {v}" for k, v in zip(others, values, strict=True)) for values, _ in series)
            lines = [Line(label, own[across], own[figure]) for label, (_, own) in zip(labels, series, strict=True)]
            title = heading(figure) + f", {tranche}" * (len(groups) > len(keys))
            yield Chart(
                title,
                lines,
                percent=figure not in ("premium_bp", "pv"),
                x_label=across,
                page_only=bool(index or row),
            )
