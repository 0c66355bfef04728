"""The date of a study, as its options give it, and the start of the paths on that date."""

from dataclasses import dataclass, replace
from typing import Any

from backtest.deals.deal import Deal, DealLike, load_deal
from backtest.history.life import Life, latest_day
from backtest.history.replay import issue_days
from backtest.montecarlo.start import Start
from instruments.capabilities.cashflows import Seasoned
from instruments.contract import Instrument
from instruments.events import Outcome
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, DateLike, Day, date_text, iso, to_day, today
from marketdata.errors import LIVE, InputError, option
from marketdata.feeds.history import History
from marketdata.models.contract import Sample
from marketdata.notices import Notice, merged


@dataclass(frozen=True)
class StudyDate:
    """A new issue on `as_of`; or, if `live`, the deal's state then, after a replay from `issue` or its own."""

    as_of: DateLike | None = None
    live: bool = False
    issue: DateLike | None = None

    def __post_init__(self) -> None:
        if self.issue is not None and not self.live:
            anew = ". To issue the deal anew on a date, give that as "
            raise InputError(option("issue"), " goes with ", LIVE, anew, option("as_of"), ".")

    def deal(self, source: DealLike) -> Deal:
        """Load the deal. A live one states its issue date, and is rated on its scale for surveillance."""
        deal = load_deal(source)
        if not self.live:
            return deal
        issue, rating = iso(issue_days(deal, self.issue)[0]), deal.document["rating"]
        return load_deal(deal, {"issue": issue, "rating.scale": rating.get("surveillance_scale", rating["scale"])})

    def dated(self, deal: Deal, data: MarketData) -> "StudyDate":
        """Settle a live deal's date, so that a rerun starts from the same one."""
        if not self.live or self.as_of is not None:
            return self
        issue = to_day(deal.document["issue"])
        history = History(deal.instrument.needs(), data, latest_day([(deal, issue)], data))
        return replace(self, as_of=iso(history.last))

    @property
    def arguments(self) -> dict[str, Any]:
        return {"as_of": date_text(self.as_of), "live": self.live or None}

    def span(self, deal: Deal, day: Day | None = None) -> tuple[Day, Day]:
        """Give the first and last days on which the market is read, for paths that start on `day`."""
        if day is None:
            day = NEVER if self.as_of is None else to_day(self.as_of)
        first = to_day(deal.document["issue"]) if self.live else day
        return first, day

    def start(self, deal: Deal, data: MarketData) -> Start:
        start = self._live(deal, data) if self.live else self._new_issue(deal, data)
        if deal.instrument.rated:
            deal.rating.check_term(deal.instrument, start.term)
        return start

    def _new_issue(self, deal: Deal, data: MarketData) -> Start:
        """With no date it runs on stated parameters, or else from the data's end."""
        if self.as_of is None and isinstance(deal.instrument, Seasoned) and deal.instrument.opening_day is not None:
            return replace(self, as_of=iso(deal.instrument.opening_day))._new_issue(deal, data)
        day, history, sample = deal.model.stated_start(), None, None
        if self.as_of is not None or day is None:
            history = History(deal.instrument.needs(), data, None if self.as_of is None else to_day(self.as_of))
            if self.as_of is None and history.last == NEVER:
                raise InputError(
                    "this deal's data has no last date to start from. Give one with ", option("as_of"), "."
                )
            day = history.last if self.as_of is None else to_day(self.as_of)
            history.require(day, -NEVER)
            sample = Sample(day, data.known_by(day))
        start = Start.at_issue(deal, deal.model, day, history, sample)
        return replace(start, warnings=_set_aside(deal, day, nominal=history is None))

    def _live(self, deal: Deal, data: MarketData) -> Start:
        assert self.as_of is not None
        issue, day = to_day(deal.document["issue"]), to_day(self.as_of)
        if not issue <= day <= today():
            raise InputError(
                f"{deal.name} has a live state from its issue on {iso(issue)} to today, not on {iso(day)}."
            )
        life = Life(deal, data, issue, day)
        if (state := life.on(life.last)).outcome is not Outcome.OPEN:
            raise InputError(
                f"{deal.name} ended on {iso(state.day)} ({state.outcome.replace('_', ' ')}), so it has no live "
                f"state on {iso(day)}. Give an earlier ",
                option("as_of"),
                ".",
            )
        life.history.require(issue, day)
        start = Start.from_state(deal, deal.model, state, life.history, Sample(day, data.known_by(day)))
        counted = "is that of the payments to come, on that day" if restarts(deal) else "is as of the issue"
        note = f"The deal was issued on {iso(issue)}, and goes on from its state on {iso(day)}. PV {counted}."
        warnings = [*merged(state.warnings), *life.history.carried(day)]
        return replace(start, state_table=life.table(state), notes=[note], warnings=warnings)


def restarts(deal: Deal) -> bool:
    """Say whether the deal's instrument can count its PV from a date in its life."""
    return type(deal.instrument).restart is not Instrument.restart


def _set_aside(deal: Deal, day: Day, nominal: bool) -> list[Notice]:
    """Say what a new issue leaves out of a deal that is written as a live one."""
    issue, left_out = deal.document.get("issue"), []
    if issue is not None and to_day(issue) != day:
        left_out.append(f"its issue date, {issue}")
    if count := sum(nominal or event <= day for event in deal.instrument.event_days()):
        left_out.append("1 listed default" if count == 1 else f"{count:,} listed defaults")
    if not left_out:
        return []
    text = f"{deal.name} is taken as a new issue on {iso(day)}, which sets aside {', and '.join(left_out)}."
    return [Notice("taken_as_new_issue", f"{text} For the deal as it stands, give --live.", deal.name)]
