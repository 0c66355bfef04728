from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import backtest
from marketdata.errors import InputError
from marketdata.models.default_times.one_factor import OneFactorPool
from marketdata.models.default_times.quadrature import FactorForm, capped_losses

DAY = "2026-03-20"
CHECK_DEAL = Path(__file__).parent / "index-tranche-check" / "deal.toml"  # valued in ORE 1.8.17 as of DAY
ALIKE = [{"name": "index", "count": 125, "spread_bp": 70}]
SKEW = [[0.03, 0.45], [0.07, 0.55], [0.15, 0.65]]
RECOVERIES = {"levels": [0.7, 0.4, 0.1], "weights": [0.35, 0.30, 0.35]}


def deal(points=(0, 3, 7, 15, 100), credits=ALIKE, **keys):
    tranches = [
        {"name": f"{low:g}-{high:g}", "attachment": low / 100, "detachment": high / 100, "coupon_bp": 100}
        for low, high in pairwise(points)
    ]
    terms = {"convention": "isda", "maturity": "2031-03-20", "credits": credits, "tranches": tranches}
    document = {"kind": "cdco", "terms": terms, "market": {"curve": 0.04}, "model": {"base_correlation": SKEW}}
    return backtest.load_deal(document, {key.replace("__", "."): value for key, value in keys.items()})


def prices(note, data=None, as_of=DAY, **options):
    return backtest.price(note, data, as_of=as_of, **options).summary


def series(dates, **columns):
    units = {name: f"{name} ({'%' if name.endswith(('_3', '_7')) else 'bp'})" for name in columns}
    return pd.DataFrame(columns, pd.to_datetime(dates).rename("date")).rename(columns=units)


@pytest.mark.parametrize(
    ("recoveries", "ore"),
    [(None, [0.39317, 0.09131, 0.01609, -0.03608]), (RECOVERIES, [0.36567, 0.07697, 0.00925, -0.03379])],
    ids=["fixed", "stochastic"],
)
def test_upfronts_agree_with_ore(recoveries, ore):
    found = prices(backtest.load_deal(CHECK_DEAL, {"model.recoveries": recoveries}))
    assert found["upfront"].tolist() == pytest.approx(ore, abs=5e-4)


def test_sensitivities_by_name_agree_with_ore():
    found = backtest.risk(backtest.load_deal(CHECK_DEAL, {"holding": -1}), as_of=DAY)
    cs01 = found.names.pivot(index="tranche", columns="name", values="cs01").loc[["0-3", "3-7"]]
    ore = np.array([[1.493, 2.837, 3.627], [0.969, 1.696, 1.950]])
    assert 1e5 * cs01[["n000", "n062", "n124"]].to_numpy() == pytest.approx(ore, rel=0.02)
    assert 1e3 * found.summary["cs01"][:2].to_numpy() == pytest.approx([3.436, 2.027], rel=0.02)


@pytest.mark.parametrize("correlation", [0.0, 0.05, 0.6, 0.97])
def test_the_generating_function_gives_what_adding_one_name_at_a_time_gives(correlation):
    counts, losses = np.array([1, 7, 30, 2]), np.array([0.02, 0.01, 0.015, 0.03])
    chances, caps = np.array([[0.01, 0.3], [0.0, 0.1], [0.02, 0.08], [0.6, 1.0]]), np.array([0.004, 0.03, 0.22, 0.9])
    expected = capped_losses(chances, counts, losses, FactorForm(np.zeros(4, int), (correlation,)), caps)
    found = OneFactorPool(chances, counts, losses[:, None], np.ones(1)).capped(caps, correlation)
    assert found == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("recoveries", [None, RECOVERIES], ids=["fixed", "stochastic"])
def test_the_whole_pool_is_the_index_as_recoveries_write_it_down(recoveries):
    keys = {"terms__maturity": "5y", "model__recoveries": recoveries}
    whole = deal((0, 100), [{"name": "index", "count": 125, "spread_bp": 250}], **keys)
    assert prices(whole)["premium_bp"][0] == pytest.approx(250, abs=0.1)


