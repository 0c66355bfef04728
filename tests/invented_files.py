"""Invented data under the file names that the manual and the templates use, and as the publishers would serve it."""

import re
import zlib
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from backtest.deals.templates import templates
from tests.backtest.test_data_fetch import BOOK, FRED, PAGE, workbook

DOCS = Path(__file__).parent.parent / "docs"
METALS = ["aluminum", "tin", "zinc", "nickel", "silver", "platinum", "copper", "lead"]
FUTURES = {"CL": 80, "BRN": 85, "NG": 4, "RB": 2.2, "HO": 2.4}
EIA = {"RCLC|RWTC": (80, "Barrel"), "RNGC": (4, "Million Btu"), "EER": (2.2, "Gallon")}


def wander(name, days, level, size=0.01):
    """A series that moves about its level, and is the same for the same name."""
    shocks = pd.Series(np.random.default_rng(zlib.crc32(name.encode())).normal(0, size * 50, len(days)), days)
    return (level * np.exp(pd.concat([shocks[:1] * 0, shocks[1:]]).ewm(alpha=0.02, adjust=False).mean())).round(4)


def table(levels, first, last, every="B", size=0.01):
    days = pd.date_range(first, last, freq=every, name="date")
    return pd.DataFrame({name: wander(name, days, level, size) for name, level in levels.items()})


@cache
def index_spread():
    """It is six times as wide from late 2007 to 2009, which ends a CPDO."""
    spread = table({"cdx_ig_5y (bp)": 45}, "2003-01-02", "2025-11-28", size=0.02)
    spread.loc["2007-09-17":"2009-06-30"] *= 6
    return spread.round(2)


@cache
def rates():
    return table({"usd_3m (%)": 4, "usd_5y (%)": 4.5}, "2003-01-03", "2012-12-28", size=0.002)


def commodities():
    levels = {f"{name} (USD/t)": 1000 for name in (*METALS, "palladium", "corn", "wheat", "sugar")}
    return table(levels | {"gbp_5y (%)": 5}, "1993-01-01", "2012-12-31", "BME", 0.06)


def default_rates():
    levels = {"aaa": 0, "aa": 0, "a": 0.05, "bbb": 0.2, "bb": 1, "b": 4}
    years = pd.Index(range(1920, 2015), name="year")
    return pd.DataFrame({f"default_rate_{name} (%)": wander(name, years, one, 0.2) for name, one in levels.items()})


def ranks(first, last, counts):
    fronts = table({root: FUTURES[root] for root in counts}, first, last)
    slopes = {root: wander(f"{root} slope", fronts.index, 1, 0.0003) * 1.002 for root in counts}
    curves = {f"{root}{n + 1}": fronts[root] * slopes[root] ** n for root in counts for n in range(counts[root])}
    return pd.DataFrame(curves).round(4)


def contracts():
    levels = {"CLN2012": 100, "CLN2013": 98, "HGN2012": 380, "HGN2013": 378}
    prices = table(levels, "2011-10-03", "2012-01-31", size=0.002)
    return prices.rename_axis(columns="contract").stack().rename("settle")


def recent():
    days = (pd.Timestamp.now() - pd.Timedelta(days=70)).normalize(), pd.Timestamp.now().normalize()
    return table({"cdx_ig_5y (bp)": 45}, *days)


def stock():
    """Every series that a page takes as already imported."""
    spreads = table({"oas_a (bp)": 80, "oas_bbb (bp)": 150}, "2003-06-02", "2004-06-30")
    futures = ranks("2008-01-02", "2012-01-31", {"CL": 4, "BRN": 3, "NG": 4, "RB": 3, "HO": 3})
    far = ranks("2008-01-02", "2012-01-31", {"CL": 22}).iloc[:, 4:].loc["2011-10-03":]
    itraxx = table({"itraxx_s8 (bp)": 60}, "2007-09-20", "2008-06-30")
    index = index_spread().loc[:"2012-12-28"]
    return [index, rates(), commodities(), default_rates().reset_index(), spreads, futures, far, itraxx]


