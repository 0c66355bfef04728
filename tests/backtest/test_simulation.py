import numpy as np
import pandas as pd
import pytest
from scipy import stats

import backtest
from backtest.montecarlo.weights import PathWeights
from marketdata import estimates

RISKY = {"terms.maturity": "3y", "model.initial_spread_bp": 30, "terms.coupon_bp": 400, "model.volatility": 0.6}


def risky(**keys):
    return backtest.load_deal("cpdo-standard", RISKY | keys)


def test_one_and_two_workers_give_the_same_result_and_another_seed_does_not():
    one, two = (backtest.simulate(risky(), paths=40_000, seed=7, runner=backtest.Runner(workers=n)) for n in (1, 2))
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, two.tables[name], check_exact=True)
    assert backtest.simulate(risky(), paths=40_000, seed=8).summary["pd"][0] != one.summary["pd"][0]


def test_every_standard_error_matches_the_spread_between_seeds():
    deal = risky(**{"model.step": "3m"})
    results = [backtest.simulate(deal, paths=2000, seed=seed, level=0.9) for seed in range(40)]
    runs = pd.concat(result.summary for result in results)
    for figure in ("pd", "cash_out", "lgd", "expected_loss", "pv", "years_to_cash_in", "var", "es"):
        assert runs[figure].std() == pytest.approx(runs[f"{figure}_se"].mean(), rel=0.35), figure
    fans = pd.concat(result.fan.iloc[[-5]] for result in results)
    assert fans["nav"].std() == pytest.approx(fans["nav_se"].mean(), rel=0.35)


def test_the_summary_the_loss_distribution_and_the_fan_tell_one_story():
    result = backtest.simulate(risky(), paths=10_000, level=0.9)
    row, losses, last = result.summary.iloc[0], result.losses, result.fan.iloc[-7:].set_index("quantile")["nav"]
    assert losses["probability"].sum() == pytest.approx(1)
    assert losses["probability"][losses["loss"] > 0].sum() == pytest.approx(row["pd"])
    assert (
        losses["probability"] @ losses["loss"]
        == pytest.approx(row["expected_loss"])
        == pytest.approx(row["pd"] * row["lgd"])
    )
    assert 0 < row["full_loss"] < row["cash_out"] < row["pd"] <= 1 - row["cash_in"]
    assert 1 - last[0.05] > row["var"] > 1 - last[0.25]
    assert result.fan["nav"][:7].tolist() == [0.99] * 7


def test_with_no_randomness_every_path_is_the_back_test_of_a_flat_market():
    still = {"volatility": 0, "long_term_spread_bp": 35, "defaults_per_year": 0, "default_rate": 0, "curve": 0.05}
    deal = backtest.load_deal("cpdo-standard", still | {"maturity": "2y", "spread_quoting": "constant_maturity"})
    flat = pd.Series(35.0, pd.bdate_range("2007-01-01", "2009-12-31"), name="cdx_ig_5y (bp)")
    replayed = backtest.run(deal, flat, issue="2007-03-20", step="1m").results.iloc[0]
    simulated = backtest.simulate(deal, paths=10).summary.iloc[0]
    assert (simulated["expected_loss"], simulated["pv"]) == pytest.approx((replayed["loss"], replayed["pv"]), abs=1e-12)


def test_no_default_gives_an_upper_bound_and_the_ratings_that_it_spans(tranchelab):
    safe = ("--set", "coupon_bp=0", "--set", "running_fee_bp=0", "--set", "initial_spread_bp=150", "--paths", 200)
    done = tranchelab("simulate", "cpdo-standard", *safe)
    assert "< 1.49%" in done.out
    assert "no default in 200 paths, so the PD is below 1.5%" in done.err
    assert "spans the ratings AAA to A" in done.err


def test_the_interval_of_a_share_is_clopper_pearsons():
    exact = stats.binomtest(7, 500).proportion_ci()
    assert estimates.share_interval(7, 500) == pytest.approx((exact.low, exact.high))


def test_var_and_shortfall_equal_those_worked_by_hand_on_lumpy_losses():
    counts, losses = np.array([970.0, 15, 10, 5]), np.array([0, 0.2, 0.5, 1])
    var, _, shortfall, _ = PathWeights(*[counts.sum()] * 3, 1).tail(np.array([counts, counts, counts * losses]), 0.99)
    assert (var, shortfall) == pytest.approx((0.5, 0.75))


def test_a_sweep_cell_equals_its_own_simulation_and_common_numbers_keep_small_steps_in_order():
    swept = backtest.sweep(
        risky(), vary={"terms.coupon_bp": [400, 401, 402, 403], "max_leverage": [15]}, paths=3000
    ).summary
    alone = backtest.simulate(risky(coupon_bp=402), paths=3000).summary
    pd.testing.assert_series_equal(swept.iloc[2][alone.columns], alone.iloc[0], check_names=False)
    steps = swept["expected_loss"].diff()[1:]
    assert (steps > 0).all()
    assert (steps < swept["expected_loss_se"][1:] / 3).all()


def test_a_sweep_can_set_several_keys_together():
    views = [{"volatility": 0.25, "time_decay": 0.7}, {"volatility": 0.6}]
    swept = backtest.sweep(risky(), vary={"model": views}, paths=1000).summary
    assert swept["model"].tolist() == ["volatility=0.25, time_decay=0.7", "volatility=0.6"]
    assert swept["pd"][1] == backtest.simulate(risky(), paths=1000).summary["pd"][0]


def test_solve_finds_the_value_at_which_the_rating_is_just_kept():
    deal = backtest.load_deal("cpdo-standard", {"model.step": "3m"})
    found = backtest.solve(deal, key="terms.coupon_bp", rating="a", low=50, high=300, paths=4000).summary.iloc[0]
    kept, lost = (
        backtest.simulate(backtest.load_deal(deal, {"coupon_bp": found["value"] + more}), paths=4000).summary["rating"][
            0
        ]
        for more in (0, 250 / 1024)
    )
    assert (kept, lost) == ("A", "A (low)")
    assert 1 < found["value_se"] < 25


def test_solve_says_when_the_range_holds_no_crossing():
    with pytest.raises(backtest.InputError, match="AAA is missed at both ends"):
        backtest.solve(risky(), key="coupon_bp", rating="AAA", low=300, high=400, paths=200)


@pytest.mark.parametrize(
    ("arguments", "limit"),
    [
        (("simulate", "--paths", 10**12), "100,000,000"),
        (("simulate", "--workers", 10**4), "256"),
        (("simulate", "--set", "maturity=5000y"), "100 years"),
        (("sweep", *(f"--vary=model.k{n}=1,2,3,4,5,6,7,8,9,10" for n in range(9))), "10,000"),
        (("run", "--issue-from", "1800-01-01", "--issue-to", "2200-01-01", "--every", "1d"), "50,000"),
        (("run", "--issue", "9999-01-01"), "1800 to 2200"),
    ],
)
def test_absurd_sizes_are_refused_with_the_limit(tranchelab, arguments, limit):
    assert limit in tranchelab(arguments[0], "cpdo-standard", *arguments[1:], status=2).err