def test_constituents_of_any_curve_are_scaled_to_the_indexs_price():
    credits = [
        {"name": "a", "count": 60, "spread_bp": {"1y": 50, "3y": 150, "5y": 300}, "recovery": 0.3},
        {"name": "b", "count": 39, "upfront": 0.12, "coupon_bp": 500, "recovery": 0.3},
        {"name": "c", "price": 60, "coupon_bp": 500, "recovery": 0.2},
    ]
    keys = {"terms.credits": credits, "market.spread": "hy", "market.curve": 0.0}
    found = prices(
        backtest.load_deal("cdx-hy-tranches", keys), pd.DataFrame({"date": ["2026-04-15"], "hy": [104.25]}), None
    )
    assert found["price"] @ (found["detachment"] - found["attachment"]) == pytest.approx(104.25, abs=0.005)


def test_a_file_of_names_may_quote_upfronts(tmp_path):
    (file := tmp_path / "names.csv").write_text("name,upfront (%),running coupon (bp)\nAcme,12.5,500\n")
    whole = [{"name": "all", "attachment": 0, "detachment": 1, "coupon_bp": 500}]
    note = deal(credits=str(file), terms__tranches=whole, terms__maturity="5y", market__curve=0.0)
    (found,) = prices(note).itertuples()
    half_day = 0.05 * 0.5 / 360 * found.expected_loss / 0.6  # of premium, which ISDA's model adds at a default
    assert found.upfront == pytest.approx(0.125 + half_day, abs=2e-5)


def test_clean_and_dirty_upfronts_differ_by_the_rebate():
    found = prices(deal(), as_of="2026-02-11")  # 52 days from 22 December to the day after
    assert (found["upfront"] - found["dirty_upfront"]).tolist() == pytest.approx([0.01 * 52 / 360] * 4)


def test_coupons_are_whole_on_following_business_days_and_the_last_counts_one_more_day():
    note = deal((0, 100), ALIKE, terms__maturity="2026-09-20", market__default_events=[])
    result = backtest.run(note, issue="2026-02-11")
    paid = result.ledger.query("cause == 'premium'")
    assert paid["date"].dt.strftime("%m-%d").tolist() == ["03-20", "06-22", "09-21"]
    assert (paid["amount"] * 360 / 0.01).tolist() == pytest.approx([88, 94, 91])


def test_after_defaults_strikes_and_notionals_are_restated():
    events = [{"date": f"2026-0{month}-10", "name": "index", "recovery": 0.25} for month in (1, 2, 3)]
    live = prices(deal(market__default_events=events), live=True, issue="2025-12-01")
    lost, left = 2.25 / 125, 122 / 125
    points = [0, *((strike - lost) / left for strike, _ in SKEW), 1]
    skew = [[strike, correlation] for strike, (_, correlation) in zip(points[1:], SKEW, strict=False)]
    by_hand = deal([100 * point for point in points], [ALIKE[0] | {"count": 122}], model__base_correlation=skew)
    assert live["restated_detachment"].tolist() == pytest.approx(points[1:])
    assert live["upfront"].tolist() == pytest.approx(prices(by_hand)["upfront"].tolist(), abs=1e-7)


def test_a_recovery_repays_the_top_tranche_which_then_earns_less():
    events = [{"date": "2026-04-20", "name": "index", "recovery": 0.25}]
    note = deal((0, 50, 100), [ALIKE[0] | {"count": 10}], terms__maturity="2026-06-20", market__default_events=events)
    flows = backtest.run(note, issue=DAY).ledger.groupby(["tranche", "cause"], observed=True)["amount"].sum()
    assert flows["50-100"][["repayment", "redemption"]].tolist() == pytest.approx([-0.05, -0.95])
    assert flows["50-100", "premium"] == pytest.approx(0.01 * (32 + 0.95 * 61) / 360)
    assert flows["0-50", "default_loss"] == pytest.approx(-0.15)


def test_a_simulation_agrees_with_the_closed_form_where_recoveries_reach_a_tranche():
    note = deal((0, 30, 70, 100), [{"name": "index", "count": 12, "hazard": 0.15}], model__base_correlation=None)
    found, exact = prices(note, paths=40_000), prices(note)
    for figure in ("annuity", "upfront"):
        assert ((found[figure] - exact[figure]).abs() < 4 * found[f"{figure}_se"]).all()


def test_paths_have_the_losses_of_stochastic_recovery():
    note = deal(model__base_correlation=None, model__recoveries=RECOVERIES, model__correlation=0.6)
    found = backtest.simulate(note, as_of=DAY, paths=40_000).summary
    assert ((found["expected_loss"] - prices(note)["expected_loss"]).abs() < 4 * found["expected_loss_se"]).all()


