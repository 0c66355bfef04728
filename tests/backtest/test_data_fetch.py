"""Downloads, from servers on loopback that these tests start. No test knows a live service's address."""

import datetime as dt
import io
import os
import sys
import threading
import time
from contextlib import contextmanager
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import httpx
import numpy as np
import openpyxl
import pandas as pd
import pytest

from marketdata.downloads import client, sources

FRED = "/graph/fredgraph.csv?id="
PAGE = "/en/research/commodity-markets"
BOOK = "/doc/1a2b/CMO-Historical-Data-Monthly.xlsx"
CSV = b"observation_date,DGS5\n2020-01-02,1.5\n2020-01-03,\n2020-01-06,1.75\n"


class Handler(BaseHTTPRequestHandler):
    """Gives a path's replies in turn, and then the last one again."""

    def do_GET(self):
        self.server.asked.append((self.path, self.headers))
        replies = self.server.replies.get(self.path, [404])
        reply = replies.pop(0) if len(replies) > 1 else replies[0]
        if reply == "hang":
            self.server.done.wait(5)
        elif reply != "drop":
            status, headers, body = (
                (200, {}, reply) if isinstance(reply, bytes) else (reply, {}, b"") if isinstance(reply, int) else reply
            )
            self.send_response(status)
            for key, value in ({"Content-Length": len(body)} | headers).items():
                self.send_header(key, value)
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.replies, server.asked, server.done = {}, [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.done.set()
            server.shutdown()


@pytest.fixture(autouse=True)
def publisher(monkeypatch, tmp_path):
    """Stands in for the default hosts in every test, so that not even a fault can reach a live service."""
    with serving() as server:
        monkeypatch.setattr(sources, "HOSTS", dict.fromkeys(sources.HOSTS, server.url))
        monkeypatch.setattr(client, "WAITS", (0, 0, 0))
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.setenv(name, "*")
        # These servers speak plain HTTP, and each client would take long to read the usual certificates.
        monkeypatch.delenv("SSL_CERT_FILE", raising=False)
        monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path))
        yield server


@pytest.fixture
def mirror(publisher):
    with serving() as server:
        yield server
    assert publisher.asked == []


@pytest.fixture
def fetch(tranchelab, mirror):
    return lambda words, **options: tranchelab("data", "fetch", *words.split(), "--base-url", mirror.url, **options)


def workbook(sheet, rows):
    book = openpyxl.Workbook()
    book.active.append(["Contents"])
    data = book.create_sheet(sheet)
    for row in rows:
        data.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def monthly_prices():
    months = [[f"{2000 + n // 12}M{n % 12 + 1:02}", 1800.25 + 7 * n, (20 + n % 5) / 100] for n in range(30)]
    return workbook(
        "Monthly Prices", [["Prices"], [], [None, "Copper", "Sugar, world"], [None, "($/mt)", "($/kg)"], *months]
    )


def test_fred_is_asked_for_one_id_at_a_time(tranchelab, fetch, mirror):
    mirror.replies = {FRED + "DGS5": [CSV], FRED + "BAMLX": [b"DATE,BAMLX\n2020-01-02,.\n2020-01-03,130\n"]}
    done = fetch("fred dgs5 BAMLX --as usd_5y --as oas --unit % --unit bp --json").json
    assert [(one["name"], one["unit"], one["count"]) for one in done["series"]] == [
        ("usd_5y", "%", 2),
        ("oas", "bp", 1),
    ]
    assert "only the last three years" in done["warnings"][0]
    shown = tranchelab("data", "show", "usd_5y", "--json").json
    assert shown["origin"] == mirror.url + FRED + "DGS5"
    assert shown["observations"][-1] == {"date": "2020-01-06", "value": 1.75}


def test_the_world_banks_link_is_followed_on_the_mirror_and_rounded_sugar_is_warned_of(fetch, mirror, publisher):
    mirror.replies = {PAGE: [f'<html><a href="{publisher.url}{BOOK}">Monthly</a>'.encode()], BOOK: [monthly_prices()]}
    done = fetch("worldbank --json").json
    assert [(one["name"], one["unit"]) for one in done["series"]] == [("copper", "$/mt"), ("sugar_world", "$/kg")]
    assert [text[:32] for text in done["warnings"]] == ["'sugar_world' is rounded to 0.01"]
    assert [one["name"] for one in fetch("worldbank copper --as cu --json").json["series"]] == ["cu"]


def test_with_no_mirror_the_link_may_lead_to_another_server(tranchelab, publisher):
    with serving() as documents:
        publisher.replies = {PAGE: [f"<a href='{documents.url}{BOOK}'>".encode()]}
        documents.replies = {BOOK: [monthly_prices()]}
        assert tranchelab("data", "fetch", "worldbank", "--json").json["series"][0]["count"] == 30


