"""Names for series: easy to type, and the same each time that a publisher's file is imported."""

import re
from pathlib import Path

from marketdata.errors import InputError
from marketdata.readers.layout.words import slug, squeezed

LONGEST_NAME = 100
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
_CONTRACT = re.compile(r"([A-Z]{1,3}[FGHJKMNQUVXZ])(?:19|20)(\d\d)", re.I)


def tidy_name(text: str) -> str:
    """Keep a heading of letters, digits and `_` as it is. Write any other in lower case, with `_` between words."""
    if tenor := _TENOR.fullmatch(text.lower()):
        return "".join(filter(None, tenor.groups())).replace(".", "_")
    if re.fullmatch(r"\w+", text):
        return text[:LONGEST_NAME]
    text = re.sub(r"(?i)(?: +comb)? +(?:comdty|curncy|govt|equity)$", "", text)
    text = re.sub(r"(?<=[A-Za-z])([+-])$", lambda sign: " plus" if sign[1] == "+" else " minus", text)  # as in BBB+
    if len(text) > 60:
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
    return is_field(heading) or bool(_TENOR.fullmatch(heading.lower())) or not re.search(r"[^\W\d_]", heading)


def main_field(headings: list[str]) -> int | None:
    """Give the place of the heading that holds a table's main price."""
    keys = [squeezed(heading) for heading in headings]
    return next((place for field in _MAIN for place, key in enumerate(keys) if re.fullmatch(field, key)), None)


def joined(*parts: str) -> str:
    return "_".join(filter(None, parts))


def checked_name(name: str) -> str:
    """Check a name that a user chose."""
    if not (name := name.strip()) or len(name) > LONGEST_NAME or not name.isprintable():
        raise InputError(f"a series' name must be 1 to {LONGEST_NAME} printable characters, not {name[:120]!r}.")
    return name
