"""Tapes, rating actions and matrices whose other columns or titles change what their figures mean."""

import pandas as pd
import pytest

import backtest
from backtest import InputError

POOL = [{"name": name, "par": par, "rating": "BB", "coupon": 0} for name, par in (("Acme", 40), ("Bolt", 30))]


@pytest.fixture
def table(tmp_path):
    def write(*lines):
        (path := tmp_path / "table.csv").write_text("\n".join(lines) + "\n")
        return str(path)

    return write


def deal(pool=POOL, market=None, **model):
    terms = {"maturity": "2y", "recovery": 0, "pool": pool, "tranches": [{"name": "all"}]}
    keys = {"terms": terms, "market": {"curve": 0.0} | (market or {}), "model": {"mark_paths": 0} | model}
    return backtest.load_deal({"kind": "cdo", "issue": "2001-01-01", **keys})


def replayed(actions):
    result = backtest.run(deal(market={"rating_actions": actions}))
    return result.nav["defaulted_par"].max(), " ".join(result.warnings)


def read(one):
    return one.instrument.terms.pool_par, " ".join(
        warning.text for reading in one.readings for warning in reading.warnings
    )


@pytest.mark.parametrize(
    "headings", ["Rating,New Rating", "Current Rating,New Rating", "Rating,Rating To", "Rating,Rating (new)", "From,To"]
)
def test_an_action_gives_the_new_rating_and_not_the_old(table, headings):
    lost, said = replayed(table(f"Date,Issuer,{headings}", "2001-03-15,Acme,BB,B", "2002-03-15,Bolt,BB,D"))
    assert (lost, said) == (30, "")


def test_a_second_column_of_ratings_that_may_be_the_new_ones_is_named(table):
    lost, said = replayed(table("Date,Issuer,Rating,Result", "2001-03-15,Acme,BB,B", "2002-03-15,Bolt,BB,D"))
    assert lost == 0 and "If 'Result' is the rating after each action" in said


@pytest.mark.parametrize("cells", ["CCC,Default", ",Defaulted", "Ca,Chapter 11", "WR,Withdrawn - default"])
def test_an_action_that_is_a_default_counts_whatever_its_rating(table, cells):
    lost, said = replayed(table("Date,Issuer,Rating,Action", "2001-03-15,Acme,B,Downgrade", f"2002-03-15,Bolt,{cells}"))
    assert lost == 30 and "line 3 is a default" in said


def test_an_action_that_only_speaks_of_default_is_named_and_not_counted(table):
    rows = "2001-03-15,Acme,B,Issuer Default Rating affirmed", "2002-03-15,Bolt,CCC,Default cured"
    lost, said = replayed(table("Date,Issuer,Rating,Action", *rows))
    assert lost == 0 and "no default is counted on line 3, where the action is 'Default cured'" in said


@pytest.mark.parametrize("heading", ["As Of Date", "Reporting Date", "Month End", "snapshot_dt"])
def test_a_tape_that_lists_a_bond_on_two_days_is_refused_unless_the_deal_sets_the_column_aside(table, heading):
    tape = table(f"Issuer,Par,Rating,Coupon (%),{heading}", "Acme,40,B,5,2000-08-31", "Acme,38,B,5,2000-09-30")
    with pytest.raises(InputError, match=f"'{heading}' has more than one day .*2000-08-31.*2000-09-30"):
        deal(tape)
    assert read(deal({"file": tape, "columns": {"date": ""}})) == (78, "")


