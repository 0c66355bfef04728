"""Find the tenor in a vendor's name for a deposit or swap rate, so that `--prefix usd` makes a curve."""

import re

_LETTER_MONTHS = "abcdefghijk"  # Bloomberg's EUSWG is seven months, and EUSA1F a year and six
_SOURCE = r"(?:_(?:index|curncy|cmp[nlt]|bgn[lt]?|icpl|px_last|px_mid|last|mid|close))*"
_SPAN = r"(?P<count>\d{1,3})_?(?P<unit>[dwmy])"
_TICKERS = [
    re.compile(pattern + _SOURCE)
    for pattern in (
        rf"(?P<market>us|eu|ee|bp|jy|sf)[r0]0{_SPAN}",  # Bloomberg's US0003M and EUR003M
        r"(?P<market>[a-z]{2})(?:swap|sw[es]?|s[ao]|osfr)(?P<years>\d\d?)?(?P<letter>[a-k])?",
        rf"(?P<market>us|eu|gb|jp|ch)(?:[drpyf]|ribor){_SPAN}(?:fsr|d|td156n)",  # Refinitiv's and FRED's deposits
        r"(?P<market>us|eu|gb|jp|ch)[drpyf][as][bm]\d[le](?P<years>\d\d?)y",  # Refinitiv's USDSB3L5Y
        r"(?:dgs|dswp)(?:(?P<count>\d\d?)(?P<unit>m)o|(?P<years>\d\d?))",  # FRED's
    )
]
_RATE_WORDS = r"(?:swaps?|irs|ois|[le]ibor|euribor|sofr|sonia|estr|depo(?:sit)?|rate|par|mid|ice|usd|eur|gbp)"
_IN_WORDS = re.compile(
    rf"(?:{_RATE_WORDS}_?)*{_SPAN}(?:ays?|ks?|eeks?|os?|ths?|onths?|rs?|ears?)?(?:_?{_RATE_WORDS})*{_SOURCE}"
)


def curve_tenors(names: list[str]) -> dict[str, str]:
    """Give the tenor of each name that has one, unless the names are of several currencies or share a tenor."""
    tenors, markets = {}, set()
    for name in names:
        matches = (pattern.fullmatch(name.lower()) for pattern in (*_TICKERS, _IN_WORDS))
        if not (match := next(filter(None, matches), None)):
            continue
        parts = {key: text for key, text in match.groupdict().items() if text}
        months = 12 * int(parts.get("years", 0)) + _LETTER_MONTHS.find(parts.get("letter", " ")) + 1
        if "count" in parts:
            tenors[name] = f"{int(parts['count'])}{parts['unit']}"
        elif months:
            tenors[name] = f"{months}m" if months % 12 else f"{months // 12}y"
        spelt = [parts.get("market", ""), *re.findall("(us)d|(eu)r|(gb)p", name.lower())[:1]]
        markets |= {{"bp": "gb", "ee": "eu"}.get(word, word) for word in map("".join, spelt) if word}
    return tenors if len(markets) < 2 and len(set(tenors.values())) == len(tenors) else {}
