"""What a user may say about a file, where the file itself leaves a doubt."""

import codecs
from dataclasses import dataclass

from marketdata.errors import InputError, option, unknown

DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
MARKS = {"point": ".", "comma": ","}
THIRTY_SECONDS = "32nds"
_SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}


@dataclass(frozen=True)
class Dialect:
    """Whatever is left empty is worked out from the file."""

    date_order: str = ""  # dmy, mdy or ymd
    decimal: str = ""  # "." or ","
    separator: str = ""
    encoding: str = ""
    thirty_seconds: bool = False  # 110'165 is a bond's price, and has no thousands mark

    @classmethod
    def of(cls, date_order: str = "", decimal: str = "", separator: str = "", encoding: str = "") -> "Dialect":
        """Check the options as a user spells them."""
        if date_order and date_order.lower() not in DATE_ORDERS:
            raise unknown(option("date_order"), date_order, DATE_ORDERS)
        ticks = decimal.lower() == THIRTY_SECONDS
        mark = "" if ticks else MARKS.get(decimal.lower(), decimal)
        if mark and mark not in MARKS.values():
            raise unknown(option("decimal"), decimal, [*MARKS, THIRTY_SECONDS])
        separator = _SEPARATORS.get(separator.lower(), separator)
        if len(separator) > 1 or separator in ('"', "\n", "\r"):
            raise InputError(option("separator"), " must be one character, or tab, comma, semicolon or space.")
        try:
            codecs.lookup(encoding or "utf-8")
            "".encode(encoding or "utf-8")
        except (LookupError, UnicodeError):
            advice = "Give one such as utf-8, cp1251 or shift_jis."
            raise InputError("unknown ", option("encoding"), f" '{encoding}'. {advice}") from None
        return cls(date_order.lower(), mark, separator, encoding, ticks)
