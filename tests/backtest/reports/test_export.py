import pandas as pd
import pytest


@pytest.fixture
def results(stocked):
    vintages = ("--issue-from", "2001-01-31", "--issue-to", "2002-12-31", "--every", "6m")
    return stocked("run", "note.toml", *vintages, "--step", "3m", "--json").json["results"]


@pytest.mark.parametrize(
    ("options", "read"),
    [
        ((), lambda: pd.read_csv("run-1/results.csv", parse_dates=["issue"])),
        (("--format", "parquet", "-o", "out"), lambda: pd.read_parquet("out/results.parquet")),
        (("--format", "xlsx"), lambda: pd.read_excel("run-1.xlsx", "results", engine="openpyxl")),
    ],
)
def test_every_format_holds_the_runs_figures(stocked, results, options, read):
    stocked("runs", "export", 1, *options)
    table = read()
    assert table["issue"].dt.strftime("%Y-%m-%d").tolist() == [row["issue"] for row in results]
    assert table["pv"].tolist() == pytest.approx([row["pv"] for row in results], rel=1e-15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--table", "ledgr"), "Did you mean 'ledger'?"),
        (("--format", "xls"), "Did you mean 'xlsx'?"),
        (("--format", "csv", "-o", "a.xlsx"), "a.xlsx does not end in .csv"),
        (("-o", "note.toml/a.csv"), "cannot write note.toml/a.csv"),
    ],
)
def test_a_bad_export_is_named(stocked, options, message):
    stocked("run", "note.toml", "--issue", "2002-01-07", "--as-of", "2002-01-14", "--json")
    assert message in stocked("runs", "export", 1, *options, status=2).err
