import numpy as np
import pandas as pd
import pytest

import backtest
from backtest.studies.price import price
from marketdata.errors import InputError

ISSUE = "2002-01-15"
DEAL = {
    "kind": "cdco",
    "terms": {
        "maturity": "1y",
        "tranches": [
            {"name": "equity", "attachment": 0, "detachment": 0.1, "coupon_bp": 1000},
            {"name": "mezzanine", "attachment": 0.1, "detachment": 0.3, "coupon_bp": 200},
            {"name": "senior", "attachment": 0.3, "detachment": 1},
        ],
        "credits": [{"name": "Acme", "spread_bp": 400}, {"name": "others", "count": 8, "spread_bp": 100}],
        "commodities": [{"name": "tin", "series": "tin", "trigger": 0.6, "volatility": 0.3}],
    },
    "market": {
        "curve": 0.04,
        "spread": "index",
        "default_events": [{"date": "2002-03-01", "name": "acme", "recovery": 0.3}],
    },
    "model": {"correlation": 0.3, "cross_correlation": 0},
}


def history():
    """Tin is at 100 but for one day at 60, between two steps. The index doubles in June 2002."""
    days = pd.bdate_range("2001-06-01", "2003-12-31", name="date")
    index = np.where(days < "2002-06-01", 120.0, 240.0)
    return pd.DataFrame({"tin": np.where(days == "2002-08-28", 60.0, 100.0), "index (bp)": index}, days)


def replay(keys=None, data=None, **options):
    return backtest.run(
        backtest.load_deal(DEAL, keys), history() if data is None else data, **options or {"issue": ISSUE}
    )


def navs(result):
    return result.nav.pivot(index="date", columns="tranche", values="nav")


@pytest.fixture(scope="module")
def life():
    return replay()


def test_losses_premiums_and_pv_equal_a_sum_worked_by_hand(life):
    # Acme loses 7% of the pool on day 45 and tin 10% on day 225. Coupons fall on days 90, 181, 273 and 365.
    def discount(*days):
        return np.exp(-0.04 * np.array(days) / 365)

    coupons = {
        "equity": 0.10 / 360 * np.array([45 + 0.3 * 45, 0.3 * 91, 0.3 * 44, 0]),
        "mezzanine": 0.02 / 360 * np.array([90, 91, 44 + 0.65 * 48, 0.65 * 92]),
    }
    for tranche, losses in (("equity", [0.7, 0.3]), ("mezzanine", [0, 0.35])):
        row = life.results.set_index("tranche").loc[tranche]
        assert (row["outcome"], row["defaults"], row["triggers"]) == ("matured", 1, 1)
        assert row["loss"] == pytest.approx(sum(losses))
        assert row["pv"] == pytest.approx(
            1 + coupons[tranche] @ discount(90, 181, 273, 365) - losses @ discount(45, 225)
        )
        paid = life.ledger.query("tranche == @tranche and cause == 'coupon'")["amount"]
        assert -paid.to_numpy() == pytest.approx(coupons[tranche][coupons[tranche] > 0])


def test_cash_in_equals_cash_out_and_each_change_in_nav_is_explained(life):
    assert life.ledger.groupby("tranche")["amount"].sum().tolist() == pytest.approx([0, 0, 0], abs=1e-12)
    parts = life.pnl.groupby(["date", "tranche"])[["premium", "coupons", "defaults", "triggers", "mark"]].sum()
    paid = life.results["purchase_price"].to_numpy()
    assert paid + parts.sum(axis=1).unstack().cumsum().to_numpy() == pytest.approx(navs(life).to_numpy())
    assert navs(life).iloc[-1].tolist() == pytest.approx([0, 0.65, 1])


def test_the_nav_at_issue_is_par_less_the_upfront(life):
    upfront = price(DEAL, history(), as_of=ISSUE, method="semi-analytic").summary["upfront"]
    assert navs(life).iloc[0].tolist() == pytest.approx((1 - upfront).tolist())
    assert upfront[0] > 0.01 and upfront[2] == 0


def test_a_seasoned_mark_is_the_price_of_what_is_left(life):
    # On a coupon date after Acme's default, 9/10 of the pool is left, and the mezzanine covers 3% to 23% of the old.
    left = {
        "terms.maturity": "2003-01-15",
        "terms.credits.1.count": 0,
        "terms.tranches": [{"name": "rest", "attachment": 0.03 / 0.9, "detachment": 0.23 / 0.9, "coupon_bp": 200}],
        "market.default_events": [],
    }
    found = price(backtest.load_deal(DEAL, left), history(), as_of="2002-07-15", method="semi-analytic").summary
    assert navs(life).loc["2002-07-15", "mezzanine"] == pytest.approx(found["pv"][0], abs=1e-7)


def test_an_open_notes_pv_is_its_cash_so_far_and_its_discounted_mark():
    found = replay(issue=ISSUE, as_of="2002-04-15")
    mark, to_default, to_date = navs(found)["equity"].iloc[-1] - 0.3, *np.exp(-0.04 * np.array([45, 90]) / 365)
    assert found.results["outcome"][0] == "open"
    assert found.results["pv"][0] == pytest.approx(1 - 0.7 * to_default + (0.1 * 58.5 / 360 + mark) * to_date)


def test_the_step_changes_no_payoff(life):
    figures = ["loss", "pv", "protection_leg", "annuity"]
    for step in ("1w", "1y"):
        pd.testing.assert_frame_equal(replay(issue=ISSUE, step=step).results[figures], life.results[figures])


