"""Every kind of report opens with its answer, fits a terminal, and is drawn whole by a browser."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest.reports.blocks import Chart, Drawing, Figures, Heading, HeatMap, Remarks, Table, Text
from backtest.reports.html import page
from backtest.reports.terminal import print_blocks
from backtest.studies.comparison import headline_differences
from benchmarks.bench_futures import DAY, invented_market
from marketdata.notices import Notice, Prominence, Severity

CPDO = {"issue": "2006-07-03", "as_of": "2008-10-31"}
FEW = {"paths": 300}
COARSE = {"model.step": "6m"}
# It writes into the title whatever is wider than its place, at a laptop's width. Print has the same layout, scaled.
MEASURE = """<script>onload = () => setTimeout(() => {
  const cut = [...document.querySelectorAll('body, .table, .chart, .figures div')]
    .filter(e => e.scrollWidth > e.clientWidth + 1);
  document.title = 'cut: ' + cut.map(e => e.className + ' ' + e.textContent.slice(0, 40)).join('; ');
}, 2000)</script>"""


@pytest.fixture(scope="module")
def results():
    clo = backtest.load_deal("clo-us", {"model.mark_paths": 0, "issue": "2007-01-16"})
    note, standard = (backtest.load_deal(name, COARSE) for name in ("cpdo-sample", "cpdo-standard"))
    index = backtest.load_deal("cdx-ig-tranches", {"terms.maturity": "1y"})
    pool = backtest.load_deal("cdo-bb-pool", {"terms.maturity": "2y"})
    book = [backtest.load_deal(note, {"name": name, "issue": CPDO["issue"]}) for name in ("<i>a</i>", "b")]
    market, grid = invented_market(), {"coupon_bp": [100, 200], "model.volatility": [0.3, 0.5]}
    return {
        "note": backtest.run("cpdo-sample", **CPDO),
        "vintages": backtest.run(
            "cpdo-sample", issue_from="2007-01-31", issue_to="2008-07-31", every="6m", as_of="2009-06-30", step="1w"
        ),
        "clo replay": backtest.run(clo, as_of="2010-01-29"),
        "simulate": backtest.simulate("cpdo-standard", **FEW),
        "tranches": backtest.simulate("cdx-tranches", **FEW),
        "clo": backtest.simulate(backtest.load_deal("clo-us", {"terms.maturity": "7y"}), paths=100),
        "surveil": backtest.surveil(note, every="6m", **CPDO, **FEW),
        "book": backtest.surveil(book, every="1y", as_of="2009-01-30", **FEW),
        "sweep": backtest.sweep(standard, vary=grid, **FEW),
        "solve": backtest.solve(
            "cdx-tranches", key="model.correlation", rating="AA", low=0.05, high=0.6, tranche="15-30", **FEW
        ),
        "stress": backtest.stress(note, scale={"*spread": 1.05}, **CPDO, **FEW),
        "ladder": backtest.stress(note, scale={"*spread": [0.5, 1.05]}, **CPDO, **FEW),
        "reverse": backtest.stress(note, reverse="*spread", **CPDO, **FEW),
        "calibrate": backtest.calibrate("cco-oil-sample"),
        "model-risk": backtest.model_risk(standard, models=["volatility=0.5"], **FEW),
        "validate": backtest.validate(
            "cco-oil-sample", issue_from="2005-01-31", issue_to="2009-01-31", every="1y", **FEW
        ),
        "price": backtest.price("cdx-tranches", method="semi-analytic"),
        "position price": backtest.price("spread-wti", market, as_of=DAY),
        "position risk": backtest.risk("spread-wti", market, as_of=DAY, **FEW),
        "cdo risk": backtest.risk(pool, paths=1000, levels=[0.9]),
        "index risk": backtest.risk(index),
        "hedge": backtest.hedge(pool, paths=1000, bonds=[2, 5]),
        "index hedge": backtest.hedge(index),
        "allocate": backtest.allocate(pool, paths=1000),
        "cashflows": backtest.cashflows("clo-us"),
        "grid": backtest.cashflows("clo-us", cdr=[0.02, 0.06], recovery=[0.5, 0.7]),
    }


@pytest.fixture(scope="module")
def reports(results):
    return {name: result.blocks() for name, result in results.items()}


def test_each_report_has_the_deal_and_its_answer_first_then_charts_then_tables(results, reports):
    for name, result in results.items():
        blocks = reports[name][1:]
        part = blocks[: next((n for n, one in enumerate(blocks) if isinstance(one, Heading)), None)]
        order = "".join(
            "a"
            if isinstance(one, Figures) or getattr(one, "leading", False)
            else "c"
            if isinstance(one, Drawing)
            else "t"
            for one in part
            if isinstance(one, Figures | Table | Drawing)
        )
        assert re.fullmatch("a+c*t*", order) or name == "calibrate", (name, order)
        assert f"Run on {result.about.date}." in blocks[0].text and (" is a" in blocks[0].text or name == "book"), name
        assert result.figures(), name


def test_each_report_fits_80_columns_in_a_readers_words(results, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    for name, result in results.items():
        result.show(detail=True)
        out = capsys.readouterr().out
        assert max(map(len, out.splitlines())) <= 80, name
        assert not re.search(r"\b(cash_out|min_nav|pd_se|nan|the paper)\b", out), name
        rated = any({"rating", "pd"} <= set(table) for table in result.tables.values())
        assert ("Ratings are model-implied" in out) == rated, name


def test_a_rating_stands_beside_its_scale_and_limit_and_a_risk_neutral_one_is_marked(results, capsys):
    row = results["simulate"].summary.iloc[0]
    limits = backtest.load_deal("cpdo-standard").rating
    assert row["pd"] <= row["rating_limit"] == limits.limit_of(row["rating"], 10.0 + 0.5 / 365.25)
    results["simulate"].show()
    assert (
        f"PD up to {100 * row['rating_limit']:.2f}%" in (out := capsys.readouterr().out) and "DBRS's 2007 scale" in out
    )
    results["tranches"].show()
    assert re.search(
        r"(?m)^0-3 +CCC.*\*", out := capsys.readouterr().out
    ) and "With *, PDs are risk-neutral" in " ".join(out.split())


def test_the_charts_that_an_analyst_expects(results, reports):
    def chart(name, words):
        return next(one for one in reports[name] if isinstance(one, Drawing) and words in one.title)

    guides = {line.label: list(line.y) for line in chart("note", "NAV").lines if line.guide}
    assert guides["cash-out"] == [0.1, 0.1] and guides["cash-in"] == results["note"].nav["target"].tolist()
    pds = chart("surveil", "PD")
    assert pds.log and [band.label for band in pds.bands][:4] == ["AAA", "AA", "A", "BBB"]
    assert [band.label for band in chart("simulate", "NAV").bands] == ["1% to 99%", "5% to 95%", "25% to 75%"]
    assert chart("tranches", "pool lost").x_marks["3-7"] == 3
    assert chart("clo", "cushion").x_marks["E"] == 8
    coverage = chart("clo replay", "OC test")
    assert coverage.lines[0].y.iloc[0] == pytest.approx(500 / 380 / 1.215) and coverage.palette[0] == "A"
    assert chart("cashflows", "OC test").lines[0].y.iloc[0] == pytest.approx(500 / 380 / 1.215, abs=0.005)
    assert chart("cashflows", "Payments to A").style == "stack"
    maps = [
        chart(*one) for one in (("sweep", "grid"), ("grid", "grid"), ("vintages", "by vintage"), ("surveil", "Moves"))
    ]
    assert all(isinstance(one, HeatMap) for one in maps)


def test_a_cash_out_is_not_put_down_to_the_market_or_anything_else(reports):
    actions = next(one for one in reports["book"] if isinstance(one, Table) and one.title.startswith("Rating actions"))
    last = actions.frame.iloc[-1]
    assert last["to"] == "D" and last["nav_change"] < -0.5 and last[["by_state", "by_market"]].isna().all()


def test_a_warning_that_changes_the_figures_is_in_the_answer(reports):
    blocks = reports["note"]
    first_chart = next(place for place, one in enumerate(blocks) if isinstance(one, Chart))
    assert any(isinstance(one, Remarks) and "is a proxy" in " ".join(one.texts) for one in blocks[:first_chart])


def test_a_browser_draws_every_chart_of_every_kind_of_page_and_cuts_nothing_off(results, reports, browser, tmp_path):
    blocks = [block for name, result in results.items() for block in (*reports[name], *result.about.blocks()[:3])]
    (file := tmp_path / "all.html").write_text(page("all", blocks).replace("</body>", f"{MEASURE}</body>"), "utf-8")
    seen = browser(file)
    assert (seen.console, seen.title) == ([], "cut: ")
    assert seen.charts == sum(isinstance(block, Drawing) for block in blocks)


def test_each_row_of_a_books_page_leads_to_its_deal_and_fifty_deals_are_under_10_mb(results):
    links = re.findall(r'<a href="#(part-\d+)">(.*?)</a>', text := results["book"].to_html())
    assert len(links) == 2 and all(f'id="{anchor}">{name}</h1>' in text for anchor, name in links)
    assert "&lt;i&gt;a" in text and "<i>a" not in text

    clo = backtest.load_deal("clo-us", {"model.mark_paths": 1000, "terms.maturity": "7y"})
    one = backtest.surveil(clo, issue="2007-01-16", as_of="2007-07-31", every="3m", paths=50)
    later = [pd.DateOffset(months=9 * step) for step in range(7)]  # as long as five years of quarterly reviews

    def stretched(name, table):
        if name in ("reviews", "tests"):
            table = pd.concat(table.assign(date=table["date"] + by) for by in later)
        if "deal" not in table:
            return table
        deals, rows = np.divmod(np.arange(50 * len(table)), len(table))
        return table.iloc[rows].assign(deal=[f"deal {n}" for n in deals])

    about = replace(one.about, deals=[{**one.about.deals[0], "name": f"deal {n}"} for n in range(50)])
    book = type(one).of_tables(
        about, {name: stretched(name, table).reset_index(drop=True) for name, table in one.tables.items()}
    )
    assert len(book.to_html().encode()) < 10_000_000


def test_a_nightly_job_writes_its_page_and_never_over_a_deal(stocked):
    job = ("surveil", "note.toml", "--issue", "2001-03-01", "--as-of", "2001-06-01", "--paths", 100, "--html")
    assert "Wrote night.html." in stocked(*job, "night.html").err and "Watchlist on" in Path("night.html").read_text(
        "utf-8"
    )
    assert "it is the deal file" in stocked(*job, "note.toml", status=2).err


def test_compare_leads_with_inputs_and_headline_figures_and_rerun_with_its_verdict(tranchelab):
    for coupon in (100, 200):
        tranchelab(
            "simulate", "cpdo-standard", "--paths", 500, "--set", f"coupon_bp={coupon}", "--set", "model.step=6m"
        )
    out = tranchelab("runs", "compare", 1, 2).out
    assert out.index("terms.coupon_bp") < out.index("Model-implied rating") < out.index("All results that differ")
    assert re.match(r"Rerun of run 1 +the same", tranchelab("runs", "rerun", 1).out)


@pytest.mark.parametrize(
    "pattern", ["Harbour Funding 2021-{} junior", "Harbour Funding number {} of the long series B"]
)
def test_long_names_in_a_watchlist_can_still_be_told_apart(capsys, monkeypatch, pattern):
    monkeypatch.setenv("COLUMNS", "40")
    frame = pd.DataFrame({"Deal": [pattern.format(one) for one in "789"], "Headroom": "attachment ten points"})
    print_blocks([Table("", frame, one_line=True)])
    lines = capsys.readouterr().out.splitlines()
    assert all(sum(digit in line for line in lines) == 1 for digit in "789")
    assert max(map(len, lines)) <= 40


def test_a_pools_loss_is_its_defaults_less_their_recoveries():
    keys = {"terms.recovery": 0.5, "model.mark_paths": 0}
    found = backtest.run(backtest.load_deal("clo-us", keys), issue="2007-01-16", as_of="2010-12-31")
    assert found.results["percent_of_pool_lost"][0] == round(100 * 0.5 * found.nav["defaulted_par"].max() / 500) > 0


def test_grids_are_compared_cell_by_cell(results):
    other = backtest.cashflows("clo-us", cdr=[0.02, 0.06], recovery=[0.5, 0.7], price={"D": 0.9})
    changed = [figure.partition(": ")[2] for figure in headline_differences(results["grid"], other)["figure"]]
    assert sorted(changed) == [f"D, {cdr}, {recovery}" for cdr in ("2.00%", "6.00%") for recovery in ("50.0%", "70.0%")]


def test_a_replay_into_the_future_is_not_told_as_history():
    found = backtest.run("cdx-ig-tranches", issue=pd.Timestamp.today().normalize(), step="1y")
    assert "it would mature on" in found.blocks()[2].text and "runs past today" in found.warnings[0]


def test_a_doubtful_value_leads_the_warnings(results):
    notices = [
        Notice("old_default_rate", "Routine.", prominence=Prominence.ROUTINE),
        *(Notice("usual", text) for text in ("One.", "Two.", "Three.")),
        Notice("spike", "Doubtful.", severity=Severity.SERIOUS),
    ]
    book = replace(results["book"], about=replace(results["book"].about, notices=notices))
    assert next(block for block in book.blocks() if isinstance(block, Remarks)).texts == ["Doubtful.", "One.", "Two."]


def test_equity_that_looks_safer_than_a_note_is_explained_from_the_deals_terms(results):
    def explained(result, **keys):
        falling = result.summary.assign(expected_loss=np.linspace(0.5, 0.1, len(result.summary)))
        about = replace(result.about, deals=[{**result.about.deals[0], **keys}])
        blocks = replace(result, about=about, summary=falling).blocks()
        return any(isinstance(block, Text) and "The equity loses less" in block.text for block in blocks)

    assert explained(results["clo"], kind="my_products.py:Clo")
    assert not explained(results["tranches"])  # whose last tranche is the senior one


def test_a_sweeps_map_rounds_each_figure_to_its_error_and_leaves_the_error_out(results):
    figures = {"pd": [0.1234, 0.2, 0.0, 0.3], "pd_se": [0.004, 0.05, 0.0, 0.0], "pd_upper": 0.01}
    sweep = replace(results["sweep"], summary=results["sweep"].summary.assign(**figures, rating="B", settled=True))
    labels = next(block for block in sweep.blocks() if isinstance(block, HeatMap)).labels
    assert labels.to_numpy().tolist() == [["B, 12.3%", "B, 20%"], ["B, < 1.00%", "B, 30.0%"]]


def test_a_description_counts_every_swap():
    assert "20 trigger swaps" in backtest.load_deal("cco-oil-sample").instrument.description()


def test_a_cell_with_no_figure_is_neither_end_of_a_sweep(results):
    sweep = replace(results["sweep"], summary=results["sweep"].summary.assign(pd=[None, 0.2, 0.1, 0.3], pd_se=0.0))
    assert list(sweep.headline.values()) == ["10.0%", "30.0%"]
