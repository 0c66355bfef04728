"""Find the tenor in a vendor's name for a deposit or swap rate, so that `--prefix usd` makes a curve."""

import re

from marketdata.readers.words import slug

_LETTER_MONTHS = "abcdefghijk"  # Bloomberg's EUSWG is seven months, and EUSA1F a year and six
_SOURCE = r"(?:_(?:index|curncy|cmp[nlt]|bgn[lt]?|icpl|px_last|px_mid|last|mid|close))*"
_SPAN = r"(?P<count>\d{1,3})_?(?P<unit>[dwmy])"
_SAME_MARKET = {"bp": "gb", "ee": "eu", "jy": "jp", "sf": "ch"}
_SWAP = r"(?:swap|sw[es]?|s[ao]|osfr|snt)"
_TICKERS = [
    re.compile(pattern + _SOURCE)
    for pattern in (
        rf"(?P<market>us|eu|ee|bp|jy|sf)[r0]0{_SPAN}",  # Bloomberg's US0003M and EUR003M
        rf"(?P<market>[a-z]{{2}}){_SWAP}(?P<years>\d\d?)?(?P<letter>[a-k])?",
        rf"(?P<market>[a-z]{{2}}){_SWAP}(?P<weeks>[1-3])z",
        rf"(?P<market>us|eu|gb|jp|ch)[drpyf](?:srois|est|ois)?{_SPAN}(?:ois)?",  # Refinitiv's USDSROIS5Y and GBP5YOIS
        r"(?P<overnight>o_?n|overnight|sofr(?:rate)?|estr(?:on)?|eonia|sonia|sonio_n|tonar?|mutkcalm|saron|srfxon3)",
        rf"(?P<market>us|eu|gb|jp|ch)(?:[drpyf]|ribor){_SPAN}(?:fsr|d|td156n)",  # Refinitiv's and FRED's deposits
        r"(?P<market>us|eu|gb|jp|ch)[drpyf][as][bm]\d[le](?P<years>\d\d?)y",  # Refinitiv's USDSB3L5Y
        r"(?:dgs|dswp)(?:(?P<count>\d\d?)(?P<unit>m)o|(?P<years>\d\d?))",  # FRED's
    )
]
_RATE_WORDS = (
    r"(?:swaps?|irs|ois|[le]ibor|euribor|sofr|sonia|estr|tonar?|saron|depo(?:sit)?|rate|par|mid|ice"
    r"|usd|eur|gbp|jpy|chf)"
)
_IN_WORDS = re.compile(
    rf"(?:{_RATE_WORDS}_?)*{_SPAN}(?:ays?|ks?|eeks?|os?|ths?|onths?|rs?|ears?)?(?:_?{_RATE_WORDS})*{_SOURCE}"
)


def tenor_of(label: str) -> str:
    """Give the tenor that a label or a ticker stands for, or nothing."""
    if fraction := re.fullmatch(r"(\d+\.\d+) ?y(?:rs?|ears?)?", label.strip().lower()):
        months = 12 * float(fraction[1])
        return f"{months:g}m" if months.is_integer() else ""
    return _tenor(_parts(slug(label)))


def curve_tenors(names: list[str], overnight: bool = True) -> dict[str, str]:
    """Give the tenor of each name that has one, unless the names are of several currencies or share a tenor.

    The fixing of an overnight index counts only for an `overnight` curve.
    """
    tenors, markets = {}, set()
    for name in names:
        parts = _parts(name.lower())
        if not parts or ("overnight" in parts and not overnight):
            continue
        if tenor := _tenor(parts):
            tenors[name] = tenor
        if market := parts.get("market"):
            markets.add(_SAME_MARKET.get(market, market))
        if currency := re.search("usd|eur|gbp", name.lower()):
            markets.add(currency[0][:2])
    return tenors if len(markets) < 2 and len(set(tenors.values())) == len(tenors) else {}


def _parts(name: str) -> dict[str, str]:
    match = next(filter(None, (pattern.fullmatch(name) for pattern in (*_TICKERS, _IN_WORDS))), None)
    return {key: text for key, text in match.groupdict().items() if text} if match else {}


def _tenor(parts: dict[str, str]) -> str:
    if "overnight" in parts:
        return "1d"
    if "weeks" in parts:
        return f"{parts['weeks']}w"
    if "count" in parts:
        return f"{int(parts['count'])}{parts['unit']}"
    years = int(parts.get("years", 0))
    if "letter" in parts:
        return f"{12 * years + _LETTER_MONTHS.index(parts['letter']) + 1}m"
    return f"{years}y" if years else ""
