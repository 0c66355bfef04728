"""A scale's limits, its checks and a deal's [rating] keys, on a scale small enough to interpolate by hand."""

import math
from unittest.mock import Mock

import pandas as pd
import pytest
from pydantic import ValidationError

from backtest.ratings.scales import RatingKeys, Scale, built_in_scale
from instruments.capabilities.cashflows import Amortising
from marketdata.errors import InputError
from marketdata.sections import parse

OWN = {
    "name": "own",
    "ratings": ("AAA", "A", "BBB"),
    "years": (2, 4),
    "limits": ((0.002, 0.006), (0.01, 0.03), (0.04, 0.1)),
    "below": "junk",
}


def scale(**changes):
    return Scale(**OWN | changes)


def keys(**more):
    return RatingKeys(scale=scale(), **more)


def built(name):
    """Build a scale afresh, where `built_in_scale` would give the one that it has kept."""
    return built_in_scale.__wrapped__(name)


def amortising(legal_years=4, repays_early=False):
    return Mock(Amortising, legal_years=legal_years, repays_early=repays_early)


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "own.csv").write_text(text)
        return parse(RatingKeys, {"scale": "own.csv", "by": "expected_loss"}, "rating", tmp_path).scale

    return from_text


@pytest.mark.parametrize(
    ("term", "limits"),
    [(0, [0, 0, 0]), (0.5, [0.0005, 0.0025, 0.01]), (3, [0.004, 0.02, 0.07]), (4.05, [0.006, 0.03, 0.1])],
)
def test_limits_are_linear_in_the_term_and_start_from_zero(term, limits):
    assert scale().limits_at(term) == pytest.approx(limits)


def test_a_term_past_the_last_by_more_than_a_few_days_is_refused():
    with pytest.raises(InputError, match=r"'own' covers up to 4 years, but the note has 4\.06 years"):
        scale(years=(1, 2, 4), limits=((0.1,) * 3,) * 3).limits_at(4.06)


def test_a_scale_of_one_term_serves_that_term_give_or_take_a_few_days():
    five_years = scale(years=(5,), limits=((0.001,), (0.01,), (0.03,)))
    for term in (4.95, 5.05):
        assert five_years.limits_at(term).tolist() == [0.001, 0.01, 0.03]
    for term in (4.94, 5.06):
        with pytest.raises(InputError, match="covers 5 years only"):
            five_years.limits_at(term)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"limits": ((0.1, 0.2), (0.3, 0.4))}, "one row a rating"),
        ({"ratings": ("AAA", "A", "A")}, "named twice"),
        ({"ratings": ("AAA", "A", "D")}, "named twice"),
        ({"years": (0, 4)}, "above zero, and rise"),
        ({"years": (4, 4)}, "above zero, and rise"),
        ({"limits": ((-0.1, 0.1), (0.2, 0.3), (0.4, 0.5))}, "limits of AAA"),
        ({"limits": ((0.1, 0.1), (0.2, 0.3), (0.4, 1.1))}, "limits of BBB"),
        ({"limits": ((0.1, 0.1), (0.3, 0.2), (0.4, 0.5))}, "limits of A "),
        ({"limits": ((0.1, 0.1), (0.2, 0.5), (0.3, 0.4))}, "limits of BBB"),
        ({"ratings": (), "lowest_investment_grade": "BB"}, "at least 1 item"),
        ({"lowest_investment_grade": "BB"}, "unknown rating 'BB'"),
    ],
)
def test_a_scale_that_is_out_of_order_is_refused(changes, message):
    with pytest.raises((InputError, ValidationError), match=message):
        scale(**changes)


def test_limits_may_be_level_and_may_reach_zero_and_one():
    level = scale(years=(0.5, 1), limits=((0, 0), (0, 0), (1, 1)))
    assert level.limits_at(0.75).tolist() == [0, 0, 1]


def test_a_rating_is_found_in_any_agencys_notation():
    assert scale().spelling("Baa2") == "BBB"
    assert scale(lowest_investment_grade="Baa2").lowest_investment_grade == "BBB"
    assert scale(lowest_investment_grade=None).lowest_investment_grade is None


def test_dbrs_notches_lie_evenly_between_the_papers_categories_in_log_pd():
    """Jobst et al. (2007), appendix 3: at ten years AAA is 0.597%, AA 1.022%, A 1.762% and CCC 75.209%."""
    dbrs = built("dbrs")
    limits = dict(zip(dbrs.ratings, dbrs.limits_at(10), strict=True))
    assert dbrs.grades[:5] == ("AAA", "AA (high)", "AA", "AA (low)", "A (high)")
    assert dbrs.grades[-4:] == ("CCC (high)", "CCC", "CCC (low)", "D")
    assert limits["AA (high)"] == pytest.approx(math.sqrt(0.00597 * 0.01022), abs=1e-12)
    assert limits["AA (low)"] == pytest.approx(0.01022 ** (2 / 3) * 0.01762 ** (1 / 3), abs=1e-12)
    assert limits["CCC"] == pytest.approx(0.75209)
    assert (dbrs.name, dbrs.years, dbrs.lowest_investment_grade) == ("dbrs", tuple(range(1, 11)), "BBB (low)")


