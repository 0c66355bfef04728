"""Stress tests from a live state."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from backtest.deals.book import load_book
from backtest.deals.deal import Deal, DealLike
from backtest.history.inputs import Data, market_data
from backtest.history.life import Life
from backtest.history.replay import issue_days
from backtest.montecarlo.sampling import check_size
from backtest.stressing.reverse import LOSS, ReverseTarget
from backtest.stressing.shocks import Shocks, past_window
from backtest.stressing.stresser import Stresser
from backtest.stressing.tables import StressTables, reverse_stress_tables, stressed_tables
from backtest.studies.layouts.stress import Stress
from backtest.studies.provenance import Provenance
from backtest.workers.runner import HERE, Runner
from instruments.events import Outcome
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, DateLike, Day, date_text, iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import ByCaller, InputError, option, some_of, suggestion
from marketdata.feeds.history import History
from marketdata.notices import Notice, merged
from marketdata.scenarios import Scenario

_REVERSE_TRIALS = 40  # about as many simulations as the search for one deal's least shifts takes
_SERIES_NAMED = 8


def stress(
    deal: DealLike | Sequence[DealLike],
    data: Data = None,
    *,
    issue: DateLike | None = None,
    as_of: DateLike | None = None,
    shift: Mapping[str, float | Sequence[float]] | None = None,
    scale: Mapping[str, float | Sequence[float]] | None = None,
    window: str | None = None,
    horizon: str | None = None,
    reverse: str | None = None,
    to: str | None = None,
    paths: int = 10_000,
    seed: int = 0,
    runner: Runner = HERE,
) -> Stress:
    """Replay to `as_of` (by default the data's end), then go on with the market held, and stressed.

    `shift` and `scale` are keyed by series, with `*` as a wildcard, and lists in them make a ladder. `window` is
    `FROM:TO`, two past dates whose moves are replayed from today's levels. With `reverse`, find the least shift in that
    series that brings each tranche `to` a `loss`, a `downgrade` or a rating. The horizon is the window's length, or
    else one day. At its end each note is reviewed in every market, as `surveil` would, on the same `paths`.

    >>> backtest.stress("cpdo-sample", issue="2006-07-03", as_of="2007-06-29", scale={"*spread": [1.5, 2]}, paths=1000)
    """
    shocks = Shocks.of(shift, scale)
    target = ReverseTarget.of(reverse, to)
    _require_one_kind_of_stress(forward=bool(shift or scale or window), reverse=target is not None)
    deals = load_book(deal)
    data = market_data(data)
    rungs = shocks.rungs()
    simulations_a_deal = _REVERSE_TRIALS if target else 1 + len(rungs)
    check_size(paths, seed, simulations_a_deal * len(deals))
    issues = [int(issue_days(deal, issue)[0]) for deal in deals]
    day = _day_of_the_stress(as_of, deals, data)
    past = past_window(window, day)
    end = _end_of_the_horizon(day, horizon, past)
    scenarios = [Scenario(day, end, shifts, scales, past) for shifts, scales in rungs]

    stressers, warnings = _live_deals(deals, issues, day, end, data, paths, seed, runner)
    if target:
        summary, navs = _stacked([reverse_stress_tables(stresser, target) for stresser in stressers])
    else:
        summary, navs = _stacked([stressed_tables(stresser, scenarios) for stresser in stressers])
    _refuse_unmatched(scenarios[0], target, stressers, data)

    for stresser in stressers:
        warnings += stresser.warnings
    warnings += _window_warnings(scenarios[0])
    arguments: dict[str, Any] = {"issue": date_text(issue), "as_of": iso(day)}
    arguments |= {"shift": shocks.shift, "scale": shocks.scale, "window": window, "horizon": horizon}
    if target:
        arguments |= target.arguments
        warnings += _reverse_warnings(summary, target, end)
    if "pd" in summary:
        arguments |= {"paths": paths, "seed": seed}
    first_day = min(*issues, *past) if past else min(issues)
    notes = _notes(day, end, simulated="pd" in summary, windowed=past is not None)
    about = Provenance.of(deals, data, arguments, span=(first_day, day), notes=notes, warnings=warnings)
    return Stress(about=about, summary=summary, paths=navs)


def _require_one_kind_of_stress(forward: bool, reverse: bool) -> None:
    if forward and reverse:
        others = (option("shift"), ", ", option("scale"), " or ", option("window"))
        raise InputError(option("reverse"), " finds the stress itself, so it takes no ", others, ".")
    if not forward and not reverse:
        shift = ByCaller("--shift SERIES=AMOUNT", '`shift={"SERIES": AMOUNT}`')
        scale = ByCaller("--scale SERIES=FACTOR", '`scale={"SERIES": FACTOR}`')
        window = option("window", "FROM:TO")
        raise InputError("give a stress: ", shift, ", ", scale, ", ", window, " or ", option("reverse"), ".")


def _day_of_the_stress(as_of: DateLike | None, deals: Sequence[Deal], data: MarketData) -> Day:
    if as_of is not None:
        return to_day(as_of)
    day = min(History(deal.instrument.needs(), data).last for deal in deals)
    if day == NEVER:
        raise InputError("the data has no last date to stress from. Give one with ", option("as_of"), ".")
    return day


def _end_of_the_horizon(day: Day, horizon: str | None, past: tuple[Day, Day] | None) -> Day:
    if past and not horizon:
        first, last = past
        return day + last - first
    return int(Period.parse(horizon or "1d").after(day))


def _live_deals(
    deals: Sequence[Deal],
    issues: Sequence[Day],
    day: Day,
    end: Day,
    data: MarketData,
    paths: int,
    seed: int,
    runner: Runner,
) -> tuple[list[Stresser], list[Notice]]:
    """Replay each deal to the day of the stress. One that has ended by then is left out, with a warning."""
    stressers, warnings = [], []
    for deal, issue in zip(deals, issues, strict=True):
        if day < issue:
            raise InputError(f"{deal.name} is issued on {iso(issue)}, after {iso(day)}, the day of the stress.")
        life = Life(deal, data, issue, day)
        life.history.require(day, day)
        state = life.on(day)
        if state.outcome is not Outcome.OPEN:
            text = f"{deal.name} ended on {iso(state.day)}, before {iso(day)}, so it is not stressed."
            warnings.append(Notice("deal_ended", text, deal.name))
            continue
        warnings += [*merged(state.warnings), *life.history.carried(day)]
        if any(day < event <= end for event in deal.instrument.event_days()):
            text = f"{deal.name} lists defaults after {iso(day)}. Those within the horizon are in both paths."
            warnings.append(Notice("later_listed_defaults", text, deal.name))
        stressers.append(Stresser(life, state, end, data, paths, seed, runner))
    if not stressers:
        raise InputError(warnings[0].text, " Give an earlier ", option("as_of"), ".")
    return stressers, warnings


def _stacked(by_deal: Sequence[StressTables]) -> StressTables:
    summary = pd.concat([tables.summary for tables in by_deal], ignore_index=True)
    for column in summary.filter(like="settled"):  # a deal with no rating leaves a gap, which counts as settled
        summary[column] = summary[column].ne(False)
    return StressTables(summary, pd.concat([tables.paths for tables in by_deal], ignore_index=True))


def _refuse_unmatched(
    scenario: Scenario, target: ReverseTarget | None, stressers: Sequence[Stresser], data: MarketData
) -> None:
    """A scenario knows which of its patterns matched a series only once it has been run."""
    unmatched = {*scenario.shift, *scenario.scale} - scenario.matched
    if target and not any(stresser.series_like(target.series) for stresser in stressers):
        unmatched.add(target.series)
    if unmatched:
        pattern, read = min(unmatched), [series.name for series in data.read]
        raise InputError(f"'{pattern}' matches no live series that the deals read.{suggestion(pattern, read)}")


def _window_warnings(scenario: Scenario) -> Iterator[Notice]:
    if held := sorted(scenario.outside_window):
        names = ", ".join(held[:_SERIES_NAMED])
        more = " and more" if len(held) > _SERIES_NAMED else ""
        yield Notice("no_data_in_window", f"The window has no data for {names}{more}: held still.", names)


def _reverse_warnings(summary: pd.DataFrame, target: ReverseTarget, end: Day) -> Iterator[Notice]:
    if target.to != LOSS and (summary["shift"].abs() > 0).any():
        text = "A shift to a rating has the sampling error of that rating's PD. Try another --seed to see its size."
        yield Notice("shift_has_sampling_error", text, target.series)
    missed = summary[summary["shift"].isna()]
    if len(missed):
        names = some_of(list(missed["deal"] + " " + missed["tranche"]))
        text = f"No shift from a fall of 99% to a rise of 32 times brings that by {iso(end)} for {names}."
        if target.to == LOSS:
            text += " A loss counts once it is realised, which may take a longer --horizon."
        yield Notice("no_shift_found", text, target.series)


def _notes(day: Day, end: Day, simulated: bool, windowed: bool) -> Iterator[str]:
    yield f"All paths start from the state on {iso(day)} and run to {iso(end)}. NAV is marked as in a back-test."
    if simulated:
        yield (
            "Value, PD and rating are those of a rating review on that last day, with the model's parameters as at "
            "issue. All reviews use the same random numbers, so a change has an error of its own."
        )
    if windowed:
        yield (
            "In the window, series in % move by differences, annual rates take the window's levels, "
            "futures move by its changes in price at equal time to maturity, scaled to today's level, "
            "and the rest move by ratios."
        )