@pytest.mark.parametrize("recoveries", [None, RECOVERIES], ids=["fixed", "stochastic"])
def test_between_quoted_strikes_expected_loss_rises_and_is_concave(recoveries):
    points = [0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 15, 16, 20, 30, 45, 100]
    result = backtest.price(deal(points, ALIKE, model__recoveries=recoveries), as_of=DAY)
    thin, standard = result.summary, prices(deal(model__recoveries=recoveries))
    assert (thin["expected_loss"].diff()[1:] < 1e-6).all() and (thin["expected_loss"] > 0).all() and not result.warnings
    assert thin["upfront"][3:7].mean() == pytest.approx(standard["upfront"][1])


def test_a_flat_curve_stays_flat_between_its_strikes():
    flat = deal((0, 2, 5, 11, 25), ALIKE, model__base_correlation=[[strike, 0.4] for strike, _ in SKEW])
    assert prices(flat)["base_correlation"].tolist() == pytest.approx([0.4] * 4, abs=1e-5)


def test_a_curve_that_allows_an_arbitrage_says_where():
    steep = deal(model__base_correlation=[[0.03, 0.2], [0.07, 0.9], [0.15, 0.9]])
    warning = backtest.price(steep, as_of=DAY).about.warning_notices[0]
    assert (warning.code, warning.subject) == ("correlation_arbitrage", "3-7%")
    assert warning.text == "The base correlations allow an arbitrage: the expected loss of 3-7% is below zero."


def test_marks_reprice_stored_quotes_and_a_missing_one_keeps_its_last_step():
    dates, given = ["2026-03-23", "2026-03-24", "2026-03-25"], {"q_0_3": [39, 41, 5], "q_3_7": [9, np.nan, 9]}
    data = series(dates, index=[70, 74, 70], q_7_15=[135, 150, 135], **given)
    note = deal(market__quotes="q", market__spread="index", model__base_correlation=None)
    first, second = (backtest.price(note, data, as_of=date) for date in dates[:2])
    assert first.summary["upfront"][:2].tolist() == pytest.approx([0.39, 0.09], abs=1e-7)
    assert second.summary["upfront"][0] == pytest.approx(0.41, abs=1e-7)
    assert second.summary["premium_bp"][2] == pytest.approx(150, abs=1e-3)
    assert second.summary["base_correlation"].diff()[1] == pytest.approx(first.summary["base_correlation"].diff()[1])
    assert "3-7% on 2026-03-24, as it has no quote, so the curve keeps its shape of 2026-03-23" in second.warnings[0]
    assert prices(note, data[:1], dates[0]).equals(first.summary)


def test_stored_quotes_and_a_table_of_them_give_one_curve_after_the_equity_tranche_is_lost():
    events = [{"date": "2026-03-10", "name": "index", "recovery": 0}] * 4  # 3.2% of the pool
    dates, when = ["2026-03-09", DAY], {"live": True, "issue": "2026-03-09"}
    stated = deal(market__default_events=events, market__spread="index")
    made = prices(stated, series(dates, index=70), **when)
    upfront, premium = made["upfront"][1], made["premium_bp"][2]
    data = series(dates, index=70, q_0_3=39, q_3_7=[9, 100 * upfront], q_7_15=[135, premium])
    marked = prices(backtest.load_deal(stated, {"market.quotes": "q", "model.base_correlation": None}), data, **when)
    table = pd.DataFrame({"date": [DAY], "0-3 (%)": 39, "3-7 (%)": 100 * upfront, "7-15 (bp)": premium})
    fitted = prices(stated, data, quotes=table, **when)
    assert marked["base_correlation"][1:3].tolist() == pytest.approx([0.55, 0.65], abs=1e-6)
    assert fitted["base_correlation"][1:].tolist() == pytest.approx([0.55, 0.65], abs=1e-6)
    assert fitted["problem"][0] == "it has been wholly lost"


def test_prices_in_a_file_of_quotes_give_back_the_correlations_that_made_them():
    made = prices(backtest.load_deal("cdx-hy-tranches"), as_of="2026-04-15")
    quotes = {f"{name} (price)": [price] for name, price in zip(made["tranche"][:3], made["price"], strict=False)}
    table = pd.DataFrame({"date": ["2026-04-15"], "index (price)": [107], **quotes})
    found = backtest.price(backtest.load_deal("cdx-hy-tranches", {"terms.credits.1.price": 101}), quotes=table).summary
    assert found["base_correlation"].tolist() == pytest.approx([0.40, 0.45, 0.55], abs=1e-6)