def shown(page, number=0):
    return re.findall(r"(?s)```csv\n(.*?)```", (DOCS / page).read_text("utf-8"))[number]


def book(folder):
    folder.mkdir()
    issue = f"issue = {recent().index[5]:%Y-%m-%d}\n"
    market = '[market]\nspread = "cdx_ig_5y"\ncurve = 0.04\ndefault_rate = 0.002\n'
    (folder / "note.toml").write_text(f'kind = "cpdo"\n{issue}{market}')
    (folder / "tranches.toml").write_text(issue + templates()["cdx-tranches"].read_text("utf-8"))


FILES = {
    "book": book,
    "cdx.csv": lambda path: index_spread().to_csv(path),
    "commodities.csv": lambda path: commodities().to_csv(path),
    "default_rates.csv": lambda path: default_rates().to_csv(path),
    "futures.csv": lambda path: contracts().to_csv(path),
    "history.csv": lambda path: recent()[:-1].to_csv(path),
    "ig45.csv": lambda path: path.write_text(shown("hedge-a-tranche.md")),
    "ig_quotes.csv": lambda path: path.write_text(
        "date,index (bp),0-3 (%),3-7 (%),7-10 (bp),10-15 (bp)\n2025-11-19,55,30,6,120,60\n2025-11-20,56,31,6.2,124,62\n"
    ),
    "loans.csv": lambda path: path.write_text(shown("rate-a-clo.md")),
    "names.csv": lambda path: path.write_text(shown("cdco.md")),
    "prices.xlsx": lambda path: commodities()[:20].to_excel(path),
    "quotes.csv": lambda path: path.write_text(shown("cdco.md", 1)),
    "ranks.csv": lambda path: ranks("2018-12-03", "2019-02-28", {"CL": 4, "BRN": 3}).to_csv(path),
    "sofr.csv": lambda path: path.write_text(shown("data.md", 1)),
    "spreads.csv": lambda path: index_spread()[:400].set_axis(["Last Price"], axis=1).to_csv(path),
    "swaps.csv": lambda path: rates()[:20].set_axis(["3M", "5Y"], axis=1).to_csv(path),
    "today.csv": lambda path: recent()[-1:].to_csv(path),
}


class Published:
    """The replies of a server that stands in for FRED, the World Bank and the EIA."""

    def get(self, path, otherwise):
        return [reply] if (reply := _published(path)) else otherwise


@cache
def _published(path):
    if path.startswith(FRED):
        code = path.removeprefix(FRED)
        yields = table({code: {"DBAA": 6.5, "DAAA": 5.6}.get(code, 4.5)}, "2006-01-03", "2007-06-29", size=0.001)
        return yields.rename_axis("observation_date").to_csv().encode()
    if path == PAGE:
        return f'<a href="{BOOK}">Monthly prices</a>'.encode()
    if path == BOOK:
        names = [*map(str.title, METALS), "Maize", "Wheat, US HRW", "Sugar, world"]
        prices = table(dict.fromkeys(names, 1000), "1979-01-01", "2016-12-31", "MS", 0.06)
        rows = [[f"{day:%YM%m}", *row] for day, *row in prices.itertuples()]
        return workbook("Monthly Prices", [["Prices"], [], [None, *names], [None, *["($/mt)"] * len(names)], *rows])
    code = Path(path).stem.removesuffix("d")
    for kind, (level, unit) in EIA.items():
        if re.match(kind, code):
            rank = int(max(re.findall(r"(?:C|PE)(\d)", code), default=0))
            prices = table({kind: level * 1.004**rank}, "2018-12-03", "2019-02-28")
            head = [["Back to Contents", "Data 1"], ["Sourcekey", code], ["Date", f"Price (Dollars per {unit})"]]
            return workbook("Data 1", [*head, *([day.date(), price] for day, price in prices.itertuples())])
    return None
