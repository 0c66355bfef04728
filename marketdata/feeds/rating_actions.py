"""Dated rating actions, in a deal or in a table."""

import re

from marketdata.dates.days import iso
from marketdata.errors import some_of
from marketdata.grades import is_short_term
from marketdata.obligors import IDENTIFIER_HEADINGS, OBLIGOR_HEADINGS, name_key
from marketdata.readers.records import Column, Records, Schema
from marketdata.sections import Date, Section

MAX_ACTIONS = 200_000

ACTIONS = Schema(
    [
        Column("date", ("rating (action)? date", "action date", "(effective|event) date"), required=True),
        Column("name", ("bond", "id", *OBLIGOR_HEADINGS, *IDENTIFIER_HEADINGS, "ticker"), required=True),
        Column("issuer", ("issuer name",)),
        Column("rating", ("(new|to|current|credit|long term) rating", "rating to", "to"), required=True),
        Column("agency", ("(rating)? agency (name)?", "nrsro|cra")),
        Column("term", ("rating (type)? term", "(rating)? scale", "rating type")),
        Column("action", ("(rating)? action (class|classification|type)?",)),
    ],
    weighty={
        r"agency|moody|fitch|\bs p\b|source": "Ratings of several agencies in one history would swing between them.",
        r"\b(term|scale|type|currency|seniority)\b": "Every row is taken for the obligor's long-term rating.",
        r"status|default|watch|outlook": "Only the rating counts, and a default is a rating of D.",
    },
    sheets=r"action|histor",
)

_SHORT_TERM = re.compile(r"short|\bst\b|commercial paper", re.I)
_AGENCIES = {"sp": "s and p|sp|standard (and )?poors", "moodys": "moodys?", "fitch": "fitch", "dbrs": ".*dbrs"}


class RatingAction(Section):
    date: Date
    name: str
    rating: str
    agency: str | None = None


def agency_key(name: str) -> str:
    """`S&P` is `Standard & Poor's Ratings Services`, and `Egan-Jones` is `Egan-Jones Ratings Company`."""
    key = name_key(name)
    known = (agency for agency, spelling in _AGENCIES.items() if re.match(rf"({spelling})\b", key))
    return next(known, re.sub(r" ratings?\b.*", "", key))


def read_actions(records: Records) -> list[dict[str, str]]:
    """Give the long-term actions. The SEC's rule 17g-7 files name an obligor on some rows, and an issuer on others."""
    records.limit(MAX_ACTIONS)
    pairs = zip(records.text("rating"), records.text("term"), strict=True)
    short = [is_short_term(rating) or bool(_SHORT_TERM.search(term)) for rating, term in pairs]
    records.pass_over(short, "short-term ratings", weighty=True)
    pairs = zip(records.text("rating"), records.text("action"), strict=True)
    records.pass_over([bool(action) and not rating for rating, action in pairs], "actions that give no rating", True)
    if len(kinds := sorted(set(records.text("term")) - {""})) > 1:
        records.warn(f"ratings of several kinds make one history: {some_of(kinds)}. Keep one kind if they differ.")
    cells = {key: records.text(key) for key in ("rating", "agency")}
    cells["name"] = [name or issuer for name, issuer in zip(records.text("name"), records.text("issuer"), strict=True)]
    cells["date"] = [iso(day) for day in records.table.days(records.columns["date"]).tolist()]
    rows = records.rows(cells)
    lacking = [row for row, keys in enumerate(rows) if not {"name", "rating"} <= keys.keys()]
    records.refuse([f"{records.table.place(row)} has no name or no rating" for row in lacking])
    return rows