@pytest.mark.parametrize(
    ("heading", "first", "second", "name", "warning"),
    [
        ("As Of Date", "2000-08-31", "2000-09-30", "Bolt", "'As Of Date' has more than one day"),
        ("Date", "2000-08-31", "2000-09-30", "Acme", "'Date' has more than one day"),
        ("Date", "2000-08-31", "2000-09-30", "Bolt", ""),
        ("Portfolio", "CLO I", "CLO II", "Bolt", "'Portfolio' has 'CLO I', 'CLO II'"),
        ("Fund Ticker", "AB", "CD", "Bolt", "'Fund Ticker' has 'AB', 'CD'"),
        ("Portfolio", "CLO I", "CLO I", "Bolt", ""),
        ("Long/Short", "Long", "Long", "Bolt", ""),
        ("Bucket", "Long", "Short", "Bolt", "'Bucket' is Short on line 3"),
    ],
)
def test_rows_that_may_not_belong_in_one_pool_are_named(table, heading, first, second, name, warning):
    tape = table(f"Issuer,Par,Rating,Coupon (%),{heading}", f"Acme,40,B,5,{first}", f"{name},30,B,6,{second}")
    par, said = read(deal(tape))
    assert par == 70 and (warning in said if warning else not said)


@pytest.mark.parametrize(
    ("heading", "long", "short"),
    [("Long/Short", "Long", "Short"), ("L/S", "L", "S"), ("Side", "Buy", "SELL"), ("IsShort", "N", "Y")],
)
def test_a_short_position_is_refused(table, heading, long, short):
    with pytest.raises(InputError, match=f"line 3: '{heading}' marks a short position"):
        deal(table(f"Issuer,Par,Rating,Coupon (%),{heading}", f"Acme,40,B,5,{long}", f"Bolt,30,B,6,{short}"))


def test_a_bond_that_starts_in_default_is_named_once_and_before_any_run():
    one = deal([POOL[0], POOL[1] | {"rating": "D"}], {"default_rates": {"BB": 0.0}})
    expected = "42.9% of the pool's par is already in default, and pays only its recovery: 'Bolt'."  # 30 of 70
    assert expected in [warning.text for warning in one.instrument.warnings()]
    assert [text for text in backtest.run(one).warnings if "already in default" in text] == [expected]


MATRIX = "From,BB,B,D", "BB,90,8,2", "B,5,85,10"


@pytest.mark.parametrize(
    ("title", "years"),
    [
        ("Average quarterly transition matrix", "0.25"),
        ("Monthly transition rates", "0.0833"),
        ("Semi-annual migration", "0.5"),
        ("Transition rates over 6 months", "0.5"),
        ("90-day transitions", "0.247"),
        ("Annual corporate default study: quarterly transitions", "0.25"),
        ("Annual corporate default study: three-year transitions", "3"),
    ],
)
def test_a_matrix_for_another_horizon_is_refused(table, title, years):
    with pytest.raises(InputError, match=f"it is for {years} years"):
        deal(historical=table(title, *MATRIX))


@pytest.mark.parametrize(
    "title",
    [
        "One-year transitions from monthly ratings",
        "Transition rates of monthly cohorts",
        "Transitions over 30 years (updated quarterly)",
        "Annualised quarterly transitions",
        "Twelve-month transitions",
    ],
)
def test_a_title_may_say_how_often_an_annual_matrix_was_sampled(table, title):
    assert deal(historical=table(title, *MATRIX)).instrument.model.historical.rows[0][-1] == 0.02


def test_the_annual_block_of_a_matrix_is_found_by_its_word(table):
    rows = "Horizon,From,BB,B,D", "Quarterly,BB,97,2,1", "Quarterly,B,1,96,3", *(f"Annual,{row}" for row in MATRIX[1:])
    assert deal(historical=table(*rows)).instrument.model.historical.rows[0][-1] == 0.02


def test_a_matrix_on_a_sheet_named_for_another_horizon_is_refused(tmp_path):
    frame = pd.DataFrame([["BB", 90, 8, 2], ["B", 5, 85, 10]], columns=MATRIX[0].split(","))
    frame.to_excel(path := tmp_path / "matrix.xlsx", sheet_name="Quarterly", index=False)
    with pytest.raises(InputError, match=r"it is for 0\.25 years"):
        deal(historical=str(path))
