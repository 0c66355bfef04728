"""The forms of a deal's `curve` key: a flat rate, the name of stored series, or one day's rates by tenor."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from marketdata.curves.conventions import MARKETS, Conventions, market_named
from marketdata.dates.days import iso
from marketdata.errors import some_of, unknown
from marketdata.notices import Notice
from marketdata.readers.columns.tenors import tenor_of
from marketdata.readers.records import Column, Records, Schema, names_a_table, open_records, unit_guess
from marketdata.sections import Date, Section, parse

_FILE = re.compile(r"\.(csv|tsv|txt|xlsx?|xlsm|parquet)$", re.I)
_LOWEST_RATE, _HIGHEST_RATE = -0.1, 0.5
_RATE_AS_TEXT = re.compile(r"\s*(?P<number>[-+]?\d*\.?\d+)\s*(?P<unit>%|bps?)?\s*")
_UNITS_IN_ONE = {None: 1, "%": 100, "bp": 10_000, "bps": 10_000}
_TABLE = Schema(
    [
        Column("tenor", ("term", "maturity", "pillar", "ticker"), required=True),
        Column("rate", ("mid (rate|yield)?", "(par|swap|market|ois) (rate|yield)", "yield", "quote"), required=True),
        Column("date", ("(curve|quote|trade) date", "as of")),
    ],
    {r"zero|discount|forward|spread|shift": "The rates are taken to be deposit and par swap rates."},
    sheets="curve|rate|swap",
)

_Rate = Annotated[float, Field(ge=_LOWEST_RATE, le=_HIGHEST_RATE)]


class QuotedCurve(Conventions):
    """A curve from the series `<name>_3m`, `<name>_5y`, ..., or from `rates`. Its name sets its conventions."""

    name: str
    conventions: str | None = None  # the market's, where the name does not tell
    tenors: tuple[str, ...] | None = None
    rates: dict[str, _Rate] | None = Field(default=None, min_length=1)  # by tenor
    date: Date | None = None  # of `rates`

    @model_validator(mode="before")
    @classmethod
    def _market_defaults(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        given = {str(key).lower(): value for key, value in table.items()}
        market = market_named(str(given.get("conventions") or given.get("name", "")))
        if market is None:
            return given
        return MARKETS[market] | given

    @field_validator("conventions")
    @classmethod
    def _a_market(cls, name: str | None) -> str | None:
        if name is not None and market_named(name) is None:
            raise unknown("market", name, MARKETS)
        return name

    @model_validator(mode="after")
    def _tenors_of_rates(self) -> Self:
        if self.date and not self.rates:
            raise ValueError("date is the day of a curve's rates or file. Stored series have their own dates")
        if not self.rates:
            return self
        periods = [self.pillar(tenor).tenor for tenor in self.rates]
        twice = [period for period in periods if periods.count(period) > 1]
        if twice:
            raise ValueError(f"two of the rates are for {twice[0]}")
        absent = [tenor for tenor in self.tenors or () if tenor.lower() not in self.rates]
        if absent:
            raise ValueError(f"there is no rate for {some_of(absent)}")
        return self


def quoted(curve: str | QuotedCurve) -> QuotedCurve:
    return QuotedCurve(name=curve) if isinstance(curve, str) else curve


def curve_warnings(market: Section) -> list[Notice]:
    """Say which of a [market] table's curves have conventions that are only assumed, or rates with no date."""
    found = []
    for name in ("curve", "discount_curve"):
        given = getattr(market, name, None)
        if not isinstance(given, str | QuotedCurve):
            continue
        curve = quoted(given)
        key = f"market.{name}"
        has_default_conventions = Conventions().table().items() <= curve.table().items()
        if has_default_conventions and not market_named(curve.conventions or curve.name):
            text = (
                f"{key}: the name '{curve.name}' tells no market, so dollar LIBOR's conventions are assumed. "
                f"Set {key}.conventions to one of {', '.join(MARKETS)}."
            )
            found.append(Notice("assumed_curve_conventions", text, key))
        if curve.rates and not curve.date:
            text = (
                f"{key}: its rates have no date, so they stand on every day. "
                f"With {key}.date, a study of an earlier day is refused."
            )
            found.append(Notice("undated_curve", text, key))
    return found


