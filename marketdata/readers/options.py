"""What a user asks of an import."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from marketdata.errors import InputError
from marketdata.readers.columns.naming import checked_name
from marketdata.readers.dialect import Dialect
from marketdata.units import tidy_unit

LONGEST_LAG = 3660
_DIALECT = ("date_order", "decimal", "separator", "encoding")


@dataclass(frozen=True)
class Options:
    """The options of `tranchelab data import`. `name` (--as) and `unit` pair with `column`, in order."""

    column: Sequence[str] = ()
    name: Sequence[str] = ()
    unit: Sequence[str] = ()
    prefix: str = ""
    sheet: str = ""
    date_column: str = ""
    lag: int | None = None
    dialect: Dialect = field(default_factory=Dialect)

    @classmethod
    def of(cls, **given: Any) -> "Options":
        """Check options as a user gives them: one value or several, and None for none."""
        given = {key: value for key, value in given.items() if value is not None and value != ""}
        lists = {key: given.pop(key, ()) for key in ("column", "name", "unit")}
        column, name, unit = ([value] if isinstance(value, str) else list(value) for value in lists.values())
        dialect = Dialect.of(**{key: given.pop(key) for key in _DIALECT if key in given})
        prefix, sheet, date_column = (str(given.pop(key, "")) for key in ("prefix", "sheet", "date_column"))
        if (lag := given.pop("lag", None)) is not None and not 0 <= lag <= LONGEST_LAG:
            raise InputError(f"--lag is a number of days, from 0 to {LONGEST_LAG:,}.")
        if given:
            raise InputError(f"unknown option '{next(iter(given))}'. The options are those of 'data import'.")
        if (name and len(name) != max(len(column), 1)) or len(unit) not in (0, 1, len(column)):
            raise InputError("give one --as for each --column, and one --unit for all of them or for each.")
        if not "".join(unit).isprintable():
            raise InputError("--unit must be printable text, in UTF-8.")
        names, units = list(map(checked_name, name)), list(map(tidy_unit, unit))
        return cls(column, names, units, prefix and checked_name(prefix).rstrip("_"), sheet, date_column, lag, dialect)
