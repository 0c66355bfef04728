"""The time that a table's title, label or cell states, in years."""

import math
import re
from collections.abc import Sequence

_NUMBERS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven", "twelve")
_TIME = r"(\d+(?:[.,]\d+)?|" + "|".join(_NUMBERS) + r")[\s-]*"
_UNIT = r"(y|yrs?|years?|m|mos?|mths?|months?|quarters?|weeks?|days?)"
_TIME_IN_WORDS = re.compile(rf"\b(?!\d{{4}}){_TIME}{_UNIT}\b(?![\s-]*(?:past|overdue|delinq|arrears))")
_TIME_ALONE = re.compile(rf"{_TIME}{_UNIT}?")
_IN_A_YEAR = {"m": 12, "q": 4, "w": 52, "d": 365}

_FREQUENCIES = {
    r"(?:semi|bi)[\s-]*annual(?:ly)?|half[\s-]*year(?:ly)?": 1 / 2,
    r"annual(?:ly)?|yearly|per (?:year|annum)": 1.0,
    r"quarterly|per quarter|quarter[\s-](?:on|to|over)[\s-]quarter": 1 / 4,
    r"monthly|per month|month[\s-](?:on|to|over)[\s-]month": 1 / 12,
    r"weekly|per week": 1 / 52,
    r"daily|per day": 1 / 365,
    r"biennial": 2.0,
}
# `Monthly cohorts` and `updated quarterly` say how a matrix was made, and not how far it looks.
_FREQUENCY = re.compile(
    r"(\b(?:updated|published|sampled|estimated|observed|formed|revised) )?\b(?:"
    + "|".join(f"({words})" for words in _FREQUENCIES)
    + r")\b( (?:static |overlapping |rolling )?(?:cohort|pool|data|observ|sampl|snapshot|update|report|review|stud))?"
)


def years_in_cell(cell: str, unit: str = "") -> float:
    """Read `2`, `6m` or `Quarterly`, or give NaN. A bare number is in months if `unit` is, and otherwise in years."""
    if time := _TIME_ALONE.fullmatch(cell.lower()):
        return _years(time, "m" if unit.lower().startswith("m") else "y")
    return _frequency(cell.lower()) or math.nan


def label_horizon(label: str) -> float | None:
    """Give the horizon of the block that a label starts."""
    time = _TIME_IN_WORDS.search(label.lower())
    return _years(time) if time else _frequency(label.lower())


def title_horizon(titles: Sequence[str]) -> float | None:
    """Give the horizon that a table's titles state, if they do.

    A title may also give the length of the sample, as in `rates over 30 years`. So a plural of a year or more counts
    only where it is the whole title, or where the title says `horizon`.
    """
    titles = [title.lower().replace("_", " ") for title in titles]
    stated = []
    for title in titles:
        for time in _TIME_IN_WORDS.finditer(title):
            may_be_the_sample = time[2].endswith("s") and _years(time) >= 1
            if not may_be_the_sample or time[0] == title or "horizon" in title:
                stated.append(_years(time))
    annualised = any(re.search("annuali[sz]ed", title) for title in titles)
    if 1 in stated or (annualised and max(stated, default=0) < 1):
        return 1.0
    return stated[-1] if stated else _frequency("\n".join(titles))


def _years(time: re.Match[str], unit: str = "") -> float:
    count = _NUMBERS.index(time[1]) + 1 if time[1] in _NUMBERS else float(time[1].replace(",", "."))
    letter = (time[2] or unit)[:1]
    return 1.0 if (count, letter) == (360, "d") else count / _IN_A_YEAR.get(letter, 1)


def _frequency(text: str) -> float | None:
    """Read a word such as `quarterly`. The last counts, since a publication's name comes before its table's."""
    horizon = None
    for match in _FREQUENCY.finditer(text):
        verb, *words, noun = match.groups()
        if not verb and not noun:
            horizon = next(years for years, word in zip(_FREQUENCIES.values(), words, strict=True) if word)
    return horizon
