"""How a currency quotes its deposits and swaps."""

from dataclasses import dataclass

from pydantic import Field, field_validator

from marketdata.dates.periods import Period
from marketdata.sections import CalendarName, DayCountName, Section, Tenor


@dataclass(frozen=True)
class Pillar:
    """One quote of a curve: a deposit rate, or a par swap rate."""

    tenor: Period
    swap: bool

    @classmethod
    def parse(cls, text: str) -> "Pillar":
        """Read a tenor. One in years, or beyond twelve months, is a swap: `12m` is a deposit and `1y` a swap."""
        tenor = Period.parse(text)
        return cls(tenor, text.strip().lower().endswith("y") or tenor.years > 1)


class Conventions(Section):
    """Quoting conventions; the defaults are those of dollar LIBOR."""

    calendar: CalendarName = "us+uk"
    spot_lag: int = Field(default=2, ge=0, le=5)
    deposit_day_count: DayCountName = "act/360"
    fixed_day_count: DayCountName = "30/360"
    fixed_every: Tenor = Period(6, "m")

    @field_validator("fixed_every")
    @classmethod
    def _divides_a_year(cls, period: Period) -> Period:
        if period.unit != "m" or 12 % period.count:
            raise ValueError("must divide a year, as 3m, 6m and 1y do")
        return period


CURRENCIES: dict[str, dict[str, object]] = {
    "usd": {},
    "eur": {"calendar": "target", "fixed_day_count": "30e/360", "fixed_every": "1y"},
    "gbp": {"calendar": "uk", "spot_lag": 0, "deposit_day_count": "act/365", "fixed_day_count": "act/365"},
}
