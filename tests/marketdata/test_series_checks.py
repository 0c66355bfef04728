"""Each fault is planted in an invented series, and must be the only finding."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import backtest
from marketdata.checks import as_warnings, check, is_implausible_rate
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, as_days
from marketdata.errors import InputError, worded
from marketdata.lineage import Lineage
from marketdata.notices import Prominence, Severity
from marketdata.revisions import check_same_subject
from marketdata.series import Series

DAYS = as_days(pd.bdate_range("2010-01-04", periods=500).to_numpy())


def walk(seed=0, level=50.0, unit="USD/t", name="tin", digits=2):
    steps = 0.012 * np.random.default_rng(seed).standard_t(5, len(DAYS))
    return Series(name, unit, DAYS, (level * np.exp(steps.cumsum())).round(digits), "daily")


def changed(series, places, to):
    values = series.values.copy()
    values[places] = to(values[places])
    return replace(series, values=values)


def found(series):
    return [(one.kind, *DAYS.searchsorted([one.first, one.last]).tolist()) for one in check(series)]


def test_sound_prices_with_fat_tails_have_no_findings():
    assert [seed for seed in range(100) if check(walk(seed))] == []


@pytest.mark.parametrize(
    ("places", "to", "expected"),
    [
        ([200], lambda v: v * 10, [("spike", 200, 200)]),
        ([200], lambda v: v * 0.7, [("spike", 200, 200)]),
        ([200, 201, 202], lambda v: v * 2, [("spike", 200, 202)]),
        ([0], lambda v: v * 20, [("spike", 0, 0)]),
        ([499], lambda v: v * 20, [("spike", 499, 499)]),
        ([200], lambda v: 0, [("spike", 200, 200), ("non_positive", 200, 200)]),
        (slice(200, 210), lambda v: v[0], [("frozen", 200, 209)]),
        (slice(200, 203), lambda v: v[0], []),
        (slice(300, None), lambda v: v * 100, [("unit_jump", 300, 300)]),
        (slice(300, 320), lambda v: v / 100, [("unit_jump", 300, 300), ("unit_jump", 320, 320)]),
        (slice(300, None), lambda v: v * 0.6, []),
    ],
)
def test_a_planted_fault_is_found_at_its_dates(places, to, expected):
    assert found(changed(walk(), places, to)) == expected


def test_two_spikes_close_together_are_both_found():
    assert found(changed(walk(), [200, 204, 208], lambda v: v * 3)) == [("spike", n, n) for n in (200, 204, 208)]


def test_a_gap_is_longer_than_a_holiday():
    def without(count):
        kept = np.delete(np.arange(500), range(101, 101 + count))
        return replace(walk(), days=DAYS[kept], values=walk().values[kept])

    assert found(without(3)) == []
    assert found(without(8)) == [("gap", 101, 108)]


def test_a_rate_may_be_negative_and_a_volume_may_leap():
    rate = walk(unit="%", name="eur_3m", level=1, digits=4)
    assert found(replace(rate, values=rate.values - 1)) == []
    assert found(changed(walk(unit="", name="tin_volume"), [200], lambda v: 0)) == []


@pytest.mark.parametrize(
    ("series", "words"),
    [
        (walk(unit="", name="cdx_ig"), "has no unit"),
        (walk(unit="%", name="cdx_ig"), "Check its unit"),
        (walk(unit="bp", name="oas", level=1.5, digits=4), "very low"),
        (walk(unit="%", name="libor", level=0.03, digits=6), "very low"),
        (walk(unit="$/kg", name="sugar", level=0.2), "is rounded to 0.01"),
    ],
)
def test_doubtful_units_and_coarse_prices(series, words):
    assert words in check(series)[0].detail


def test_a_rate_needs_a_plausible_unit_when_it_is_used():
    def rate(value, unit):
        return Series("r", unit, DAYS[:1], np.array([value]), "daily").fractions().tolist()

    assert rate(5.25, "%") == pytest.approx([0.0525])
    assert rate(15_000, "bp") == pytest.approx([1.5])
    for unit, words in [("", "has no unit"), ("USD/t", "is in 'USD/t'"), ("fraction", "implausible rate of 525%")]:
        with pytest.raises(InputError, match=words):
            rate(5.25, unit)


def test_only_findings_in_the_series_read_and_the_days_used_are_repeated():
    spiked = changed(walk(), [200], lambda v: v * 10)
    data = MarketData.of([spiked, replace(spiked, name="unread")])
    data["tin"]
    assert [(found.code, found.subject) for found in data.warnings(DAYS[150], DAYS[250])] == [("spike", "tin")]
    assert data.warnings(DAYS[0], DAYS[199]) == data.warnings(DAYS[201], NEVER) == []


def test_as_of_a_date_a_price_that_has_only_begun_to_freeze_is_not_known_to_be_frozen():
    data = MarketData.of([changed(walk(), slice(200, 210), lambda v: v[0])])
    data["tin"]
    assert len(data.warnings(DAYS[0], DAYS[209])) == 1
    assert data.warnings(DAYS[0], DAYS[201]) == []


def test_a_simulation_repeats_findings_only_from_the_history_that_its_model_reads():
    data = [changed(walk(name="sample_wti"), [100], lambda v: v * 10)]
    data.append(changed(walk(name="usd_3m", unit="%", level=3), [300], lambda v: v * 10))

    def warned(**model):
        deal = backtest.load_deal("cco-oil-sample", {"market.curve": "usd"} | model)
        found = backtest.simulate(deal, data, paths=10).warnings
        return [text.split("'")[1] for text in found if "spikes" in text]

    assert warned() == ["sample_wti"]
    assert warned(window="1y") == []


def test_a_calibration_with_no_date_repeats_the_findings_in_its_window():
    data = [changed(walk(name="sample_wti"), [450], lambda v: v * 10)]
    found = backtest.calibrate(backtest.load_deal("cco-oil-sample", {"window": "1y"}), data).warnings
    assert any("'sample_wti' spikes" in text for text in found)


def test_many_findings_make_few_warnings():
    series = [changed(walk(name=f"m{number}"), [100, 200], lambda v: v * 10) for number in range(6)]
    first, _, rest = as_warnings(one for each in series for one in check(each))
    assert first.text.endswith("(and 1 more like it).")
    assert rest.text.startswith("4 more series have spikes: 'm2', 'm3', 'm4', 'm5'.")


def zigzag(level=100.0, step=0.013, count=60):
    """Every move has the same size."""
    return level + step * (np.arange(count) % 2)


def with_values(values, start, *planted):
    return np.concatenate([values[:start], planted, values[start + len(planted) :]])


def sticky(run):
    """A rate that moves every day, but for one run of equal values."""
    return with_values(zigzag(3, count=300), 150, *[3.005] * run)


FLAT = zigzag()
# The kind of finding, the unit, values that just have the finding, and values that just lack it.
THRESHOLDS = {
    "five values are frozen": ("frozen", "", with_values(FLAT, 20, *[100.1] * 5), with_values(FLAT, 20, *[100.1] * 4)),
    # With 16 moves around it, four repeats have a chance of 18 ** -4, just under 1e-5; with 15, of 17 ** -4.
    "a chance of 1e-5": ("frozen", "", [*FLAT[:16], *[100.1] * 5], [*FLAT[:15], *[100.1] * 5]),
    # Among 250 moves, five repeats have a chance of 252 ** -5, just under 1e-12.
    "a rate's chance of 1e-12": ("frozen", "%", sticky(6), sticky(5)),
    "three values": ("spike", "", with_values(FLAT, 20, 200, 201, 202), with_values(FLAT, 20, 200, 201, 202, 203)),
    "a leap of 15%": ("spike", "", with_values(FLAT, 21, 115.1), with_values(FLAT, 21, 114.9)),
    "a leap of 25 bp": ("spike", "%", with_values(zigzag(1), 21, 1.26), with_values(zigzag(1), 21, 1.24)),
    "ten usual moves": ("spike", "", with_values(zigzag(step=3), 21, 131), with_values(zigzag(step=3), 21, 129)),
    "back to a third": ("spike", "", [*FLAT[:21], 200, *FLAT + 24], [*FLAT[:21], 200, *FLAT + 26]),
    "five values can spike": ("spike", "", [100, 101, 100, 101, 900], [100, 101, 100, 900]),
    "a step of eight times": ("unit_jump", "", [*FLAT, *FLAT * 8.01], [*FLAT, *FLAT * 7.99]),
    "steady on both sides": ("unit_jump", "", [*FLAT, 1000, 2490], [*FLAT, 1000, 2510]),
    "steady for five values": ("unit_jump", "", [*FLAT, *[1000] * 5, 3000], [*FLAT, *[1000] * 4, 3000]),
    "typically over 25%": ("unit", "%", zigzag(25.1), zigzag(24.9)),
    "never 10 bp": ("unit", "bp", zigzag(9.9), zigzag(10)),
    "never 0.1%": ("unit", "%", zigzag(0.08), zigzag(0.09)),
    "under a tenth": ("non_positive", "", with_values(FLAT, 9, *[-1] * 5), with_values(FLAT, 9, *[-1] * 6)),
    "a step of 2%": ("rounding", "USD/t", zigzag(4.9, 0.1), zigzag(5, 0.1)),
    "24 round values": ("rounding", "USD/t", zigzag(1, 0.1, 24), zigzag(1, 0.1, 23)),
}


@pytest.mark.parametrize(("kind", "unit", "having", "lacking"), THRESHOLDS.values(), ids=THRESHOLDS)
def test_each_check_turns_at_its_threshold(kind, unit, having, lacking):
    def kinds(values):
        series = Series("x", unit, DAYS[: len(values)], np.array(values, dtype=float), "daily")
        return [finding.kind for finding in check(series)]

    assert kind in kinds(having)
    assert kind not in kinds(lacking)


def test_a_rate_over_100_percent_has_the_wrong_unit_only_if_a_tenth_of_its_values_are_high():
    def rate(high):
        return Series("x", "%", DAYS[:21], with_values(zigzag(5, count=21), 0, *[500] * high), "daily")

    assert is_implausible_rate(rate(3))  # the 90th percentile of 21 values is the third highest
    assert not is_implausible_rate(rate(2))


def test_a_finding_that_may_be_the_whole_cause_of_a_result_is_serious_and_a_frozen_price_is_put_aside():
    faults = [([100], lambda v: 0), (slice(200, 210), lambda v: v[0]), (slice(300, None), lambda v: v * 100)]
    series = walk()
    for places, to in faults:
        series = changed(series, places, to)
    assert [(warning.code, warning.severity, warning.prominence) for warning in as_warnings(check(series))] == [
        ("unit_jump", Severity.SERIOUS, Prominence.USUAL),
        ("spike", Severity.SERIOUS, Prominence.USUAL),
        ("non_positive_price", Severity.SERIOUS, Prominence.USUAL),
        ("frozen_values", Severity.CAUTION, Prominence.ASIDE),
    ]


def test_another_series_is_suspected_from_nine_in_ten_of_eight_values_and_stopped_above_two_percent():
    def verdict(shared, changes, factor):
        old = Series("x", "", DAYS[:60], FLAT, "daily", lineage=Lineage(sources=("a.csv",)))
        values = np.where(np.arange(shared) < changes, factor, 1) * FLAT[:shared]
        try:
            return len(check_same_subject(old, Series("x", "", DAYS[:shared], values, "daily"), named=False))
        except InputError:
            return "stopped"

    assert (verdict(8, 8, 1.01), verdict(7, 7, 1.01)) == (1, 0)
    assert (verdict(20, 18, 1.01), verdict(20, 17, 1.01)) == (1, 0)
    assert (verdict(8, 8, 1.021), verdict(8, 8, 1.019)) == ("stopped", 1)


def test_advice_on_a_missing_series_names_commands_or_pythons_arguments():
    with pytest.raises(InputError) as caught:
        MarketData.of([])["corn"]
    assert "'tranchelab data fetch worldbank maize --as corn'" in worded(caught.value)
    assert "Give it in `data`" in worded(caught.value, in_python=True)
    assert "tranchelab" not in worded(caught.value, in_python=True)