def test_later_data_changes_no_earlier_nav(life):
    data = history()
    data.loc["2002-05-16":] *= [0.1, 5]
    later = [*DEAL["market"]["default_events"], {"date": "2002-05-16", "name": "others"}]
    found = navs(replay({"market.default_events": later}, data))
    pd.testing.assert_frame_equal(found[:"2002-05-15"], navs(life)[:"2002-05-15"], check_exact=True)
    assert found.iloc[-1, 1] < navs(life).iloc[-1, 1]


@pytest.mark.parametrize("maturity", ["1y", "2003-03-20"])
def test_each_vintage_equals_its_own_replay(maturity):
    events = [{"date": day, "name": "others"} for day in ("2002-03-01", "2002-03-01", "2002-12-24")]
    keys = {"terms.maturity": maturity, "market.default_events": events}
    together = replay(keys, issue_from="2001-10-01", issue_to="2002-10-01", every="6m").results
    alone = pd.concat([replay(keys, issue=day).results for day in together["issue"].unique()], ignore_index=True)
    pd.testing.assert_frame_equal(together, alone)
    assert together["defaults"][::3].tolist() == [2 + (maturity != "1y"), 1, 1]


def test_a_name_is_marked_on_its_own_series_which_may_stop_at_its_default():
    def equity(level):
        data = history().assign(**{"acme (bp)": lambda d: np.where(d.index < "2002-03-01", level, np.nan)})
        return navs(replay({"terms.credits.1.series": "acme"}, data))["equity"]

    calm, distressed = equity(100.0), equity(8000.0)
    assert distressed["2002-02-15"] < calm["2002-02-15"] - 0.2
    assert distressed["2002-03-15":].tolist() == pytest.approx(calm["2002-03-15":].tolist())


def test_surveillance_simulates_on_from_the_losses_so_far():
    keys = {"market.spread": None, "terms.credits": [{"name": "Acme", "hazard": 3}, {"name": "B", "hazard": 0.4}]}
    keys["terms.tranches"] = [{"name": "top", "attachment": 0.6, "detachment": 1}]
    reviews = backtest.surveil(backtest.load_deal(DEAL, keys), history(), issue=ISSUE, every="3m", paths=20_000).reviews
    # By October, Acme and tin have lost 57% of the pool. Only B is left, and its default reaches the tranche.
    row = reviews.set_index("date").loc["2002-10-15"]
    assert abs(row["pd"] + np.expm1(-0.4 * 92 / 365.25)) < 4 * row["pd_se"]


def test_a_replay_with_no_list_of_defaults_warns():
    assert "No credit defaults" in replay({"market.default_events": None}).about.warnings[0]
    assert not replay({"market.default_events": []}).about.warnings


def test_real_prices_trigger_on_the_days_that_the_file_shows(reference, clean):
    prices = pd.read_csv(reference / "clean" / "commodities.csv", index_col=0, parse_dates=True)
    prices = prices.rename(columns=lambda name: name.split()[0]).ffill()["2007-05-15":"2012-05-15"]
    deal = backtest.load_deal("cdco-2005")
    hits = {
        one.name: prices[one.name] <= one.trigger * prices[one.name].iloc[0] for one in deal.instrument.pool.commodities
    }
    expected = {f"{name} on {hit.idxmax():%Y-%m-%d}" for name, hit in hits.items() if hit.any()}
    found = backtest.run(deal, clean("commodities", "cdx_ig_5y", "usd_rates"), issue="2007-05-15", step="6m")
    assert expected and {text.split(": ")[1] for text in found.events.query("event == 'trigger'")["detail"]} == expected
    assert found.results["loss"][0] == pytest.approx(min(len(expected) / 3, 1))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"market.default_events.1.name": "Acmee"}, "no credit is called 'Acmee'. Did you mean 'acme'"),
        ({"market.default_events.1.date": "2002-01-02"}, "cannot issue on 2002-01-15: 'Acme' defaulted on 2002-01-02"),
        ({"market.default_events": DEAL["market"]["default_events"] * 2}, "'Acme' is one name, but defaults 2 times"),
        ({"market.default_events": [{"date": "2002-03-01", "name": "others"}] * 9}, "no name left to default"),
        ({"terms.commodities.1.series": None}, "'tin' has no prices to replay"),
        ({"terms.commodities.1.series": "zinc"}, "no series 'zinc'"),
        ({"terms.commodities.1.trigger": None, "terms.commodities.1.strike": 120}, "not above its strike of 120"),
        ({"terms.commodities.1.strike": 50}, "either trigger"),
        ({"terms.credits.1.hazard": 0.1}, "hazard or spread_bp, not both"),
        ({"terms.credits.1.spread_bp": {"1y": 900, "3y": 50}}, "on 2002-01-15, .*Acme at 3y"),
        ({"terms.tranches.1.detachment": 3}, "tranches.1.detachment"),
        ({"terms.tranches.2.detachment": 0.05}, "detachment must be above the attachment"),
        ({"terms.tranches.2.name": "Equity"}, "two tranches are called 'equity'"),
        ({"terms.names": 4}, "names is 4, but credits and commodities hold 9"),
        ({"terms.credits.2.count": 5000}, "the limit is 1 to 5,000"),
    ],
)
def test_a_deal_that_cannot_be_replayed_is_refused_with_the_reason(keys, message):
    with pytest.raises(InputError, match=message):
        replay(keys)
