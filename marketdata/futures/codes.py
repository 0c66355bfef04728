"""Contract codes as people write them. Inside, a contract is its delivery month, counted from January 1970."""

import re
from typing import NamedTuple

from marketdata.dates.days import FIRST_YEAR, LAST_YEAR
from marketdata.errors import InputError

MONTH_LETTERS = "FGHJKMNQUVXZ"

_LETTER = f"(?P<letter>[{MONTH_LETTERS}])"
_SPELLINGS = [
    re.compile(rf"(?P<root>.*?)[ _.-]?{ending}", re.IGNORECASE)
    for ending in (rf"{_LETTER}[ _]?(?P<year>\d{{4}}|\d\d)", rf"(?P<year>\d{{4}}){_LETTER}")
]
_CENTURY_TURN = 70  # N69 is 2069 and N70 is 1970


class Code(NamedTuple):
    root: str  # in capitals; empty where the code names no commodity
    month: int


def find_code(text: str) -> Code | None:
    """Read CLN2012, CLN12, CL2012N, cl_2012n, N12 or 2012N. Give None for any other text."""
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text.strip()):
            year = int(match["year"])
            if len(match["year"]) == 2:
                year += 2000 if year < _CENTURY_TURN else 1900
            if FIRST_YEAR <= year <= LAST_YEAR:
                return Code(match["root"].upper(), (year - 1970) * 12 + MONTH_LETTERS.index(match["letter"].upper()))
    return None


def parse_code(text: str) -> Code:
    if (code := find_code(text)) is None:
        raise InputError(f"'{text}' is not a contract code. Write one such as CLN2012, CLN12 or 2012N.")
    return code


def write_code(root: str, month: int) -> str:
    return f"{root}{MONTH_LETTERS[month % 12]}{1970 + month // 12}"


def month_letters(text: str) -> str:
    """Check a set of delivery months, such as HKNUZ, and put it in calendar order."""
    letters = set(re.sub(r"[\s,]", "", text.upper()))
    if not letters or letters - set(MONTH_LETTERS):
        raise InputError(f"'{text}' is not a list of delivery months. Use the letters {MONTH_LETTERS}.")
    return "".join(letter for letter in MONTH_LETTERS if letter in letters)
