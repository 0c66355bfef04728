import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import backtest
from backtest import InputError
from marketdata.models.migration.model import MigrationModel

MATRIX = MigrationModel().historical_matrix()
GRADES = ["aaa", "aa", "a", "bbb", "bb", "b"]
POOL_PAR = 69.375


MARKED = {"model__mark_paths": 1000}  # marks take most of a replay's time, so only the tests that read them have them


def deal(template="cdo-bb-pool", **keys):
    return backtest.load_deal(template, {"model.mark_paths": 0} | {k.replace("__", "."): v for k, v in keys.items()})


def invented(seed=0):
    """Give default rates in % for 2001 to 2010."""
    rates = np.random.default_rng(seed).uniform(0.2, 2, (10, 6)) * [0, 0.02, 0.1, 0.5, 3, 8]
    columns = [f"default_rate_{grade} (%)" for grade in GRADES]
    return pd.DataFrame(rates.round(3), columns=columns).assign(year=range(2001, 2011))


def with_actions(*actions, **keys):
    rows = [dict(zip(("date", "name", "rating"), action.split(), strict=True)) for action in actions]
    return deal(market__default_rates=None, market__rating_actions=rows, **keys)


def worked_losses(defaulted):
    """Give the paper's deal's four losses, from the share of the pool in default at the end of each year."""
    cash = 0.0
    for share in defaulted:
        cash = 1.04 * cash + 0.04 * POOL_PAR * (1 - share / 2) - 0.04 * 62
        assert cash > 0, "this sum defers no interest"
    # At maturity each note takes its last coupon and its par, before the next has either.
    cash += 0.04 * 62 + POOL_PAR * (1 - defaulted[-1] / 2)
    losses = []
    for par in (40, 20, 2):
        losses.append(max(1.04 * par - cash, 0) / par)
        cash = max(cash - 1.04 * par, 0)
    return [*losses, max(1 - cash / 7.375, 0)]


def migrating(rates):
    """Follow BB bonds through years of rates for AAA to B, and give the share in default after each."""
    shares, defaulted = np.eye(7)[4], []
    for year in rates:
        ccc = norm.cdf(norm.ppf(year[5]) + norm.ppf(MATRIX[6, 7]) - norm.ppf(MATRIX[5, 7]))
        shares = shares * (1 - np.append(year, ccc)) @ (MATRIX[:7, :7] / (1 - MATRIX[:7, 7:]))
        defaulted.append(1 - shares.sum())
    return defaulted


@pytest.fixture(scope="module")
def vintages(clean):
    dates = {"issue_from": "1920-01-01", "issue_to": "2010-01-01", "every": "1y"}
    return backtest.run(deal(), clean("default_rates"), **dates).results


def test_yearly_vintages_run_from_1920_to_2010_and_only_the_depression_reaches_a_note(vintages):
    assert vintages["issue"].dt.year.unique().tolist() == list(range(1920, 2011))
    assert (vintages["outcome"] == "matured").all()
    hit = vintages[(vintages["loss"] > 0) & (vintages["tranche"] != "equity")]
    assert set(zip(hit["issue"].dt.year, hit["tranche"], strict=True)) == {
        (1931, "junior_mezzanine"),
        (1932, "junior_mezzanine"),
    }


def test_the_1932_vintage_matches_a_worked_sum(reference, clean):
    # Its first anniversary is a Sunday, so 1 January 1933 falls in the first period.
    rates = pd.read_csv(reference / "clean" / "default_rates.csv", index_col="year") / 100
    bb = rates["default_rate_bb (%)"]
    defaulted = 1 - (1 - bb.loc[1932:1935]).cumprod().to_numpy()
    defaulted[0] = 1 - (1 - bb[1932]) * (1 - bb[1933]) ** (1 / 365)
    found = backtest.run(deal(market__migration="static"), clean("default_rates"), issue="1932-01-01").results
    assert found["loss"].tolist() == pytest.approx(worked_losses(defaulted), abs=1e-12)


def test_an_invented_depression_reaches_the_junior_note_as_a_worked_sum_says():
    # Each period has one year's rate. The last runs over a weekend into 2005, which has no defaults.
    rates = pd.DataFrame({"year": range(2001, 2006), "slump (%)": [4, 9, 11, 4, 0]})
    slump = deal(market__default_rates={"BB": "slump"}, market__migration="static")
    defaulted = 1 - (1 - rates["slump (%)"].to_numpy()[:4] / 100).cumprod()
    expected = worked_losses(defaulted)
    assert 0 < expected[2] < 1
    found = backtest.run(slump, rates, issue="2001-01-01").results
    assert found["loss"].tolist() == pytest.approx(expected, abs=1e-12)


