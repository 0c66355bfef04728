import numpy as np
import pandas as pd
import pytest

import backtest

OPTIONS = {"issue": "2001-09-03", "every": "2m", "paths": 1000}
COMMAND = ("surveil", "note.toml", "--issue", "2001-09-03", "--every", "2m", "--paths", 1000, "--json")
COMMAND += ("--set", "terms.cash_in=false", "--set", "model.step=3m", "--set", "terms.maturity=1y")


@pytest.fixture(scope="module")
def held_note(short_note):
    return short_note(terms__cash_in=False, model__step="3m")


@pytest.fixture(scope="module")
def plain(market, held_note):
    return backtest.surveil(held_note, market(), **OPTIONS)


def test_the_2006_note_ends_in_default_and_the_report_dates_its_fall(clean, capsys):
    data = clean("cdx_ig_5y", "usd_rates", "default_rates")
    deal = backtest.load_deal("cpdo-standard", {"model.step": "3m"})
    result = backtest.surveil(deal, data, issue="2006-07-03", every="1m", paths=1000)
    reviews, fell = result.reviews, result.stability["first_below_investment_grade"][0]
    assert (reviews["rating"].iloc[-1], reviews["date"].iloc[-1].year) == ("D", 2008)
    assert reviews["date"][0] < fell < reviews["date"].iloc[-1]
    assert reviews["notch"][reviews["date"] < fell].max() <= 9 < reviews["notch"][reviews["date"] == fell].item()
    result.show()
    assert f"below investment grade on {fell:%Y-%m-%d}" in capsys.readouterr().out


def test_reviews_carry_the_nav_of_a_back_test_to_their_date_and_start_from_the_new_issues_rating(
    market, held_note, plain
):
    reviews = plain.reviews
    for review in reviews[:-1:3].itertuples():
        assert (
            review.nav == backtest.run(held_note, market(), issue=OPTIONS["issue"], as_of=review.date).results["nav"][0]
        )
    new = backtest.simulate(held_note, market(), as_of=OPTIONS["issue"], paths=1000).summary
    assert (reviews["pd"][0], reviews["expected_loss"][0]) == pytest.approx(
        (new["pd"][0], new["expected_loss"][0]), abs=1e-9
    )


@pytest.mark.parametrize("refit", [False, True])
def test_no_review_depends_on_later_data(market, held_note, refit):
    (daily, annual), other = market(), market(5)[0]
    scrambled = daily.where(daily.index.to_series() <= "2002-03-04", other, axis=0)
    first, second = (
        backtest.surveil(held_note, [d, annual], refit=refit, as_of="2002-07-31", **OPTIONS).reviews
        for d in (daily, scrambled)
    )
    pd.testing.assert_frame_equal(first[:4], second[:4], check_exact=True)
    assert first["pd"][4] != second["pd"][4]


@pytest.mark.parametrize("refit", [False, True])
def test_each_change_is_split_into_parts_that_add_up(market, held_note, plain, refit):
    result = backtest.surveil(held_note, market(), refit=True, **OPTIONS) if refit else plain
    actions, change = result.actions, result.reviews.set_index("date")["pd"].diff()
    assert len(actions) > 2
    np.testing.assert_allclose(actions.filter(like="by_").sum(axis=1), change[actions["date"]], atol=1e-15)
    assert actions["by_parameters"].any() == refit


def test_a_jump_in_spreads_is_put_down_to_the_market_and_defaults_to_the_state(short_note):
    spread = pd.Series(70.0, pd.bdate_range("2001-01-01", "2001-12-31"), name="index_spread (bp)")
    keys = {"market__curve": 0.03, "market__default_rate": 0, "terms__maturity": "5y", "model__step": "3m"}
    options = {"issue": "2001-05-01", "every": "1m", "as_of": "2001-06-01", "paths": 2000}
    jumped = backtest.surveil(
        short_note(**keys), spread.mask(spread.index > "2001-05-15", 190), **options
    ).actions.iloc[0]
    events = [{"date": "2001-05-15", "names": 8}]
    defaulted = backtest.surveil(short_note(market__default_events=events, **keys), spread, **options).actions.iloc[0]
    assert jumped["by_market"] > 10 * abs(jumped["by_state"])
    assert defaulted["by_state"] > 10 * abs(defaulted["by_market"])


def test_a_buffer_moves_the_rating_less_often_on_the_same_figures(market, held_note, plain):
    held = backtest.surveil(held_note, market(), buffer=1, **OPTIONS)
    assert held.reviews["pd"].equals(plain.reviews["pd"])
    assert len(held.actions) < len(plain.actions)


def test_a_book_gives_each_deals_own_reviews_and_their_combined_value(market, short_note):
    book = [
        short_note(name="a", holding=3, issue="2001-09-03"),
        short_note(name="b", issue="2001-11-05", terms__coupon_bp=50),
    ]
    result = backtest.surveil(book, market(), every="2m", paths=500, as_of="2002-03-05")
    alone = backtest.surveil(book[1], market(), every="2m", paths=500, as_of="2002-03-05").reviews
    pd.testing.assert_frame_equal(result.reviews[result.reviews["deal"] == "b"].reset_index(drop=True), alone)
    last = result.reviews.groupby("deal")["nav"].last()
    assert result.extra["book"]["value"].iloc[-1] == pytest.approx(3 * last["a"] + last["b"])
    assert result.extra["book"]["holding"].tolist()[:2] == [3, 4]


def test_an_update_simulates_only_new_reviews_and_equals_a_full_run(stocked):
    stocked(*COMMAND, "--as-of", "2002-03-31")
    updated, again, full = stocked(*COMMAND, "--update"), stocked(*COMMAND, "--update"), stocked(*COMMAND)
    assert updated.json | {"run": 0} == full.json | {"run": 0}
    assert "took 0" not in updated.err
    assert "Ran 0 simulations" in again.err
    assert "Ran 0 simulations" not in updated.err


def test_an_update_reports_revised_history_and_still_equals_a_full_run(stocked, tmp_path):
    before = stocked(*COMMAND).json
    (tmp_path / "fix.csv").write_text("date,index_spread (bp)\n2002-01-02,70\n2002-01-03,95\n")
    stocked("data", "import", "fix.csv")
    updated = stocked(*COMMAND, "--update").json
    assert any(
        "'index_spread' was revised since run 1, on 2 of its dates, from 2002-01-02" in text
        for text in updated["warnings"]
    )
    assert updated["reviews"] == stocked(*COMMAND).json["reviews"] != before["reviews"]
    assert updated["reviews"][:2] == before["reviews"][:2]
