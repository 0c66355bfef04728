"""How units are spelt, and the size of each unit of a rate. These read what is stated, and guess nothing."""

import re

RATE_UNITS = {"fraction": 1.0, "%": 1e-2, "bp": 1e-4}
PRICE_POINTS = ("price", "points", "point", "pts")  # the units of a price whose par is 100

_YEARLY = r"(?: (?:per|a) (?:year|annum)| ?p\.? ?a\.?)?"
_SPELLINGS = {
    "%": re.compile(r"(?:in )?(?:%|per ?cent(?:age)?(?: points?)?|pct|pcpa|prozent)" + _YEARLY),
    "bp": re.compile(r"(?:in )?(?:bps?|basis ?points?)" + _YEARLY),
    "fraction": re.compile(r"(?:as an? )?(?:fraction|decimal)s?"),
}
_CODES = "usd|eur|gbp|jpy|chf|cad|aud|nzd|cny|inr|brl|zar|sek|nok|dkk|hkd|sgd|mxn|krw|rub|usc|usx|gbx"
_MONEY = rf"(?:(?:us ?)?[$€£¥¢]|\b(?:u\.?s\.? )?(?:dollars?|cents?)\b|\b(?:{_CODES}|euros?)\b)"
_PRICE = rf"{_MONEY}(?: ?/ ?| per )[^\W_][\w ]*"
_AMOUNT = r"index(?: points)?|points?|pts|(?:index,? )?\d{4} ?= ?100|contracts|lots|tonnes|tons|years|months|days"
_SCALE = r"(?:thousands?|millions?|billions?|mn|mm|bn|m|k|'?000s?)"
_UNIT = re.compile(rf"(?:in )?(?:{_PRICE}|{_MONEY}(?: ?{_SCALE})?|{_SCALE} (?:of )?{_MONEY}|{_AMOUNT}|c/\w+)", re.I)
_IN_WORDS = re.compile(rf"{_PRICE}|(?<=, )(?:{_CODES})$", re.I)
_RATE_IN_WORDS = re.compile(r"(?:\bin |[(\[]|, )(%|per ?cent|bps?|basis points)(?: per (?:year|annum))?(?:[)\],.;]|$)")
# What else stands in brackets after a name: a tenor, a fixing, a side, a vendor's field, a footnote.
_QUALIFIER = re.compile(r"[A-Z]|\d+|(?i:\d+ ?(?:[dwmy]|mo|yr|months?|years?)|[ap]m|bid|ask|mid|close|last|spot|cash)")
_RATE_NAME = re.compile(
    r"spread|yield|swap|[le]ibor|euribor|sofr|eonia|sonia|itraxx|(?:^|_)(?:rates?|oas|cd[sx]|baml\w+)(?:_|$)"
    r"|_\d+y$",
    re.I,
)
_SAME = {"$": "usd", "us$": "usd", "dollars": "usd", "us dollars": "usd", "€": "eur", "£": "gbp", "us cents": "cents"}
_SAME |= dict.fromkeys(("usc", "usx", "usd cents", "c", "¢"), "cents")
_SAME |= dict.fromkeys(("mt", "tonne", "metric ton", "metric tonne"), "t") | {"barrel": "bbl", "bushel": "bu"}
_SAME |= dict.fromkeys(("troy oz", "troy ounce", "toz"), "oz") | {"pound": "lb", "gallon": "gal", "kilogram": "kg"}


def tidy_unit(unit: str) -> str:
    """Give the standard spelling of a rate's unit. Any other unit stays as written; unknown is empty."""
    # Bloomberg tells cents from dollars, and pence from pounds, by letter case alone.
    unit = re.sub(r"\bGBp\b", "GBX", re.sub(r"\bUSd\b", "USc", unit))
    words = " ".join(re.sub(r"[:_]", " ", unit.lower()).split())
    return next((name for name, spelling in _SPELLINGS.items() if spelling.fullmatch(words)), unit.strip())


def is_unit(text: str) -> bool:
    """Say whether text, taken alone, is plainly a unit."""
    return tidy_unit(text) in RATE_UNITS or bool(_UNIT.fullmatch(text.strip()))


def is_price_unit(unit: str) -> bool:
    return bool(re.search(_MONEY, unit, re.I)) or unit.startswith("c/")


def names_a_rate(name: str) -> bool:
    """Say whether a name suggests a rate or a spread. That is a reason to ask for its unit, and no more."""
    return bool(_RATE_NAME.search(name)) and not re.search(r"exchange|fx|return|calendar|crack", name, re.I)


def same_unit(first: str, second: str) -> bool:
    """Compare two units, so that `$/mt` is `USD/t`."""

    def parts(unit: str) -> list[str]:
        return [_SAME.get(part.strip(), part.strip()) for part in re.split(r"/| per ", tidy_unit(unit).lower())]

    return parts(first) == parts(second)


def split_unit(heading: str) -> tuple[str, str]:
    """Split a heading such as `oas_a (bp)`, `Yield in %` or `Price, USD/t` into its name and its unit."""
    heading = heading.strip()
    if match := re.fullmatch(r"(.+?) ?[(\[]([^()\[\]]*)[)\]]", heading):
        name = match[1].strip()
        if is_unit(match[2]) or "/" in match[2] or (" " not in name and not _QUALIFIER.fullmatch(match[2])):
            return name, tidy_unit(match[2])
    match = re.fullmatch(r"(.+?)(?:,? in |, )([^,]+)", heading, re.I) or re.fullmatch(r"(.*[^\d ]) (\S+)", heading)
    if match and (tidy_unit(match[2]) in RATE_UNITS or re.fullmatch(_PRICE, match[2], re.I)):
        return match[1].strip(), tidy_unit(match[2])
    return heading, ""


def unit_in_words(text: str) -> str:
    """Find the unit that a title or a description states, as in `Zinc, high grade, US$ per metric ton`."""
    if match := _RATE_IN_WORDS.search(text.lower()):
        return tidy_unit(match[1])
    if re.search(r"\b\d{4} ?= ?100\b", text):
        return "index"
    match = _IN_WORDS.search(text)
    return " ".join(match[0].split()) if match else ""
