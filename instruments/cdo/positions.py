"""Checks that a tape is one pool's long positions on one day, since its rows are added up."""

import re
from collections.abc import Sequence

from marketdata.errors import some_of
from marketdata.readers.records import Records
from marketdata.readers.records.schema import words

_LABEL = r"( (name|id|code|ticker|number|no))?"
_POOLS = re.compile(rf"(portfolio|fund|clo|cdo|vehicle|scenario|snapshot){_LABEL}")
# These may also differ from loan to loan, so they count only where a few values cover the tape.
_GROUPS = re.compile(rf"(deal|account|book|pool|sleeve|(report(ing)? )?(period|month|quarter)){_LABEL}")
_ROWS_A_GROUP = 10
_SIDE = re.compile(
    r"long (or )?short.*|l s|(buy|bought) (or )?(sell|sold)|b s|(position |trade )?(side|direction)|"
    r"position( type)?|payoff profile"
)
_SHORT = re.compile(r"s|short( (position|sale|risk))?|sell|sold( short)?|-1", re.I)
_SHORT_FLAG, _YES = re.compile(r"(is )?short( (flag|position|indicator))?"), re.compile(r"y|yes|true|1|x", re.I)


def check_positions(records: Records) -> None:
    _check_date(records)
    for column in records.spare():
        heading, cells = records.headings[column], records.stated(column)
        _check_one_pool(records, heading, cells)
        _check_long(records, heading, cells)


def _check_one_pool(records: Records, heading: str, cells: Sequence[str]) -> None:
    name = words(heading)
    values = list(dict.fromkeys(filter(None, cells)))
    few = len(values) <= max(2, len(cells) // _ROWS_A_GROUP)
    if len(values) > 1 and (_POOLS.fullmatch(name) or (few and _GROUPS.fullmatch(name))):
        records.warn(
            "several_portfolios",
            f"'{heading}' has {some_of(values)}, and all make one pool. For one alone, keep only its rows.",
        )


def _check_long(records: Records, heading: str, cells: Sequence[str]) -> None:
    """Refuse a short position where the heading says that it is one. Under any other heading, only warn."""
    short = []
    if _SIDE.fullmatch(words(heading)):
        short = [bool(_SHORT.fullmatch(cell)) for cell in cells]
    elif _SHORT_FLAG.fullmatch(words(heading)):
        short = [bool(_YES.fullmatch(cell)) for cell in cells]
    if any(short):
        where = f"{records.places(short)}: '{heading}' marks a short position or a sale"
        records.refuse([f"{where}, which a pool cannot hold. Take it out, or net it against the bond's par"])
    elif {cell.casefold() for cell in cells if cell} == {"long", "short"}:
        rows = records.places([cell.casefold() == "short" for cell in cells])
        records.warn("short_held_long", f"'{heading}' is Short on {rows}, but every bond is held long.")


def _check_date(records: Records) -> None:
    """A bond that is listed on two days would count twice. A plain `Date` may be the day that each lot was bought."""
    if "date" not in records:
        return
    heading, cells = records.headings[records.columns["date"]], records.stated(records.columns["date"])
    days = list(dict.fromkeys(filter(None, cells)))
    if len(days) < 2:
        return
    listed: dict[tuple[str, ...], set[str]] = {}
    for day, *bond in zip(cells, *map(records.text, ("name", "obligor", "id", "maturity")), strict=True):
        if day:
            listed.setdefault(tuple(bond), set()).add(day)
    repeated = any(len(bond_days) > 1 for bond_days in listed.values())
    plain = words(heading) == "date"
    found = f"'{heading}' has more than one day ({some_of(days)})"
    if repeated and not plain:
        advice = f"Keep the rows of one day; or, if all are held together, write {records.how_to_name('date', '')}"
        records.refuse([f"{found}, so a bond would count more than once. {advice}"])
    elif repeated or not plain:
        records.warn("several_dates", f"{found}, and the rows of all of them make one pool.")
