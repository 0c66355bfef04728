"""What a user asks of an import."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from marketdata.errors import InputError, option
from marketdata.readers.dialect import Dialect
from marketdata.series import checked_name
from marketdata.units import tidy_unit

LONGEST_LAG = 3660  # days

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
        columns, names, units = _listed(column), _listed(name), _listed(unit)
        if lag is not None and not 0 <= lag <= LONGEST_LAG:
            raise InputError(option("lag"), f" is a number of days, from 0 to {LONGEST_LAG:,}.")
        if len(names) not in (0, max(len(columns), 1)) or len(units) not in (0, 1, len(columns)):
            raise InputError(
                ["give one ", option("name", flag="--as"), " for each ", option("column")],
                [", and one ", option("unit"), " for all of them or for each."],
            )
        if not "".join(units).isprintable():
            raise InputError(option("unit"), " must be printable text, in UTF-8.")
        return cls(
            column=columns,
            name=list(map(checked_name, names)),
            unit=list(map(tidy_unit, units)),
            dialect=Dialect.of(date_order or "", decimal or "", separator or "", encoding or ""),
            prefix=checked_name(prefix).rstrip("_") if prefix else "",
            sheet="" if sheet is None else str(sheet),
            date_column=date_column or "",
            lag=lag,
        )


def _listed(texts: Texts) -> list[str]:
    if not isinstance(texts, str):
        return list(texts or ())
    return [texts] if texts else []
