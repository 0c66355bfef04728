"""The feed that replays stored series."""

from collections.abc import Iterable
from typing import Any

from marketdata.arrays import Ints
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, Day, iso
from marketdata.errors import InputError, refuse
from marketdata.feeds.view import Need, Source


class History:
    """Binds every need before the run starts, and reports all that is missing at once."""

    def __init__(self, needs: Iterable[Need[Any]], data: MarketData) -> None:
        self._sources: dict[str, Source[Any]] = {}
        problems = []
        for need in needs:
            try:
                self._sources[need.role] = need.bind(data)
            except InputError as error:
                problems.append(f"{need.key}: {error}")
        refuse("the deal's data is not ready", problems)
        self._spans = [span for source in self._sources.values() for span in source.spans]
        self.first: Day = max((span.first for span in self._spans), default=-NEVER)
        self.last: Day = min((span.last for span in self._spans), default=NEVER)

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> Any:
        return self._sources[need.role].on(day)

    def require(self, first: Day, last: Day) -> None:
        """Refuse days that the data does not reach."""
        early = [(s, f"starts on {iso(s.first)}, after {iso(first)}") for s in self._spans if s.first > first]
        late = [(s, f"ends on {iso(s.last)}, before {iso(last)}") for s in self._spans if s.last < last]
        problems = [f"'{span.series}' {problem}. {span.advice}".strip() for span, problem in early + late]
        refuse("the data does not cover the dates asked for", problems)

    @property
    def first_to_end(self) -> str:
        """The name of the series that ends first."""
        return min(self._spans, key=lambda span: span.last).series
