"""The feed that replays stored series."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from marketdata.arrays import Ints
from marketdata.dataset import MarketData
from marketdata.dates.calendars import WEEKDAYS
from marketdata.dates.days import NEVER, Day, iso, to_date
from marketdata.errors import InputError, Problem, Wording, refuse, some_of
from marketdata.feeds.view import Need, Source, Span
from marketdata.notices import Notice, Prominence
from marketdata.series import GAP_LIMITS


class History:
    """Binds every need before the run starts, and reports all that is missing at once.

    With `as_of` it holds nothing that was known only later, and it reaches that day if every series' last value
    may be carried so far. Otherwise it ends with the first series to end.
    """

    def __init__(self, needs: Iterable[Need[Any]], data: MarketData, as_of: Day | None = None) -> None:
        self._sources: dict[str, Source[Any]] = {}
        known, problems = data if as_of is None else data.until(as_of), []
        self.data = known
        for need in needs:
            try:
                self._sources[need.role] = need.bind(known)
            except InputError as error:
                problems.append(Problem(need.key, error))
        refuse("the deal's data is not ready", problems)
        self._spans = [span for source in self._sources.values() for span in source.spans]
        self.annual = [span for span in self._spans if span.annual_rates]
        self._dated = [span for span in self._spans if not span.annual_rates and span.last < NEVER]
        if as_of is None:
            self.ending: Sequence[Span] = self._dated or self.annual
        else:
            self.ending = [span for span in self._dated if span.last + span.carried_days < as_of]
        self.first: Day = max((span.first for span in self._spans), default=-NEVER)
        self.last: Day = min((span.last for span in self.ending), default=NEVER if as_of is None else as_of)

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> Any:
        return self._sources[need.role].on(day)

    def require(self, first: Day, last: Day) -> None:
        """Refuse days that the data does not reach."""
        early = [
            (span, f"starts on {iso(span.first)}, after {iso(first)}") for span in self._spans if span.first > first
        ]
        late = [(span, f"ends on {iso(span.last)}, before {iso(last)}") for span in self.ending if span.last < last]
        problems: list[Wording] = []
        for span, shortfall in early + late:
            problem = f"'{span.series}' {shortfall}."
            problems.append([problem, " ", span.advice] if span.advice else problem)
        refuse("the data does not cover the dates asked for", problems)

    @property
    def first_to_end(self) -> str:
        """The name of the series that ends first."""
        return min(self.ending, key=lambda span: span.last).series

    @property
    def newest(self) -> Day | None:
        """The last day on which any series had a value, annual rates apart."""
        return max((span.last for span in self._dated if span.carried_days), default=None)

    @property
    def complete_until(self) -> Day:
        """The last day up to which every daily series has come in."""
        return min([self.last, *(span.last for span in self._dated if span.frequency == "daily")])

    @property
    def rates_known_until(self) -> Day:
        """The last day whose annual rates are all the year's own, and none is carried on."""
        return min((span.last for span in self.annual), default=NEVER)

    def carried(self, day: Day) -> Iterator[Notice]:
        """Say which values stand in for later ones in a replay that ends on `day`."""
        for last, names in _by_last_day([span for span in self.annual if span.last < day]):
            subject = ", ".join(names)
            if last == -NEVER:
                text = (
                    f"No default rate was known yet in {some_of(names)}. An index is replayed with no defaults, and a "
                    "pool at the rates of its matrix."
                )
                yield Notice("no_default_rate", text, subject)
            else:
                text = f"The last default rate known in {some_of(names)} is for {to_date(last).year}. It is carried on."
                yield Notice("carried_default_rate", text, subject, prominence=Prominence.ROUTINE)
        for last, names in _by_last_day([span for span in self._dated if _overdue(span, day)]):
            text = f"The last value in {some_of(names)} is of {iso(last)}. It is carried to {iso(day)}."
            yield Notice("carried_value", text, ", ".join(names))


def _overdue(span: Span, day: Day) -> bool:
    if span.frequency in ("daily", "irregular"):
        return span.last < day and len(WEEKDAYS.between(span.last + 1, day)) > 0
    return day - span.last > GAP_LIMITS[span.frequency] / 2


def _by_last_day(spans: Sequence[Span]) -> Iterator[tuple[Day, list[str]]]:
    for last in sorted({span.last for span in spans}):
        yield last, list(dict.fromkeys(span.series for span in spans if span.last == last))
