"""Find a commodity's price series by their names: `CLN2012` for a contract, `CL1` for a nearby rank."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from marketdata.contract_codes import find_code
from marketdata.futures.specification import Specification

# Where a contract has several series, the first of these endings wins.
PRICE_FIELDS = ("settle", "px_settle", "settlement", "", "close", "last", "px_last", "price")
_FIELD = re.compile(rf"(.+?)(?:[ _.]({'|'.join(filter(None, PRICE_FIELDS))}))?", re.IGNORECASE)
_RANK = re.compile(r"(.*?)[ _.-]?0?(\d{1,2})")
_EIA_PREFIXES = {"CL": "RCLC"}


class ContractSeries(NamedTuple):
    series: str
    code: str  # as it is written, since the prices' dates may be needed to read its year
    root: str


def contract_series(names: Iterable[str]) -> list[ContractSeries]:
    """List the series that are named after a contract, the best field first."""
    found = []
    for name, subject in _subjects(names):
        if code := find_code(subject, 0):
            found.append(ContractSeries(name, subject, code.root))
    return found


def rank_series(names: Iterable[str], prefix: str) -> tuple[str, ...]:
    """List the series `<prefix>1`, `<prefix>2`, ..., up to the first rank that is missing."""
    by_rank: dict[int, str] = {}
    for name, subject in _subjects(names):
        match = _RANK.fullmatch(subject)
        if match and match[1].upper() == bare(prefix):
            by_rank.setdefault(int(match[2]), name)
    ranks: list[str] = []
    while len(ranks) + 1 in by_rank:
        ranks.append(by_rank[len(ranks) + 1])
    return tuple(ranks)


def rank_prefix(names: Sequence[str], spec: Specification) -> str | None:
    """Give the usual prefix that has the most ranks, if it has the two that a curve or a roll needs."""
    root = spec.root.upper()
    usual = [root, f"{root}c", spec.name, _EIA_PREFIXES.get(root, root)]
    best = max(usual, key=lambda prefix: len(rank_series(names, prefix)))
    return best if len(rank_series(names, best)) > 1 else None


def bare(prefix: str) -> str:
    """Put a prefix in capitals, without any separator at its end."""
    return prefix.upper().rstrip(" _.-")


def _subjects(names: Iterable[str]) -> list[tuple[str, str]]:
    """Pair each name, such as `CL1_settle`, with the part before its field, `CL1`. The best field comes first."""
    matches = [match for name in names if (match := _FIELD.fullmatch(name))]
    matches.sort(key=lambda match: PRICE_FIELDS.index((match[2] or "").lower()))
    return [(match[0], match[1]) for match in matches]
