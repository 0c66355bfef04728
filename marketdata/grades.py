"""Bond ratings as the agencies spell them, matched to the ratings of a transition matrix or a scale.

A mark, such as `(sf)` or a watch, does not count. Of a split rating, such as `B+/B2`, the lowest counts.
"""

import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from marketdata.errors import InputError, unknown

DEFAULT = "D"

_DEFAULTS = {"d", "dd", "ddd", "sd", "rd", "ld", "def", "default", "defaulted", "defaults"}
_WITHDRAWN = {"nr", "n.r.", "wr", "wd", "withdrawn", "notrated", "unrated", "na", "n.a.", "-", "--"}
_LETTERS = ("aaa", "aa", "a", "bbb", "bb", "b", "ccc", "cc", "c")
_SAME = {"baa": "bbb", "ba": "bb", "caa": "ccc", "ca": "cc"}
_NOTCHES = dict.fromkeys(("+", "1", "high", "h"), -1) | {"": 0, "2": 0} | dict.fromkeys(("-", "3", "low", "l"), 1)
_FORM = re.compile(r"([a-c]{1,3})\(?([-+123hl]|high|low)?\)?")
_LOWEST_GRADES = re.compile(r"(ccc|caa|ca)(?:[/_-]|to)c{1,2}")  # one row of a published matrix, and not a split
_SHORT_TERM = re.compile(r"a-[123]\+?|(?:p|prime)-?[123]|np|notprime|f-?[123]\+?|r-[1-5](?:\(\w+\))?|k[123]\+?")
_OUTLOOK = r"(?:(?:credit)?watch|outlook|cw)?(?:neg(?:ative)?|pos(?:itive)?|dev(?:eloping)?|sta(?:ble)?|evolving)"
# Structured, unsolicited, provisional, expected, from public information, hybrid, on watch, and the outlook.
_MARK = rf"sf|u|pi|e|exp|prelim|hyb|cr|-pd|\*[-+]?|[↑↓]|rw[npe]|cw[npd]|{_OUTLOOK}(?:outlook|watch)?"
_MARKED = re.compile(rf"(?:\(p\))?(.*?)(?:[,;.]?(?:{_MARK}|\((?:{_MARK}|p)\)))*\.?")
_LONGEST = 60
_MOODYS = re.compile(r"[a-c]+[123]|baa|ba|caa|ca")

# The agencies' rating factors for AAA to CCC−, from public transcriptions of their CLO criteria.
_MOODYS_FACTORS = (1, 10, 20, 40, 70, 120, 180, 260, 360, 610, 940, 1350, 1766, 2220, 2720, 3490, 4770, 6500, 8070)
_SP_FACTORS = (
    *(13.51, 26.75, 46.36, 63.9, 99.5, 146.35, 199.83, 271.01, 361.17, 540.42),
    *(784.92, 1233.63, 1565.44, 1982, 2859.5, 3610.11, 4641.4, 5293, 5751.1),
)
_LOWEST_FACTOR = 10_000.0
_CCC = _LETTERS.index("ccc")


class Rank(NamedTuple):
    """An agency rating in no agency's notation. Ranks sort best first."""

    grade: int  # 0 for AAA, 1 for AA, and so on
    notch: int  # −1 for a plus, and 1 for a minus


def _plain(text: str) -> str:
    return "".join(text.casefold().replace("−", "-").replace("–", "-").split())


@lru_cache(maxsize=4096)
def _parts(text: str) -> tuple[str, ...]:
    """Give each long-term rating in a text, without its marks."""
    plain = _plain(text).replace("n/a", "na")
    if lowest := _LOWEST_GRADES.fullmatch(plain):
        return (lowest[1],)
    if len(plain) > _LONGEST:
        return (plain,)
    parts = [
        part if part in _WITHDRAWN or _SHORT_TERM.fullmatch(part) else _MARKED.fullmatch(part)[1]  # type: ignore[index]
        for part in re.split(r"[/|]", plain)
    ]
    return tuple(part for part in parts if part and not _SHORT_TERM.fullmatch(part))


def _rank(part: str) -> Rank | None:
    match = _FORM.fullmatch(part)
    if not match:
        return None
    grade = _SAME.get(match[1], match[1])
    if grade not in _LETTERS:
        return None
    return Rank(_LETTERS.index(grade), _NOTCHES[match[2] or ""])


