"""Stress tests from a live state."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtest.analytics.book import holding
from backtest.deals.book import load_book
from backtest.deals.deal import Deal, DealLike
from backtest.engine.loop import run_loop
from backtest.engine.timeline import Timeline
from backtest.history.inputs import Data, market_data
from backtest.history.life import DealState, Life
from backtest.history.replay import Replay, issue_days
from backtest.montecarlo.blocks import check_size
from backtest.reports.blocks import Block, Chart, Line, Table, Text, without_par
from backtest.reports.formats import percent
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.surveillance.comparison import compare
from backtest.workers.runner import HERE, Runner
from instruments.events import Outcome
from instruments.step import Ledger
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, DateLike, Day, as_dates, date_text, iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError, suggestion
from marketdata.estimates import CONFIDENCE, share_interval
from marketdata.feeds.history import History
from marketdata.models.contract import Sample
from marketdata.scenarios import Scenario

_PATH_COLUMNS = ["deal", "tranche", "scenario", "date", "nav", "outcome", "loss", "holding"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Stress(Result):
    kind = "stress"
    title = "Stress test"

    # A row a deal and tranche. `value`, `pd` and `rating` are a review's after the stress, and those that end in
    # `_held` are without it. `change` is the first value less the second.
    summary: pd.DataFrame
    paths: pd.DataFrame  # the NAV on each step, unstressed and stressed

    def _layout(self) -> Iterator[Block]:
        options, summary = self.about.arguments, without_par(self.summary)
        stresses = [f"the moves of {options['window'].replace(':', ' to ')}"] if "window" in options else []
        stresses += [f"{name} x {factor:g}" for name, factor in options["scale"].items()]
        stresses += [f"{name} {amount:+g}" for name, amount in options["shift"].items()]
        yield Text(f"From {options['as_of']}: {', '.join(stresses)}.")
        book = summary["deal"].nunique() > 1
        keys = ["deal", "tranche"][not book :]
        # Where a review values a note by its model, the change is in that value and stands beside it.
        modelled = "value" in summary and not np.allclose(summary["value"], summary["nav_stressed"], 0, 1e-12)
        marks = [
            "nav_today",
            "nav_held",
            "nav_stressed",
            *["change"] * (not modelled),
            "min_nav",
            "outcome",
            "end",
            "loss",
        ]
        yield Table("", summary.filter([*keys, *marks]), across=None if book else "tranche", keys=len(keys))
        if modelled:
            values = _with_errors(summary, "value_held", "value", "change")
            yield Table("Value at a review", summary[keys].join(values), keys=len(keys), decimals=4)
        if "pd" in summary:
            notes = summary.dropna(subset="pd")
            risk = _with_errors(notes, "pd_held", "pd", "pd_change")
            title = f"PD, on {options['paths']:,} paths with seed {options['seed']}"
            yield Table(title, notes[keys].join(risk), percent=("pd_held", "pd_stressed", "pd_change"), keys=len(keys))
            ratings = notes[[*keys, "rating_held", "rating"]].rename(columns={"rating": "rating_stressed"})
            yield Table("Rating", ratings, keys=len(keys))
            if not notes[["pd_held", "pd"]].to_numpy().all():
                bound = percent(share_interval(0, options["paths"])[1])
                yield Text(f"For an open note, a PD of zero means below {bound} with {CONFIDENCE:.0%} confidence.")
        if book:
            yield Text(
                f"The stress changes the value of the book by {(summary['change'] * summary['holding']).sum():+,.4f}."
            )
        names = summary[keys].agg(" ".join, axis="columns")
        yield Chart("Change in value", [Line("", names, summary["change"])], "bar", page_only=True)
        worst = tuple(summary.loc[summary["change"].idxmin(), ["deal", "tranche"]])
        for note, own in self.paths.groupby(["deal", "tranche"], sort=False):
            if own["date"].nunique() > 2:
                lines = [
                    Line(str(name), rows["date"], rows["nav"]) for name, rows in own.groupby("scenario", sort=False)
                ]
                yield Chart(f"NAV of {' '.join(note)}", lines[::-1], page_only=note != worst)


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
    paths: int = 10_000,
    seed: int = 0,
    runner: Runner = HERE,
) -> Stress:
    """Replay to `as_of` (by default the data's end), then go on twice: with the market held, and stressed.

    `shift` and `scale` are keyed by series, with `*` as a wildcard. `window` is `FROM:TO`, two past dates whose
    moves are replayed from today's levels. The horizon is the window's length, or else one day.
    At its end each note is reviewed in both markets, as `surveil` would, on the same `paths`.

    >>> backtest.stress("cpdo-sample", issue="2006-07-03", as_of="2007-06-29", scale={"*spread": 1.5}, paths=1000)
    """
    shocks = {"shift": _numbers(shift), "scale": _numbers(scale)}
    if not (shift or scale or window):
        raise InputError("give a stress: --shift SERIES=AMOUNT, --scale SERIES=FACTOR or --window FROM:TO.")
    deals, data = load_book(deal), market_data(data)
    check_size(paths, seed, 2 * len(deals))
    replays = [Replay(one, data, issue_days(one, issue), as_of) for one in deals]
    if (day := min(replay.history.last for replay in replays) if as_of is None else to_day(as_of)) == NEVER:
        raise InputError("the data has no last date to stress from. Give one with --as-of.")
    past = _window(window, day)
    end = day + past[1] - past[0] if past and not horizon else int(Period.parse(horizon or "1d").after(day))
    scenarios = {"held": Scenario(day, end), "stressed": Scenario(day, end, shocks["shift"], shocks["scale"], past)}

    rows: list[tuple[Any, ...]] = []
    warnings, stressed = [], []
    for one, replay in zip(deals, replays, strict=True):
        if day < (issued := int(replay.issues[0])):
            raise InputError(f"{one.name} is issued on {iso(issued)}, after {iso(day)}, the day of the stress.")
        life = Life(one, data, issued, day)
        life.history.require(day, day)
        if (last := life.on(day)).outcome is not Outcome.OPEN:
            warnings.append(f"{one.name} ended on {iso(last.day)}, before {iso(day)}, so it is not stressed.")
            continue
        warnings += [*last.warnings, *life.history.carried(day)]
        if any(day < event <= end for event in one.instrument.event_days()):
            warnings.append(f"{one.name} lists defaults after {iso(day)}. Those within the horizon are in both paths.")
        worlds = []
        for name, scenario in scenarios.items():
            market = History(one.instrument.needs(), scenario.market(data))
            for state in _states(replay, last, market, end):
                rows += _rows(one, name, state)
            worlds.append((state, market))
        stressed.append((life, worlds))
    if not rows:
        raise InputError(f"{warnings[0]} Give an earlier --as-of.")
    for pattern in sorted({*shocks["shift"], *shocks["scale"]} - scenarios["stressed"].matched):
        read = [series.name for series in data.read]
        raise InputError(f"'{pattern}' matches no live series that the deals read.{suggestion(pattern, read)}")
    if held := sorted(scenarios["stressed"].outside_window):
        warnings.append(f"The window has no data for {', '.join(held[:8])}{' and more' * (len(held) > 8)}: held still.")

    navs, reviews = pd.DataFrame(rows, columns=_PATH_COLUMNS), []
    navs["date"] = as_dates(navs["date"].to_numpy())
    for life, worlds in stressed:
        table, found = _reviewed(life, worlds, data, paths, seed, runner)
        reviews.append(table)
        warnings += found
    arguments: dict[str, Any] = {"issue": date_text(issue), "as_of": iso(day), **shocks}
    arguments |= {"window": window, "horizon": horizon}
    notes = [f"Both paths start from the state on {iso(day)} and run to {iso(end)}. NAV is marked as in a back-test."]
    if any("pd" in table for table in reviews):
        arguments |= {"paths": paths, "seed": seed}
        notes.append(
            "Value, PD and rating are those of a rating review on that last day, with the model's parameters as at "
            "issue. Both reviews use the same random numbers, so a change has an error of its own."
        )
    if past:
        notes.append(
            "In the window, series in % move by differences, annual rates take the window's levels, "
            "and the rest move by ratios."
        )
    first = min([int(replay.issues[0]) for replay in replays] + list(past or ()))
    about = Provenance.of(deals, data, arguments, span=(first, day), notes=notes, warnings=warnings)
    return Stress(about=about, summary=_summary(navs, reviews), paths=navs[_PATH_COLUMNS[:5]])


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


def _states(replay: Replay, today: DealState, market: History, end: Day) -> Iterator[DealState]:
    """Give the deal today and on each step. The last is its state on `end`, or on the day that it ended."""
    instrument = replay.deal.instrument
    timeline = Timeline(instrument, replay.lives, instrument.step, today.day, end, [end])
    yield today
    for day, state, outcome in run_loop(instrument, timeline, market, Ledger(), today.lane):
        if outcome is not Outcome.OPEN:
            yield DealState(day, state.copy(), outcome or Outcome.OPEN)


def _rows(deal: Deal, scenario: str, state: DealState) -> Iterator[tuple[Any, ...]]:
    instrument = deal.instrument
    navs, losses = instrument.value(state.lane)[0], instrument.payoff(state.lane, state.outcome).loss[0]
    for tranche, nav, loss in zip(instrument.tranches, navs, losses, strict=True):
        yield deal.name, tranche, scenario, state.day, nav, state.outcome.value, loss, holding(deal, tranche)


def _reviewed(
    life: Life, worlds: Sequence[tuple[DealState, History]], data: MarketData, paths: int, seed: int, runner: Runner
) -> tuple[pd.DataFrame, Sequence[str]]:
    """Review a note held and stressed. A position, or a note whose model cannot run, has its NAV for a value."""
    deal, warnings = life.deal, []
    if deal.instrument.rated and deal.instrument.models:
        try:
            found = compare(deal, worlds, Sample(life.issue, data.known_by(life.issue)), paths, seed, runner)
        except InputError as error:
            warnings.append(f"{deal.name} has no PD or rating here, and its value is its NAV: {error}")
        else:
            held, after = found.reviews
            held = held.rename(columns=lambda name: re.sub("(_se|_upper)?$", r"_held\1", name, count=1))
            changes = {"change_se": found.change_se, "pd_change": after["pd"] - held["pd_held"]}
            return held.join(after).assign(**changes, pd_change_se=found.pd_change_se), found.warnings
    before, stressed = (deal.instrument.value(state.lane)[0] for state, _ in worlds)
    return pd.DataFrame({"value_held": before, "value": stressed}), warnings


def _summary(navs: pd.DataFrame, reviews: Sequence[pd.DataFrame]) -> pd.DataFrame:
    held, stressed = (
        navs[navs["scenario"] == name].groupby(["deal", "tranche"], sort=False) for name in ("held", "stressed")
    )
    last = stressed.last()
    reviewed = pd.concat(reviews).set_axis(last.index)
    summary = {"nav_today": held["nav"].first(), "nav_held": held["nav"].last(), "nav_stressed": last["nav"]}
    summary |= {"change": reviewed["value"] - reviewed["value_held"], "min_nav": stressed["nav"].min()}
    ending = last[["outcome", "date", "loss", "holding"]].rename(columns={"date": "end"})
    return pd.DataFrame(summary).join(ending).join(reviewed).reset_index()


def _with_errors(summary: pd.DataFrame, held: str, stressed: str, change: str) -> pd.DataFrame:
    table = summary[[name + end for name in (held, stressed, change) for end in ("", "_se")]]
    return table.rename(columns={stressed + end: f"{stressed}_stressed{end}" for end in ("", "_se")})
