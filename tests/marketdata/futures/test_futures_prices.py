"""A price's unit, and its contract's year."""

import pandas as pd
import pytest

import backtest
from tests.invented_futures import deal

POUNDS_A_TONNE = 1000 / 0.45359237


def prices(heading, values, first="2012-01-03"):
    return pd.DataFrame({heading: values}, pd.bdate_range(first, periods=len(values)))


def gain(commodity, contract, data, issue="2012-01-03"):
    held = deal("future", commodity=commodity, contract=contract)
    return backtest.run(held, data, issue=issue).nav["nav"].iloc[-1]


@pytest.mark.parametrize(
    ("commodity", "heading", "values", "dollars"),
    [
        ("copper", "HGN2012 (USD/t)", [7000, 7200], 200 * 25_000 / POUNDS_A_TONNE),
        ("copper", "HGN2012 (US$ per metric ton)", [7000, 7200], 200 * 25_000 / POUNDS_A_TONNE),
        ("copper", "HGN2012 ($/lb)", [3.0, 3.2], 0.2 * 25_000),
        ("copper", "HGN2012 (USd/lb.)", [300, 320], 0.2 * 25_000),
        ("copper", "HGN2012 (USX)", [300, 320], 0.2 * 25_000),
        ("copper", "HGN2012 (Settle)", [300, 320], 0.2 * 25_000),
        ("corn", "ZCN2012 (Dollars per Bushel)", [6.0, 6.5], 0.5 * 5000),
        ("wti", "CLN2012 (cents/gal)", [200, 210], 0.1 * 42 * 1000),
        ("wti", "CLN2012 (USD)", [90, 91], 1000),
        ({"name": "copper", "in_cents": False}, "HGN2012 (USD/kg)", [7.0, 7.2], 200 * 25_000 / POUNDS_A_TONNE),
    ],
)
def test_prices_are_converted_to_the_contracts_unit(commodity, heading, values, dollars):
    assert gain(commodity, "2012N", prices(heading, values)) == pytest.approx(dollars)


@pytest.mark.parametrize("unit", ["EUR/t", "£/lb", "CNY/t", "USD/bbl", "USD/ton", "USD", "lots", "Volume", "%"])
def test_a_unit_with_no_sure_conversion_is_refused(unit):
    with pytest.raises(backtest.InputError, match="but copper is quoted in USD cents/lb"):
        gain("copper", "2012N", prices(f"HGN2012 ({unit})", [300, 320]))


@pytest.mark.parametrize(
    ("commodity", "name", "price", "advice"),
    [("copper", "HGN12", 3.1, "USD/lb"), ("copper", "HGN12", 7000, "USD/t"), ("corn", "ZCN12", 6.1, "USD/bu")],
)
def test_an_unlikely_price_with_no_unit_is_refused(commodity, name, price, advice):
    with pytest.raises(backtest.InputError, match=f'`unit="{advice}"`'):
        gain(commodity, "2012N", prices(name, [price, price]))


@pytest.mark.parametrize(
    ("name", "contract", "day"),
    [
        ("ZCN65", "ZCN65", "1965-03-01"),
        ("ZCN65", "1965N", "1965-03-01"),
        ("ZCN38", "N38", "1938-03-01"),
        ("ZCN5", "2015N", "2015-03-02"),
        ("ZCN1", "2021N", "2019-03-01"),
    ],
)
def test_a_short_year_is_settled_by_the_prices_dates(name, contract, day):
    assert gain("corn", contract, prices(name, [120, 123], day), day) == 3 * 50


def test_a_one_digit_code_comes_round_again_after_ten_years():
    data = pd.concat([prices("CLN2", [20, 21], "2002-01-03"), prices("CLN2", [90, 93])])
    assert gain("wti", "2012N", data) == 3000
    assert backtest.price(deal("future", contract="2002N"), data, as_of="2002-01-04").legs["price"][0] == 21


def test_a_name_such_as_m2_is_not_taken_for_a_contract():
    with pytest.raises(backtest.InputError, match="no wti prices"):
        gain("wti", "2012M", prices("M2", [90, 91]))
