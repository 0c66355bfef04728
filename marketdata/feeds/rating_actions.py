"""Dated rating actions, in a deal or in a table."""

import re
from functools import lru_cache

from marketdata.dates.days import iso
from marketdata.errors import some_of
from marketdata.grades import DEFAULT, is_default, is_rating, is_short_term
from marketdata.obligors import IDENTIFIER_HEADINGS, OBLIGOR_HEADINGS, name_key
from marketdata.readers.records import Column, Records, Schema
from marketdata.readers.records.schema import words
from marketdata.sections import Date, Section

MAX_ACTIONS = 200_000

ACTIONS = Schema(
    [
        Column("date", ("rating (action)? date", "action date", "(effective|event) date"), required=True),
        Column("name", ("bond", "id", *OBLIGOR_HEADINGS, *IDENTIFIER_HEADINGS, "ticker"), required=True),
        Column("issuer", ("issuer name",)),
        Column(
            "rating",
            (
                "(new|to|revised|updated) (credit|long term|lt)? (rating|rtg)|(rating|rtg) (new|to|after)",
                *("rating", "(current|credit|long term) rating", "to"),
            ),
            required=True,
        ),
        Column("agency", ("(rating)? agency (name)?", "nrsro|cra")),
        Column("term", ("rating (type)? term", "(rating)? scale", "rating type")),
        Column("action", ("(rating)? action (class|classification|type)?", "(credit)? event (type)?")),
    ],
    weighty={
        r"agency|moody|fitch|\bs p\b|source": "Ratings of several agencies in one history would swing between them.",
        r"\b(term|scale|type|currency|seniority)\b": "Every row is taken for the obligor's long-term rating.",
        r"status|default|watch|outlook": "Only the rating counts, and a default is a rating of D.",
    },
    sheets=r"action|histor",
)

_SHORT_TERM = re.compile(r"short|\bst\b|commercial paper", re.I)
_LATER = re.compile(r"\b(new|to|after|revised|updated)\b")
_EARLIER = re.compile(r"\b(old|prior|prev(ious)?|from|last|before|former|initial|original)\b")
_DEFAULTED = re.compile(
    r"(in |payment |selective |restricted |event of |(downgraded?|lowered) to |withdra\w+ (on |due to )?)?"
    r"default(ed)?|[sr]?d|bankrupt(cy)?( filing)?|chapter (7|11)|distressed exchange|failure to pay|missed payment"
)
# WD is a withdrawal, which in some files is the code for one on default.
_OF_DEFAULT = re.compile(r"default(?! rating)|bankrupt|chapter|insolven|distress|missed|restructur|^wd$", re.I)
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
    empty = [bool(action) and not rating and not _says_default(action) for rating, action in pairs]
    _point_out_doubts(records)
    records.pass_over(empty, "actions that give no rating", weighty=True)
    kinds = sorted(set(records.text("term")) - {""})
    if len(kinds) > 1:
        records.warn(
            "mixed_rating_kinds",
            f"ratings of several kinds make one history: {some_of(kinds)}. Keep one kind if they differ.",
        )
    cells = {"rating": _ratings(records), "agency": records.text("agency")}
    cells["name"] = [name or issuer for name, issuer in zip(records.text("name"), records.text("issuer"), strict=True)]
    cells["date"] = [iso(day) for day in records.table.days(records.columns["date"]).tolist()]
    rows = records.rows(cells)
    lacking = [row for row, keys in enumerate(rows) if not {"name", "rating"} <= keys.keys()]
    records.refuse([f"{records.table.place(row)} has no name or no rating" for row in lacking])
    return rows


@lru_cache(maxsize=1024)
def _says_default(action: str) -> bool:
    return bool(_DEFAULTED.fullmatch(words(action)))


def _ratings(records: Records) -> list[str]:
    """Moody's has no D, so a history may give a default as the action, beside the rating that then stood."""
    ratings, actions = records.text("rating"), records.text("action")
    hidden = [_says_default(action) and not is_default(rating) for rating, action in zip(ratings, actions, strict=True)]
    if any(hidden):
        records.warn(
            "default_by_action",
            f"the action on {records.places(hidden)} is a default, so the rating there is taken as D.",
        )
    return [DEFAULT if gone else rating for rating, gone in zip(ratings, hidden, strict=True)]


def _point_out_doubts(records: Records) -> None:
    """Name the actions that may be defaults, and any other column that may be the rating after the action."""
    ratings, actions = records.text("rating"), records.text("action")
    unclear = {action for action in set(actions) if _OF_DEFAULT.search(action) and not _says_default(action)}
    rows = [action in unclear and not is_default(rating) for rating, action in zip(ratings, actions, strict=True)]
    if any(rows):
        records.warn(
            "unclear_rating_action",
            f"no default is counted on {records.places(rows)}, where the action is {some_of(sorted(unclear))}. "
            "For a default, write the rating as D.",
        )
    used = records.headings[records.columns["rating"]]
    if _LATER.search(words(used)):
        return
    for column in records.spare():
        heading, cells = records.headings[column], records.stated(column)
        differs = any(cell and cell != rating for cell, rating in zip(cells, ratings, strict=True))
        if differs and not _EARLIER.search(words(heading)) and all(map(is_rating, set(cells) - {""})):
            records.warn(
                "doubtful_rating_column",
                f"the ratings are those of '{used}'. If '{heading}' is the "
                f"rating after each action, write {records.how_to_name('rating', heading)}.",
            )
