"""Our side of every benchmark runs, at a tiny size. No time is judged."""

import re
import sys

import pytest

from benchmarks import table
from benchmarks.harness import Row, Trial

TINY = Trial(tiny=True, peers=False)


@pytest.mark.parametrize("name", table.available())
def test_a_benchmark_gives_a_figure_of_ours_in_every_row(name):
    rows = list(table.rows_of(name, TINY))
    assert rows
    for row in rows:
        if sys.platform == "linux" or "memory" not in row.measure:
            assert re.search(r"\d", row.ours) and "nan" not in row.ours, row


def test_the_table_goes_on_past_a_benchmark_that_fails_and_reports_it(monkeypatch, capsys):
    def rows_of(name, trial):
        yield Row(f"{name} begins", "1 s")
        if name == "broken":
            raise TypeError("an argument has changed")

    monkeypatch.setattr(table, "rows_of", rows_of)
    assert table.print_table(["broken", "sound"], TINY) == ["broken"]
    printed = capsys.readouterr()
    assert "cores" in printed.out.splitlines()[0]
    assert printed.out.splitlines()[-3:] == [
        "| broken begins | 1 s | | | |",
        "| The benchmark `broken` | **failed** | | TypeError | |",
        "| sound begins | 1 s | | | |",
    ]
    assert "an argument has changed" in printed.err


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a process's own peak")
def test_peak_memory_is_that_of_a_fresh_process():
    assert 64 < Trial().peak_megabytes(bytearray, 64 * 2**20) < 128
