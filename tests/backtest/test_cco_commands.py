"""The general commands on the oil ladder, which needs no imported data."""

import pandas as pd
import pytest

SMALL = ("--as-of", "2012-12-31", "--paths", 300)
COMMANDS = {
    "run": (("--issue", "2014-07-15", "--step", "1m"), "swaps on oil"),
    "simulate": (SMALL, "Distribution of triggers"),
    "surveil": (("--issue", "2014-07-15", "--as-of", "2015-01-15", "--every", "6m", "--paths", 300), "Rating actions"),
    "calibrate": (("--set", "model.kind=trend"), "Trend factor"),
    "model-risk": (("--model", "name=[red]x,kind=agency", *SMALL), "[red]x"),
    "validate": (("--from", "2011-01-03", "--to", "2012-01-03", "--every", "1y", "--paths", 300), "Brier"),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_study_is_reported_at_80_columns_stored_and_repeated(tranchelab, tmp_path, command):
    options, expected = COMMANDS[command]
    shown = tranchelab(command, "cco-oil-sample", "--set", "terms.maturity=1y", *options).out
    assert expected in shown and max(map(len, shown.splitlines())) <= 80
    assert tranchelab("report", 1).out == shown
    tranchelab("report", 1, "--html", "page.html")
    assert expected in (tmp_path / "page.html").read_text(encoding="utf-8")
    stored, table = (
        tranchelab("report", 1, "--json").json,
        {"surveil": "reviews", "calibrate": "parameters"}.get(command, "summary"),
    )
    assert tranchelab("runs", "rerun", 1, "--json").json[table] == stored[table]


def test_simulate_gives_each_tranches_figures_and_the_distribution_of_triggers(tranchelab):
    found = tranchelab("simulate", "cco-oil-sample", *SMALL, "--json").json
    summary, counts = pd.DataFrame(found["summary"]), pd.DataFrame(found["triggers"])
    assert {"pd", "pd_se", "full_loss", "lgd", "expected_loss", "var", "break_even_bp", "rating"} <= set(summary)
    assert summary["pd"].tolist() == pytest.approx(
        [counts["probability"][counts["count"] > n].sum() for n in (2, 8, 14)]
    )
    assert summary["full_loss"][0] == pytest.approx(counts["probability"][counts["count"] >= 8].sum())
    assert [mark["mark"] for mark in found["triggers_marks"]] == [2, 8, 14]
    assert found["loss_by_commodity"][0]["mean"] == pytest.approx(summary["expected_loss"].mean())


def test_missing_prices_are_all_named_at_once(tranchelab):
    error = " ".join(tranchelab("simulate", "cco-gsi-2005", status=2).err.split())
    assert "'aluminum', 'tin'" in error and "gbp_5y" in error