def test_the_1929_vintage_with_migration_matches_a_worked_sum(reference, vintages):
    # Its last anniversary is a Sunday, so it runs for one day of 1933, after three migrations.
    rates = pd.read_csv(reference / "clean" / "default_rates.csv", index_col="year") / 100
    last = 1 - (1 - rates.loc[1932]) * (1 - rates.loc[1933]) ** (1 / 365)
    expected = worked_losses(migrating([*rates.loc[1929:1931].to_numpy(), last.to_numpy()]))
    assert vintages[vintages["issue"] == "1929-01-01"]["loss"].tolist() == pytest.approx(expected, abs=1e-4)


def test_moodys_own_file_replays_as_the_tidy_one(reference, vintages):
    raw = backtest.read(reference / "raw" / "moodys_annual_default_rates_1920_2014.csv", unit="%")
    named = deal(market__default_rates={name: name.lower() for name in ("Aaa", "Aa", "A", "Baa", "Ba", "B")})
    found = backtest.run(named, raw, issue="1931-01-01").results["loss"]
    assert found.tolist() == pytest.approx(vintages[vintages["issue"] == "1931-01-01"]["loss"].tolist())


def test_survivors_migrate_on_anniversaries_and_ccc_follows_b():
    rates = invented()
    found = backtest.run(deal(), rates, issue="2001-01-01", as_of="2004-01-01").nav.query("tranche == 'equity'")
    expected = migrating(rates.to_numpy()[:3, :6] / 100)
    assert (found["defaulted_par"][1:] / POOL_PAR).tolist() == pytest.approx(expected, abs=1e-12)


def test_ccc_bonds_default_in_a_year_when_no_b_bond_did():
    weak = deal(terms__pool=[{"par": POOL_PAR, "rating": "CCC", "coupon": 0.04}])
    calm = invented().assign(**{"default_rate_b (%)": 0.0})
    found = backtest.run(weak, calm, issue="2001-01-01", as_of="2002-01-01").nav["defaulted_par"].max()
    expected = norm.cdf(norm.ppf(0.0672 / 20) + norm.ppf(0.3095) - norm.ppf(0.0672))
    assert found / POOL_PAR == pytest.approx(expected, rel=1e-3)


def test_marking_more_often_changes_no_payment():
    yearly, quarterly = (
        backtest.run(deal(**MARKED), invented(), issue="2002-03-15", step=step) for step in ("1y", "3m")
    )
    pd.testing.assert_frame_equal(yearly.ledger, quarterly.ledger)
    assert len(quarterly.nav) == 17 * 4


def test_a_vintage_equals_the_same_issue_run_alone_and_its_pnl_adds_up():
    covered = deal("cdo-covered", terms__payment_every="1y", **MARKED)
    many = backtest.run(covered, invented(), issue_from="2001-02-15", issue_to="2002-02-15", every="6m")
    alone = backtest.run(covered, invented(), issue="2001-08-15")
    assert many.nav[many.nav["issue"] == "2001-08-15"]["nav"].tolist() == pytest.approx(alone.nav["nav"].tolist())
    explained = many.results.filter(like="pnl_").sum(axis=1)
    assert explained.tolist() == pytest.approx((many.results["nav"] - 1).tolist(), abs=1e-12)


def test_later_rates_and_curves_change_no_earlier_mark_or_payment(market):
    floating = deal("cdo-covered", market__curve="usd", terms__maturity="3y", **MARKED)
    first, other = (market(seed)[0].filter(like="usd") for seed in (0, 1))
    rates = pd.concat([invented()[:2], invented(1)[2:]])
    changed = [pd.concat([first[:"2002-12-31"], other["2003-01-01":]]), rates]
    runs = [backtest.run(floating, data, issue="2001-06-15") for data in ([first, invented()], changed)]
    for name in ("nav", "ledger", "events"):
        pd.testing.assert_frame_equal(
            *(run.tables[name].query("date <= '2002-12-31'").astype(object).reset_index(drop=True) for run in runs)
        )
    assert runs[0].results["pv"].tolist() != runs[1].results["pv"].tolist()


def test_a_missing_year_or_series_is_named():
    with pytest.raises(InputError, match="has no default rate for 2003"):
        backtest.run(deal(), invented().query("year != 2003"), issue="2001-01-01")
    with pytest.raises(InputError, match="default_rate_bb"):
        backtest.run(deal(), invented().drop(columns="default_rate_bb (%)"), issue="2001-01-01")
    with pytest.raises(InputError, match=r"give market\.default_rates or market\.rating_actions"):
        backtest.run(deal(market__default_rates=None), issue="2001-01-01")


