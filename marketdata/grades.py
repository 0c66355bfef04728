"""Bond ratings as the agencies spell them, matched to the ratings of a transition matrix."""

import re
from collections.abc import Sequence

from marketdata.errors import unknown

DEFAULT = "D"

_DEFAULTS = {"d", "sd", "rd", "def", "default", "defaulted", "defaults"}
_WITHDRAWN = {"nr", "n.r.", "wr", "wd", "withdrawn", "notrated"}
_LETTERS = ("aaa", "aa", "a", "bbb", "bb", "b", "ccc", "cc", "c")
_SAME = {"baa": "bbb", "ba": "bb", "caa": "ccc", "ca": "cc"}
_NOTCHES = {"+": -1, "1": -1, "(high)": -1, "": 0, "2": 0, "-": 1, "3": 1, "(low)": 1}
_FORM = re.compile(r"([a-c]{1,3})(?:[/_-]c{1,2})?([-+123]|\(high\)|\(low\))?")


def _plain(text: str) -> str:
    return "".join(text.casefold().replace("−", "-").replace("–", "-").split())


def is_default(text: str) -> bool:
    return _plain(text) in _DEFAULTS


def is_withdrawn(text: str) -> bool:
    return _plain(text) in _WITHDRAWN


def rank(text: str) -> tuple[int, int] | None:
    """Give an agency rating's letter grade and notch, which sort best first. `CCC/C` counts as CCC."""
    match = _FORM.fullmatch(_plain(text))
    if not match or (letters := _SAME.get(match[1], match[1])) not in _LETTERS:
        return None
    return _LETTERS.index(letters), _NOTCHES[match[2] or ""]


def place(text: str, ratings: Sequence[str]) -> int:
    """Find a rating among `ratings`; default comes after the last.

    A notch that the list lacks falls to its letter grade, so Ba1 and BB+ are both BB. CC and C fall to the lowest CCC.
    """
    if is_default(text):
        return len(ratings)
    if _plain(text) in (names := [_plain(rating) for rating in ratings]):
        return names.index(_plain(text))
    if (own := rank(text)) is not None:
        ranks = [rank(rating) for rating in ratings]
        worst = _LETTERS.index("ccc")
        lowest = [(worst + 1, 0), (worst, 1), (worst, 0)] * (own[0] > worst)
        for wanted in (own, (own[0], 0), *lowest):
            if wanted in ranks:
                return ranks.index(wanted)
    raise unknown("rating", text, [*ratings, DEFAULT])
