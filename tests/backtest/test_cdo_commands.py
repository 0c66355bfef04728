from pathlib import Path

import pytest

RATES = ("--set", "market.default_rates={BB = 0.03}", "--set", "model.mark_paths=1000")
MATURITIES = {"cdo-covered": "3y", "cdo-bb-pool": "2y", "cdo-equal-pool": "2y"}
COMMANDS = [
    ("run", "cdo-covered", "--issue", "2001-01-02", *RATES),
    ("surveil", "cdo-bb-pool", "--issue", "2001-01-02", "--every", "1y", "--paths", 200, *RATES),
    ("simulate", "cdo-covered", "--paths", 500),
    ("calibrate", "cdo-bb-pool"),
    ("model-risk", "cdo-bb-pool", "--paths", 200),
    ("risk", "cdo-bb-pool", "--paths", 1000, "--set", "model.nested_states=10"),
    ("hedge", "cdo-bb-pool", "--paths", 1000, "--bonds", 5, "--tranche", "equity"),
    ("hedge", "cdo-equal-pool", "--paths", 1000, "--bonds", 5, "--weights", "free"),
    ("allocate", "cdo-covered", "--paths", 1000, "--allow-short"),
]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: f"{command[0]} {command[1]}")
def test_a_study_fits_80_columns_and_is_reported_again_from_the_store(tranchelab, command):
    shown = tranchelab(*command, "--set", f"terms.maturity={MATURITIES[command[1]]}").out
    assert max(map(len, shown.splitlines())) <= 80
    assert tranchelab("report", 1).out == shown


def test_a_run_repeats_from_the_store_after_its_files_are_gone(tranchelab):
    files = {
        "pool.csv": "name,par,rating,coupon (%)\n<b>x,40,Baa2,5\n=1+1,35,Ba1,6\n",
        "matrix.csv": "from,BBB,BB,D,NR\nBBB,88,5,1,6\nBB,6,81,3,10\n",
        "spreads.csv": "years,BBB (bp),BB (bp)\n1,80,200\n3,85,196\n",
    }
    for name, text in files.items():
        Path(name).write_text(text)
    Path("deal.toml").write_text(
        'kind = "cdo"\n[terms]\npool = "pool.csv"\n'
        'tranches = [{ name = "[red]A", par = 60, coupon = 0.045 }, { name = "equity" }]\n'
        '[market]\ncurve = 0.04\n[model]\nhistorical = "matrix.csv"\nspreads = "spreads.csv"\n'
    )
    first = tranchelab("hedge", "deal.toml", "--paths", 2000, "--bonds", 2, "--json").json
    for name in files:
        Path(name).unlink()
    assert tranchelab("runs", "rerun", 1, "--json").json["summary"] == first["summary"]
    assert {row["bond"] for row in first["positions"] if row["hedge"] == "linked"} == {"<b>x", "=1+1"}
    assert "[red]A" in tranchelab("report", 1).out


def test_risk_gives_its_keys_and_shows_each_level_with_its_error(tranchelab):
    found = tranchelab(
        "risk", "cdo-bb-pool", "--paths", 2000, "--level", 0.975, "--set", "terms.maturity=2y", "--json"
    ).json
    assert set(found["summary"][0]) == {"tranche", "measure", "level", "total", "total_se"}
    assert "Under 100 paths lie beyond 97.5%" in found["warnings"][0]
    table = tranchelab("report", 1).out.partition("at 97.5%")[2]
    assert next(line for line in table.splitlines() if line.startswith("equity")).count("±") == 2


def test_a_calibrated_deal_carries_its_matrix(tranchelab):
    tranchelab("calibrate", "cdo-bb-pool", "-o", "fitted.toml")
    assert "the stated risk-adjusted matrix" in " ".join(tranchelab("risk", "fitted.toml", "--paths", 1000).out.split())


def test_correlation_moves_risk_from_the_equity_to_the_senior_mezzanine(tranchelab):
    rows = tranchelab("sweep", "cdo-bb-pool", "--vary", "correlation=0.05,0.5", "--paths", 4000, "--json").json[
        "summary"
    ]
    low, high = ([row["expected_loss"] for row in half] for half in (rows[:4], rows[4:]))
    assert high[1] > low[1]
    assert high[3] < low[3]
