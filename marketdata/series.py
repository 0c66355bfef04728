"""A dated series with its unit, and the day on which each value became known."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from marketdata.arrays import Array, Floats, Ints
from marketdata.dates.days import NEVER, Day, iso, month_start, months_of, period_end
from marketdata.errors import InputError, option
from marketdata.lineage import Lineage
from marketdata.units import RATE_UNITS

# The most calendar days for which a value stands in for a missing one. Irregular series list events.
GAP_LIMITS = {"daily": 14, "weekly": 21, "monthly": 62, "quarterly": 185, "annual": 370, "irregular": 14}
PERIOD_MONTHS = {"monthly": 1, "quarterly": 3, "annual": 12}
LONGEST_NAME = 100
_HIGHEST_RATE, _HIGHEST_SPREAD = 1, 10  # as fractions
# The least and the most days between values of each frequency, given weekends, holidays and months of unequal length.
_USUAL_SPACING = {"daily": (1, 4), "weekly": (5, 9), "monthly": (26, 35), "quarterly": (85, 97), "annual": (358, 372)}


@dataclass(frozen=True, eq=False)
class Series:
    """Finite values on strictly rising days, in the unit in which they were given."""

    name: str
    unit: str
    days: Ints
    values: Floats
    frequency: str
    lag_days: int = 0  # from the end of a value's period to its publication
    origin: str = ""  # the file, address or formula that it came from, in words that only a person reads
    version: int = 0  # 0 until it is stored
    lineage: Lineage = field(default_factory=Lineage)

    @cached_property
    def period_ends(self) -> Ints:
        """The last day that each value describes.

        A monthly, quarterly or annual value dated on the first of a month is taken to describe the period
        that starts there, as publishers stamp their averages. One that closely follows another is a day's quote.
        """
        if not (months := PERIOD_MONTHS.get(self.frequency)):
            return self.days
        month = months_of(self.days)
        opens = (self.days == month_start(month)) & (np.diff(self.days, prepend=-NEVER) > GAP_LIMITS["daily"])
        return np.maximum.accumulate(np.where(opens, month_start(month + months) - 1, self.days))

    @cached_property
    def known(self) -> Ints:
        """The day on which each value became known."""
        return self.period_ends + self.lag_days

    @property
    def is_proxy(self) -> bool:
        return self.lineage.is_proxy

    def known_by(self, day: Day) -> "Series":
        """Drop the values that were not yet known on `day`."""
        count = int(np.searchsorted(self.known, day, side="right"))
        return replace(self, days=self.days[:count], values=self.values[:count])

    def digest(self, day: Day) -> str:
        """Fingerprint what was known on `day`, in constant time. It is empty if nothing was."""
        count = int(np.searchsorted(self.known, day, side="right"))
        return f"{self.unit} {self.frequency} {count} {self._running_hash[count - 1]:x}" if count else ""

    @cached_property
    def _running_hash(self) -> Array:
        from pandas.util import hash_array

        return hash_array(hash_array(self.values) ^ self.known.astype(np.uint64)).cumsum()

    def fractions(self) -> Floats:
        """Give a rate or spread as fractions. Its unit is never guessed."""
        if self.unit not in RATE_UNITS:
            has = f"is in '{self.unit}'" if self.unit else "has no unit"
            raise InputError(
                f"series '{self.name}' {has}, but is used as a rate or spread. Import it with ",
                [option("unit", "%"), ", ", option("unit", "bp"), " or ", option("unit", "fraction")],
                f", or name its column '{self.name} (bp)'.",
            )
        self.refuse_absurd_rate()
        return self.values * RATE_UNITS[self.unit]

    def refuse_absurd_rate(self) -> None:
        """Refuse a rate above 100%. A distressed name's spread can pass that, so basis points may go to 1,000%."""
        rates = self.values * RATE_UNITS[self.unit]
        highest = _HIGHEST_SPREAD if self.unit == "bp" else _HIGHEST_RATE
        absurd = np.flatnonzero(np.abs(rates) > highest)
        if len(absurd):
            row = absurd[0]
            raise InputError(
                f"series '{self.name}' is {self.values[row]:g} ({self.unit}) on {iso(self.days[row])}, an implausible "
                f"rate of {rates[row]:.0%}. Import it with the right ",
                option("unit"),
                ": %, bp or fraction.",
            )


def infer_frequency(days: Ints) -> str:
    """Name the frequency that the usual spacing of the days suggests."""
    if len(days) < 2:
        return "annual" if len(days) and days[0] == period_end(days, 12)[0] else "irregular"
    spacing = np.sort(np.diff(days))[[(len(days) - 2) // 2, (len(days) - 1) // 2]].mean()  # the median
    return next((name for name, (least, most) in _USUAL_SPACING.items() if least <= spacing <= most), "irregular")


def checked_name(name: str) -> str:
    """Check a name that a user chose."""
    name = name.strip()
    if not name or len(name) > LONGEST_NAME or not name.isprintable():
        raise InputError(f"a series' name must be 1 to {LONGEST_NAME} printable characters, not {name[:120]!r}.")
    return name
