"""Bring a series of prices into the unit in which a contract is quoted."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from marketdata.errors import InputError
from marketdata.futures.catalogue import catalogue
from marketdata.futures.names import PRICE_FIELDS
from marketdata.futures.specification import Specification
from marketdata.series import Series
from marketdata.units import tidy_unit

_POUND, _GALLON, _BTU = 0.45359237, 3.785411784, 1055.05585262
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
# Each spelling of money, with the currencies that it may mean, and whether it is a hundredth of one.
_MONEY: dict[str, tuple[tuple[str, ...], bool]] = {
    r"us ?\$|\$ ?us|us dollars?": (("USD",), False),
    r"\$|dollars?": (_DOLLARS, False),
    r"€|euros?": (("EUR",), False),
    "£": (("GBP",), False),
    "¥": (("JPY", "CNY"), False),
    "us[cx]|usd? ?(?:cents?|¢)": (("USD",), True),
    "c|cts?|¢|cents?": ((*_DOLLARS, "EUR"), True),
    "gbx|p|pence": (("GBP",), True),
}


class _Quantity(NamedTuple):
    measure: str
    size: float


def in_contract_unit(series: Series, spec: Specification, notes: list[str]) -> Series:
    """Convert a series from its stated unit, and add a note if that changes it. Refuse what cannot be converted."""
    if (factor := series_factor(series, spec)) == 1:
        return series
    if factor is None:
        raise InputError(
            f"series '{series.name}' is in {series.unit}, but {spec.name} is quoted in {spec.price_unit}, and there "
            "is no sure way from one to the other. Convert the prices, or if the label is at fault import them with "
            f"the right --unit, such as '{spec.price_unit}'. For another exchange's contract, give terms.commodity "
            "its own size, unit and currency."
        )
    note = f"Prices in {series.unit} are multiplied by {factor:.10g}, as {spec.name} is quoted in {spec.price_unit}."
    notes += [note] * (note not in notes)
    return replace(series, unit=spec.price_unit, values=series.values * factor)


def series_factor(series: Series, spec: Specification) -> float | None:
    return price_factor(series.unit, spec) if _states_unit(series) else 1.0


def refuse_unlikely(series: Series, spec: Specification) -> None:
    """With no unit, prices are taken to be in the contract's. Refuse those of a built-in commodity that cannot be."""
    positive = series.values[series.values > 0]
    if _states_unit(series) or (known := catalogue().get(spec.name.lower())) is None or not len(positive):
        return
    (low, high), unit = known.likely, known.keys["unit"]
    typical, factor = float(np.median(positive)), price_factor(f"USD/{unit}", spec)
    if factor and not low * factor <= typical <= high * factor:
        example = f"USD/{unit}" if typical < low * factor else "USD/t" if unit == "lb" else f"cents/{unit}"
        raise InputError(
            f"series '{series.name}' has no unit, and at about {typical:g} it is no likely price of {spec.name} in "
            f"{spec.price_unit}. Import it with its unit, as in --unit {example}, and it will be converted."
        )


def _states_unit(series: Series) -> bool:
    """A heading such as `CLN2012 (Settle)` has a field where its unit would be."""
    return series.unit.lower() not in PRICE_FIELDS


def price_factor(unit: str, spec: Specification) -> float | None:
    """Give what a price in this unit is multiplied by to be in the contract's, or None if there is no sure way."""
    money, *per = re.split(r" ?/ ?| per ", " ".join(tidy_unit(unit).lower().replace(".", "").split()), maxsplit=1)
    money, own = money.removeprefix("in "), _quantity(spec.unit)
    if not per and re.fullmatch(r"index|(?:index )?points?|pts", money) and own.measure not in _MEASURES:
        return 1.0  # a financial contract
    code, _, cents = money.partition(" ")
    spelt = ((code.upper(),), bool(cents)) if cents in ("", "cent", "cents") else ((), False)
    currencies, in_cents = next((one for words, one in _MONEY.items() if re.fullmatch(words, money)), spelt)
    if spec.currency.upper() not in currencies and money != spec.currency.lower():
        return None
    if money == spec.currency.lower():  # the contract's own currency may be pence
        in_cents = False
    if not per:
        # Vendors label prices in cents with the bare currency too, so it cannot be told to mean dollars.
        return 1.0 if in_cents == spec.in_cents else 0.01 if in_cents else None
    if (given := _quantity(per[0])).measure != own.measure:
        return None
    return own.size / given.size * 100.0 ** (spec.in_cents - in_cents)


def _quantity(text: str) -> _Quantity:
    """A quantity that is not known is a measure of its own, so it matches only itself."""
    count, _, rest = (text := text.lower().replace(".", "").strip()).partition(" ")
    times, text = (int(count), rest) if count.isdecimal() and int(count) and rest else (1, text)
    for measure, sizes in _MEASURES.items():
        for words, size in sizes.items():
            if re.fullmatch(f"(?:{words})s?", text):
                return _Quantity(measure, times * size)
    return _Quantity(text.removesuffix("s"), times)
