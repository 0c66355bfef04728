import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import InputError

TRANCHES = [{"name": "note", "par": 5, "coupon": 0.04}, {"name": "equity"}]


@pytest.fixture
def tape(tmp_path):
    """Give the pool that a tape resolves to."""

    def read(text, **terms):
        (tmp_path / "pool.csv").write_text(text, encoding="utf-8")
        terms |= {"pool": str(tmp_path / "pool.csv"), "tranches": TRANCHES}
        return backtest.load_deal({"kind": "cdo", "terms": terms, "market": {"curve": 0.04}}).document["terms"]["pool"]

    return read


def test_a_tape_gives_fixed_and_floating_bonds_with_their_recoveries_and_loadings(tape):
    fixed, floating = tape(
        "Issuer;Sector;Par;Rating;Coupon (%);Spread (bp);Recovery (%);Maturity;Loading 2;Loading 1\n"
        "Müller AG;steel;1.500,5;Ba1;5,25;;40;2,5;0,2;0,4\n"
        "Corvid;retail;200;B-;;380;;;;\n"
    )
    assert fixed == {
        "name": "Müller AG",
        "industry": "steel",
        "count": 1,
        "par": 1500.5,
        "rating": "Ba1",
        "coupon": 0.0525,
        "recovery": 0.4,
        "maturity": "30m",
        "loadings": [0.4, 0.2],
    }
    assert floating == {
        "name": "Corvid",
        "industry": "retail",
        "count": 1,
        "par": 200,
        "rating": "B-",
        "spread_bp": 380,
    }


def test_a_tape_in_a_workbook_simulates_as_the_same_pool_in_the_deal(tmp_path):
    bonds = {"par": [6] * 5 + [0.875] * 45, "rating": "BB", "coupon_pct": 4.0}
    pd.DataFrame(bonds).to_excel(tmp_path / "pool.xlsx", index=False)
    taped = backtest.load_deal("cdo-bb-pool", {"terms.pool": str(tmp_path / "pool.xlsx")})
    pd.testing.assert_frame_equal(*(backtest.simulate(deal, paths=500).summary for deal in (taped, "cdo-bb-pool")))


def test_a_type_or_a_zero_says_whether_a_bond_floats(tape):
    typed = tape("par,rating,coupon type,coupon (%),margin (%)\n5,BB,Floating,6.1,2\n5,BB,Fixed,5,1.1\n")
    zeros = tape("par,rating,coupon,spread_bp\n5,BB,0,200\n5,BB,0.05,0\n")
    for pool in (typed, zeros):
        assert [(bond.get("coupon"), bond.get("spread_bp")) for bond in pool] == [(None, 200), (0.05, None)]


def test_maturity_dates_count_from_the_tapes_date_or_the_issue_or_the_day_of_the_positions():
    def terms(issue=None, tape_date=None, **more):
        pool = pd.DataFrame({"par": 5, "rating": "BB", "coupon": 0.05, "maturity date": ["2007-03-01", "-"], **more})
        keys = {"pool": pool, "tranches": TRANCHES, "tape_date": tape_date}
        return backtest.load_deal(
            {"kind": "cdo", "issue": issue, "terms": keys, "market": {"curve": 0}}
        ).instrument.terms

    assert terms("2005-03-01", "2006-03-01").lives == [1, 4]
    assert terms("2005-03-01", PositionDate="2004-03-01").lives == [2, 4]
    assert terms(PositionDate="2004-03-01").lives == [3, 4]
    assert terms("2006-02-28").lives == pytest.approx([1 + 1 / 365, 4])
    with pytest.raises(InputError, match=r"terms\.tape_date: the pool's maturities are dates"):
        terms()
    with pytest.raises(InputError, match="have matured by 2007-03-01"):
        terms("2007-03-01")


@pytest.mark.parametrize(
    "headings",
    ["Face,Current Balance", "Original Balance,Par Balance", "Par,Outstanding", "Par (original),Par (current)"],
)
def test_par_is_what_is_outstanding_today(tape, headings):
    pool = tape(f"{headings},rating,coupon\n20,10,B,0.05\n20,0,B,0.05\n20,8,B,0.05\n")
    assert [bond["par"] for bond in pool] == [10, 8]


def test_a_funds_holdings_load_as_they_are_published(tape):
    pool = tape(
        "Security Identifier,Name,CouponRate,MaturityDate,Moody's Rating,S&P Rating,Shares/Par Value\n"
        '00123XAA1,Acme,0.25,06/15/2023,B1,BB,"3,700"\nCASH,Overdraft,.00,,NR,NR,12\n'
        '00123XAB9,Acme LLC,5.5,03/21/2024,Ba3,-,"2,000"\n',
        tape_date="2020-10-09",
    )
    assert [(bond["obligor"], bond["coupon"], bond["rating"], bond["par"]) for bond in pool] == [
        ("Acme LLC", 0.0025, "B1/BB", 3700),
        ("Acme LLC", 0.055, "Ba3", 2000),
    ]