def test_dated_defaults_give_the_worked_losses():
    actions = [f"2003-06-02 large-{n} D" for n in (1, 2)] + ["2004-06-01 large-3 SD", "2004-07-01 large-3 B"]
    result = backtest.run(with_actions(*actions, "2005-02-01 large-4 D"), issue="2001-01-02")
    expected = worked_losses(np.array([0, 0, 12, 18]) / POOL_PAR)
    assert expected[2] > 0
    assert result.results["loss"].tolist() == pytest.approx(expected)


def test_a_downgrade_lowers_the_marks_from_its_date_and_a_withdrawal_does_not():
    def equity(*actions):
        nav = backtest.run(with_actions(*actions, **MARKED), issue="2001-01-02").nav
        return nav.query("tranche == 'equity'")["nav"].values

    quiet, cut = equity(), equity("2002-06-03 large-1 Caa1")
    assert (cut[:2] == quiet[:2]).all()
    assert (cut[2:4] < quiet[2:4] - 0.03).all()
    assert cut[4] == quiet[4]
    assert (equity("2002-06-03 large-1 Caa1", "2002-09-02 large-1 NR") == cut).all()
    assert equity("2000-06-01 large-1 CCC")[0] < quiet[0] - 0.03


def test_a_replay_says_when_it_outruns_the_actions_or_passes_over_names():
    actions = ("2001-06-01 large-1 B", "2001-07-02 stranger D")
    stranger, unmatched, silent = backtest.run(with_actions(*actions), issue="2001-01-02").warnings
    assert "'stranger'" in stranger
    assert "no action for some bonds" in unmatched and "'large-2'" in unmatched and "'large-1'" not in unmatched
    assert "The last rating action is on 2001-07-02" in silent
    ended = backtest.run(with_actions(actions[0], market__rating_actions_until="2003-01-02"), issue="2001-01-02")
    assert (ended.results["outcome"] == "open").all()
    with pytest.raises(InputError, match="no action names a bond of the pool"):
        with_actions(actions[1])
    with pytest.raises(InputError, match="large-1 on 2001-06-01: unknown rating 'Z'"):
        with_actions("2001-06-01 large-1 Z")


def test_a_file_of_rating_histories_replays_with_the_defaults_that_it_lists(reference):
    path = reference / "raw" / "rating_histories_anonymous_1999_2005.csv"
    pool = [{"count": 400, "par": 0.175, "rating": "BB", "coupon": 0.04}]
    taped = deal(terms__pool=pool, market__default_rates=None, market__rating_actions=str(path))
    found = backtest.run(taped, issue="2000-01-03").nav["defaulted_par"].max()
    rows = pd.read_csv(path, parse_dates=["Date"], date_format="%d-%m-%Y").query("CustomerId <= 400 and Rating == 'D'")
    names = rows.groupby("CustomerId")["Date"].min().between("2000-01-04", "2004-01-05").sum()
    assert names > 3
    assert found == pytest.approx(0.175 * names)


def test_surveillance_rates_from_the_pools_state_and_marks_as_the_replay_does():
    hit = with_actions("2002-06-03 large-1 D", "2002-06-03 large-2 D", "2004-06-01 large-3 D", **MARKED)
    reviews = backtest.surveil(hit, issue="2001-01-02", every="1y", paths=2000).reviews
    junior = reviews[reviews["tranche"] == "junior_mezzanine"]
    assert junior["pd"].iloc[1] < junior["pd"].iloc[0] < junior["pd"].iloc[2]
    assert junior["rating"].iloc[-1] == "D"
    nav = backtest.run(hit, issue="2001-01-02").nav.query("tranche == 'junior_mezzanine'")["nav"]
    assert junior["nav"].tolist() == pytest.approx(nav.tolist())


def test_a_review_expects_what_the_matrix_says_of_a_pool_that_history_has_spread_over_ratings():
    pool = [{"count": 20, "par": 5, "rating": "BB", "coupon": 0}]
    keys = {"terms__pool": pool, "terms__tranches": [{"name": "all"}], "terms__maturity": "2y", "terms__recovery": 0}
    rates = dict(zip(MigrationModel().ratings, MATRIX[:7, 7].tolist(), strict=True)) | {"BB": 0.2}
    reviews = backtest.surveil(deal(market__default_rates=rates, **keys), issue="2001-01-01", every="1y").reviews
    second_year = MATRIX[4, :7] @ MATRIX[:7, 7] / (1 - MATRIX[4, 7])
    review = reviews.iloc[1]
    assert review["expected_loss"] == pytest.approx(0.2 + 0.8 * second_year, abs=4 * review["expected_loss_se"])
