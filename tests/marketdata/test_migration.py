import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri
from scipy.stats import multivariate_normal

import backtest
from marketdata.curves.discount import FlatCurve
from marketdata.errors import InputError
from marketdata.feeds.ratings import Standing
from marketdata.grades import place
from marketdata.models.copula import Copula
from marketdata.models.migration import published
from marketdata.models.migration.model import MigrationModel
from marketdata.models.migration.paths import MigrationSimulator, Probit
from marketdata.models.migration.spreads import fit_matrix, implied_spreads
from marketdata.models.rates import RateModel

PAPER = MigrationModel()
YEARS, TABLE_2 = np.arange(1.0, 9), np.array(list(published.SPREADS_BP.values()))
BB, DEFAULT = 4, 7
THREE = [[0.9, 0.08, 0.02], [0.1, 0.8, 0.1]]


@pytest.fixture
def file(tmp_path):
    def write(text, name="table.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def read_matrix(path):
    return PAPER.changed(historical=path).historical.table()


def read_spreads(path):
    return PAPER.changed(spreads=path).spreads.table()


def ratings_at(ages, loadings, lanes, real_years=np.inf):
    """Draw BB bonds, and give their ratings at each age."""
    matrices = Probit.of(PAPER.historical_matrix()), Probit.of(PAPER.risk_adjusted_matrix())
    simulator = MigrationSimulator(
        Copula(np.array(loadings)), *matrices, RateModel(0, FlatCurve(0.0), None), real_years
    )
    feed = simulator.feed(np.random.SeedSequence(1), lanes)
    start = Standing(np.eye(8)[np.full((1, len(loadings)), BB)], np.zeros((1, 0)))
    return [feed.move(start, np.zeros(1), (np.zeros(1), np.array([age])), np.zeros(1)).drawn for age in ages]


def assert_frequency(happened, chance):
    assert happened.mean() == pytest.approx(chance, abs=4 * np.sqrt(chance * (1 - chance) / happened.size))


def both_default(correlation):
    cut = ndtri(PAPER.historical_matrix()[BB, DEFAULT])
    return multivariate_normal(cov=[[1, correlation], [correlation, 1]]).cdf([cut, cut])


def test_table_1_gives_all_the_spreads_of_table_2_within_a_basis_point():
    spreads = implied_spreads(PAPER.risk_adjusted_matrix(), YEARS, 0.5) * 1e4
    assert np.abs(spreads - TABLE_2).max() < 1
    assert spreads[BB, :3] == pytest.approx([122.7627, 138.0887, 149.6142], abs=5e-5)


def test_the_fit_to_table_2_is_close_to_both_tables():
    fit = backtest.calibrate("cdo-bb-pool")
    matrix = backtest.load_deal(fit.deal).model.risk_adjusted_matrix()
    errors = implied_spreads(matrix, YEARS, 0.5) * 1e4 - TABLE_2
    assert np.sqrt((errors**2).mean()) == pytest.approx(0.23, abs=0.005)
    assert 100 * np.abs(matrix - PAPER.risk_adjusted_matrix()).max() == pytest.approx(0.74, abs=0.01)
    assert fit.extra["spreads"]["error_bp"].to_numpy() == pytest.approx(errors.ravel(), abs=1e-4)
    assert matrix.min() >= 0
    assert matrix[6, DEFAULT] < PAPER.historical_matrix()[6, DEFAULT]


def test_spreads_that_history_already_explains_leave_the_matrix_alone():
    historical = PAPER.historical_matrix()
    quotes = dict(enumerate(implied_spreads(historical, YEARS, 0.4)))
    assert fit_matrix(historical, YEARS, quotes, 0.4) == pytest.approx(historical, abs=1e-8)


def test_prices_follow_a_users_spreads_with_no_call_to_calibrate():
    wider = {"years": [1], "spread_bp": {rating: [2 * row[0]] for rating, row in published.SPREADS_BP.items()}}
    model = PAPER.changed(spreads=wider)
    assert -1e4 * np.log(1 - 0.5 * model.risk_adjusted_matrix()[BB, DEFAULT]) == pytest.approx(246, abs=0.5)
    assert model.pricing_warnings() == []
    assert "moves no price" in model.changed(risk_adjusted="paper").pricing_warnings()[0].text


def test_spreads_that_no_matrix_fits_and_ratings_with_none_are_pointed_out():
    falling = PAPER.changed(spreads={"years": [1, 2], "spread_bp": {"BB": [900, 100]}})
    poor, lacking = (warning.text for warning in falling.pricing_warnings())
    assert "BB at" in poor
    assert "no curve for AAA, AA, A, BBB, B, CCC" in lacking


def test_a_matrix_of_other_ratings_needs_spreads_or_a_risk_adjusted_matrix_to_match():
    model = PAPER.changed(historical={"ratings": ["good", "bad"], "rows": THREE})
    with pytest.raises(InputError, match="no spreads for good, bad"):
        model.risk_adjusted_matrix()
    with pytest.raises(InputError, match=r"model\.risk_adjusted has the ratings AAA"):
        model.changed(risk_adjusted="paper").risk_adjusted_matrix()
    some = PAPER.changed(historical={"ratings": ["Baa", "Ba"], "rows": [[0.94, 0.05, 0.01], [0.05, 0.92, 0.03]]})
    assert implied_spreads(some.risk_adjusted_matrix(), YEARS, 0.5)[:, 3] * 1e4 == pytest.approx([74, 158], abs=5)


@given(st.integers(0, 10_000))
def test_the_probit_puts_each_draw_in_the_band_of_its_probability(seed):
    rng = np.random.default_rng(seed)
    rows = rng.dirichlet(np.ones(5), 4) * (rng.random((4, 5)) > 0.3) + np.eye(4, 5) / 100
    matrix = np.vstack([rows / rows.sum(axis=1, keepdims=True), np.eye(5)[-1]])
    before, latent = rng.integers(0, 5, (50, 4)).astype(np.int8), rng.standard_normal((50, 4))
    expected = (matrix.cumsum(axis=1)[before] < ndtr(-latent)[..., None]).sum(axis=2)
    assert (Probit.of(matrix).migrate(before, latent) == expected).all()


def test_two_bb_names_default_together_as_the_bivariate_normal_says():
    assert both_default(0.2) == pytest.approx(0.00065187, abs=1e-8)
    loadings = backtest.load_deal("cdo-bb-pool").instrument.pool.loadings[:2]
    (ratings,) = ratings_at([1.0], loadings, 1_000_000)
    assert_frequency((ratings == DEFAULT).all(axis=1), 0.00065187)


def test_names_are_correlated_by_the_factors_that_they_share():
    (ratings,) = ratings_at([1.0], [[0.5, 0.6, 0], [0.5, 0.6, 0], [0.5, 0, 0.6]], 400_000)
    defaulted = ratings == DEFAULT
    assert_frequency(defaulted[:, 0] & defaulted[:, 1], both_default(0.61))
    assert_frequency(defaulted[:, 0] & defaulted[:, 2], both_default(0.25))


def test_paths_follow_the_historical_matrix_to_the_horizon_and_then_the_risk_adjusted_one():
    half, one, three = ratings_at([0.5, 1.0, 3.0], [[0.4]], 200_000, real_years=1.0)
    historical, adjusted = PAPER.historical_matrix(), PAPER.risk_adjusted_matrix()
    assert_frequency(half == DEFAULT, historical[BB, DEFAULT] / 2)
    for rating in range(8):
        assert_frequency(one == rating, historical[BB, rating])
        assert_frequency(three == rating, (historical @ adjusted @ adjusted)[BB, rating])


def test_looking_more_often_changes_no_path():
    yearly, quarterly = (ratings_at(ages, [[0.4]] * 3, 2000)[-1] for ages in ([1.0, 2.0], np.arange(1, 9) / 4))
    assert (yearly == quarterly).all()


@pytest.mark.parametrize(
    "text",
    [
        "from,A,B,D\nA,90,8,2\nB,10,80,10\n",
        ",A,B,Default\nA,0.9,0.08,0.02\nB,0.1,0.8,0.1\nDefault,0,0,1\n",
        "From/To,A,B,D,NR\nA,81,7.2,1.8,10\nB,8,64,8,20\n",
        "One-year transitions\n\nRating;WR;D;B;A;Total\nB;20,0;8,0;64,0;8,0;100\nA;10,0;1,8;7,2;81,0;100\n",
        "A,B,D,from,remarks\n90%,8%,2%,A,checked\n10%,80%,10%,B,checked\n",
        "From/to,A,B,D\nThree-year,,,\nA,70,20,10\nB,20,50,30\nOne-year,,,\nA,90,8,2\nB,10,80,10\n",
        "One-year\nFrom,A,B,D\nA,90,8,2\nB,10,80,10\n\nThree-year\nFrom,A,B,D\nA,70,20,10\nB,20,50,30\n",
        "Years,From,A,B,D\n2,A,80,15,5\n,B,20,60,20\n1,A,90,8,2\n,B,10,80,10\n",
        "from,A,B,D\nA,90,8,2\n,(3.5),(1.2),(0.4)\nB,10,80,10\n,(2.5),(4.1),(0.0)\n",
        "Rates over 30 years\nfrom,Issuers,A2,B2,Default\nA,412,90,8,2\nB,97,10,80,10\n",
    ],
)
def test_a_matrix_reads_alike_in_any_layout_and_shares_out_withdrawals(file, text):
    matrix = read_matrix(file(text))
    assert matrix["ratings"] == ["A", "B"]
    assert np.array(matrix["rows"]) == pytest.approx(np.array(THREE))


def test_a_row_that_misses_100_by_its_rounding_is_rescaled(file):
    rows = read_matrix(file("from,A,B,D\nA,90.05,8,2\nB,10,80,10\n"))["rows"]
    assert rows[0] == pytest.approx(np.array([90.05, 8, 2]) / 100.05)
    rows = read_matrix(file("from,A,B,D\nA,89.9,8,2\nB,10,80,10\n"))["rows"]
    assert rows[0] == pytest.approx(np.array([89.9, 8, 2]) / 99.9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,A,B,D\nA,90.06,8,2\nB,10,80,10\n", "line 2: the row of A adds up to 100.06%"),
        ("from,A,B,D\nA,90,8,2\nB,-1,91,10\n", "line 3: the row of B has an entry below zero"),
        ("from,A,B,D\nA,89.7,8,2\nB,10,80,10\n", "adds up to 99.70%; it must be 100%, within 0.15"),
        ("Five-year rates\nfrom,A,B,D\nA,90,8,2\nB,10,80,10\n", "it is for 5 years"),
        ("from,A,B\nA,90,10\nB,10,90\n", "no column for D"),
        ("from,A,B,X,D\nA,90,8,0,2\nB,10,80,0,10\n", "the column 'X' is not D, NR or a row's rating"),
        ("from,A,B,D\nA,90,8,2\nA,10,80,10\n", "each rating once"),
        ("from,A,B,D\nA,90,8,2\nB,10,80,10\nD,0,5,95\n", "line 4: the row of D leaves default"),
        ("to,A,B,D\nA,90,10,0\nB,8,80,0\nD,2,10,100\n", "the row of B adds up to 88.00%"),
        ("from,A,B,D\nA,90,eight,2\nB,10,80,10\n", "line 2: 'eight' in column 'B'"),
    ],
)
def test_a_bad_matrix_is_refused_by_line(file, text, message):
    with pytest.raises(InputError, match=message):
        read_matrix(file(text))


