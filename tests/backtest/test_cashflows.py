"""The `cashflows` study. The check deal's figures come from a separate calculation with unadjusted dates."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import InputError

BASE = {"cdr": 0.02, "cpr": 0.2, "recovery": 0.7}
BULLET = {
    "kind": "cdo",
    "issue": "2001-01-15",
    "terms": {
        "maturity": "3y",
        "recovery_paid": "on_default",
        "pool": [{"par": 100, "rating": "B", "coupon": 0}],
        "tranches": [{"name": "A", "par": 40, "coupon": 0}, {"name": "B", "par": 40, "coupon": 0}, {"name": "equity"}],
    },
    "market": {"curve": 0.0},
}


@pytest.fixture(scope="module")
def check():
    return backtest.load_deal(Path(__file__).with_name("clo_check.toml"))


@pytest.mark.parametrize(
    ("changes", "lives", "irr", "cash", "failing", "date"),
    [
        ({}, [6.44, 8.49, 9.37, 9.98, 10.48], 0.0871, 61.75, "", None),
        ({"cdr": 0}, [6.41, 8.33, 9.13, 9.76, 10.06], 0.1484, 86.56, "", None),
        ({"call": "5y", "call_price": 0.99}, [5] * 5, 0.0704, 50.05, "", None),
        ({"ccc_share": 0.25, "ccc_price": 0.6}, [5.23], 0.0710, 65.18, "CDE", "2025-04-15"),
        ({"cdr": 0.06, "recovery": 0.6}, [3.95], None, 11.01, "DE", "2027-07-15"),
    ],
)
def test_the_check_deal_has_its_lives_returns_and_failures(check, changes, lives, irr, cash, failing, date):
    summary = backtest.cashflows(check, **BASE | changes).summary.set_index("tranche")
    assert summary["wal"][: len(lives)].tolist() == pytest.approx(lives, abs=0.05)
    assert irr is None or summary["irr"]["equity"] == pytest.approx(irr, abs=0.002)
    assert summary["cash"]["equity"] == pytest.approx(cash, rel=0.01)
    assert summary["first_oc_failure"].dropna().to_dict() == dict.fromkeys(failing, pd.Timestamp(date))
    assert summary["unpaid"].tolist() == pytest.approx([0, 0, 0, 0, 2.42 * (irr is None), 0], rel=0.01)


def test_the_check_deal_has_its_first_payments_margins_and_breakevens(check):
    result = backtest.cashflows(check, **BASE | {"recovery": [0.7, 0.5]}, price=0.98, breakeven=True)
    assert result.flows["interest"][:6].tolist() == pytest.approx([3.298, 0.730, 0.346, 0.465, 0.308, 1.682], abs=5e-4)
    assert result.summary["discount_margin_bp"][:5].tolist() == pytest.approx([163.9, 194.8, 207.8, 320, 580.5], abs=1)
    expected = [np.nan, 48.1, 27.7, 13.3, 6.5, np.nan, 42.3, 23.4, 15.5, 8.2, 4.0, np.nan]
    assert (100 * result.summary["breakeven_cdr"]).tolist() == pytest.approx(expected, rel=0.04, nan_ok=True)


def test_the_check_deal_buying_at_its_stated_price_leaves_e_short_in_13_of_28_vintages(check, clean):
    keys = {"terms.recovery": 0.65, "market.prepayment": 0.2, "market.migration": "static", "model.mark_paths": 0}
    deal = backtest.load_deal(check, keys | {"market.default_rates": {"B": "sp_default_rate_speculative_us"}})
    run = backtest.run(deal, clean("sp_default_rates"), issue_from="1984-01-15", issue_to="2011-01-15", every="1y")
    assert (28 * run.summary["loss_frequency"][:5]).tolist() == pytest.approx([0, 0, 0, 0, 13])
    assert run.results[run.results["issue"].dt.year == 2007]["irr"].iloc[-1] == pytest.approx(-0.06, abs=0.005)


def test_a_breakeven_is_the_rate_whose_losses_just_use_up_the_cushion():
    summary = backtest.cashflows(BULLET, cdr=[0.01, 0.02], recovery=[0, 0.5], breakeven=True).summary
    nothing, half = [1 - 0.4 ** (1 / 3), 1 - 0.8 ** (1 / 3), np.nan], [np.nan, 1 - 0.6 ** (1 / 3), np.nan]
    assert summary["breakeven_cdr"].tolist() == pytest.approx(2 * nothing + 2 * half, abs=1e-4, nan_ok=True)


def test_a_rate_by_year_goes_on_at_its_last_and_text_means_what_lists_do():
    listed = backtest.cashflows(BULLET, cdr=[0.1, [0, 0.2]], recovery=[[0, 0, 0.5]]).summary
    assert listed["cdr"][::3].tolist() == ["0.1", "0/0.2"]
    assert listed.groupby("scenario")["cash"].sum().tolist() == pytest.approx([72.9 + 4.05, 64 + 8])
    pd.testing.assert_frame_equal(listed, backtest.cashflows(BULLET, cdr="10%,0/0.2", recovery="0/0/.5").summary)


def test_a_scenario_in_a_large_grid_equals_the_same_one_alone():
    grid = backtest.cashflows("clo-us", cdr=np.arange(7) / 50, cpr=[0.1, 0.3], call="6y")
    alone = backtest.cashflows("clo-us", cdr=0.06, cpr=0.3, call="6y").summary.drop(columns="scenario")
    assert grid.flows.empty
    pd.testing.assert_frame_equal(grid.summary.query("scenario == 11")[alone.columns].reset_index(drop=True), alone)


def test_a_price_gives_the_yield_and_a_margin_gives_the_price():
    summary = backtest.cashflows(BULLET, cdr=0, price={"a": 90}, margin="B=500").summary
    assert summary["price"].tolist() == pytest.approx([0.9, 1.05**-3, 1])
    assert summary["irr"].tolist() == pytest.approx([0.9 ** (-1 / 3) - 1, 0.05, 0])


def test_a_live_deal_goes_on_from_what_history_left():
    deal = backtest.load_deal(BULLET, {"market.default_rates": {"B": 0.1}, "market.migration": "static"})
    result = backtest.cashflows(deal, cdr=0.5, recovery=0, live=True, issue="2001-01-01", as_of="2002-01-01")
    assert result.summary["cash"].sum() == pytest.approx(5 + 90 / 4)
    assert result.summary["wal"][0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cdr": 2}, "so 2% is 0.02"),
        ({"cpr": "0.1,,0.2"}, "'' is not a number"),
        ({"recovery": []}, "lists no rate"),
        ({"cdr": [0.01] * 200, "cpr": [0.1] * 200}, "over the limit"),
        ({"price": "Z=98"}, "unknown tranche 'Z'"),
        ({"price": [98, 99]}, "one figure a tranche"),
        ({"price": 98, "margin": 100}, "Give one"),
        ({"margin": 0.015}, "in basis points"),
        ({"call_price": 0.99}, "goes with"),
        ({"call": "3y"}, "before its maturity"),
        ({"date": "2002-03-01"}, "The nearest is 2002-01-15"),
    ],
)
def test_options_that_cannot_hold_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        backtest.cashflows(BULLET, **options)


def test_another_product_is_refused():
    with pytest.raises(InputError, match="is for a cash CDO or a CLO"):
        backtest.cashflows("cpdo-standard")


@pytest.mark.parametrize(
    "options",
    [
        ("--price", "B=98", "--date", "2006-12-01", "--call", "5y", "--ccc-share", 0.2, "--ccc-price", 60),
        ("--cdr", "0.02,0.02/0.1", "--cdr", 0.05, "--cpr", "0.1,0.2,0.3", "--recovery", "0.5,0.6", "--margin", 300),
    ],
)
def test_the_command_fits_80_columns_and_is_reported_and_repeated_from_the_store(tranchelab, options):
    short = ("--set", "terms.maturity=7y", "--set", "terms.payment_every=1y")
    shown = tranchelab("cashflows", "clo-us", *short, *options, "--breakeven").out
    assert max(map(len, shown.splitlines())) <= 80
    assert tranchelab("report", 1).out == shown
    again = tranchelab("runs", "rerun", 1, "--json").json
    assert again["same"]
    assert {"tranche", "wal", "loss", "irr", "discount_margin_bp", "breakeven_cdr"} <= set(again["summary"][0])


def test_a_named_margin_stands_beside_a_price_for_the_other_classes():
    found = backtest.cashflows("clo-us", price=0.9, margin={"E": 700}).summary.set_index("tranche")
    assert (found["price"]["A"], found["discount_margin_bp"]["E"]) == pytest.approx((0.9, 700))


def test_an_error_names_an_argument_in_python_and_a_flag_on_the_command_line(tranchelab):
    with pytest.raises(InputError, match="`call_price` goes with `call`"):
        backtest.cashflows("cdo-bb-pool", call_price=0.99)
    refused = tranchelab("cashflows", "cdo-bb-pool", "--call-price", 0.99, status=None)
    assert "--call-price goes with --call" in refused.err
