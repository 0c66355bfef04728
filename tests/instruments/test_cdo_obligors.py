"""Obligors, their rating actions, and bonds that mature between payment dates."""

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import InputError
from marketdata.curves.discount import FlatCurve

ONE_GRADE = {"ratings": ["B"], "rows": [[0.8, 0.2]]}


def deal(pool, market=None, model=None, **terms):
    pool = [{"par": 10, "rating": "B", "coupon": 0} | bond for bond in pool]
    terms = {"maturity": "2y", "recovery": 0, "pool": pool, "tranches": [{"name": "all"}]} | terms
    keys = {"terms": terms, "market": {"curve": 0.0} | (market or {}), "model": {"mark_paths": 0} | (model or {})}
    return backtest.load_deal({"kind": "cdo", "issue": "2001-01-01", **keys})


def actions(*rows, columns=("date", "name", "rating", "agency")):
    return {"rating_actions": pd.DataFrame([dict(zip(columns, row.split("|"), strict=False)) for row in rows])}


def lost(result):
    return result.nav["defaulted_par"].max()


def test_an_obligors_loans_simulate_as_one_loan_of_its_lowest_rating():
    split = deal(
        [{"name": "Acme, Inc."}, {"name": "Bolt"}, {"obligor": "ACME INC", "rating": "BB"}], payment_every="6m"
    )
    merged = deal([{"par": 20}, {}], payment_every="6m")
    first, second = (backtest.simulate(one, paths=2000) for one in (split, merged))
    pd.testing.assert_frame_equal(first.summary, second.summary)
    assert "lowers that of '3'" in first.warnings[0]


def test_an_obligors_loans_stay_together_in_paths_from_a_pool_that_history_has_spread_over_ratings():
    pool = [{"obligor": "Acme", "count": 4}]
    reviews = backtest.surveil(deal(pool, {"default_rates": {"B": 0.0}}), every="1y", paths=4000).reviews
    assert reviews["pd"][1] > 0.02
    assert reviews["expected_loss"][1] == pytest.approx(reviews["pd"][1])


@pytest.mark.parametrize("name", ["ACME RESOURCES INC", "Acme Resources", "term loan", "00123XAA1"])
def test_an_action_on_an_obligor_or_one_of_its_loans_applies_to_them_all(name):
    pool = [{"name": "Term loan", "obligor": "Acme Resources, Inc."}, {"name": "Acme Resources Inc", "id": "00123XAA1"}]
    assert lost(backtest.run(deal([*pool, {"name": "Bolt"}], actions(f"2001-06-01|{name}|D")))) == 20


def test_an_obligor_follows_the_first_agency_to_rate_it_unless_the_deal_names_one():
    market = actions("2001-03-01|Acme|B|Standard & Poor's", "2001-04-02|Acme|D|Fitch", "2001-05-01|Acme|B|S&P")
    first = backtest.run(deal([{"name": "Acme"}], market))
    assert (lost(first), "'Fitch' are passed over, with the defaults of 'Acme'" in first.warnings[0]) == (0, True)
    assert lost(backtest.run(deal([{"name": "Acme"}], market | {"rating_agency": "Fitch Ratings"}))) == 10
    with pytest.raises(InputError, match="unknown agency 'DBRS'"):
        deal([{"name": "Acme"}], market | {"rating_agency": "DBRS"})


def test_a_regulatory_file_gives_the_long_term_actions_of_obligors_and_issuers():
    columns = ("file_creating_date", "obligor_name", "issuer_name", "rating", "rating_action_date", "rating_type_term")
    rows = [
        "Acme||BB|2001-02-01|Long Term",
        "Acme||C|2001-03-01|Short Term",
        "|Bolt|RD|2001-04-02|",
        "Acme||F2|2001-05-01|",
    ]
    found = deal([{"name": "Acme"}], actions(*(f"2020-01-01|{row}" for row in rows), columns=columns))
    assert found.document["market"]["rating_actions"] == [
        {"date": "2001-02-01", "name": "Acme", "rating": "BB"},
        {"date": "2001-04-02", "name": "Bolt", "rating": "RD"},
    ]
    assert "lines 3, 5: short-term ratings" in found.readings[0].warnings[0].text


@pytest.mark.parametrize(("default", "par_lost"), [("2002-03-15", 10), ("2002-03-16", 0)])
def test_a_bond_pays_interest_and_can_default_only_until_it_matures(default, par_lost):
    # 15 March is 73 days, or a fifth of a year, into the second period.
    market = actions(f"{default}|short|D") | {"curve": float(np.log(1.05))}
    result = backtest.run(deal([{"name": "short", "coupon": 0.1, "maturity": "2002-03-15"}], market))
    flows = result.ledger.groupby("cause")["amount"].sum()
    assert lost(result) == par_lost
    assert flows["pool_interest"] == pytest.approx(1 + (10 - par_lost) * 0.1 / 5)
    assert flows["deposit_interest"] == pytest.approx(0.05 + (10 - par_lost) * 0.05 * 4 / 5)


def test_a_years_default_rate_stops_at_a_bonds_maturity():
    market = {"default_rates": {"B": 0.2}, "migration": "static"}
    result = backtest.run(deal([{"maturity": "2002-03-15"}, {}], market), step="3m")
    assert lost(result) == pytest.approx(10 * (1 - 0.8**1.2) + 10 * (1 - 0.8**2))


def test_each_vintage_ends_a_bonds_risk_at_its_own_age():
    aging = deal([{"name": "short", "maturity": "15m"}], actions("2002-06-03|short|D"))
    found = backtest.run(aging, issue_from="2001-01-01", issue_to="2001-07-01", every="3m").results
    assert found["loss"].tolist() == [0, 1, 1]


@pytest.mark.parametrize(("paid", "recovered"), [("on_default", 0.2 + 0.04), ("as_scheduled", 0.02 + 0.24 * 1.025)])
def test_paths_and_prices_end_a_bonds_risk_at_its_maturity(paid, recovered):
    # It survives the first year with probability 0.8, and the next quarter with 1 − 0.2 / 4.
    expected = 0.8 * 0.1 + 0.76 * 1.025 + 0.4 * recovered
    bond = {"coupon": 0.1, "maturity": "15m", "recovery": 0.4, "count": 20}
    short = deal([bond], model={"historical": ONE_GRADE, "correlation": 0}, recovery_paid=paid)
    prices = short.instrument.pool.kinds.prices(0, 0.0, 1.0, FlatCurve(0.0), short.model.historical_matrix())
    assert prices[0, 0] == pytest.approx(expected)
    row = backtest.simulate(short, paths=4000).summary.iloc[0]
    assert row["pv"] == pytest.approx(expected, abs=4 * row["pv_se"])
