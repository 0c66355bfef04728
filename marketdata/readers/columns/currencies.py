"""A column of currencies, which gives prices their unit or completes it."""

import re

from marketdata.contract_codes import is_plain_code
from marketdata.readers.columns.naming import is_rank
from marketdata.readers.words import NOT_A_PRICE, PRICE_WORD, slug
from marketdata.units import PRICE_POINTS, RATE_UNITS, is_price_unit, names_a_rate, same_unit

CURRENCY_HEADING = re.compile(r"(?:price|quote|settle(?:ment)?|trading)?(?:currency|ccy|curr?|crncy)(?:code)?")


def is_money(name: str, heading: str) -> bool:
    """Say whether a series is a price. Beside a spread or a volume, a currency only says which market it is of."""
    if NOT_A_PRICE.search(slug(heading)) or NOT_A_PRICE.search(slug(name)) or names_a_rate(name):
        return False
    return bool(PRICE_WORD.search(slug(heading))) or is_plain_code(name) or is_rank(name)


def in_currency(unit: str, currency: str) -> str | None:
    """Join the two, so that `bbl` in EUR is `EUR/bbl`. Give None where the unit is in another currency."""
    if not currency or unit in RATE_UNITS or unit.lower() in (*PRICE_POINTS, "index"):
        return unit
    if not unit or PRICE_WORD.fullmatch(slug(unit)):
        return currency
    if not is_price_unit(unit) and not re.search(r"\w(?: ?/| per )", unit):
        return f"{currency}/{re.sub(r'(?i)^(?:per |/)', '', unit)}"
    money = re.split(r" ?/| per ", unit)[0]
    per = unit[len(money) :]
    american = currency.upper().startswith("US") or currency == "$"
    if re.fullmatch(r"(?i)c|cts?|¢|cents?", money):
        return unit if american else f"{currency} cents{per}"
    if re.fullmatch(r"(?i)\$|dollars?", money) and currency.upper().endswith("D"):
        return unit if american else currency + per
    # A currency's first two letters are its country, which its cents or pence share.
    return unit if same_unit(money, currency) or slug(money.replace(".", ""))[:2] == currency[:2].lower() else None