def is_default(text: str) -> bool:
    parts = _parts(text)
    return bool(_DEFAULTS & {*parts}) and all(part in _DEFAULTS | _WITHDRAWN or _rank(part) for part in parts)


def is_withdrawn(text: str) -> bool:
    parts = _parts(text)
    return bool(parts) and set(parts) <= _WITHDRAWN


def is_short_term(text: str) -> bool:
    """Say whether a rating is plainly on a scale for short-term debt, as A-1 and P-2 are."""
    return not _parts(text) and bool(_SHORT_TERM.match(_plain(text)))


def is_split(text: str) -> bool:
    """Say whether a text holds ratings that differ."""
    return len({_rank(part) for part in _parts(text) if part not in _WITHDRAWN}) > 1


def is_rating(text: str) -> bool:
    return bool(rank(text)) or is_default(text) or is_withdrawn(text)


def rank(text: str) -> Rank | None:
    """Give an agency rating's letter grade and notch, which sort best first. `CCC/C` counts as CCC."""
    ranks = [_rank(part) for part in _parts(text) if part not in _WITHDRAWN]
    return max(filter(None, ranks)) if ranks and all(ranks) else None


def letter_grade(text: str) -> str:
    """Put any agency's notches under one letter grade. Other text stays as it is."""
    ranked = rank(text)
    return _LETTERS[ranked.grade].upper() if ranked else text


def is_ccc(text: str) -> bool:
    """Say whether a rating is CCC+ or lower, short of default."""
    ranked = rank(text)
    return ranked is not None and ranked.grade >= _CCC


def moodys_factor(text: str) -> float:
    """Give Moody's rating factor. Of a split rating, the part in its notation counts."""
    return _factor(text, _MOODYS_FACTORS, moodys=True)


def sp_factor(text: str) -> float:
    return _factor(text, _SP_FACTORS, moodys=False)


def _factor(text: str, factors: Sequence[float], moodys: bool) -> float:
    """Look a rating up in one agency's factors. Text that is no agency's rating gives NaN."""
    in_its_notation = [part for part in _parts(text) if bool(_MOODYS.fullmatch(part)) == moodys]
    ranked = max(filter(None, map(_rank, in_its_notation)), default=rank(text))
    if ranked is None:
        return _LOWEST_FACTOR if is_default(text) else math.nan
    notches_below_aaa = max(3 * ranked.grade + ranked.notch - 1, 0)
    return factors[notches_below_aaa] if notches_below_aaa < len(factors) else _LOWEST_FACTOR


def letters(ranked: Rank) -> str:
    """Write a rank as S&P and Fitch do."""
    return _LETTERS[ranked.grade].upper() + {-1: "+", 0: "", 1: "-"}[ranked.notch]


def spelling(text: str, ratings: Iterable[str]) -> str:
    """Find the very same rating among `ratings`, in whatever notation they have."""
    known = list(ratings)
    for rating in known:
        if _plain(rating) == _plain(text):
            return rating
    if ranked := rank(text):
        for rating in known:
            if rank(rating) == ranked:
                return rating
    raise _not_among(text, known)


def place(text: str, ratings: Sequence[str]) -> int:
    """Find a rating among `ratings`; default comes after the last.

    A notch that the list lacks falls to its letter grade, so Ba1 and BB+ are both BB. CC and C fall to the lowest CCC.
    """
    if is_default(text):
        return len(ratings)
    names = [_plain(rating) for rating in ratings]
    if _plain(text) in names:
        return names.index(_plain(text))
    if ranked := rank(text):
        ranks = [rank(rating) for rating in ratings]
        candidates = [ranked, Rank(ranked.grade, 0)]
        if ranked.grade > _CCC:
            candidates += [Rank(_CCC + 1, 0), Rank(_CCC, 1), Rank(_CCC, 0)]  # CC, CCC− and CCC
        for wanted in candidates:
            if wanted in ranks:
                return ranks.index(wanted)
    raise _not_among(text, [*ratings, DEFAULT])


def _not_among(text: str, ratings: Sequence[str]) -> InputError:
    """Ratings that look alike are grades apart, so there is no guess at which was meant."""
    if not any(map(rank, ratings)):
        return unknown("rating", text, ratings)
    return InputError(f"unknown rating '{text}'. Choose from {', '.join(ratings)}, in any agency's notation.")
