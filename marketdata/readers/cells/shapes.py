"""Classify a cell by its shape: its text with every digit written as 9.

A million cells have only a few shapes, so each is looked at once in Python and the rest is array work.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

from marketdata.units import is_unit, tidy_unit

BLANK, MISSING, NUMBER, DATE, TEXT = range(5)
NINES = str.maketrans("012345678", "9" * 9)

_MISSING = re.compile(
    r"[-.–—_?:*]+|#?n[./]? ?[adc]\.?|#n/a\b.*|#(?:nv|div/9!|value!|ref!|num!|name\?|null!)|-?nan|nat|null|none|nil"
    r"|<na>|\(na\)|\\n|missing|no data|not available|holiday|closed|bank holiday|\$\$er:.*"
    r"|n[./]? ?[mv]\.?|k\. ?a\.?|s[./][do]\.?|no (?:quote|trade|fix(?:ing)?)|unch|#(?:n/[bd]|wert!|valeur!)"
)
_MONTH_NAMES = (
    "january januar janvier enero gennaio januari jän janeiro",
    "february februar février fevrier febrero febbraio februari fevereiro",
    "march märz mars marzo maart mrz mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"
}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_TIME = r"(?:[t ,_:]+99?:99(?::99(?:[.,]9+)?)? ?(?:[ap]m)? ?(?:[a-z]{1,4})? ?(?:[-+]99:?(?:99)?)?|t9{6}z?)?"
_NAME, _YEAR, _DAY = r"(?P<name>[^\W\d]{3,10})\.?", r"'?(?P<y>9999|99)", r"(?P<d>99?)(?:st|nd|rd|th|\.)?"
# Each pattern comes with the months that it spans; none for a day. The fields a and b are a day and a month.
_DATES = [
    (re.compile(_WEEKDAY + pattern + _TIME), 0)
    for pattern in (
        r"(?P<y>9999)([-/ _]|\. ?)(?P<m>99?)\2(?P<d>99?)\.?",
        r"(?P<y>9999)[年년] ?(?P<m>99?)[月월] ?(?P<d>99?)[日일]?",
        r"(?P<y>9999)(?P<m>99)(?P<d>99)(?=[t ])",
        r"(?P<a>99?)(?:[-/]|\. ?)(?P<b>99?)(?:[-/]|\. ?)(?P<y>9999|99)",
        rf"{_DAY}(?:[-/ ]| de | of )?{_NAME}(?:[-/, ]*| de ){_YEAR}",
        rf"{_NAME}[-/ ]?{_DAY}[-/, ]+{_YEAR}",
        rf"(?P<y>9999)[-/ ]?{_NAME}[-/ ]?(?P<d>99?)",
    )
] + [
    (re.compile(pattern), months)
    for pattern, months in (
        (r"(?P<y>9999)(?:[-/:年]|[- ]?m)(?P<m>99?)月?", 1),
        (r"(?P<m>99?)[-/](?P<y>9999)", 1),
        (rf"{_NAME}[-/, ]*{_YEAR}", 1),
        (rf"(?P<y>9999)[-/ ]?{_NAME}", 1),
        (r"(?P<y>9999)[-/:. ]?q(?P<m>9)", 3),
        (rf"q(?P<m>9)[-/ ]?{_YEAR}", 3),
        (rf"(?P<m>9)q[-/ ]?{_YEAR}", 3),
        (r"(?P<y>9999)[- ]?[hs](?P<m>9)", 6),
    )
]
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+–])? ?(?P<money>US\$|[$€£¥]|[A-Z]{3} )? ?(?P<late>[-(])?"
    r"(?P<digits>9(?:[9.,'’]| (?=9))*|[.,]9+)(?P<power>[eE][-+]?9{1,3})?"
    r"(?P<close>\))? ?(?P<suffix>[^-()9]*?)(?P<after>[-)])?"
)
# A footnote's mark, or a letter for provisional, revised, estimated or settled.
_FLAG = re.compile(r"(?<=9) ?(?:[*†‡]+|\([a-zA-Z]\)|\[[a-zA-Z]\]|[pre]|(?<=\.99)s|(?<=\.999)s|(?<=\.9999)s)$")
_READINGS = {
    ".": re.compile(r"(?:9*|9{1,3}(?:[,'’ ]999)+|99?(?:,99)+,999)(?:\.9*)?"),
    ",": re.compile(r"(?:9*|9{1,3}(?:[.'’ ]999)+)(?:,9+)?"),
}
# A price in fractions, perhaps marked as settled, asked or bid: 646'2, 646-2s, 646 1/4, 110'165, 110-16+ or 110-16 1/4.
TICKS = re.compile(
    r"(?P<sign>[-+])?(?P<whole>\d{1,4}|(?<=[-+])(?=['’]))(?:['’^-](?P<ticks>\d\d?)|(?= ))"
    r"(?P<finer>\d|\+|\.\d+| \d\d?/\d\d?)?[sAB]?"
)
_LONGEST_VALUE = 60  # letters. No date or number is longer, and the patterns are slow on a paragraph.
_MULTIPLES = {"K": 1e3, "k": 1e3, "M": 1e6, "B": 1e9}


@dataclass(frozen=True)
class Shape:
    kind: int
    marks: str = ""  # of a number: the decimal marks with which it can be read
    marked: bool = False  # its value depends on the decimal mark
    plain: str = ""  # the decimal marks with which it is as a program writes it
    factor: float = 1.0  # its sign, and a multiple such as K
    unit: str = ""
    fields: Mapping[str, tuple[int, int]] = field(default_factory=dict)  # of a date: where each part lies
    month: int = 0  # where it is given by name
    months: int = 0  # the length of the period that it labels; 0 for a day
    ticks: bool = False  # it may be a price in fractions


_TEXT = Shape(TEXT)


def shape_of(cell: str) -> Shape:
    return classify(cell.strip().translate(NINES))


@lru_cache(maxsize=4096)
def classify(shape: str) -> Shape:
    if not shape:
        return Shape(BLANK)
    if len(shape) > _LONGEST_VALUE:
        return _TEXT
    if _MISSING.fullmatch(shape.lower()):
        return Shape(MISSING)
    if "9" not in shape:
        return _TEXT
    unflagged = _FLAG.sub("", shape)
    if unflagged != shape:
        return replace(classify(unflagged), plain="", ticks=False)
    found = _date(shape.lower()) or _number(shape) or _TEXT
    return replace(found, ticks=True) if TICKS.fullmatch(shape) and shape != "9999-99" else found


def _date(shape: str) -> Shape | None:
    for pattern, months in _DATES:
        if match := pattern.fullmatch(shape):
            name = match.groupdict().get("name")
            if name is None or name in MONTHS:
                fields = {part: match.span(part) for part in match.groupdict() if part != "name"}
                return Shape(DATE, fields=fields, month=MONTHS[name] if name else 0, months=months)
    return None


def _number(shape: str) -> Shape | None:
    match = _NUMBER.fullmatch(shape)
    if not match or shape.count("(") != shape.count(")"):
        return None
    digits, suffix, money = match["digits"], match["suffix"], (match["money"] or "").strip()
    marks = "".join(mark for mark, reading in _READINGS.items() if reading.fullmatch(digits))
    marked = "." in digits or "," in digits
    minuses = sum(shape.count(sign) for sign in "-–(") - (match["power"] or "").count("-")
    # A whole number before M is a tenor, as in 3M.
    multiple = _MULTIPLES.get(suffix, 1.0) if marked or suffix in "Kk" else 1.0
    unit = (suffix if multiple == 1 else "") or money
    if not marks or minuses > 1 or (unit and not is_unit(unit)):
        return None
    plain = "".join(mark for mark in marks if re.fullmatch(rf"-?9*[{mark}]?9*(?:[eE][-+]?9+)?", shape))
    return Shape(NUMBER, marks, marked, plain, factor=-multiple if minuses else multiple, unit=tidy_unit(unit))
