"""The forms of a deal's `curve` key: a flat rate, the name of stored series, or one day's rates by tenor."""

import re
from collections.abc import Mapping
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
_TABLE = Schema(
    [
        Column("tenor", ("term", "maturity", "pillar", "ticker"), required=True),
        Column("rate", ("mid (rate|yield)?", "(par|swap|market|ois) (rate|yield)", "yield", "quote"), required=True),
        Column("date", ("(curve|quote|trade) date", "as of")),
    ],
    {r"zero|discount|forward|spread|shift": "The rates are taken to be deposit and par swap rates."},
    sheets="curve|rate|swap",
)


class QuotedCurve(Conventions):
    """A curve from the series `<name>_3m`, `<name>_5y`, ..., or from `rates`. Its name sets its conventions."""

    name: str
    conventions: str | None = None  # the market's, where the name does not tell
    tenors: tuple[str, ...] | None = None
    rates: dict[str, Annotated[float, Field(ge=-0.1, le=0.5)]] | None = Field(default=None, min_length=1)  # by tenor
    date: Date | None = None  # of `rates`

    @model_validator(mode="before")
    @classmethod
    def _market_defaults(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        given = {str(key).lower(): value for key, value in table.items()}
        return MARKETS.get(market_named(str(given.get("conventions") or given.get("name", ""))) or "", {}) | given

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
        periods = [self.pillar(tenor).tenor for tenor in self.rates or ()]
        if twice := [str(one) for one in periods if periods.count(one) > 1]:
            raise ValueError(f"two of the rates are for {twice[0]}")
        if self.rates and (absent := [one for one in self.tenors or () if one.lower() not in self.rates]):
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


def _read_rates(records: Records) -> dict[str, Any]:
    """Read one day's curve, with a row a tenor."""
    column, labels = records.columns["rate"], records.text("tenor")
    tenors = [tenor_of(label) for label in labels]
    records.refuse(
        [
            f"{records.table.place(row)}: '{label}' is "
            + ("given twice" if tenor else "not a tenor, such as ON, 1W, 18M or 5Y")
            for row, (label, tenor) in enumerate(zip(labels, tenors, strict=True))
            if not tenor or tenor in tenors[:row]
        ]
    )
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
        records.refuse(["it has several dates. Keep one day's rows, or import it as series"] * (len(days) > 1))
        keys["date"] = iso(days.pop())
    if len(markets := {market_named(label) for label in labels} - {None}) == 1:
        keys["conventions"] = markets.pop()
    return keys


def _plausible(curve: "float | str | QuotedCurve") -> "float | str | QuotedCurve":
    if isinstance(curve, float) and not -0.1 <= curve <= 0.5:
        raise ValueError(f"a flat rate is a fraction from -0.1 to 0.5, so {curve:g}% is {curve / 100:g}")
    return curve


def _one_kind(curve: object, info: ValidationInfo) -> object:
    if isinstance(curve, str) and (rate := re.fullmatch(r"\s*([-+]?\d*\.?\d+)\s*(%|bps?)?\s*", curve.lower())):
        return float(rate[1]) / {None: 1, "%": 100}.get(rate[2], 10_000)
    if not isinstance(curve, Mapping):
        if not (_FILE.search(curve) if isinstance(curve, str) else names_a_table(curve)):
            return curve
        curve = {"file": curve}
    keys = {str(key).strip().lower(): value for key, value in curve.items()}
    if "file" not in keys and _FILE.search(str(keys.get("name", ""))):  # as --set leaves a path when it adds a key
        keys["file"] = keys.pop("name")
    if "file" in keys:
        source = {key: keys.pop(key) for key in ("file", "sheet", "columns") if key in keys}
        name = "curve" if hasattr(source["file"], "to_csv") else Path(str(source["file"])).stem
        keys = {"name": name} | _read_rates(open_records(source, info, _TABLE)) | keys
    return parse(QuotedCurve, keys, f"market.{info.field_name}")


CurveKey = Annotated[float | str | QuotedCurve, BeforeValidator(_one_kind), AfterValidator(_plausible)]
