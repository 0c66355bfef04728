"""What a user asks of an import."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from marketdata.errors import InputError
from marketdata.readers.dialect import Dialect
from marketdata.series import checked_name
from marketdata.units import tidy_unit

LONGEST_LAG = 3660

Texts = str | Sequence[str] | None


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
    def of(
        cls,
        column: Texts = None,
        name: Texts = None,
        unit: Texts = None,
        prefix: str | None = None,
        sheet: str | int | None = None,
        date_column: str | None = None,
        lag: int | None = None,
        date_order: str | None = None,
        decimal: str | None = None,
        separator: str | None = None,
        encoding: str | None = None,
    ) -> "Options":
        """Check options as a user gives them: one value or several, and None for none."""
        column, name, unit = (
            [one] * bool(one) if isinstance(one, str) else list(one or ()) for one in (column, name, unit)
        )
        if lag is not None and not 0 <= lag <= LONGEST_LAG:
            raise InputError(f"--lag is a number of days, from 0 to {LONGEST_LAG:,}.")
        if (name and len(name) != max(len(column), 1)) or len(unit) not in (0, 1, len(column)):
            raise InputError("give one --as for each --column, and one --unit for all of them or for each.")
        if not "".join(unit).isprintable():
            raise InputError("--unit must be printable text, in UTF-8.")
        names, units = list(map(checked_name, name)), list(map(tidy_unit, unit))
        dialect = Dialect.of(date_order or "", decimal or "", separator or "", encoding or "")
        prefix, sheet = checked_name(prefix).rstrip("_") if prefix else "", "" if sheet is None else str(sheet)
        return cls(column, names, units, prefix, sheet, date_column or "", lag, dialect)
