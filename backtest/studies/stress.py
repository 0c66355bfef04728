"""Stress tests from a live state."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from backtest.analytics.book import holding
from backtest.deals.book import load_book
from backtest.deals.deal import DealLike
from backtest.engine.loop import run_loop
from backtest.engine.timeline import Timeline
from backtest.inputs import Data, market_data
from backtest.replay import Replay, issue_days
from backtest.results import About, Result, date_text
from instruments.events import Outcome
from instruments.state import State
from instruments.step import Ledger
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, DateLike, Day, as_dates, iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError, suggestion
from marketdata.feeds.history import History
from marketdata.scenarios import Scenario

_PATH_COLUMNS = ["deal", "tranche", "scenario", "date", "nav", "outcome", "loss", "holding"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Stress(Result):
    kind = "stress"

    summary: pd.DataFrame  # a row a deal and tranche; `change` is the stressed NAV less the unstressed one
    paths: pd.DataFrame  # the NAV on each step, unstressed and stressed


RESULT = Stress


def stress(
    deal: DealLike | Sequence[DealLike],
    data: Data = None,
    *,
    issue: DateLike | None = None,
    as_of: DateLike | None = None,
    shift: Mapping[str, float] | None = None,
    scale: Mapping[str, float] | None = None,
    window: str | None = None,
    horizon: str | None = None,
) -> Stress:
    """Replay to `as_of` (by default the data's end), then go on twice: with the market held, and stressed.

    `shift` and `scale` are keyed by series, with `*` as a wildcard. `window` is `FROM:TO`, two past dates whose
    moves are replayed from today's levels. The horizon is the window's length, or else one day.
    """
    shocks = {"shift": _numbers(shift), "scale": _numbers(scale)}
    if not (shift or scale or window):
        raise InputError("give a stress: --shift SERIES=AMOUNT, --scale SERIES=FACTOR or --window FROM:TO.")
    deals, data = load_book(deal), market_data(data)
    replays = [Replay(one, data, issue_days(one, issue), as_of) for one in deals]
    if (day := min(replay.history.last for replay in replays) if as_of is None else to_day(as_of)) == NEVER:
        raise InputError("the data has no last date to stress from. Give one with --as-of.")
    past = _window(window, day)
    end = day + past[1] - past[0] if past and not horizon else int(Period.parse(horizon or "1d").after(day))
    scenarios = {"held": Scenario(day, end), "stressed": Scenario(day, end, shocks["shift"], shocks["scale"], past)}

    rows: list[tuple[Any, ...]] = []
    warnings = []
    for one in deals:
        replay = Replay(one, data, issue_days(one, issue), iso(day))
        replay.history.require(day, day)
        *_, last = replay.records(replay.timeline(), Ledger())
        if last.outcome is not Outcome.OPEN:
            warnings.append(f"{one.name} ended on {iso(last.day)}, before {iso(day)}, so it is not stressed.")
            continue
        warnings += replay.history.carried(day)
        for name, scenario in scenarios.items():
            rows += _path(replay, last.state, name, scenario, data)
    if not rows:
        raise InputError(f"{warnings[0]} Give an earlier --as-of.")
    for pattern in sorted({*shocks["shift"], *shocks["scale"]} - scenarios["stressed"].matched):
        read = [series.name for series in data.read]
        raise InputError(f"'{pattern}' matches no live series that the deals read.{suggestion(pattern, read)}")
    if held := sorted(scenarios["stressed"].outside_window):
        warnings.append(f"The window has no data for {', '.join(held[:8])}{' and more' * (len(held) > 8)}: held still.")

    paths = pd.DataFrame(rows, columns=_PATH_COLUMNS)
    paths["date"] = as_dates(paths["date"].to_numpy())
    arguments = {"issue": date_text(issue), "as_of": iso(day), **shocks, "window": window, "horizon": horizon}
    notes = [f"Both paths start from the state on {iso(day)} and run to {iso(end)}. NAV is marked as in a back-test."]
    if past:
        notes.append(
            "In the window, series in % move by differences, annual rates take the window's levels, "
            "and the rest move by ratios."
        )
    first = min([int(replay.issues[0]) for replay in replays] + list(past or ()))
    about = About.of(deals, data, arguments, span=(first, day), notes=notes, warnings=warnings)
    return Stress(about=about, summary=_summary(paths), paths=paths[_PATH_COLUMNS[:5]])


def _numbers(shocks: Mapping[str, Any] | None) -> dict[str, Any]:
    for name, size in (shocks or {}).items():
        if isinstance(size, bool) or not isinstance(size, int | float) or not math.isfinite(size):
            raise InputError(
                f"the shock to '{name}' must be a plain number, not '{size}'. A shift is in the series' unit."
            )
    return dict(shocks or {})


def _window(text: str | None, day: Day) -> tuple[Day, Day] | None:
    if text is None:
        return None
    if text.count(":") != 1:
        raise InputError(f"'{text}' is not a window. Write it as 2008-09-01:2008-12-31.")
    first, last = map(to_day, text.split(":"))
    if not first < last <= day:
        raise InputError(f"the window must run forward, and end by {iso(day)}.")
    return first, last


def _path(replay: Replay, state: State, name: str, scenario: Scenario, data: MarketData) -> Iterator[tuple[Any, ...]]:
    deal, instrument = replay.deal, replay.deal.instrument
    feed = History(instrument.needs(), scenario.market(data))
    timeline = Timeline(instrument, replay.lives, instrument.step, scenario.day, scenario.end, [scenario.end])
    for day, live, outcome in _from_today(scenario.day, state, run_loop(instrument, timeline, feed, Ledger(), state)):
        losses = instrument.payoff(live, outcome or Outcome.OPEN).loss[0]
        for tranche, nav, loss in zip(instrument.tranches, instrument.value(live)[0], losses, strict=True):
            yield deal.name, tranche, name, day, nav, (outcome or Outcome.OPEN).value, loss, holding(deal, tranche)


def _from_today(day: Day, state: State, records: Iterator[Any]) -> Iterator[Any]:
    yield day, state, None
    yield from (record for record in records if record.outcome is not Outcome.OPEN)


def _summary(paths: pd.DataFrame) -> pd.DataFrame:
    held, stressed = (
        paths[paths["scenario"] == name].groupby(["deal", "tranche"], sort=False) for name in ("held", "stressed")
    )
    last = stressed.last()
    summary = {"nav_today": held["nav"].first(), "nav_held": held["nav"].last(), "nav_stressed": last["nav"]}
    summary |= {"change": last["nav"] - held["nav"].last(), "min_nav": stressed["nav"].min()}
    return (
        pd.DataFrame(summary)
        .join(last[["outcome", "date", "loss", "holding"]].rename(columns={"date": "end"}))
        .reset_index()
    )
