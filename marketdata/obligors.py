"""The names of obligors, which no two files write alike."""

import re
import unicodedata
from functools import lru_cache

# Patterns for the headings of a column of obligors, and of one of securities' identifiers, best first.
OBLIGOR_HEADINGS = (
    *(f"{word}(name)?" for word in ("obligor", "issuer", "borrower", "(reference|legal|rated)? entity", "company")),
    "corporation",
    "(obligor|issuer|borrower|customer) (id|identifier)",
)
IDENTIFIER_HEADINGS = ("isin", "cusip", "(security|loan|asset|facility|loanx)? (id|identifier)", "figi", "sedol")

_SHORT = {"incorporated": "inc", "corporation": "corp", "company": "co", "limited": "ltd", "holdings": "hldgs"}
_LEGAL_FORM = re.compile(r"(?: (?:inc|corp|co|ltd|llc|llp|lp|plc|sa|sarl|spa|ag|gmbh|nv|bv|ab|se))+$")


@lru_cache(maxsize=2**16)
def name_key(name: str) -> str:
    """Drop case, accents and punctuation, so that `Acme Resources, Inc.` is `ACME RESOURCES INCORPORATED`."""
    text = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name.casefold())).replace("&", " and ")
    # A sign at the end tells rows named BB+ and BB- apart.
    words = re.findall(r"[^\W_]+|[-+]$", re.sub(r"['’]|\.(?!\d)", "", text))
    return " ".join(_SHORT.get(word, word) for word in words) or name


def stem(name: str) -> str:
    """Drop the legal form too. Two names with one stem are probably one obligor, but need not be."""
    return _LEGAL_FORM.sub("", name_key(name)).removeprefix("the ")