def test_a_real_loan_fund_loads_with_no_edit_and_its_cash_line_is_reported(reference):
    keys = {"terms.pool": reference / "raw" / "loan_fund_holdings_2020-10.csv", "terms.maturity": "9y"}
    result = backtest.simulate(deal := backtest.load_deal("cdo-bb-pool", keys), paths=200)
    terms = deal.instrument.terms
    assert (len(terms.pool), terms.pool_par) == (121, 4_172_849_936)
    act_365 = np.array(terms.lives) * 365.25 / 365
    assert np.average(act_365, weights=deal.instrument.pool.par) == pytest.approx(4.90, abs=0.005)
    assert any("line 101: cash of 13,903,696.00" in warning for warning in result.warnings)


def test_a_bond_with_no_rating_takes_the_one_that_the_deal_states():
    keys = {"terms.pool.large.rating": "NR/WR"}
    with pytest.raises(InputError, match=r"bond large has no rating.*terms\.unrated_as"):
        backtest.load_deal("cdo-bb-pool", keys)
    cdo = backtest.load_deal("cdo-bb-pool", keys | {"terms.unrated_as": "Caa"}).instrument
    assert cdo.pool.rating.tolist() == [6] * 5 + [4] * 45
    assert "taken as Caa: 'large'" in cdo.warnings()[0].text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("par,rating,coupon\n5,BB,4\n5,BB,0.04\n", "line 2: coupon: is a fraction up to 0.5, so 4% is 0.04"),
        ("par,rating,coupon\n5,BB,0.04\n-5,BB,0.04\n", "line 3: par"),
        ("par,rating,coupon\n5,BB,0.04\n5,XX,0.04\n", "bond 2: unknown rating 'XX'"),
        ("par,rating,spread\n5,BB,2\n5,BB,3\n", "give the unit of column 'spread'"),
        ("par,grade,coupon\n5,BB,0.04\n5,BB,0.04\n", "no column 'rating'"),
        ("par,rating,coupon,recovry\n5,BB,0.04,0.3\n5,BB,0.04,0.3\n", "if the column 'recovry' is the recovery"),
        ("par,rating,coupon,LGD\n5,BB,0.04,0.3\n5,BB,0.04,0.3\n", "in place of 'LGD'"),
        ("par,rating,coupon,beta\n5,BB,0.04,0.3\n5,BB,0.04,0.3\n", "in place of 'beta'"),
        ("par,rating,coupon,recovery\n5,BB,0.04,0.3\n5,BB,0.04,#REF!\n", "line 3: '#REF!'"),
        ("par,rating,coupon,type\n5,BB,0.04,fixed\n5,BB,0.02,FRN\n", "line 3: a bond of type 'FRN' needs a spread"),
        ("par,rating,coupon,spread_bp\n5,BB,0.04,100\n5,BB,0.04,\n", "line 2: give coupon .* not both"),
        ("name,par,rating,coupon,loading\nx,5,BB,0.04,0.3\nX,5,BB,0.04,0.4\n", "give them the same loadings"),
        ("par,par,rating,coupon\n5,6,BB,0.04\n5,6,BB,0.04\n", "'par', 'par' each give par"),
        ("par,rating,coupon,ccy\n5,BB,0.04,USD\n5,BB,0.04,EUR\n", "mixes EUR, USD"),
        ("par,rating,coupon,loading\n5,BB,0.04,1.2\n5,BB,0.04,0.3\n", "line 2: the squares of the loadings"),
        ("par,rating,coupon,maturity\n5,BB,0.04,7\n5,BB,0.04,3\n", "bond 1 matures in 7y, after the deal's 4y"),
    ],
)
def test_a_tape_that_could_be_misread_is_refused(tape, text, message):
    with pytest.raises(InputError, match=message):
        tape(text)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"terms.payment_every": "5m"}, "payment_every must be"),
        ({"terms.maturity": "50m"}, "whole number of payment periods"),
        ({"terms.tranches.A.par": 90}, "leaves none of the pool's 100 for the equity"),
        ({"terms.tranches.equity.coupon": 0.1}, "is the equity and takes no coupon"),
        ({"terms.tranches.equity.deferrable": False}, "has nothing to defer"),
        ({"market.default_rates.B": False}, "cannot be false"),
        ({"terms.tranches.B.name": "a"}, "a name of its own"),
        ({"terms.waterfall.4.tranche": "Z"}, "unknown note 'Z'"),
        ({"terms.waterfall.4.level": None}, "the step 'oc_test' needs level and tranche"),
        ({"terms.waterfall.2.level": 1.1}, "the step 'interest' takes no level"),
        ({"terms.waterfall.2": None}, "one interest step for each of A, B, C"),
        ({"terms.pool.loan.count": 4990}, "over the limit of 5,000"),
        ({"market.default_rates.D": 0.1}, "one rate at most for each"),
        ({"market.rating_actions": []}, "would count defaults twice"),
        ({"model.historical": "papre"}, "Did you mean 'paper'"),
    ],
)
def test_terms_that_cannot_hold_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        backtest.load_deal("cdo-covered", keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"terms.pool.loan.par": 2e6}, "same unit"),
        ({"terms.pool.loan.rating": "B3"}, "takes B- as B"),
        ({"model.correlation": 0.3}, "model.correlation has no effect"),
    ],
)
def test_terms_that_are_probably_a_slip_are_pointed_out(keys, message):
    assert backtest.load_deal("cdo-covered").instrument.warnings() == []
    (warning,) = backtest.load_deal("cdo-covered", keys).instrument.warnings()
    assert message in warning.text
