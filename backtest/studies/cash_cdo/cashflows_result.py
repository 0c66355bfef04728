"""The result of `cashflows`, and the layout of its report."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtest.reports.blocks import Block, Chart, HeatMap, Line, Table, Text
from backtest.reports.formats import heading, percent
from backtest.reports.triggers import trigger_charts
from backtest.studies.result import Result

_RATES = {"cdr": "CDR", "cpr": "CPR", "recovery": "recovery"}
_SHARES = (*_RATES, "irr", "mvoc", "breakeven_cdr", "ratio", "level", "ccc_share", "largest_obligor", "ten_largest")
_ANSWERS = ("breakeven_cdr", "irr", "loss")
_STRESSES = {"ccc_share": "a CCC share of", "ccc_price": "CCCs priced at", "call_price": "a sale at"}
_POOL_DATES = 4  # in the report's table of the pool
_LARGE_AMOUNT = 100_000  # a deal of this size is shown with no decimals
_FLAT = 0.001  # a range of yields that is not worth a map


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CashFlows(Result):
    kind = "cashflows"
    title = "Cash flows"
    json_tables = ("summary", "tests", "collateral", "obligors", "pool", "flows", "waterfall")

    summary: pd.DataFrame  # a row a scenario and tranche
    tests: pd.DataFrame  # the coverage tests on the first day
    collateral: pd.DataFrame  # and the parts of their numerator
    obligors: pd.DataFrame  # the largest then
    # A large grid has only the first day's pool, and no rows in the other two.
    pool: pd.DataFrame  # its measures, a row a scenario and date
    flows: pd.DataFrame  # a row a scenario, date and tranche
    waterfall: pd.DataFrame  # a row a scenario, date and step

    def _layout(self) -> Iterator[Block]:
        if self._count == 1:
            yield from self._one_scenario()
        else:
            yield from self._grid()
        if len(self.waterfall) and not self._dated:
            yield from self._test_charts()
        yield Table("Coverage tests at the start", self.tests, _SHARES, keys=2, decimals=2, one_line=True)
        parts = self.collateral[self.collateral["amount"] != 0]
        yield Table("Their collateral", parts.assign(part=parts["part"].map(heading)), decimals=2)
        yield from self._pool_blocks()
        if self._dated:
            yield from self._waterfalls()

    def _test_charts(self) -> Iterator[Block]:
        tests = self.waterfall[self.waterfall["scenario"] == 1].dropna(subset="ratio")
        tests = tests.rename(columns={"level": "trigger", "ratio": "level"})
        yield from trigger_charts(tests.assign(test=tests["step"].map(heading)), None, self._which_scenario)[1]

    def _pool_blocks(self) -> Iterator[Block]:
        pool = self.pool[self.pool["scenario"] == 1].drop(columns="scenario").dropna(axis="columns", how="all")
        pool = pool.dropna(subset=pool.columns[2:3])  # the first measure after the par is NaN once the pool has gone
        several_dates = len(pool) > 1
        if several_dates:
            rows = np.unique(np.linspace(0, len(pool) - 1, _POOL_DATES).round().astype(int))
            yield Table(f"The pool{self._which_scenario}", pool.iloc[rows], _SHARES, "date")
        else:
            yield Table("The pool", pool, _SHARES, "date")
        yield Table("Its largest obligors at the start", self.obligors.head(5))
        if several_dates:
            for name in pool.columns[1:]:
                lines = [Line("", pool["date"], pool[name])]
                yield Chart(heading(name) + self._which_scenario, lines, percent=name in _SHARES, page_only=True)

    def _waterfalls(self) -> Iterator[Table]:
        places = 3 if self.collateral["amount"].max() < _LARGE_AMOUNT else 0
        for (scenario, day), steps in self.waterfall.groupby(["scenario", "date"]):
            which = f", in scenario {scenario}" if self._count > 1 else ""
            title = f"The waterfall on {day:%Y-%m-%d}{which}, with the cash left"
            shown = steps.drop(columns=["scenario", "date", "order", "level"])
            shown = shown.rename(columns=lambda name: name.removesuffix("_left"))
            if not shown["reserve"].any():
                shown = shown.drop(columns="reserve")
            shown["ratio"] = shown["ratio"].map("{:.2%}".format, na_action="ignore").astype(object)
            yield Table(title, shown, keys=2, most_rows=None, decimals=places, one_line=True, right=["ratio"])

    @property
    def _which_scenario(self) -> str:
        return ", in the first scenario" if self._count > 1 else ""

    @property
    def _count(self) -> int:
        return int(self.summary["scenario"].max())

    @property
    def _dated(self) -> bool:
        return "date" in self.about.arguments

    @property
    def _setting(self) -> str:
        """Say what every scenario shares."""
        options = self.about.arguments
        start = f"{self.pool['date'].min():%Y-%m-%d}"
        if self.about.has("nominal_date"):
            start = f"a nominal {start}"
        parts = [f"From {start}, in the deal's currency"]
        parts += [f"{words} {percent(options[key])}" for key, words in _STRESSES.items() if key in options]
        if "call" in options:
            parts.append(f"called at {options['call']}")
        return ", ".join(parts) + "."

    def _on_losses(self) -> Iterator[Text]:
        if ((self.summary["loss"] > 0) & (self.summary["irr"] > 0)).any():
            yield Text(
                "A note's loss is what it is owed at the end, deferred interest included, over its par. "
                "Its yield also counts the interest that it was paid, so it may be above zero.",
                quiet=True,
            )

    def _one_scenario(self) -> Iterator[Block]:
        first = self.summary.iloc[0]
        rates = [f"{name} {_written(first[key])}" for key, name in _RATES.items()]
        yield Text(f"{', '.join(rates)}. {self._setting} The deal ends on {first['end']:%Y-%m-%d}.")
        shown = self.summary.drop(columns=["scenario", *_RATES, "end"])
        shown = shown.filter(["breakeven_cdr"]).join(shown.drop(columns="breakeven_cdr", errors="ignore"))
        months = {name: shown[name].dt.strftime("%Y-%m") for name in shown.select_dtypes("datetime")}
        yield Table("", shown.assign(**months), _SHARES, across="tranche", one_line=True, leading=True)
        yield from self._on_losses()
        tranches = list(self.flows.groupby("tranche", sort=False))
        lines = [Line(str(name), flows["date"], flows["balance"]) for name, flows in tranches[:-1]]
        if lines:
            yield Chart("Balances", lines)
        for name, flows in tranches:
            paid = [Line(part, flows["date"], flows[part]) for part in ("interest", "principal")]
            yield Chart(f"Payments to {name}", paid, "stack", page_only=bool(lines))

    def _grid(self) -> Iterator[Block]:
        summary = self.summary
        varied = [key for key in _RATES if summary[key].nunique() > 1] or ["cdr"]
        fixed = [f"{name} {_written(summary[key][0])}" for key, name in _RATES.items() if key not in varied]
        size = f"{self._count:,} scenarios"
        if fixed:
            size += f", with {' and '.join(fixed)}"
        yield Text(f"{size}. {self._setting}")
        yield from self._grid_tables(varied)
        if len(varied) == 2:
            yield from self._yield_maps(varied)
        yield self._yield_chart(varied)

    def _grid_tables(self, varied: list[str]) -> Iterator[Block]:
        """Give a table for each figure, with a row a scenario and a column a tranche."""
        summary = self.summary
        tranches = summary["tranche"].unique().tolist()
        rates = summary.drop_duplicates("scenario")[varied].reset_index(drop=True)
        titles = {
            "breakeven_cdr": "Break-even CDR",
            "irr": "Yield, and the equity's IRR",
            "loss": "Loss",
            "wal": heading("wal"),
        }
        if "margin" in self.about.arguments:
            titles["price"] = "Price"
        else:
            titles["discount_margin_bp"] = "Margin (bp)"
        for figure, title in titles.items():
            if figure not in summary:
                continue
            keys = varied
            if figure == "breakeven_cdr":
                keys = [key for key in varied if key != "cdr"]
            wide = pd.DataFrame(summary[figure].to_numpy().reshape(-1, len(tranches)), columns=tranches)
            table = pd.concat([rates[keys], wide.dropna(axis="columns", how="all")], axis="columns").drop_duplicates()
            in_percent = [*keys, *tranches] if figure in (*_SHARES, "loss") else keys
            yield Table(title, table, in_percent, keys=len(keys), most_rows=16, leading=figure in _ANSWERS)
            if figure == "loss":
                yield from self._on_losses()

    def _yield_maps(self, varied: list[str]) -> Iterator[HeatMap]:
        for name, rows in self.summary.groupby("tranche", sort=False):
            if rows["irr"].max() - rows["irr"].min() > _FLAT:
                labelled = rows.assign(**{_RATES[key]: rows[key].map(_written) for key in varied})
                grid = labelled.pivot_table("irr", _RATES[varied[0]], _RATES[varied[1]], sort=False)
                yield HeatMap(f"Yield of {name} over the grid", grid, percent=True, low_is_worse=True)

    def _yield_chart(self, varied: list[str]) -> Chart:
        """Plot the yields along the first rate that varies, with the others held at their first values."""
        summary = self.summary
        first, *others = varied
        along = summary[(summary[others] == summary[others].iloc[0]).all(axis="columns")]
        x = first if pd.api.types.is_numeric_dtype(along[first]) else "scenario"
        lines = [Line(str(name), rows[x], rows["irr"]) for name, rows in along.sort_values(x).groupby("tranche")]
        held = "".join(f", {_RATES[key]} {_written(summary[key][0])}" for key in others)
        return Chart(f"Yield{held}", lines, percent=True, x_label=_RATES.get(x, x), x_percent=x != "scenario")


def _written(rate: Any) -> str:
    if isinstance(rate, str):
        return f"{rate} by year"
    if np.isnan(rate):
        return "by bond"
    return percent(rate)