def test_spreads_are_read_in_their_units(file):
    found = read_spreads(file("BB (%),tenor,A (bp),source\n1.2,6m,40,desk\n1.5,2y,45.5,desk\n"))
    assert found == {"years": [0.5, 2.0], "spread_bp": {"A": [40, 45.5], "BB": [120, 150]}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("years,A,BB\n1,40,120\n2,45,150\n", "give the unit of column 'A'"),
        ("years,A (bp),BB (bp)\n1,40,120\n2,,150\n", "line 3 has no value in column 'A'"),
        ("rating,1 (bp),2 (bp)\nA,40,45\nBB,120,150\n", "line 2: 'A' in column 'rating' is not a maturity"),
    ],
)
def test_bad_spreads_are_refused(file, text, message):
    with pytest.raises(InputError, match=message):
        read_spreads(file(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    {
        "Baa3": "BBB",
        "bb+": "BB",
        "Ba1": "BB",
        "A (high)": "A",
        "B−": "B",
        "Ca": "CCC",
        "CCC/C": "CCC",
        "SD": "D",
    }.items(),
)
def test_an_agencys_rating_falls_to_its_letter_grade(text, expected):
    assert [*published.RATINGS, "D"][place(text, published.RATINGS)] == expected


def test_a_matrix_by_notch_keeps_the_notches():
    notches = ["BB+", "BB", "BB-", "CCC", "CCC-"]
    assert [place(text, notches) for text in ("Ba1", "Ba2", "BB (low)", "CC")] == [0, 1, 2, 4]
    with pytest.raises(InputError, match="unknown rating 'BBB'"):
        place("BBB", notches)
