"""Names for series: easy to type, and the same each time that a publisher's file is imported."""

import re
from functools import lru_cache
from pathlib import Path

from marketdata.contract_codes import find_code, is_code, is_plain_code
from marketdata.readers.layout.headings import Heading
from marketdata.readers.words import NOT_A_PRICE, PRICE_WORD, slug, squeezed
from marketdata.series import LONGEST_NAME
from marketdata.units import names_a_rate

# Headings that say which figure a column holds, but not of what. The first of these that a table has is its main one.
_MAIN = (
    "(?:px)?settle(?:ment)?(?:price)?",
    "(?:trade)?clos(?:e|ing)(?:price|last)?",
    "(?:px)?last(?:price)?",
    "price",
    "(?:obs)?values?|observation",
    "(?:px)?mid",
    "adjclose",
)
_FIELD = re.compile(
    "|".join(_MAIN) + "|(?:px)?(?:open|high|low|vol(?:ume)?|bid|ask)|(?:prevday)?openint(?:erest)?|oi|change|chg"
)
_TENOR = re.compile(r"(\d+(?:\.\d+)?) ?-?(?:(d)(?:ays?)?|(w)(?:ks?|eeks?)?|(m)(?:os?|ths?|onths?)?|(y)(?:rs?|ears?)?)")
_LONGEST_WHOLE_HEADING = 60  # letters. A longer one is a description, which names its subject before its first comma.
_RANK = re.compile(r"[a-z]{1,4}_?\d\d?", re.I)
_VALUE = re.compile(r"price|settle|close|value|level|quote|fix|futures?|usd|cents")
_CONTRACT = re.compile(r"([A-Z]{1,3}[FGHJKMNQUVXZ])(?:19|20)(\d\d)", re.I)


def tidy_name(text: str) -> str:
    """Keep a heading of letters, digits and `_` as it is. Write any other in lower case, with `_` between words."""
    if tenor := _TENOR.fullmatch(text.lower()):
        return "".join(filter(None, tenor.groups())).replace(".", "_")
    if re.fullmatch(r"\w+", text):
        return text[:LONGEST_NAME]
    text = re.sub(r"(?i)(?: +comb)? +(?:comdty|curncy|govt|equity)$", "", text)
    text = re.sub(r"(?<=[A-Za-z])([+-])$", lambda sign: " plus" if sign[1] == "+" else " minus", text)  # as in BBB+
    if len(text) > _LONGEST_WHOLE_HEADING:
        text = text.partition(",")[0]
    return slug(text)[:LONGEST_NAME].strip("_")


def file_subject(path: Path) -> str:
    """Name a file's series after the file, less any range of years, which changes with each download."""
    return tidy_name(re.sub(r"[-_ ](?:19|20)\d\d[-_](?:19|20)\d\d$", "", path.stem)) or "series"


def symbol_name(symbol: str, path: Path) -> str:
    """Give a contract its four-digit year where the file's name does: CLN12 in CLN2012.csv."""
    contract = _CONTRACT.fullmatch(path.stem)
    return path.stem if contract and symbol.upper() == f"{contract[1]}{contract[2]}".upper() else tidy_name(symbol)


def is_field(heading: str) -> bool:
    return bool(_FIELD.fullmatch(squeezed(heading)))


def needs_subject(heading: str) -> bool:
    """Say whether a heading alone would be no name: a field, a tenor, a number or nothing."""
    return is_field(heading) or is_tenor(heading) or not re.search(r"[^\W\d_]", heading)


def main_field(headings: list[str]) -> int | None:
    """Give the place of the heading that holds a table's main price."""
    keys = [squeezed(heading) for heading in headings]
    return next((place for field in _MAIN for place, key in enumerate(keys) if re.fullmatch(field, key)), None)


def is_tenor(heading: str) -> bool:
    return bool(_TENOR.fullmatch(heading.lower()))


def is_rank(name: str) -> bool:
    return bool(_RANK.fullmatch(name))


def may_take_name(heading: str, subject: str) -> bool:
    """Say whether a column may be called by its subject alone. Only a price takes a contract's name, or a rank's."""
    name = slug(heading)
    if NOT_A_PRICE.search(name):
        return not (is_code(subject) or is_rank(subject))
    priced = not name or PRICE_WORD.search(name) or is_field(heading) or _VALUE.search(name)
    return bool(priced or names_a_rate(name) or not is_plain_code(subject))


def under_prefix(prefix: str, subject: str) -> str:
    """A prefix takes the place of a file's name, but not of a contract's code: H2013 under ZC is ZCH2013."""
    code = find_code(subject, 0) if is_plain_code(subject) else None
    if not code or is_plain_code(prefix):
        return prefix
    if not code.root:
        return prefix + subject
    if code.root == prefix.upper():
        return subject
    # A file of one year's prices, such as tin2020, reads as a code too.
    worded = subject.islower() or subject.istitle() or re.fullmatch(rf"(?i){re.escape(prefix)}\d+", subject)
    return prefix if worded else joined(prefix, subject)


def joined(*parts: str) -> str:
    return "_".join(filter(None, parts))


def alias(text: str) -> str:
    return squeezed(tidy_name(text)) if text.endswith(("+", "-")) else squeezed(text)


@lru_cache(maxsize=1024)
def aliases(heading: Heading) -> frozenset[str]:
    """Give what --column may call a column."""
    names = {heading.subject, heading.name, *heading.cells, tidy_name(heading.name)}
    names |= {re.sub(r"(?i),.*|\s+index$", "", cell) for cell in heading.cells}
    return frozenset(map(alias, filter(None, names)))