def _read_tenors(records: Records, labels: Sequence[str]) -> list[str]:
    tenors: list[str] = []
    problems = []
    for row, label in enumerate(labels):
        tenor = tenor_of(label)
        if not tenor:
            problems.append(f"{records.table.place(row)}: '{label}' is not a tenor, such as ON, 1W, 18M or 5Y")
        elif tenor in tenors:
            problems.append(f"{records.table.place(row)}: '{label}' is given twice")
        else:
            tenors.append(tenor)
    records.refuse(problems)
    return tenors


def _read_rates(records: Records) -> dict[str, Any]:
    """Read one day's curve, with a row a tenor."""
    column = records.columns["rate"]
    labels = records.text("tenor")
    tenors = _read_tenors(records, labels)
    rates = records.rates(column, unit_guess.CURVE_RATE, complete=True).tolist()
    if not records.unit(column):
        heading = records.headings[column]
        records.warn(
            "guessed_unit",
            f"'{heading}' has no unit, and is read so that {tenors[-1]} is {rates[-1]:.3%}. "
            f"Head it '{heading} (%)' or '{heading} (fraction)'.",
        )
    keys: dict[str, Any] = {"rates": dict(zip(tenors, rates, strict=True))}
    if "date" in records:
        days = set(records.table.days(records.columns["date"]).tolist())
        if len(days) > 1:
            records.refuse(["it has several dates. Keep one day's rows, or import it as series"])
        keys["date"] = iso(days.pop())
    markets = {market_named(label) for label in labels} - {None}
    if len(markets) == 1:
        keys["conventions"] = markets.pop()
    return keys


def _plausible(curve: "float | str | QuotedCurve") -> "float | str | QuotedCurve":
    if isinstance(curve, float) and not _LOWEST_RATE <= curve <= _HIGHEST_RATE:
        raise ValueError(
            f"a flat rate is a fraction from {_LOWEST_RATE} to {_HIGHEST_RATE}, so {curve:g}% is {curve / 100:g}"
        )
    return curve


def _rate_name_or_curve(curve: object, info: ValidationInfo) -> object:
    """Bring each way to write the key to one of three forms: a flat rate, the name of series, or a `QuotedCurve`."""
    if isinstance(curve, Mapping):
        return _curve_of_table(curve, info)
    if isinstance(curve, str):
        if rate := _RATE_AS_TEXT.fullmatch(curve.lower()):
            return float(rate["number"]) / _UNITS_IN_ONE[rate["unit"]]
        is_a_file = bool(_FILE.search(curve))
    else:
        is_a_file = names_a_table(curve)
    return _curve_of_table({"file": curve}, info) if is_a_file else curve


def _curve_of_table(table: Mapping[Any, Any], info: ValidationInfo) -> QuotedCurve:
    keys = {str(key).strip().lower(): value for key, value in table.items()}
    if "file" not in keys and _FILE.search(str(keys.get("name", ""))):  # as --set leaves a path when it adds a key
        keys["file"] = keys.pop("name")
    if "file" in keys:
        source = {key: keys.pop(key) for key in ("file", "sheet", "columns") if key in keys}
        name = "curve" if hasattr(source["file"], "to_csv") else Path(str(source["file"])).stem
        keys = {"name": name} | _read_rates(open_records(source, info, _TABLE)) | keys
    return parse(QuotedCurve, keys, f"market.{info.field_name}")


CurveKey = Annotated[float | str | QuotedCurve, BeforeValidator(_rate_name_or_curve), AfterValidator(_plausible)]
