"""What reaches standard output and standard error, when they are full, closed or in an old code page."""

import errno
import io
import os
import sys

import pandas as pd
import pytest

from backtest.commands.failures import failures_reported
from backtest.commands.output import Output
from backtest.reports.blocks import Chart, Heading, Line, Table, Text
from backtest.reports.terminal import print_blocks


class Failing(io.StringIO):
    """As a buffered stream does, it fails only when flushed."""

    def __init__(self, number):
        super().__init__()
        self.number = number

    def flush(self):
        if self.getvalue():
            raise OSError(self.number, os.strerror(self.number))


@pytest.mark.parametrize("as_json", [False, True])
@pytest.mark.parametrize("stream", ["stdout", "stderr"])
@pytest.mark.parametrize("fault", [errno.ENOSPC, errno.EPIPE, None])
def test_nothing_counts_as_delivered_unless_both_streams_took_it(monkeypatch, fault, stream, as_json):
    monkeypatch.setattr(os, "dup2", lambda *_: None)  # on a broken pipe Rich would replace pytest's own standard output
    delivered = []
    output = Output({}, lambda: [Text("report")], remarks=["Alert"], once_printed=lambda: delivered.append(True))
    with monkeypatch.context() as patch, pytest.raises(SystemExit) as end, failures_reported():
        patch.setattr(sys, stream, fault and Failing(fault))
        output.print(as_json)
    assert (end.value.code, delivered) == (1, [])


def printed(blocks, encoding, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    print_blocks(blocks)
    return stream.buffer.getvalue().decode(encoding).splitlines()


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_every_kind_of_chart_is_drawn_in_an_old_code_page(monkeypatch, encoding):
    x = [1.0, 2.0, 3.0]
    for chart in (
        Chart("", [Line("a", x, x), Line("b", x, x[::-1])], x_marks={"mean": 2.0}),
        Chart("", [Line("a", x, x, points=True)]),
        Chart("", [Line("a", x, x)], style="bar"),
        Chart("", [Line("a", ["oil", "tin", "gas"], x)], style="bar"),
    ):
        lines, in_full = printed([chart], encoding, monkeypatch), printed([chart], "utf-8", monkeypatch)
        assert list(map(len, lines)) == list(map(len, in_full))
        assert set("#@█") & set("".join(lines))
        assert not set("?\\") & set("".join(lines))


def test_a_table_in_ascii_keeps_its_errors_names_and_columns(monkeypatch):
    frame = pd.DataFrame({"deal": ["Société", "日"], "pv": [1.25, 0.5], "pv_se": [0.05, 0.0]})
    assert printed([Heading("Prices"), Table("", frame)], "ascii", monkeypatch) == [
        "Prices " + "-" * 73,
        "",
        "Deal                PV",
        "----------------------",
        "Societe  1.25 +/- 0.05",
        r"\u65e5           0.500",
    ]
