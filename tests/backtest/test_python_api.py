"""The notebook's way of working: the store, figures, files, frames for tables, and errors in Python's words."""

import doctest
import inspect
import pickle
import re
from io import StringIO
from pathlib import Path

import pandas as pd
import pytest

import backtest

FUNCTIONS = [name for name in backtest.__all__ if name.islower()]
DATES = {"issue": "2001-03-01", "as_of": "2001-04-30"}


def test_a_study_reads_the_series_that_a_command_imported_and_a_command_reruns_what_python_saved(stocked):
    store = backtest.Store()
    result = backtest.run("note.toml", store.data, **DATES)
    assert set(result.about.series.values()) == {1}
    assert (
        stocked("run", "note.toml", "--issue", DATES["issue"], "--as-of", DATES["as_of"], "--json").json["results"][0][
            "pv"
        ]
        == result.results["pv"][0]
    )
    assert store.save(result) == 2
    assert stocked("runs", "rerun", 2, "--json").json["same"]
    assert store.runs()[["run", "kind", "status"]].to_numpy().tolist() == [[n, "run", "complete"] for n in (1, 2, 3)]
    assert isinstance(loaded := store.load(store.runs()["run"][0]), backtest.Backtest)
    assert loaded.nav["nav"].tolist() == result.nav["nav"].tolist()


def test_a_what_if_on_a_frame_is_saved_with_its_own_data_and_revises_no_series(tranchelab, db, market, short_note):
    store, (daily, annual) = backtest.Store(db), market()
    assert store.add([daily, annual])["version"].tolist() == [1] * 5
    wider = daily[["index_spread (bp)"]] * 2
    results = [backtest.run(short_note(), data, **DATES) for data in ([store, wider], [daily, annual])]
    runs = [store.save(result) for result in (*results, results[0])]
    assert [store.load(run).about.series["index_spread"] for run in runs] == [-1, 1, -1]
    assert store.series("index_spread")["index_spread (bp)"].tolist() == daily["index_spread (bp)"].tolist()
    assert store.series()["version"].tolist() == [1] * 5
    assert results[0].results["pv"][0] != results[1].results["pv"][0]
    assert tranchelab("runs", "rerun", runs[0], "--db", db, "--json").json["same"]

    assert store.add(daily[["index_spread (bp)"]].tail(1) + 1)[["version", "revised"]].to_numpy().tolist() == [[2, 1]]
    other = backtest.Store("other.db")
    assert tranchelab("runs", "rerun", other.save(store.load(runs[0])), "--db", "other.db", "--json").json["same"]
    assert other.series().empty


def test_reading_a_store_does_not_create_it(tmp_path):
    store = backtest.Store(tmp_path / "none.db")
    assert (store.runs().empty, store.data.names) == (True, [])
    with pytest.raises(backtest.InputError, match=r"no run 1 .*`Store.runs\(\)`"):
        store.load(1)
    assert not list(tmp_path.iterdir())


def test_a_result_gives_figures_a_page_and_a_workbook_and_never_writes_over_its_input(tranchelab, caplog):
    tranchelab("new", "cpdo-sample")
    result = backtest.run(backtest.load_deal("cpdo-sample.toml", {"name": "<b>$x$</b>"}), issue="2008-07-03")
    assert list(result.plot().data[0].y) == result.nav["nav"].tolist()
    assert list(result.plot("leverage").data[0].y) == result.nav["leverage"].tolist()
    assert result.plot(-1).layout.title.text == list(result.figures())[-1]
    with pytest.raises(backtest.InputError, match=r"unknown chart 'oil'.*'Leverage'"):
        result.plot("oil")
    assert "&lt;b&gt;$x$" in result._repr_html_() and "<b>$" not in result._repr_html_()
    for _ in range(2):
        result.to_excel("run.xlsx")
    assert caplog.messages == ["Replaced the earlier 'run.xlsx'."]
    assert pd.read_excel("run.xlsx", "results", engine="openpyxl")["pv"][0] == pytest.approx(result.results["pv"][0])
    assert result.to_html("run.html") is None and "Back-test of &lt;b&gt;" in Path("run.html").read_text("utf-8")
    with pytest.raises(backtest.InputError, match="it is a deal file"):
        result.to_html("cpdo-sample.toml")
    assert pickle.loads(pickle.dumps(result)).about == result.about
    assert pickle.loads(pickle.dumps(backtest.run)) is backtest.run


