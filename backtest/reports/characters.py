"""Text for a stream whose encoding lacks some of its characters."""

import unicodedata
from functools import cache

from backtest.reports.formats import printable

# What a chart is drawn with takes one character, so that the chart keeps its shape.
_STAND_INS = dict(zip("─│┌┐└┘├┤┬┴┼█●¦·", "-|+++++++++#@:.", strict=True))
_STAND_INS |= {"±": "+/-", "×": "x", "²": "^2", "−": "-", "–": "-", "—": "-", "’": "'", "“": '"', "”": '"'}


def encodable(text: object, encoding: str) -> str:
    """Make text printable in an encoding. This comes before any layout, as a stand-in may be wider."""
    shown = printable(text)
    return shown if shown.isascii() else "".join(_character(character, encoding) for character in shown)


@cache
def _character(character: str, encoding: str) -> str:
    """Give the character, its stand-in, its letter without the accent, or else its escape: never a bare '?'."""
    for choice in (character, _STAND_INS.get(character), unicodedata.normalize("NFD", character)[0]):
        if choice and choice.encode(encoding, "ignore").decode(encoding) == choice:
            return choice
    return character.encode("ascii", "backslashreplace").decode()
