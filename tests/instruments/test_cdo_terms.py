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
        "count": 1,
        "par": 1500.5,
        "rating": "Ba1",
        "coupon": 0.0525,
        "recovery": 0.4,
        "maturity": "30m",
        "loadings": [0.4, 0.2],
    }
    assert floating == {"name": "Corvid", "count": 1, "par": 200, "rating": "B-", "spread_bp": 380}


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


def test_maturity_dates_count_from_the_tapes_date_and_round_up(tape):
    text = "par,rating,coupon,maturity date\n5,BB,0.05,2007-06-15\n5,BB,0.05,2007-06-16\n5,BB,0.05,\n"
    assert [bond.get("maturity") for bond in tape(text, tape_date="2005-12-15")] == ["18m", "19m", None]
    with pytest.raises(InputError, match=r"line 2: the maturity '2007-06-15' .* terms\.tape_date"):
        tape(text)
    with pytest.raises(InputError, match=r"line 2: .* is not after 2007-06-15"):
        tape(text, tape_date="2007-06-15")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("par,rating,coupon\n5,BB,4\n5,BB,0.04\n", "line 2: coupon: is a fraction up to 0.5, so 4% is 0.04"),
        ("par,rating,coupon\n5,BB,0.04\n-5,BB,0.04\n", "line 3: par"),
        ("par,rating,coupon\n5,BB,0.04\n5,XX,0.04\n", "bond 2: unknown rating 'XX'"),
        ("par,rating,spread\n5,BB,2\n5,BB,3\n", "give the unit of column 'spread'"),
        ("par,grade,coupon\n5,BB,0.04\n5,BB,0.04\n", "no column 'rating'"),
        ("par,rating,coupon,recovry\n5,BB,0.04,0.3\n5,BB,0.04,0.3\n", "if the column 'recovry' is the recovery"),
        ("par,rating,coupon,LGD\n5,BB,0.04,0.3\n5,BB,0.04,0.3\n", "in place of 'lgd'"),
        ("par,rating,coupon,beta\n5,BB,0.04,0.3\n5,BB,0.04,0.3\n", "in place of 'beta'"),
        ("par,rating,coupon,recovery\n5,BB,0.04,0.3\n5,BB,0.04,#REF!\n", "line 3: '#REF!'"),
        ("par,rating,coupon,type\n5,BB,0.04,fixed\n5,BB,0.02,FRN\n", "line 3: a bond of type 'FRN' needs a spread"),
        ("par,rating,coupon,spread_bp\n5,BB,0.04,100\n5,BB,0.04,\n", "line 2: give coupon .* not both"),
        ("id,issuer,par,rating,coupon\nx,Acme,5,BB,0.04\ny,ACME,5,BB,0.04\n", "line 3: 'ACME' is on line 2 too"),
        ("name,par,rating,coupon\nx,5,BB,0.04\nX,5,BB,0.04\n", "two bonds are named 'x'"),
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
        ({"terms.tranches.B.name": "a"}, "a name of its own"),
        ({"terms.waterfall.4.tranche": "Z"}, "unknown note 'Z'"),
        ({"terms.waterfall.4.level": None}, "the step 'oc_test' needs level and tranche"),
        ({"terms.waterfall.2.level": 1.1}, "the step 'interest' takes no level"),
        ({"terms.waterfall.2": None}, "one interest step for each of A, B, C"),
        ({"terms.pool.loan.count": 1990}, "over the limit of 2,000"),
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
    [({"terms.pool.loan.par": 2e6}, "same unit"), ({"model.correlation": 0.3}, "model.correlation has no effect")],
)
def test_terms_that_are_probably_a_slip_are_pointed_out(keys, message):
    assert backtest.load_deal("cdo-covered").instrument.warnings() == []
    (warning,) = backtest.load_deal("cdo-covered", keys).instrument.warnings()
    assert message in warning