def test_base_correlations_on_the_nine_cdx_days_reprice_their_quotes_or_say_why_not(reference):
    note = backtest.load_deal("cdx-ig-tranches", {"terms.maturity": "2030-12-20"})
    found = backtest.price(note, quotes=reference / "clean" / "cdx_ig45_tranches.csv").summary
    fitted = found.dropna(subset="base_correlation")
    assert found["date"].nunique() == 9 and len(fitted) >= 32
    assert fitted["upfront"].tolist() == pytest.approx(fitted["quoted_upfront"].tolist(), abs=1e-7)
    assert found.drop(fitted.index)["problem"].all()


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({"terms__convention": "paper"}, {}, 'model.base_correlation: needs terms.convention = "isda"'),
        ({"terms__premium_every": "6m"}, {}, "ISDA's coupons are every 3m"),
        ({"model__base_correlation": [[0.07, 0.5], [0.03, 0.4]]}, {}, "detachments rising"),
        ({"model__base_correlation": [[3, 45]]}, {}, "model.base_correlation.1.1: should be less than"),
        ({"model__recoveries": {"levels": [0.7, 0.1], "weights": [0.5, 0.4]}}, {}, "add up to 0.9"),
        ({"market__quotes": "q"}, {}, "no series such as 'q_0_3'"),
        ({}, {"method": "simulation"}, "no paths have a base correlation curve"),
        ({"model__base_correlation": None, "model__copula": "t"}, {"method": "semi-analytic"}, "under another copula"),
    ],
)
def test_what_cannot_be_priced_is_refused(keys, options, message):
    with pytest.raises(InputError, match=message):
        prices(deal(**keys), **options)


def test_an_instrument_says_whether_its_pds_are_risk_neutral():
    names = ("cdx-ig-tranches", "cdx-tranches", "cdco-hull-white", "cpdo-sample")
    assert [backtest.load_deal(name).instrument.risk_neutral for name in names] == [True, True, False, False]


def on_quotes(coupon=100, quotes="q"):
    keys = {"market__quotes": quotes, "market__spread": "index", "market__index_coupon_bp": 100}
    return deal((0, 3, 7), ALIKE, model__base_correlation=None, terms__tranches__2__coupon_bp=coupon, **keys)


def test_a_quote_read_on_a_tranches_own_coupon_is_named_and_so_is_the_inverted_curve():
    data = series([DAY], index=[70], q_0_3=[39], q_3_7=[5])
    usual, odd = (backtest.price(on_quotes(coupon), data) for coupon in (100, 500))
    assert not usual.warnings and "a coupon of 100 bp for every tranche" in " ".join(usual.about.notes)
    assert "500 bp for 3-7%; 100 bp for any other tranche" in " ".join(odd.about.notes)
    assert "are inverted" in odd.warnings[0] and "'q_3_7' is read on the 500 bp coupon" in odd.warnings[1]
    assert odd.warnings[1] in backtest.run(on_quotes(500), data, issue=DAY).warnings


def test_a_quotes_stated_coupon_comes_before_the_tranches_and_needs_no_warning():
    data = series([DAY], index=[70], q_0_3=[39], q_3_7=[5])
    listed = [
        {"attachment": low / 100, "detachment": high / 100, "series": f"q_{low}_{high}", "coupon_bp": 100}
        for low, high in pairwise((0, 3, 7))
    ]
    found = backtest.price(on_quotes(500, listed), data)
    assert found.summary["base_correlation"].tolist() == prices(on_quotes(), data)["base_correlation"].tolist()
    assert not found.warnings and "100 bp for 'q_0_3', 'q_3_7'" in " ".join(found.about.notes)


@pytest.mark.parametrize("study", [backtest.price, backtest.risk])
def test_old_correlations_are_dated_and_a_long_missing_quote_is_reported(study):
    dates = pd.bdate_range("2026-03-02", DAY)
    data = series(dates, index=70, q_0_3=[*[39] * 12, *[np.nan] * 3], q_3_7=[9, *[np.nan] * 14])
    warnings = " ".join(study(on_quotes(), data, as_of=DAY).warnings)
    assert "no tranche quotes on 2026-03-20, so the base correlations are those of 2026-03-17" in warnings
    assert "3-7% on 2026-03-17, as it has no quote, so the curve ends below it" in warnings
