import numpy as np
import pytest

import backtest
from backtest.ratings import stability
from backtest.ratings.rate import rate_tranche
from backtest.ratings.scales import RatingKeys, built_in_scale
from marketdata.dates.days import to_day

DBRS = built_in_scale("dbrs")


@pytest.mark.parametrize(
    ("pd", "term", "rating"),
    [
        (0.005, 10, "AAA"),
        (0.033, 10, "BBB (high)"),
        (0.04, 10, "BBB"),
        (0.095, 10, "BB (high)"),
        (0.04943, 10, "BBB"),
        (0.04944, 10, "BBB (low)"),
        (0.005, 5, "A (high)"),
        (0.00515, 4.5, "A"),
        (0.9, 10, "CCC (low)"),
    ],
)
def test_the_dbrs_rating_is_the_best_whose_benchmark_covers_the_pd(pd, term, rating):
    assert RatingKeys().rate(pd, term) == rating


@pytest.mark.parametrize(("scale", "rating"), [("S&P", "AA"), ("fitch", "A"), ("sp-2011", "AAA"), ("fitch-2011", "AA")])
def test_the_agencies_five_year_scales_rate_five_years_and_refuse_other_terms(scale, rating):
    assert RatingKeys(scale=scale).rate(0.003, 5.003) == rating
    for term in (4, 10):
        with pytest.raises(backtest.InputError, match="5 years only"):
            RatingKeys(scale=scale).rate(0.003, term)


def test_a_rating_by_expected_loss_scales_the_benchmarks_by_their_lgd():
    keys = RatingKeys(by="expected_loss", benchmark_lgd=0.5)
    assert (keys.rate(0.0247, 10), keys.rate(0.0248, 10)) == ("BBB", "BBB (low)")


def test_a_users_scale_is_read_into_the_deal_which_then_stands_alone(tmp_path):
    (tmp_path / "scale.csv").write_text("rating,10y (%),5y (%)\nGold,1,0.5\nSilver,8,4\n")
    deal = backtest.load_deal("cpdo-standard", {"rating.scale": str(tmp_path / "scale.csv")})
    (tmp_path / "scale.csv").unlink()
    keys = backtest.load_deal(deal.document).rating
    assert [keys.rate(pd, 7.5) for pd in (0.0075, 0.06, 0.061)] == ["Gold", "Silver", "below Silver"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rating,5y\nGold,0.5\n", "unit of column '5y'"),
        ("rating,5y (%)\nGold,4\nSilver,1\n", "limits of Silver"),
        ("rating,5y (%),7y (%)\nGold,1,2\nSilver,3,\n", "line 3"),
        ("rating,limit (%)\nGold,1\n", "not a term"),
    ],
)
def test_a_bad_scale_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "scale.csv").write_text(text)
    with pytest.raises(backtest.InputError, match=rf"(?s)scale.csv.*{message}"):
        backtest.load_deal("cpdo-standard", {"rating.scale": str(tmp_path / "scale.csv")})


def test_a_scales_ratings_may_be_in_any_column_beside_remarks_but_not_missing(tmp_path):
    def scale(text):
        (tmp_path / "scale.csv").write_text(text)
        return backtest.load_deal("cpdo-standard", {"rating.scale": str(tmp_path / "scale.csv")}).rating.scale

    found = scale("Remarks,10y (%),rating,5y (%)\nok,0.5,AAA,0.1\nnew,1.8,A,0.6\n")
    assert (found.ratings, found.limits) == (("AAA", "A"), ((0.001, 0.005), (0.006, 0.018)))
    with pytest.raises(backtest.InputError, match="has no column of ratings"):
        scale("5y (%),10y (%)\n0.1,0.5\n0.6,1.8\n")


def test_stability_figures_equal_those_counted_by_hand():
    days = to_day("2001-01-01") + np.array([0, 146, 292, 438, 584, 730])
    ratings = ["AAA", "AA", "AA (high)", "AA (high)", "BBB", "BB"]
    figures = stability.stability(DBRS, days, ratings)
    assert figures["notches_per_year"] == (2 + 1 + 7 + 3) / 2
    assert (figures["upgrades"], figures["downgrades"], figures["reversals"]) == (1, 3, 2)
    assert figures["worst_one_year_downgrade"] == 10
    assert str(figures["first_below_investment_grade"]) == "2003-01-01"
    shares = {row["rating"]: row["share"] for row in stability.time_in_grade(DBRS, days, ratings)}
    assert shares == pytest.approx({"AAA": 0.2, "AA (high)": 0.4, "AA": 0.2, "BBB": 0.2})
    moves = stability.transitions([(DBRS, ratings)]).set_index(["from", "to"])["share"]
    assert moves["AA (high)"].to_dict() == {"AA (high)": 0.5, "BBB": 0.5}


def test_a_buffer_holds_a_rating_until_the_pd_is_clearly_past_its_range():
    figures = [{"pd": pd, "pd_lower": pd, "pd_upper": pd} for pd in (0.031, 0.033, 0.054, 0.055)]
    path = [rate_tranche(RatingKeys(), review, 10, held="BBB", buffer=0.1).grade for review in figures]
    assert path == ["BBB (high)", "BBB", "BBB", "BBB (low)"]
