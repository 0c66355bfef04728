"""A book of unlike products, and the studies of positions and synthetic tranches, at the command line."""

import re
from pathlib import Path

import pandas as pd
import pytest

from tests.invented_futures import noisy

BOOK = {
    "cpdo": ("cpdo-sample", "issue = 2011-01-31\nholding = 1000"),
    "cco": ("cco-oil-sample", "issue = 2011-02-15\nholding = { junior = 300, senior = 200 }"),
    "cdo": ("cdo-bb-pool", "issue = 2011-01-31\nholding = { equity = 100 }"),
    "cdco": ("cdco-hull-white", 'issue = 2011-03-01\nholding = { "3-6" = 50 }'),
    "spread": ("spread-wti-rolling", "issue = 2011-01-31\nholding = 2"),
}
MATURITIES = {"cpdo": "2y", "cco": "1y", "cdo": "2y", "cdco": "1y", "spread": "1y"}
FILES, END = [f"{name}.toml" for name in BOOK], ("--as-of", "2011-05-02")
FEW = ("--paths", 200)
SHORT = ("--paths", 50, "--set", "terms.maturity=10y", "--set", "model.step=6m")
COMMANDS = [
    ("run", *FILES, *END),
    ("surveil", *FILES[:4], *END, *FEW),
    ("stress", *FILES, *END, "--scale", "CL*=0.8", "--scale", "sample_credit_spread=2", *FEW),
    ("sweep", "cdco.toml", "--vary", "correlation=0.1,0.5", *FEW),
    ("solve", "cpdo.toml", "--key", "coupon_bp", "--rating", "BB", "--low", 50, "--high", 900, *SHORT),
    ("price", "cdo.toml", *FEW),
    ("price", "spread.toml"),
    ("risk", "spread.toml", "--horizon", "1w", *FEW),
    ("simulate", "spread.toml", *END, "--set", "terms.maturity=2m", *FEW),
    ("validate", "spread.toml", "--from", "2011-05-02", "--window", "2m"),
]


def set_up_desk(tranchelab):
    noisy().to_csv("futures.csv")
    rates = {f"default_rate_{rating} (%)": 1.5 for rating in ("aaa", "aa", "a", "bbb", "bb", "b")}
    pd.DataFrame({"year": [2010, 2011]} | rates).to_csv("rates.csv", index=False)
    tranchelab("data", "import", "futures.csv", "rates.csv")
    for name, (template, keys) in BOOK.items():
        tranchelab("new", template, "-o", path := Path(f"{name}.toml"))
        text = (
            path.read_text()
            .replace("# curve = 0.02", "curve = 0.02")
            .replace("correlation = 0.2\n", "mark_paths = 1000\n")
        )
        text = re.sub(r'(?m)^maturity = "\w+"', f'maturity = "{MATURITIES[name]}"', text)
        path.write_text(f"{keys}\n{text}")


@pytest.fixture(scope="module")
def desk_files():
    """The store and the deal files by name, as the first test's `desk` made them."""
    return {}


@pytest.fixture
def desk(tranchelab, desk_files):
    if not desk_files:
        set_up_desk(tranchelab)
        desk_files.update({path.name: path.read_bytes() for path in Path().iterdir()})
    for name, content in desk_files.items():
        Path(name).write_bytes(content)
    return tranchelab


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: f"{command[0]} {command[1]}")
def test_a_run_is_plain_text_at_80_columns_and_can_be_reported_filed_exported_and_repeated(desk, command):
    shown = desk(*command).out
    assert max(map(len, shown.splitlines())) <= 80 and "\x1b" not in shown
    assert desk("report", 1).out == shown
    desk("report", 1, "--html", "page.html")
    assert "<td>kind</td>" in Path("page.html").read_text(encoding="utf-8")
    stored = desk("report", 1, "--json").json
    table = "reviews" if command[0] == "surveil" else "summary"
    desk("runs", "export", 1, "--table", table, "-o", "table.parquet")
    assert len(pd.read_parquet("table.parquet")) == len(stored[table]) > 0
    assert desk("runs", "rerun", 1, "--json").json["same"] is True


def test_a_notes_nav_keeps_its_decimals_beside_a_positions(desk):
    (row,) = desk("run", "cpdo.toml", *END, "--json").json["results"]
    assert f" {row['nav']:.3f} " in desk("run", "cpdo.toml", "spread.toml", *END).out


def test_a_mixed_books_value_is_the_sum_of_its_deals_run_alone(desk):
    navs = {
        (name, row["tranche"]): row["nav"]
        for name in BOOK
        for row in desk("run", f"{name}.toml", *END, "--json").json["results"]
    }

    held = [("cpdo", "note", 1000), ("cco", "junior", 300), ("cco", "senior", 200), ("cdo", "equity", 100)]
    held += [("cdco", "3-6", 50), ("spread", "position", 2)]
    value = desk("run", *FILES, *END, "--json").json["book"][-1]["value"]
    assert value == pytest.approx(sum(amount * navs[name, tranche] for name, tranche, amount in held))