@pytest.mark.parametrize(("code", "file"), [("rwtc", "RWTCd"), ("RWTCm", "RWTCm")])
def test_the_eias_sheet_gives_its_name_and_unit(fetch, mirror, code, file):
    rows = [["Back to Contents", "Data 1: Oil"], ["Sourcekey", "RWTC"], ["Date", "Spot Price (Dollars per Barrel)"]]
    mirror.replies = {f"/dnav/pet/hist_xls/{file}.xls": [workbook("Data 1", [*rows, [dt.date(2020, 1, 2), 61.5]])]}
    (series,) = fetch(f"eia {code} --json").json["series"]
    assert (series["name"], series["unit"], series["last"]) == ("RWTC", "Dollars per Barrel", "2020-01-02")


@pytest.mark.parametrize(
    "fault", [503, (429, {"Retry-After": 0}, b""), "drop", (200, {"Content-Length": 999}, CSV[:35])]
)
def test_a_passing_fault_is_retried(fetch, mirror, fault):
    mirror.replies = {FRED + "DGS5": [fault, fault, CSV]}
    assert fetch("fred DGS5 --json").json["series"][0]["count"] == 2
    assert len(mirror.asked) == 3


@pytest.mark.parametrize(
    ("reply", "status", "message", "tries"),
    [
        (500, 1, "in 4 tries: the server answered 500", 4),
        (403, 1, "403 Forbidden", 1),
        (404, 2, "was not found", 1),
        (b"", 1, "empty reply", 1),
        (b"\n<!DOCTYPE html><title>Sign in</title>", 1, "an HTML page, not data", 1),
        (b"observation_date,BAD\n", 2, "no column of dates with rows", 1),
        ((200, {"Content-Length": 2**30}, b""), 2, "the limit is 200 MB", 1),
    ],
)
def test_a_failed_download_is_explained_and_stores_nothing(fetch, mirror, reply, status, message, tries):
    mirror.replies = {FRED + "DGS5": [CSV], FRED + "BAD": [reply]}
    assert message in fetch("fred DGS5 BAD", status=status).err
    assert len(mirror.asked) == 1 + tries
    assert not Path("tranchelab.db").exists()


def test_the_user_agent_is_the_librarys_unless_the_user_sets_one(fetch, mirror, monkeypatch):
    mirror.replies = {FRED + "DGS5": [CSV]}
    for agent, status in (("", 0), ("Risk desk/1", 0), ("two\nlines", 2)):
        monkeypatch.setenv("TRANCHELAB_USER_AGENT", agent)
        fetch("fred DGS5", status=status)
    assert [headers["User-Agent"] for _, headers in mirror.asked] == [
        f"python-httpx/{httpx.__version__}",
        "Risk desk/1",
    ]


def test_retry_after_may_be_seconds_or_a_date(fetch, mirror, monkeypatch):
    waits, now = [], 1_600_000_000
    monkeypatch.setattr(client, "time", SimpleNamespace(sleep=waits.append, time=lambda: now, monotonic=time.monotonic))
    for asked in (7, formatdate(now + 20, usegmt=True), formatdate(now + 999), formatdate(now - 5), "soon"):
        mirror.replies = {FRED + "DGS5": [(503, {"Retry-After": asked}, b""), CSV]}
        fetch("fred DGS5")
    assert waits == [7, 20, 60, 0, 0]


@pytest.mark.parametrize(
    ("variable", "value", "advice"),
    [
        ("ALL_PROXY", "socks5://me:s3cret@{}", "httpx[socks]"),
        ("HTTP_PROXY", "socks4://me:s3cret@{}", "A proxy's address is like"),
        ("SSL_CERT_FILE", "missing.pem", "No such file"),
        ("SSL_CERT_FILE", __file__, "Correct the variable"),
    ],
    ids=["socks", "scheme", "missing", "no certificate"],
)
def test_a_bad_proxy_or_certificate_setting_is_named(fetch, mirror, monkeypatch, variable, value, advice):
    monkeypatch.setitem(sys.modules, "socksio", None)
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv(variable, value.format(mirror.url.removeprefix("http://")))
    error = fetch("fred DGS5", status=2).err
    assert variable in error and advice in error and "s3cret" not in error


