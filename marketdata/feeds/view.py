"""Declared data needs, the feeds that meet them, and the view that binds a feed to the clock."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from marketdata.arrays import Ints
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, Day
from marketdata.errors import Wording

T = TypeVar("T")


@dataclass(frozen=True)
class Span:
    """The days that one series covers."""

    series: str
    first: Day = -NEVER
    last: Day = NEVER
    advice: Wording = ""  # what a user can do about a day outside the span
    carried_days: int = 0  # for which the last value may stand in for later ones
    frequency: str = "daily"
    annual_rates: bool = False  # then the last rate is carried on without limit, as this year's is never known


class Source(ABC, Generic[T]):
    """History's answer to one need."""

    spans: tuple[Span, ...] = ()

    @abstractmethod
    def on(self, day: Day) -> T:
        """Give what was known on `day`, or raise an error that names the series and the day."""


class Constant(Source[T]):
    def __init__(self, value: T) -> None:
        self._value = value

    def on(self, day: Day) -> T:
        return self._value


@dataclass(frozen=True, eq=False)
class Need(ABC, Generic[T]):
    """Something that an instrument observes. `role` is its key in the deal's [market] table."""

    role: str

    @property
    def key(self) -> str:
        """The part of the deal that an error names."""
        return f"market.{self.role}"

    @abstractmethod
    def bind(self, data: MarketData) -> Source[T]:
        """Find the need in history, or raise an error that says what is missing."""


class Feed(Protocol):
    """History, or one block of simulated paths. Days are asked for in order."""

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> Any:
        """Answer a need for the given lanes. Arrays have one row a lane, or one row for them all."""


class MarketView:
    """The market on one day. It takes no dates, so it has no way to reach a later one."""

    __slots__ = ("_day", "_feed", "_lanes", "_seen")

    def __init__(self, feed: Feed, day: Day, lanes: Ints) -> None:
        self._feed, self._day, self._lanes = feed, day, lanes
        self._seen: dict[str, Any] = {}

    def __getitem__(self, need: Need[T]) -> T:
        if need.role not in self._seen:
            self._seen[need.role] = self._feed.observe(need, self._day, self._lanes)
        return self._seen[need.role]
