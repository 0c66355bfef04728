import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from marketdata.curves.cds import Swap, bootstrap_hazards, scale_to_index
from marketdata.curves.discount import FlatCurve
from marketdata.curves.hazard import HazardCurves, first_passage, jarrow_yildirim, passage_curves
from marketdata.errors import InputError

TENORS = np.array([1.0, 3.0, 5.0, 10.0])


def bootstrap(spreads_bp, recovery=0.4, rate=0.05):
    swaps = [Swap.of_years(years, FlatCurve(rate)) for years in TENORS]
    return bootstrap_hazards(["Acme"], swaps, np.array([spreads_bp]) / 1e4, np.array([recovery]))


def swap_by_integration(curves, row, years, rate):
    """Give 1 paid at default and the annuity, by parts, from the survival curve alone."""
    rate, protection, annuity = rate * 365.25 / 365, 0.0, 0.0

    def alive(t):
        return np.exp(-rate * t - curves.at(np.array([t]))[row, 0])

    for start in np.arange(0, years, 0.25):
        area = quad(alive, start, start + 0.25)[0]
        protection += alive(start) - alive(start + 0.25) - rate * area
        annuity += area - rate * quad(lambda t, start=start: (t - start) * alive(t), start, start + 0.25)[0]
    return protection, annuity * 365.25 / 360


def par_spread_bp(curves, years, recovery, rate):
    protection, annuity = swap_by_integration(curves, 0, years, rate)
    return 1e4 * (1 - recovery) * protection / annuity


def test_first_passage_matches_the_closed_form():
    found = first_passage(np.array([145, 100, 50]) / 150, np.full(3, 0.4), 0.0207, np.array([4.0]))
    assert found[:, 0] == pytest.approx([0.9769993037, 0.7015353211, 0.2479946657], abs=1e-10)


def test_first_passage_matches_quantlibs_one_touch():
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 3, 2007)
    rates = [ql.YieldTermStructureHandle(ql.FlatForward(today, rate, ql.Actual365Fixed())) for rate in (0.0, 0.06)]
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), 0.25, ql.Actual365Fixed())
    )
    touch = ql.VanillaOption(
        ql.CashOrNothingPayoff(ql.Option.Put, 60, 1), ql.AmericanExercise(today, today + 730, True)
    )
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *rates, volatility)
    touch.setPricingEngine(ql.AnalyticDigitalAmericanEngine(process))
    found = first_passage(np.array([0.6]), np.array([0.25]), 0.06, np.array([2.0]))
    assert found[0, 0] == pytest.approx(touch.NPV() * np.exp(0.12), rel=1e-9)


def test_the_papers_median_trigger_comes_after_5_6_days():
    curves = passage_curves(np.array([145 / 150]), np.array([0.4]), 0.0207, 4.0)
    assert curves.time_of(np.array([0]), np.array([0.5]))[0] * 365.25 == pytest.approx(5.6, abs=0.05)


def test_jarrow_yildirim_matches_the_corrected_formula():
    years = np.array([4.0])
    found = jarrow_yildirim(np.full(2, 0.05), np.array([0.0, 0.5]), years, -0.0207 * years, 0.1, 0.01)
    assert -np.expm1(-found[:, 0]) == pytest.approx([0.1812692469, 0.2146294977], abs=1e-10)


def test_the_time_of_a_probability_inverts_each_names_own_curve():
    curves = HazardCurves(np.array([0.0, 1, 3]), np.array([[0, 0.1, 0.1], [0, 0, 0.4], [0, 5, 20]]))
    names, years = np.array([0, 1, 2, 2]), np.array([0.5, 2.0, 0.25, 1.5])
    assert curves.time_of(names, -np.expm1(-np.array([0.05, 0.2, 1.25, 8.75]))) == pytest.approx(years)


@pytest.mark.parametrize(
    ("spreads", "recovery", "rate"),
    [
        ([10, 25, 45, 70], 0.4, 0.05),
        ([60, 60, 60, 60], 0.4, -0.005),
        ([6000, 4800, 4400, 4200], 0.2, 0.03),
        ([30_000, 29_500, 29_500, 29_500], 0.1, 0.02),
        ([0, 0, 20, 40], 0.4, 0.0),
    ],
    ids=["rising", "negative rates", "distressed", "near default", "riskless at first"],
)
def test_a_bootstrapped_curve_reprices_its_swaps(spreads, recovery, rate):
    curves = bootstrap(spreads, recovery, rate)
    assert [par_spread_bp(curves, years, recovery, rate) for years in TENORS] == pytest.approx(spreads, abs=1e-4)


@given(st.floats(1e-4, 1), st.floats(1e-4, 0.5), st.floats(0, 0.9), st.floats(-0.01, 0.15))
def test_the_bootstrap_recovers_the_hazards_that_made_the_spreads(early, late, recovery, rate):
    tenors, made = np.array([1.0, 2.0]), HazardCurves(np.arange(3.0), np.array([[0, early, early + late]]))
    spreads = np.array([[par_spread_bp(made, years, recovery, rate) / 1e4 for years in tenors]])
    swaps = [Swap.of_years(years, FlatCurve(rate)) for years in tenors]
    found = bootstrap_hazards(["Acme"], swaps, spreads, np.array([recovery]))
    assert found.cumulative == pytest.approx(made.cumulative, rel=1e-6)


@pytest.mark.parametrize("spreads", [[20, 45, 80, 120], [3000, 2400, 2100, 1900]])
def test_default_probabilities_agree_with_quantlib(spreads):
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 3, 2007)
    discount = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.05, ql.Actual365Fixed()))
    terms = (
        0,
        ql.NullCalendar(),
        ql.Quarterly,
        ql.Unadjusted,
        ql.DateGeneration.Forward,
        ql.Actual360(),
        0.4,
        discount,
    )
    swaps = [
        ql.SpreadCdsHelper(s / 1e4, ql.Period(int(t), ql.Years), *terms) for s, t in zip(spreads, TENORS, strict=True)
    ]
    peer = ql.PiecewiseFlatHazardRate(today, swaps, ql.Actual365Fixed())
    peer.enableExtrapolation()
    theirs = [peer.defaultProbability(years * 365.25 / 365) for years in TENORS]
    # QuantLib's quarters follow the calendar, and it puts each default in the middle of one.
    assert bootstrap(spreads).probability(TENORS)[0] == pytest.approx(theirs, rel=5e-3)


@pytest.mark.parametrize(
    ("spreads", "message"),
    [
        ([900, 100, 100, 100], "Acme at 3y: 100 bp .* negative hazard"),
        ([100, 100, 9000, 9000], "Acme at 5y: 9,000 bp is more than even a certain default"),
    ],
)
def test_spreads_that_no_curve_fits_are_refused_by_name_and_tenor(spreads, message):
    with pytest.raises(InputError, match=message):
        bootstrap(spreads)


def test_scaled_hazards_reprice_the_index():
    curves = HazardCurves(np.array([0.0, 5]), np.array([[0, 0.02], [0, 0.9]]))
    notionals, recoveries = np.array([0.7, 0.3]), np.array([0.4, 0.1])
    factor = scale_to_index(curves, notionals, recoveries, Swap.of_years(5.0, FlatCurve(0.04)), 0.025)
    scaled = HazardCurves(curves.times, curves.cumulative * factor)
    protection, annuity = np.array([swap_by_integration(scaled, row, 5, 0.04) for row in (0, 1)]).T
    assert notionals @ ((1 - recoveries) * protection) / (notionals @ annuity) == pytest.approx(0.025, rel=1e-9)