@pytest.mark.parametrize(
    ("code", "path", "ended"),
    [
        ("RNGWHHD", "ng/hist_xls/RNGWHHDd", False),
        ("rngc1", "ng/hist_xls/RNGC1d", True),
        ("N3035US3m", "ng/hist_xls/N3035US3m", False),
        ("WCESTUS1", "pet/hist_xls/WCESTUS1w", False),
        ("rclc1w", "pet/hist_xls/RCLC1w", True),
    ],
)
def test_the_eias_gas_and_weekly_files_are_found_and_its_futures_are_said_to_end(fetch, mirror, code, path, ended):
    mirror.replies = {f"/dnav/{path}.xls": [workbook("Data 1", [["Date", "x"], [dt.date(2020, 1, 3), 2.5]])]}
    assert ("ended on 2024-04-05" in fetch(f"eia {code}").err) == ended


def test_a_silent_server_times_out(fetch, mirror):
    mirror.replies = {FRED + "DGS5": ["hang"]}
    assert "in 4 tries: it timed out after 0.05 s" in fetch("fred DGS5 --timeout 0.05", status=1).err


def test_a_page_with_no_link_is_explained(fetch, mirror):
    mirror.replies = {PAGE: [b"<html>Moved</html>"]}
    assert "has no link" in fetch("worldbank", status=1).err


def test_a_redirect_is_followed_only_within_the_mirror(fetch, mirror, publisher):
    away, near = ((302, {"Location": place}, b"") for place in (publisher.url + "/x", "/x"))
    mirror.replies = {FRED + "AWAY": [away], FRED + "NEAR": [near], "/x": [CSV]}
    assert "outside --base-url" in fetch("fred AWAY", status=1).err
    fetch("fred NEAR")


def test_a_mirrors_password_is_sent_but_never_shown_or_stored(tranchelab, mirror):
    mirror.replies = {"/sub" + FRED + "DGS5": [CSV]}
    options = ("--base-url", mirror.url.replace("//", "//me:s3cret@") + "/sub")
    tranchelab("data", "fetch", "fred", "DGS5", *options)
    assert "Authorization" in mirror.asked[0][1]
    assert "s3cret" not in tranchelab("data", "fetch", "fred", "NONE", *options, status=2).err
    assert b"s3cret" not in Path("tranchelab.db").read_bytes()


def test_a_bad_request_is_refused_before_any_download(tranchelab, fetch, mirror):
    for words in ("fred", "fred A,B", "eia ../x", "quandl A", "fred A B --as one", "fred A --timeout 0"):
        fetch(words, status=2)
    assert "--base-url must be" in tranchelab("data", "fetch", "fred", "A", "--base-url", "", status=2).err
    assert mirror.asked == []


def test_the_manuals_way_from_free_data_to_back_tests_works_on_files_in_the_publishers_layouts(tranchelab, mirror):
    rng, days = np.random.default_rng(0), pd.bdate_range("2006-06-01", "2006-09-29")
    for code, level in {"DBAA": 6.7, "DAAA": 5.8, "DGS3MO": 4.9, "DGS2": 5, "DGS5": 5.1, "DGS10": 5.2}.items():
        yields = pd.Series(level + rng.normal(0, 0.01, len(days)), days.rename("observation_date"), name=code)
        mirror.replies[FRED + code] = [yields.round(2).to_csv().encode()]
    for rank, code in enumerate(("RWTC", "RCLC1", "RCLC2", "RCLC3")):
        rows = [[day, round(50 + rank + rng.normal(), 2)] for day in pd.bdate_range("2019-01-02", "2019-02-28")]
        heads = [["Sourcekey", code], ["Date", f"Cushing, OK Crude Oil {rank} (Dollars per Barrel)"]]
        mirror.replies[f"/dnav/pet/hist_xls/{code}d.xls"] = [workbook("Data 1", [*heads, *rows])]
    names = ["Aluminum", "Tin", "Zinc", "Nickel", "Silver", "Platinum", "Copper", "Lead"]
    names += ["Maize", "Wheat, US HRW", "Sugar, world"]
    prices = (500 * np.exp(rng.normal(0, 0.05, (444, len(names))).cumsum(axis=0))).round(3).tolist()
    months = [[f"{1979 + n // 12}M{n % 12 + 1:02}", *row] for n, row in enumerate(prices)]
    mirror.replies[BOOK] = [workbook("Monthly Prices", [[None, *names], [None, *["($/mt)"] * len(names)], *months])]
    mirror.replies[PAGE] = [f'<html><a href="{BOOK}">Monthly prices</a></html>'.encode()]

    page = (Path(__file__).parents[2] / "docs" / "free-data.md").read_text(encoding="utf-8")
    for words in (line.split()[1:] for line in page.splitlines() if line.startswith("tranchelab ")):
        tranchelab(*words, *{"fetch": ["--base-url", mirror.url]}.get(words[1], []))
    runs = tranchelab("runs", "list", "--json").json["runs"]
    assert [run["deal"] for run in runs] == ["cco-world-bank"] * 2 + ["cpdo-standard", "spread-wti-rolling"]