def test_moodys_scale_has_its_idealised_default_rates():
    moodys = built("moodys")
    assert moodys.limits_at(1)[0] == pytest.approx(0.0001 / 100)
    assert moodys.limits_at(5)[moodys.ratings.index("B2")] == pytest.approx(0.2071)
    assert (moodys.years, moodys.below, moodys.lowest_investment_grade) == (tuple(range(1, 11)), "Ca", "Baa3")


def test_a_five_year_scale_has_the_papers_exhibit():
    """Borovkova et al., exhibit 12."""
    fitch = built("fitch-2005")
    assert fitch.limits_at(5) == pytest.approx([0.0003, 0.002, 0.0056, 0.0158])
    assert fitch.grades == ("AAA", "AA", "A", "BBB", "below BBB", "D")
    assert (fitch.years, fitch.lowest_investment_grade) == ((5,), "BBB")


@pytest.mark.parametrize(
    ("written", "name"), [(" DBRS ", "dbrs"), ("Moody's", "moodys"), ("S&P", "sp-2005"), ("Unrated", "unrated")]
)
def test_a_built_in_scale_is_named_in_any_case_or_by_its_agency(written, name):
    assert RatingKeys(scale=written).scale == name


def test_a_name_that_is_no_scale_and_no_file_is_refused_with_the_choices():
    with pytest.raises(InputError, match=r"unknown scale 'other'.*dbrs"):
        parse(RatingKeys, {"scale": "other"}, "rating")


def test_a_file_gives_its_terms_in_order_however_they_are_headed(read):
    found = read("Remark,Year 3 (%),Rating,0.5 yrs (%),2-Year (%)\nx,3,AAA,1,2\ny,6,BB,4,5\n")
    assert (found.name, found.measure, found.years) == ("own.csv", "pd", (0.5, 2, 3))
    assert found.limits == ((0.01, 0.02, 0.03), (0.04, 0.05, 0.06))
    assert found.grades == ("AAA", "BB", "below BB", "D")
    assert found.lowest_investment_grade is None


@pytest.mark.parametrize(
    ("ratings", "lowest"),
    [("AAA A BBB+ BB", "BBB+"), ("AAA BBB+ BBB BB", "BBB"), ("Baa1 Baa2 Baa3 Ba1", "Baa3")],
)
def test_a_files_lowest_investment_grade_is_its_last_bbb_and_anything_worse_is_below_its_last_rating(
    read, ratings, lowest
):
    rows = "".join(f"{rating},{limit}\n" for limit, rating in enumerate(ratings.split(), 1))
    found = read("rating,5y (%)\n" + rows)
    assert (found.lowest_investment_grade, found.below) == (lowest, f"below {ratings.split()[-1]}")


def test_a_files_first_column_of_words_is_its_ratings_and_its_heading_may_say_loss(read):
    found = read("5y (%),Expected Loss,Remark\n1,Gold,x\n2,Silver,y\n")
    assert (found.ratings, found.measure) == (("Gold", "Silver"), "expected_loss")


def test_ratings_that_are_numbers_are_in_a_files_first_column(read):
    assert read("class,5y (%)\n1,3\n2,4\n").ratings == ("1", "2")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("5y (%),7y (%)\n1,2\n", "has no column of ratings"),
        ("rating,remark\nGold,x\n", "no column of limits"),
        ("rating,5y (%),limit\nGold,1,2\n", "'limit' is not a term"),
        ("rating,5y (%),limit (%)\nGold,1,x\n", "'limit.*' is not a term"),
        ("rating,5y (%),7y (%)\nGold,1,2\nSilver,3,\n", "line 3"),
    ],
)
def test_a_file_with_no_ratings_no_terms_or_a_gap_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("table", "by"),
    [
        ({"scale": "moodys"}, "expected_loss"),
        ({" Scale ": "Moody's"}, "expected_loss"),
        ({"scale": "moodys", "BY": "pd"}, "pd"),
        ({"scale": "dbrs"}, "pd"),
        ({}, "pd"),
    ],
)
def test_only_moodys_scale_rates_by_expected_loss_unless_the_deal_says(table, by):
    assert parse(RatingKeys, table, "rating").by == by


@pytest.mark.parametrize("key", ["scale", "surveillance_scale"])
def test_a_scale_of_expected_losses_cannot_rate_a_pd(key):
    with pytest.raises(ValidationError, match="'own' lists expected losses"):
        RatingKeys(**{key: scale(measure="expected_loss")})