@pytest.mark.parametrize(
    ("template", "key", "text"),
    [
        ("cdo-bb-pool", "terms.pool", "name,par,rating,coupon (%)\nA,60,BB,6\nB,40,B+,7.5\n"),
        ("cdo-bb-pool", "market.rating_actions", "date,name,rating\n2002-03-01,large-1,B\n"),
        ("cdx-tranches", "terms.credits", "name,5y (bp),recovery\nA,60,0.4\nB,250,0.3\n"),
        ("cpdo-standard", "rating.scale", "rating,1 (%),10 (%)\nA,0.1,2\nB,1,20\n"),
    ],
)
def test_a_frame_stands_for_a_file(tmp_path, template, key, text):
    (file := tmp_path / "table.csv").write_text(text)
    others = {"market.default_rates": None} if "actions" in key else {}
    of_file, of_frame = (
        backtest.load_deal(template, others | {key: one}) for one in (str(file), pd.read_csv(StringIO(text)))
    )
    assert str(of_frame.document).replace("the DataFrame", "table.csv") == str(of_file.document)
    assert of_file.document != backtest.load_deal(template, others).document


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_a_real_signature(name):
    signature = inspect.signature(getattr(backtest, name))
    assert signature.return_annotation is not signature.empty
    for one in signature.parameters.values():
        assert one.annotation is not one.empty and one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)


def test_every_docstring_has_an_example_that_runs_and_every_result_has_a_chart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "spreads.csv").write_text("date,CDX\n2020-01-02,45\n")
    methods = [getattr(backtest.Store, name) for name in ("add", "series", "save", "load", "runs")]
    methods += [getattr(backtest.Result, name) for name in ("show", "plot", "figures", "to_html", "to_excel")]
    methods += [backtest.Night.mark_delivered]
    results, names = {}, {"backtest": backtest}

    def keeping(function):
        return lambda *given, **options: results.setdefault(type(found := function(*given, **options)), found) and found

    documented = [getattr(backtest, name) for name in (*FUNCTIONS, "Store", "Runner")]
    for name in set(FUNCTIONS) - {"read", "load_deal"}:
        monkeypatch.setattr(backtest, name, keeping(getattr(backtest, name)))
    for one in (*documented, *methods):
        examples = doctest.DocTestParser().get_examples(inspect.getdoc(one))
        assert examples, one
        for example in examples:
            exec(example.source, names)
    results[backtest.Night] = results[backtest.Night].result
    assert [result.kind for result in results.values() if not result.figures()] == []


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: backtest.run(backtest.load_deal("cpdo-sample", {"default_issue": None})), '`issue="DATE"`'),
        (lambda: backtest.run("cpdo-standard", issue="2006-07-03"), "in `data`: a frame, a file or `Store().data`"),
        (lambda: backtest.run("commodity-basket"), "monthly averages, which `data fetch` downloads on the command"),
        (lambda: backtest.simulate("cpdo-sample", issue="2006-07-03"), "`issue` goes with `live=True`"),
        (lambda: backtest.risk("cdo-bb-pool", history_from="2006-07-03"), "`history_from` does not apply"),
        (lambda: backtest.stress("cpdo-sample"), '`shift={"SERIES": AMOUNT}`'),
        (lambda: backtest.read("any.csv", date_order="ydm"), "`date_order`"),
        (lambda: backtest.simulate("cpdo-sample", live="no"), "`live` must be True or False, not 'no'"),
        (lambda: backtest.simulate("cpdo-sample", paths=10.5), "`paths` must be a whole number"),
        (lambda: backtest.sweep("cpdo-sample", vary={"coupon_bp": "125"}), "`vary` takes a list of values"),
        (lambda: backtest.load_deal("cpdo-sample", ["coupon_bp=3"]), "`overrides` must be a mapping"),
        (lambda: backtest.Store("mysql://host/name"), "`url` must be"),
    ],
)
def test_an_error_names_arguments_and_no_flag(call, words):
    with pytest.raises(backtest.InputError) as error:
        call()
    assert words in str(error.value)
    assert not re.search(r"--\w|tranchelab data", str(error.value))


def test_a_users_own_dashes_are_left_alone():
    with pytest.raises(backtest.InputError, match="no series '--paths'"):
        backtest.run(backtest.load_deal("cpdo-sample", {"market.spread": "--paths"}), issue="2006-07-03")
