"""The series that a study may read, with a note of which it did read."""

from collections.abc import Callable, Iterable

from marketdata.advice import how_to_get
from marketdata.checks import as_warnings, touching
from marketdata.dates.days import NEVER, Day
from marketdata.errors import InputError, suggestion
from marketdata.notices import Notice
from marketdata.series import Series


class MarketData:
    """Series by name, in any letter case, each loaded when it is first read."""

    def __init__(self, names: Iterable[str], load: Callable[[str], Series]) -> None:
        self._names = {name.casefold(): name for name in names}
        self._load = load
        self._read: dict[str, Series] = {}
        self._fitted: set[str] = set()

    @classmethod
    def of(cls, series: Iterable[Series]) -> "MarketData":
        by_name: dict[str, Series] = {}
        for given in series:
            if by_name.setdefault(given.name.casefold(), given) is not given:
                raise InputError(f"two series are named '{given.name}'. Rename one.")
        return cls((given.name for given in by_name.values()), lambda name: by_name[name.casefold()])

    @property
    def names(self) -> list[str]:
        return sorted(self._names.values())

    @property
    def read(self) -> list[Series]:
        """The series that have been read so far."""
        return [self._read[key] for key in sorted(self._read)]

    def __contains__(self, name: str) -> bool:
        return name.casefold() in self._names

    def __getitem__(self, name: str) -> Series:
        key = name.casefold()
        if key not in self._names:
            # A sample's name is like that of the series it stands in for, but is no misspelling of it.
            alike = [known for known in self._names if known.startswith("sample_") == key.startswith("sample")]
            raise InputError(f"there is no series '{name}'.{suggestion(key, alike)} ", how_to_get([name]))
        if key not in self._read:
            self._read[key] = self._load(self._names[key])
        return self._read[key]

    def until(self, day: Day) -> "MarketData":
        """Give the data as it stood on `day`. A series that starts later is there, and is empty."""
        return MarketData(self._names.values(), lambda name: self[name].known_by(day))

    def known_by(self, day: Day) -> "MarketData":
        """Give the same for a model to be fitted on, which brings its earlier history into the warnings."""

        def load(name: str) -> Series:
            self._fitted.add(self[name].name)
            return self[name].known_by(day)

        return MarketData(self._names.values(), load)

    def digests(self, day: Day = NEVER) -> dict[str, str]:
        """Fingerprint what was known on `day` of each series read. A revision changes it; new dates do not."""
        return {series.name: digest for series in self.read if (digest := series.digest(day))}

    def warnings(self, first: Day, last: Day, fitted_from: Day = -NEVER) -> list[Notice]:
        """Say what a user should know about the series read between two days, from what was known on the last.

        A series that a model was fitted on counts from `fitted_from`.
        """
        proxies, findings = [], []
        for series in self.read:
            if series.is_proxy:
                proxies.append(Notice("proxy_series", f"{series.name} is a {series.origin}", series.name))
            start = min(first, fitted_from) if series.name in self._fitted else first
            findings += touching(series.known_by(last), start, last)
        return proxies + as_warnings(findings)