def test_a_scale_of_pds_is_scaled_by_the_lgd_to_rate_an_expected_loss():
    assert keys(by="expected_loss", benchmark_lgd=0.5).limits_at(2) == pytest.approx([0.001, 0.005, 0.02])
    of_losses = RatingKeys(scale=scale(measure="expected_loss"), by="expected_loss", benchmark_lgd=0.5)
    assert of_losses.limits_at(2) == pytest.approx([0.002, 0.01, 0.04])


def test_surveillance_uses_its_own_scale_if_the_deal_has_one():
    assert RatingKeys(scale="sp", surveillance_scale="moodys").for_surveillance().resolved.name == "moodys"
    assert RatingKeys(scale="sp").for_surveillance().resolved.name == "sp-2005"


@pytest.mark.parametrize(
    ("figure", "rating"), [(0, "AAA"), (0.004, "AAA"), (0.0040001, "A"), (0.07, "BBB"), (0.0700001, "junk")]
)
def test_a_figure_earns_the_best_rating_whose_limit_is_at_least_as_high(figure, rating):
    assert keys().rate(figure, 3) == rating


def test_no_risk_earns_the_best_rating_with_no_time_left():
    assert keys().rate(0, 0) == "AAA"


def test_only_a_rating_on_the_scale_has_a_limit():
    assert keys().limit_of("A", 3) == pytest.approx(0.02)
    assert math.isnan(keys().limit_of("junk", 3))


def test_an_unrated_deal_has_no_rating_and_no_limits():
    unrated = RatingKeys(scale="unrated")
    assert (unrated.rate(0.01, 3), unrated.limits_at(3).tolist()) == ("NR", [])
    assert math.isnan(unrated.limit_of("A", 3))
    assert not unrated.at_wal(amortising(repays_early=True))
    assert not RatingKeys(scale="unrated", at="wal").at_wal(amortising())
    assert (unrated.notches_down("NR", "D"), unrated.notches_down("D", "NR")) == (1, -1)


@pytest.mark.parametrize(
    ("table", "notes", "at_wal"),
    [
        ({}, {}, False),
        ({}, {"repays_early": True}, True),
        ({}, {"legal_years": 10.05}, False),
        ({}, {"legal_years": 10.06}, True),
        ({"scale": "moodys"}, {}, True),
        ({"scale": OWN}, {"repays_early": True}, True),
        ({"scale": "sp"}, {"repays_early": True}, False),
        ({"at": "wal"}, {}, True),
        ({"at": "maturity"}, {"repays_early": True}, False),
    ],
)
def test_a_note_is_rated_at_its_life_on_moodys_scale_if_it_repays_early_or_if_it_outlasts_the_scale(
    table, notes, at_wal
):
    assert RatingKeys(**table).at_wal(amortising(**notes)) is at_wal


def test_a_note_that_does_not_amortise_has_no_average_life():
    assert not RatingKeys(scale="moodys").at_wal(object())
    with pytest.raises(InputError, match="has no average life"):
        RatingKeys(at="wal").at_wal(object())


def test_a_note_that_outlasts_the_scale_is_refused_unless_it_is_rated_at_its_life():
    RatingKeys(scale=scale(years=(0.25, 0.5))).check_term(amortising(legal_years=12), 12)
    with pytest.raises(InputError, match=r"has 12\.00 years to run"):
        keys().check_term(object(), 12)


def test_a_life_is_capped_at_the_scales_last_term_and_a_repaid_note_takes_the_first():
    summary = pd.DataFrame({"wal": [0.5, 3, 9, 0]})
    three_terms = RatingKeys(scale=scale(years=(1, 2, 4), limits=((0.1,) * 3,) * 3), at="wal")
    with_terms = three_terms.with_terms(summary, amortising())
    assert with_terms["rating_term"].tolist() == [0.5, 3, 4, 1]
    for table in (with_terms, summary):
        assert keys().with_terms(table, object()).columns.tolist() == ["wal"]


@pytest.mark.parametrize(
    ("before", "after", "notches"),
    [
        ("AAA", "BBB", 2),
        ("D", "A", -3),
        ("BBB", "junk", 1),
        ("Gold", "Gold", 0),
        ("A", "repaid", 0),
        ("NR", "A", 0),
        ("A", "NR", 0),
        ("NR", "D", 1),
        ("Aa1", "BBB", 7),  # Aa2, Aa3, A1, A2, A3, Baa1, Baa2
        ("BBB", "A-", -2),
        ("Gold", "A", 1),
        ("A", "Gold", 1),
        ("D", "Gold", -1),
    ],
)
def test_notches_count_along_the_scale_or_else_by_the_agencies_letters(before, after, notches):
    assert keys().notches_down(before, after) == notches
