"""Each expected flow is worked from the terms. Defaults come from dated actions, so nothing is random."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import backtest
from backtest.engine.ledger import KeptLedger
from backtest.history.inputs import market_data
from backtest.montecarlo.study_date import StudyDate

A, B = ({"step": "interest", "tranche": name} for name in "AB")
RESIDUAL = {"step": "residual"}
NOTES = [{"name": "A", "par": 60, "coupon": 0.05}, {"name": "B", "par": 20, "coupon": 0.1}, {"name": "equity"}]


def replay(waterfall=None, defaults=(), rate=0.0, mark_paths=0, **terms):
    """Run ten bonds of 10, which pay 10% for three years. `defaults` lists the year in which each one goes."""
    pool = [{"count": 10, "par": 10, "rating": "BB", "coupon": 0.1}]
    terms = {"maturity": "3y", "recovery": 0, "pool": pool, "tranches": NOTES, "waterfall": waterfall} | terms
    actions = [{"date": f"{2000 + year}-06-01", "name": str(n), "rating": "D"} for n, year in enumerate(defaults, 1)]
    market = {"curve": float(np.log1p(rate)), "rating_actions": actions}
    deal = {"kind": "cdo", "terms": terms, "market": market, "model": {"mark_paths": mark_paths}}
    return backtest.run(deal, issue="2001-01-02")


def paid(result, cause, tranche=""):
    """Give what left the deal at the end of each year."""
    rows = result.ledger[(result.ledger["cause"] == cause) & (result.ledger["tranche"] == tranche)]
    yearly = -rows.groupby(rows["date"].dt.year)["amount"].sum().reindex([2002, 2003, 2004], fill_value=0)
    return pytest.approx(yearly.tolist())


def test_spare_cash_earns_the_rate_until_maturity():
    result = replay(rate=0.04)
    assert paid(result, "interest", "A") == [3, 3, 3]
    assert paid(result, "principal", "B") == [0, 0, 20]
    assert paid(result, "residual", "equity") == [0, 0, 20 + 5 * (1.04**2 + 1.04 + 1)]
    assert result.results["pv"][0] == pytest.approx(0.05 / 1.04 + 0.05 / 1.04**2 + 1.05 / 1.04**3)


def test_unpaid_interest_is_added_to_the_balance_and_a_shortfall_at_maturity_is_the_loss():
    result = replay(defaults=[1] * 6, tranches=[{"name": "A", "par": 30, "coupon": 0.1}, *NOTES[1:]])
    assert paid(result, "interest", "A") == [3, 3, 3]
    # B is due 2, then 2.1, then 2.21. At maturity 44 comes in, and A takes 33.
    assert paid(result, "interest", "B") == [1, 1, 2.21]
    assert paid(result, "principal", "B") == [0, 0, 8.79]
    assert result.results["deferred_interest"][1] == pytest.approx(2.1 / 20)
    assert result.results["loss"].tolist() == pytest.approx([0, (22.1 - 8.79) / 20, 1])


def test_a_note_that_defers_and_is_paid_in_the_end_has_not_defaulted():
    pool = [{"count": 10, "par": 10, "rating": "BB", "coupon": 0.03}]
    result = replay(pool=pool)
    assert paid(result, "principal", "B") == [0, 0, 20 * 1.1**2]
    assert result.results["loss"][1] == 0
    assert result.results["pv"][1] == pytest.approx(1.1**3)


@pytest.mark.parametrize(
    ("when", "interest", "recoveries"),
    [("as_scheduled", [10, 9.4, 9.4], [0, 0, 4]), ("on_default", [10, 9, 9], [0, 4, 0])],
)
def test_a_defaulted_bond_pays_its_recovery(when, interest, recoveries):
    result = replay(defaults=[2], recovery=0.4, recovery_paid=when)
    assert paid(result, "pool_interest") == [-amount for amount in interest]
    assert paid(result, "recoveries") == [-amount for amount in recoveries]
    assert paid(result, "pool_principal") == [0, 0, -90]


def test_floating_bonds_and_notes_pay_the_rate_and_their_spread():
    pool = [{"count": 10, "par": 10, "rating": "BB", "spread_bp": 300}]
    result = replay(rate=0.04, pool=pool, tranches=[{"name": "A", "par": 60, "spread_bp": 50}, *NOTES[1:]])
    assert paid(result, "pool_interest") == [-7, -7, -7]
    assert paid(result, "interest", "A") == [2.7, 2.7, 2.7]


def test_a_fee_is_on_the_performing_par_at_the_periods_start_and_arrears_carry_forward():
    senior, junior = {"step": "fee", "name": "senior", "rate_bp": 100}, {"step": "fee", "name": "junior", "amount": 4}
    result = replay([senior, A, B, junior, RESIDUAL], defaults=[1])
    assert paid(result, "senior") == [1, 0.9, 0.9]
    assert paid(result, "junior") == [3, 3.1, 4 + 1 + 0.9]
    assert paid(result, "residual", "equity") == [0, 0, 99 - 0.9 - 85 - 5.9]


def test_a_failed_collateral_test_diverts_only_what_cures_it():
    test = {"step": "oc_test", "tranche": "B", "level": 1.15}
    assert paid(replay([A, B, test, RESIDUAL]), "residual", "equity") == [5, 5, 25]
    result, cure = replay([A, B, test, RESIDUAL], defaults=[1]), 80 - 90 / 1.15
    assert paid(result, "diversion", "A") == [cure, 0, 0]
    assert paid(result, "interest", "A") == [3, 0.05 * (60 - cure), 0.05 * (60 - cure)]
    assert paid(result, "residual", "equity") == [4 - cure, 4 + 0.05 * cure, 14 + 1.05 * cure]
    assert result.events.query("event == 'oc_test_failed'")["value"].tolist() == pytest.approx([90 / 80])


def test_principal_cash_counts_in_the_collateral_test_so_more_of_it_is_needed():
    test = {"step": "oc_test", "tranche": "B", "level": 1.13, "from": "principal"}
    result = replay([A, B, test], defaults=[1, 1], recovery=0.5, recovery_paid="on_default")
    # (90 − x) / (80 − x) = 1.13
    assert paid(result, "diversion", "A") == [0.4 / 0.13, 0, 0]


def test_a_failed_interest_test_pays_the_senior_note_down_until_its_interest_is_covered():
    test = {"step": "ic_test", "tranche": "B", "level": 1.85}
    result = replay([A, B, test, RESIDUAL], defaults=[2])
    # 9 / (5 − 0.05x) = 1.85
    assert paid(result, "diversion", "A") == [0, (5 - 9 / 1.85) / 0.05, 0]
    assert result.events.query("event == 'ic_test_failed'")["value"].tolist() == pytest.approx([9 / 5])


def test_a_reserve_fills_from_spare_interest_and_covers_a_shortfall():
    covered = B | {"from": ["interest", "reserve"]}
    result = replay([A, covered, {"step": "reserve", "amount": 1.5}, RESIDUAL], defaults=[2] * 6)
    assert paid(result, "residual", "equity") == [3.5, 0, 0]
    assert paid(result, "interest", "B") == [2, 2, 0]
    assert paid(result, "principal", "A") == [0, 0, 44 + 0.5 - 3]


def test_principal_repays_the_notes_in_turn_and_stays_in_their_nav():
    pool = [{"par": par, "rating": "AAA", "coupon": 0.1, "maturity": term} for par, term in ((70, "1y"), (30, "3y"))]
    result = replay([A, B, {"step": "principal"}, RESIDUAL | {"share": 0.5}], pool=pool, mark_paths=1000)
    assert paid(result, "principal", "A") == [60, 0, 0]
    assert paid(result, "principal", "B") == [10, 0, 10]
    assert paid(result, "residual", "equity") == [2.5, 2.25, 2.25 + 22]
    assert result.nav.query("tranche == 'A'")["nav"][1:].tolist() == pytest.approx([1, 1, 1])


ACCOUNTS = st.lists(st.sampled_from(["interest", "principal", "reserve"]), min_size=1, unique=True)
STEPS = st.one_of(
    st.fixed_dictionaries({"step": st.just("fee"), "rate_bp": st.floats(0, 500), "from": ACCOUNTS}),
    st.fixed_dictionaries(
        {
            "step": st.sampled_from(["oc_test", "ic_test"]),
            "tranche": st.sampled_from("ABC"),
            "level": st.floats(0.8, 2),
            "from": ACCOUNTS,
        }
    ),
    st.fixed_dictionaries({"step": st.just("reserve"), "amount": st.floats(0, 10)}),
    st.fixed_dictionaries({"step": st.just("principal"), "from": ACCOUNTS}),
    st.fixed_dictionaries({"step": st.just("residual"), "share": st.floats(0, 1), "from": ACCOUNTS}),
)


@settings(max_examples=20)
@given(
    st.lists(st.lists(STEPS, max_size=3), min_size=4, max_size=4),
    st.sampled_from(["as_scheduled", "on_default"]),
    st.sampled_from(["B", "CCC"]),
    st.sampled_from(["forward", "cir"]),
)
def test_cash_in_equals_cash_out_on_every_path_of_any_waterfall(groups, recovery_paid, rating, rates):
    steps = groups[0]
    for name, group in zip("ABC", groups[1:], strict=True):
        steps = [*steps, {"step": "interest", "tranche": name}, *group]
    keys = {"waterfall": steps, "recovery_paid": recovery_paid, "pool.loan.rating": rating, "payment_every": "1y"}
    deal = backtest.load_deal("cdo-covered", {f"terms.{k}": v for k, v in keys.items()} | {"model.rates": rates})
    case, cdo, lanes = StudyDate().start(deal, market_data(None)), deal.instrument, 50
    ledger, feed = KeptLedger(cdo, lanes), case.simulator.feed(np.random.SeedSequence(0), lanes)
    for _, state, _ in case.paths(case.timeline(lanes, cdo.step), feed, ledger):
        flows = ledger.cash_flows(np.arange(lanes))
        held = np.broadcast_arrays(state.interest_cash, state.principal_cash, state.reserve_cash, np.zeros(lanes))
        booked = flows.groupby("issue")["amount"].sum() if len(flows) else np.zeros(lanes)
        assert np.asarray(booked) == pytest.approx(sum(held), abs=1e-9)
        assert min(np.min(held), state.balance.min()) >= -1e-12
    assert np.abs(held).max() < 1e-9
    to_tranches = -flows[flows["tranche"] != ""].groupby("issue")["amount"].sum()
    assert to_tranches.to_numpy() == pytest.approx(state.received.sum(axis=1))
    short = state.balance[:, :-1] > 1e-9
    assert (state.repaid[short.any(axis=1), -1] < 1e-9).all()


def test_a_note_that_cannot_defer_is_in_default_from_its_first_missed_coupon():
    # The pool pays nothing until it is repaid in full, with enough for all the notes' arrears.
    pool = [{"par": 100, "rating": "AAA", "coupon": 0}]
    assert replay(pool=pool).results["loss"].tolist()[:2] == [0, 0]
    strict = replay(pool=pool, tranches=[NOTES[0] | {"deferrable": False}, *NOTES[1:]])
    assert strict.results["loss"].tolist()[:2] == pytest.approx([(3 + 3.15) / 60, 0])
    for as_of, missed in (("2001-12-31", 0), ("2002-01-02", 3)):
        live = backtest.run(strict.about.deals[0], issue="2001-01-02", as_of=as_of).results
        assert (live["outcome"][0], live["loss"][0]) == ("open", pytest.approx(missed / 60))
