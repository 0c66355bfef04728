"""Merge warnings that say the same thing of many dates or contracts."""

import re
from collections.abc import Iterable

from marketdata.contract_codes import MONTH_LETTERS

_SUBJECT = re.compile(rf"\b(?:\d{{4}}-\d\d-\d\d|(\w*?[A-Za-z])[{MONTH_LETTERS}]\d{{4}})\b")
_FIGURE = re.compile(r"(?<= at )-?\d[\d.]*|(?<= is )-?\d[\d.]*")  # a price, which a name never is
_KEPT_APART = 2
_NAMED = 4


def merged(warnings: Iterable[str]) -> list[str]:
    """Keep the first of each kind, with a count of the rest and the dates or contracts that set them apart."""
    kinds: dict[str, list[str]] = {}
    for text in dict.fromkeys(warnings):
        pattern, subjects = _SUBJECT.subn(lambda match: f"<{match[1]}>", text)
        kinds.setdefault(_FIGURE.sub("<>", pattern) if subjects else text, []).append(text)
    return [text for alike in kinds.values() for text in (alike if len(alike) <= _KEPT_APART else [_as_one(alike)])]


def _as_one(alike: list[str]) -> str:
    places = zip(*([match[0] for match in _SUBJECT.finditer(text)] for text in alike), strict=True)
    _, *others = max(places, key=lambda subjects: len(set(subjects)))
    named = others if len(others) <= _NAMED else [*others[: _NAMED - 1], "...", others[-1]]
    return f"{alike[0]} There are {len(others):,} more like it: {', '.join(named)}."
