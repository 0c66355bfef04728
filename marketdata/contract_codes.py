"""Contract codes as people write them. Inside, a contract is its delivery month, counted from January 1970."""

import re
from functools import lru_cache
from typing import NamedTuple

from marketdata.dates.days import FIRST_YEAR, LAST_YEAR, Day, months_of
from marketdata.errors import InputError

MONTH_LETTERS = "FGHJKMNQUVXZ"

_LETTER = f"(?P<letter>[{MONTH_LETTERS}])"
_ENDINGS = (rf"{_LETTER}[ _]?(?P<year>\d{{4}}|\d\d?)", rf"(?P<year>\d{{4}}){_LETTER}")
_SPELLINGS = [re.compile(rf"(?P<root>.*?)[ _.-]?{ending}", re.IGNORECASE) for ending in _ENDINGS]
_WORD_AND_YEAR = re.compile(r"(?:(?:^|[\W_])(?:jan|jun|aug|nov)|[a-z]{2}[ _])\d+$", re.IGNORECASE)
_USUAL_YEAR = 2000  # with no date to go by, N50 is 1950 and N49 is 2049
_LATE_MONTHS = 3  # after its delivery month, for which a price is still taken to be that contract's
_CENTURY = 1200  # months
_DECADE = 120
_LONGEST_PLAIN_ROOT = 3  # characters


class Code(NamedTuple):
    root: str  # in capitals; empty where the code names no commodity
    month: int


@lru_cache(maxsize=8192)  # every series' name is read again whenever a market is bound to its data
def find_code(text: str, day: Day | None = None) -> Code | None:
    """Read CLN2012, CLN12, CL2012N, cl_2012n, N12 or 2012N. Give None for any other text.

    A `day` on which the contract traded settles the century. It settles the decade of CLN2, which is not read without.
    """
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text.strip()):
            month = _delivery_month(match["letter"], match["year"], day)
            if FIRST_YEAR <= 1970 + month // 12 <= LAST_YEAR:
                return Code(match["root"].upper(), month)
    return None


def _delivery_month(letter: str, year: str, day: Day | None) -> int:
    """Take a two-digit year to be within 50 years of the day, and a one-digit year to be the next that ends so."""
    month = (int(year) - 1970) * 12 + MONTH_LETTERS.index(letter.upper())
    now = (_USUAL_YEAR - 1970) * 12 if day is None else int(months_of(day))
    if len(year) == 2:
        return _first_from(now - _CENTURY // 2, month, _CENTURY)
    if len(year) == 1 and day is not None:
        return _first_from(now - _LATE_MONTHS, month, _DECADE)
    return month


def is_code(text: str) -> bool:
    """Say whether text can be read as a contract, given a date."""
    return find_code(text, 0) is not None


def is_plain_code(text: str) -> bool:
    """Say whether text is unlikely to be anything but a contract, as `jun2013`, `corn_2013` and `M2` may be."""
    code = find_code(text, 0)
    if code is None or _WORD_AND_YEAR.search(text):
        return False
    last_word_of_root = re.split(r"[\W_]", code.root)[-1]
    month_stands_apart = re.search(r"[\W_].\d+$|\d{4}.$", text)  # as in copper_N12 or copper2012N
    if len(last_word_of_root) > _LONGEST_PLAIN_ROOT and not month_stands_apart:
        return False
    has_whole_year = re.search(r"\d{4}", text) is not None
    return has_whole_year or (text.isupper() and len(text) > 2)


def parse_code(text: str, day: Day | None = None) -> Code:
    """Read a code from a deal, where a year needs two digits or four."""
    code = find_code(text, day)
    if code is None or find_code(text) is None:
        raise InputError(f"'{text}' is not a contract code. Write one such as CLN2012, CLN12 or 2012N.")
    return code


def _first_from(start: int, month: int, cycle: int) -> int:
    return start + (month - start) % cycle


def write_code(root: str, month: int) -> str:
    return f"{root}{MONTH_LETTERS[month % 12]}{1970 + month // 12}"


def month_letters(text: str) -> str:
    """Check a set of delivery months, such as HKNUZ, and put it in calendar order."""
    letters = set(re.sub(r"[\s,]", "", text.upper()))
    if not letters or letters - set(MONTH_LETTERS):
        raise InputError(f"'{text}' is not a list of delivery months. Use the letters {MONTH_LETTERS}.")
    return "".join(letter for letter in MONTH_LETTERS if letter in letters)
