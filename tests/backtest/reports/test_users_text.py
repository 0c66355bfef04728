"""A name stays text in a terminal, a page and a spreadsheet."""

import csv

import openpyxl
import pandas as pd
import pytest

NAMES = ["[red]x[/red]", "</script><script>document.title='run'</script>", "=1+1", ":smile: {0} %s"]


def run_as(stocked, name):
    return stocked("run", "note.toml", "--issue", "2002-01-07", "--as-of", "2002-02-01", "--set", f'name="{name}"')


@pytest.mark.parametrize("name", NAMES)
def test_a_name_is_printed_as_it_was_written(stocked, name):
    assert name in run_as(stocked, name).out
    assert name[:20] in stocked("runs", "list").out
    assert name in stocked("run", name, status=2).err


def test_control_characters_are_shown_as_escapes(stocked):
    out = run_as(stocked, r"a\u001b[2Jb").out
    assert "\x1b" not in out
    assert r"a\x1b[2Jb" in out


@pytest.fixture
def book(stocked, tmp_path):
    """Run 1 is a book whose deals have the awkward names."""
    for index, name in enumerate(NAMES):
        (tmp_path / f"{index}.toml").write_text(f'name = "{name}"\n' + (tmp_path / "note.toml").read_text())
    stocked("run", *(f"{index}.toml" for index in range(len(NAMES))), "--issue", "2002-01-07", "--as-of", "2002-02-01")
    return stocked


def test_a_workbook_holds_no_formula(book):
    book("runs", "export", 1, "-o", "run.xlsx")
    sheets = openpyxl.load_workbook("run.xlsx")
    assert [cell.value for cell in sheets["results"]["A"]] == ["deal", *NAMES]
    assert not any(cell.data_type == "f" for sheet in sheets for row in sheet for cell in row)


def test_csv_disarms_a_formula_and_parquet_keeps_the_name(book, tmp_path):
    book("runs", "export", 1, "-o", "results.csv")
    book("runs", "export", 1, "-o", "results.parquet")
    with (tmp_path / "results.csv").open() as file:
        assert [row["deal"] for row in csv.DictReader(file)] == [*NAMES[:2], "'=1+1", NAMES[3]]
    assert pd.read_parquet("results.parquet")["deal"].tolist() == NAMES


def test_a_browser_shows_a_script_as_text(book, browser, tmp_path):
    book("report", 1, "--html", "page.html")
    page = browser(tmp_path / "page.html")
    assert page.title.endswith(": tranchelab")
    assert all(name in page.cells for name in NAMES)
