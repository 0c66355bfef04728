"""Bring a series of prices into the unit in which a contract is quoted."""

import re
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from marketdata.errors import InputError, option
from marketdata.futures.catalogue import catalogue
from marketdata.futures.names import PRICE_FIELDS
from marketdata.futures.specification import Specification
from marketdata.notices import Notice
from marketdata.series import Series
from marketdata.units import tidy_unit

_POUND = 0.45359237  # kilograms
_GALLON = 3.785411784  # litres
_BTU = 1055.05585262  # joules
# Sizes in kilograms, litres and megajoules. A bare ton may be short, long or metric, so it has none.
_MEASURES: dict[str, dict[str, float]] = {
    "mass": {
        "t|mt|(?:metric )?tonne|metric ton": 1000,
        "kg|kilo(?:gram(?:me)?)?": 1,
        "g|gram(?:me)?": 0.001,
        "lb|pound": _POUND,
        "st|short ton": 2000 * _POUND,
        "(?:troy |t ?)?(?:oz|ounce)|ozt": 0.0311034768,
    },
    "volume": {"bbl|barrel": 42 * _GALLON, "gal(?:lon)?": _GALLON, "l|lit(?:re|er)": 1, "m3|cubic met(?:re|er)": 1000},
    "energy": {"mmbtu|million btu": _BTU, "therm": _BTU / 10, "mwh": 3600, "gj": 1000},
    "bushels": {"bu|bushel": 1},
}
_DOLLARS = ("USD", "AUD", "CAD", "HKD", "NZD", "SGD")


class _Money(NamedTuple):
    currencies: tuple[str, ...]  # those that it may mean
    in_cents: bool


_MONEY = {
    r"us ?\$|\$ ?us|us dollars?": _Money(("USD",), in_cents=False),
    r"\$|dollars?": _Money(_DOLLARS, in_cents=False),
    r"€|euros?": _Money(("EUR",), in_cents=False),
    "£": _Money(("GBP",), in_cents=False),
    "¥": _Money(("JPY", "CNY"), in_cents=False),
    "us[cx]|usd? ?(?:cents?|¢)": _Money(("USD",), in_cents=True),
    "c|cts?|¢|cents?": _Money((*_DOLLARS, "EUR"), in_cents=True),
    "gbx|p|pence": _Money(("GBP",), in_cents=True),
}


class _Quantity(NamedTuple):
    measure: str
    size: float


def in_contract_unit(series: Series, spec: Specification, warnings: list[Notice]) -> Series:
    """Convert a series from its stated unit, and add a warning if that changes it. Refuse what cannot be converted."""
    factor = series_factor(series, spec)
    if factor == 1:
        return series
    if factor is None:
        raise InputError(
            f"series '{series.name}' is in {series.unit}, but {spec.name} is quoted in {spec.price_unit}, and there "
            "is no sure way from one to the other. Convert the prices, or if the label is at fault import them with "
            "the right ",
            option("unit"),
            f", such as '{spec.price_unit}'. For another exchange's contract, give terms.commodity "
            "its own size, unit and currency.",
        )
    text = f"Prices in {series.unit} are multiplied by {factor:.10g}, as {spec.name} is quoted in {spec.price_unit}."
    warning = Notice("prices_converted", text, spec.name)
    if warning not in warnings:
        warnings.append(warning)
    return replace(series, unit=spec.price_unit, values=series.values * factor)


def series_factor(series: Series, spec: Specification) -> float | None:
    return price_factor(series.unit, spec) if _states_unit(series) else 1.0


def refuse_unlikely(series: Series, spec: Specification) -> None:
    """With no unit, prices are taken to be in the contract's. Refuse those of a built-in commodity that cannot be."""
    positive = series.values[series.values > 0]
    known = catalogue().get(spec.name.lower())
    if _states_unit(series) or known is None or not len(positive):
        return
    unit = known.keys["unit"]
    factor = price_factor(f"USD/{unit}", spec)
    if not factor:
        return
    lowest, highest = (price * factor for price in known.likely)
    typical = float(np.median(positive))
    if lowest <= typical <= highest:
        return
    if typical < lowest:
        example = f"USD/{unit}"
    elif unit == "lb":
        example = "USD/t"
    else:
        example = f"cents/{unit}"
    raise InputError(
        f"series '{series.name}' has no unit, and at about {typical:g} it is no likely price of {spec.name} in "
        f"{spec.price_unit}. Import it with its unit, as in ",
        option("unit", example),
        ", and it will be converted.",
    )


def _states_unit(series: Series) -> bool:
    """A heading such as `CLN2012 (Settle)` has a field where its unit would be."""
    return series.unit.lower() not in PRICE_FIELDS


def price_factor(unit: str, spec: Specification) -> float | None:
    """Give what a price in this unit is multiplied by to be in the contract's, or None if there is no sure way."""
    words = " ".join(tidy_unit(unit).lower().replace(".", "").split())
    money, *per = re.split(r" ?/ ?| per ", words, maxsplit=1)
    money = money.removeprefix("in ")
    contract_quantity = _quantity(spec.unit)
    is_points = re.fullmatch(r"index|(?:index )?points?|pts", money)
    if is_points and not per and contract_quantity.measure not in _MEASURES:
        return 1.0  # a financial contract

    if money == spec.currency.lower():  # the contract's own currency may be pence
        in_cents = False
    else:
        currencies, in_cents = _money(money)
        if spec.currency.upper() not in currencies:
            return None

    if not per:
        if in_cents == spec.in_cents:
            return 1.0
        # Vendors label prices in cents with the bare currency too, so it cannot be told to mean dollars.
        return 0.01 if in_cents else None
    given_quantity = _quantity(per[0])
    if given_quantity.measure != contract_quantity.measure:
        return None
    return contract_quantity.size / given_quantity.size * 100.0 ** (spec.in_cents - in_cents)


@lru_cache
def _money(text: str) -> _Money:
    """Read a symbol or a word such as `$` or `pence`, or else a code such as `eur` or `eur cents`."""
    for spellings, money in _MONEY.items():
        if re.fullmatch(spellings, text):
            return money
    code, _, rest = text.partition(" ")
    if rest in ("", "cent", "cents"):
        return _Money((code.upper(),), in_cents=bool(rest))
    return _Money((), in_cents=False)


@lru_cache
def _quantity(text: str) -> _Quantity:
    """Read `lb` or `100 lb`. A quantity that is not known is a measure of its own, so it matches only itself."""
    text = text.lower().replace(".", "").strip()
    count, _, rest = text.partition(" ")
    times = 1
    if rest and count.isdecimal() and int(count) > 0:
        times, text = int(count), rest
    for measure, sizes in _MEASURES.items():
        for words, size in sizes.items():
            if re.fullmatch(f"(?:{words})s?", text):
                return _Quantity(measure, times * size)
    return _Quantity(text.removesuffix("s"), times)
