"""A dated series with its unit, and the day on which each value became known."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from marketdata.arrays import Array, Floats, Ints
from marketdata.dates.days import NEVER, Day, iso, month_start, months_of, period_end
from marketdata.errors import InputError
from marketdata.units import RATE_UNITS

# The most calendar days for which a value stands in for a missing one. Irregular series list events.
GAP_LIMITS = {"daily": 14, "weekly": 21, "monthly": 62, "quarterly": 185, "annual": 370, "irregular": 14}
PERIOD_MONTHS = {"monthly": 1, "quarterly": 3, "annual": 12}
LONGEST_NAME = 100


@dataclass(frozen=True, eq=False)
class Series:
    """Finite values on strictly rising days, in the unit in which they were given."""

    name: str
    unit: str
    days: Ints
    values: Floats
    frequency: str
    lag_days: int = 0  # from the end of a value's period to its publication
    origin: str = ""  # the file, address or formula that it came from
    version: int = 0  # 0 until it is stored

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
        return self.origin.startswith(("proxy for ", "proxy, "))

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
                f"series '{self.name}' {has}, but is used as a rate or spread. Import it with --unit %, "
                f"--unit bp or --unit fraction, or name its column '{self.name} (bp)'."
            )
        self.refuse_absurd_rate()
        return self.values * RATE_UNITS[self.unit]

    def refuse_absurd_rate(self) -> None:
        """Refuse a rate above 100%. A distressed name's spread can pass that, so basis points may go to 1,000%."""
        rates = self.values * RATE_UNITS[self.unit]
        if len(absurd := np.flatnonzero(np.abs(rates) > (10 if self.unit == "bp" else 1))):
            row = absurd[0]
            raise InputError(
                f"series '{self.name}' is {self.values[row]:g} ({self.unit}) on {iso(self.days[row])}, an implausible "
                f"rate of {rates[row]:.0%}. Import it with the right --unit: %, bp or fraction."
            )


def infer_frequency(days: Ints) -> str:
    """Name the frequency that the usual spacing of the days suggests."""
    if len(days) < 2:
        return "annual" if len(days) and days[0] == period_end(days, 12)[0] else "irregular"
    spacing = np.sort(np.diff(days))[[(len(days) - 2) // 2, (len(days) - 1) // 2]].mean()  # the median
    bands = {
        "daily": (1, 4),
        "weekly": (5, 9),
        "monthly": (26, 35),
        "quarterly": (85, 97),
        "annual": (358, 372),
    }
    return next((name for name, (low, high) in bands.items() if low <= spacing <= high), "irregular")


def checked_name(name: str) -> str:
    """Check a name that a user chose."""
    if not (name := name.strip()) or len(name) > LONGEST_NAME or not name.isprintable():
        raise InputError(f"a series' name must be 1 to {LONGEST_NAME} printable characters, not {name[:120]!r}.")
    return name
