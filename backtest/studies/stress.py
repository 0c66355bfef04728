"""Stress tests from a live state."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from backtest.analytics.book import holding
from backtest.deals.book import load_book
from backtest.deals.deal import DealLike
from backtest.deals.overrides import parse_value
from backtest.history.inputs import Data, market_data
from backtest.history.life import Life
from backtest.history.replay import issue_days
from backtest.montecarlo.sampling import check_size
from backtest.reports.blocks import Block, Chart, Figure, Figures, Line, Table, Text, without_par
from backtest.reports.formats import RATING_MARKS, figure_text, heading, marked_ratings, percent, written
from backtest.reports.ratings import rating_figure
from backtest.stressing.reverse import DOWNGRADE, LOSS, ReverseTarget, least_shifts
from backtest.stressing.stresser import Stresser
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.workers.runner import HERE, Runner
from instruments.events import Outcome
from marketdata.dates.days import NEVER, DateLike, Day, as_dates, date_text, iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError, option, some_of, suggestion
from marketdata.estimates import CONFIDENCE, share_interval
from marketdata.feeds.history import History
from marketdata.notices import merged
from marketdata.scenarios import Scenario

MAX_RUNGS = 200
_LADDERS_FIRST = 2  # more than these come after their chart
_REVERSE_TRIALS = 40


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Stress(Result):
    kind = "stress"
    title = "Stress test"

    # A row a deal, rung and tranche. `value`, `pd` and `rating` are a review's after the stress, and those that end in
    # `_held` are without it. `change` is the first value less the second.
    summary: pd.DataFrame
    paths: pd.DataFrame  # the NAV on each step, unstressed and stressed

    def _layout(self) -> Iterator[Block]:
        options, summary = self.about.arguments, without_par(self.summary)
        stresses = [f"the moves of {options['window'].replace(':', ' to ')}"] if "window" in options else []
        stresses += [f"{name} x {_listed(factors, 'g')}" for name, factors in options["scale"].items()]
        stresses += [f"{name} {_listed(amounts, '+g')}" for name, amounts in options["shift"].items()]
        if "reverse" in options:
            aim = {LOSS: "a loss", DOWNGRADE: "a downgrade"}.get(options["to"], f"{options['to']} or worse")
            stresses = [f"the least shift in {options['reverse']}, in its own unit, that brings {aim}"]
        yield Text(f"From {options['as_of']}: {', '.join(stresses)}.")
        if "reverse" in options or "rung" in summary:
            yield from _ladder(summary, options)
            return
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
        if len(summary) == 1:
            yield Figures(list(_headline(summary.iloc[0], self.about.deals[0]["rating"]["by"])))
        else:
            columns = [*keys, "nav_today", "nav_stressed", "change", "pd", "pd_se", "pd_upper", "rating", *RATING_MARKS]
            yield Table("", summary.filter(columns), keys=len(keys), leading=True)
        yield Table("NAV", summary.filter([*keys, *marks]), across=None if book else "tranche", keys=len(keys))
        if modelled:
            values = _with_errors(summary, "value_held", "value", "change")
            yield Table("Value at a review", summary[keys].join(values), keys=len(keys), decimals=4)
        if "pd" in summary:
            notes = summary.dropna(subset="pd")
            risk = _with_errors(notes, "pd_held", "pd", "pd_change")
            title = f"PD, on {options['paths']:,} paths with seed {options['seed']}"
            yield Table(title, notes[keys].join(risk), percent=("pd_held", "pd_stressed", "pd_change"), keys=len(keys))
            ratings = notes[keys].assign(
                rating_held=marked_ratings(notes, "_held"), rating_stressed=marked_ratings(notes)
            )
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
    shocks, target = {"shift": _numbers(shift), "scale": _numbers(scale)}, ReverseTarget.of(reverse, to)
    if target and (shift or scale or window):
        raise InputError("--reverse finds the stress itself, so it takes no --shift, --scale or --window.")
    if not (shift or scale or window or target):
        raise InputError("give a stress: --shift SERIES=AMOUNT, --scale SERIES=FACTOR, --window FROM:TO or --reverse.")
    deals, data, rungs = load_book(deal), market_data(data), _rungs(**shocks)
    check_size(paths, seed, (_REVERSE_TRIALS if target else 1 + len(rungs)) * len(deals))
    issues = [int(issue_days(one, issue)[0]) for one in deals]
    day = to_day(as_of) if as_of is not None else min(History(one.instrument.needs(), data).last for one in deals)
    if day == NEVER:
        raise InputError("the data has no last date to stress from. Give one with ", option("as_of"), ".")
    past = _window(window, day)
    end = day + past[1] - past[0] if past and not horizon else int(Period.parse(horizon or "1d").after(day))
    scenarios = [Scenario(day, end, *rung, past) for rung in rungs]

    stressers, warnings = [], []
    for one, issued in zip(deals, issues, strict=True):
        if day < issued:
            raise InputError(f"{one.name} is issued on {iso(issued)}, after {iso(day)}, the day of the stress.")
        life = Life(one, data, issued, day)
        life.history.require(day, day)
        if (last := life.on(day)).outcome is not Outcome.OPEN:
            warnings.append(f"{one.name} ended on {iso(last.day)}, before {iso(day)}, so it is not stressed.")
            continue
        warnings += [*merged(last.warnings), *life.history.carried(day)]
        if any(day < event <= end for event in one.instrument.event_days()):
            warnings.append(f"{one.name} lists defaults after {iso(day)}. Those within the horizon are in both paths.")
        stressers.append(Stresser(life, last, end, data, paths, seed, runner))
    if not stressers:
        raise InputError(f"{warnings[0]} Give an earlier --as-of.")

    found = [_reversed(one, target) if target else _stressed(one, scenarios) for one in stressers]
    summary, navs = (pd.concat(tables, ignore_index=True) for tables in zip(*found, strict=True))
    summary = summary.assign(**{name: summary[name].ne(False) for name in summary.filter(like="settled")})
    matched = {reverse for one in stressers if reverse and one.series_like(reverse)} | scenarios[0].matched
    for pattern in sorted({*shocks["shift"], *shocks["scale"], *filter(None, [reverse])} - matched):
        read = [series.name for series in data.read]
        raise InputError(f"'{pattern}' matches no live series that the deals read.{suggestion(pattern, read)}")
    warnings += [text for one in stressers for text in one.warnings]
    if held := sorted(scenarios[0].outside_window):
        warnings.append(f"The window has no data for {', '.join(held[:8])}{' and more' * (len(held) > 8)}: held still.")
    if target and target.to != LOSS and (summary["shift"].abs() > 0).any():
        warnings.append(
            "A shift to a rating has the sampling error of that rating's PD. Try another --seed to see its size."
        )
    if target and len(missed := summary[summary["shift"].isna()]):
        later = " A loss counts once it is realised, which may take a longer --horizon." * (target.to == LOSS)
        warnings.append(
            f"No shift from a fall of 99% to a rise of 32 times brings that by {iso(end)} for "
            f"{some_of(list(missed['deal'] + ' ' + missed['tranche']))}.{later}"
        )

    arguments: dict[str, Any] = {"issue": date_text(issue), "as_of": iso(day), **shocks}
    arguments |= {"window": window, "horizon": horizon} | (target.arguments if target else {})
    notes = [f"All paths start from the state on {iso(day)} and run to {iso(end)}. NAV is marked as in a back-test."]
    if "pd" in summary:
        arguments |= {"paths": paths, "seed": seed}
        notes.append(
            "Value, PD and rating are those of a rating review on that last day, with the model's parameters as at "
            "issue. All reviews use the same random numbers, so a change has an error of its own."
        )
    if past:
        notes.append(
            "In the window, series in % move by differences, annual rates take the window's levels, "
            "futures move by its changes in price at equal time to maturity, scaled to today's level, "
            "and the rest move by ratios."
        )
    first = min(issues + list(past or ()))
    about = Provenance.of(deals, data, arguments, span=(first, day), notes=notes, warnings=warnings)
    return Stress(about=about, summary=summary, paths=navs)


def _numbers(shocks: Mapping[str, Any] | None) -> dict[str, Any]:
    found = {}
    for name, given in (shocks or {}).items():
        sizes = given.split(",") if isinstance(given, str) else np.atleast_1d(np.array(given, dtype=object)).tolist()
        sizes = [parse_value(size) if isinstance(size, str) else size for size in sizes]
        if not sizes or any(
            isinstance(one, bool) or not isinstance(one, Real) or not math.isfinite(one) for one in sizes
        ):
            raise InputError(
                f"the shock to '{name}' must be a plain number, not '{given}'. A shift is in the series' unit, and a "
                "list of numbers makes a ladder."
            )
        sizes = [size if isinstance(size, int) else float(size) for size in sizes]
        found[name] = sizes if len(sizes) > 1 else sizes[0]
    return found


def _rungs(shift: Mapping[str, Any], scale: Mapping[str, Any]) -> list[tuple[dict[str, float], dict[str, float]]]:
    """Lists move together, and a single number holds on every rung."""
    lengths = {len(sizes) for sizes in (*shift.values(), *scale.values()) if isinstance(sizes, list)}
    if len(lengths) > 1 or max(lengths, default=1) > MAX_RUNGS:
        raise InputError(f"the lists of a ladder move together, so they need one length, of at most {MAX_RUNGS}.")

    def at(shocks: Mapping[str, Any], rung: int) -> dict[str, float]:
        return {name: sizes[rung] if isinstance(sizes, list) else sizes for name, sizes in shocks.items()}

    return [(at(shift, rung), at(scale, rung)) for rung in range(max(lengths, default=1))]


def _window(text: str | None, day: Day) -> tuple[Day, Day] | None:
    if text is None:
        return None
    if text.count(":") != 1:
        raise InputError(f"'{text}' is not a window. Write it as 2008-09-01:2008-12-31.")
    first, last = map(to_day, text.split(":"))
    if not first < last <= day:
        raise InputError(f"the window must run forward, and end by {iso(day)}.")
    return first, last


def _stressed(stresser: Stresser, scenarios: Sequence[Scenario]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give a row a scenario and tranche, and the NAV along each path."""
    deal, ladder = stresser.deal, len(scenarios) > 1
    runs = stresser.runs([Scenario(stresser.today.day, stresser.end), *scenarios])
    held, *reviews = stresser.reviews(runs)
    before = held.drop(columns=["change_se", "pd_change_se"], errors="ignore")
    before = before.rename(columns=lambda name: re.sub("(_se|_lower|_upper)?$", r"_held\1", name, count=1))
    navs = [np.array([deal.instrument.value(state.lane)[0] for state in run.states]) for run in runs]
    rows, tranches = [], list(deal.instrument.tranches)
    for rung, (scenario, run, nav, review) in enumerate(zip(scenarios, runs[1:], navs[1:], reviews, strict=True)):
        last = run.states[-1]
        row: dict[str, Any] = {"deal": deal.name, "tranche": tranches} | ({"rung": rung + 1} if ladder else {})
        for name, shocks, first in (
            ("shift", scenario.shift, scenarios[0].shift),
            ("scale", scenario.scale, scenarios[0].scale),
        ):
            moving = [key for key in first if any(getattr(one, name)[key] != first[key] for one in scenarios)]
            if first:
                row[name] = float(shocks[(moving or list(first))[0]])
        row |= {"nav_today": nav[0], "nav_held": navs[0][-1], "nav_stressed": nav[-1]}
        row |= {"change": review["value"] - held["value"], "min_nav": nav.min(axis=0), "outcome": last.outcome.value}
        row |= {"end": as_dates(last.day)[()], "loss": np.broadcast_to(stresser.life.losses(last), len(tranches))}
        row |= {"holding": [holding(deal, tranche) for tranche in tranches], **before, **review}
        row |= {"risk_neutral": deal.instrument.risk_neutral}
        rows.append(pd.DataFrame(row | ({"pd_change": review["pd"] - held["pd"]} if "pd" in review else {})))
    names = ["held", *(f"rung {rung}" if ladder else "stressed" for rung in range(1, len(runs)))]
    paths = [
        (deal.name, tranche, name, state.day, value)
        for name, run, nav in zip(names, runs, navs, strict=True)
        for state, values in zip(run.states, nav, strict=True)
        for tranche, value in zip(tranches, values, strict=True)
    ]
    table = pd.DataFrame(paths, columns=["deal", "tranche", "scenario", "date", "nav"])
    return pd.concat(rows), table.assign(date=as_dates(table["date"].to_numpy()))


def _reversed(stresser: Stresser, target: ReverseTarget) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give each tranche at its own least shift. One that has none is given with no shift."""
    tranches = stresser.deal.instrument.tranches
    shifts = least_shifts(stresser, target) if stresser.series_like(target.series) else dict.fromkeys(tranches, np.nan)
    sizes = list(dict.fromkeys(np.nan_to_num(list(shifts.values())).tolist()))
    summary, navs = _stressed(
        stresser, [Scenario(stresser.today.day, stresser.end, {target.series: one}) for one in sizes]
    )
    own = summary["shift"] == summary["tranche"].map(shifts).fillna(0)
    summary = summary[own].set_index("tranche").loc[list(tranches)].reset_index()[list(summary)]
    if "rung" in summary:
        wanted = navs["scenario"] == "rung " + navs["tranche"].map(summary.set_index("tranche")["rung"]).astype(str)
        navs = navs.assign(scenario=navs["scenario"].mask(wanted, "stressed"))[wanted | (navs["scenario"] == "held")]
    return summary.drop(columns="rung", errors="ignore").assign(shift=list(shifts.values())), navs


def _headline(row: Mapping[str, Any], measure: str) -> Iterator[Figure]:
    yield Figure("NAV, stressed", written(row["nav_stressed"]), f"from {written(row['nav_today'])} at the start")
    if "pd" in row:
        held = {name.replace("_held", ""): value for name, value in row.items() if "_held" in name}
        yield Figure("PD, stressed", figure_text(row, "pd"), f"{figure_text(held, 'pd')} with the market held")
        rating = rating_figure(row, measure)
        yield rating._replace(
            remark="; ".join(filter(None, (rating.remark, f"{figure_text(held, 'rating')} with the market held")))
        )


def _shift_text(shift: float, to: str) -> str:
    if np.isnan(shift) or not shift:
        return "0" if not shift else "none"
    return f"{shift:+,.4g}" if to == LOSS else f"about {float(f'{shift:.2g}'):+,g}"


def _listed(sizes: float | Sequence[float], form: str) -> str:
    return " / ".join(format(size, form) for size in np.atleast_1d(np.array(sizes)))


def _ladder(summary: pd.DataFrame, options: Mapping[str, Any]) -> Iterator[Block]:
    """A row a rung, after the market held; or for a reverse stress, a row a tranche."""
    axis = "shift" if "reverse" in options or summary.get("shift", pd.Series()).nunique() > 1 else "scale"
    several = [key for key in ("deal", "tranche") if summary[key].nunique() > 1]
    modelled = not np.allclose(summary["value"], summary["nav_stressed"], 0, 1e-12)
    figures = [
        "nav",
        *["value", "value_se"] * modelled,
        "pd",
        "pd_se",
        "pd_upper",
        "rating",
        "rating_limit",
        *RATING_MARKS,
    ]
    notes = list(summary.rename(columns={"nav_stressed": "nav"}).groupby(["deal", "tranche"], sort=False))
    if "reverse" in options:
        table = pd.concat(own for _, own in notes).assign(
            **{"shift": [_shift_text(one, options["to"]) for one in summary["shift"]]}
        )
        before = {"rating_held": marked_ratings(table, "_held")} if "rating" in table else {}
        yield Table(
            "",
            table.assign(**before).filter([*several, axis, *figures, "rating_held", "outcome"]),
            keys=len(several),
            right=[axis],
            leading=True,
        )
        yield Chart(
            "Least shift",
            [Line("", summary[several or ["tranche"]].agg(" ".join, axis="columns"), summary["shift"])],
            "bar",
            page_only=True,
        )
        return
    for _, own in notes:
        held = own.head(1).filter(like="_held").rename(columns=lambda name: name.replace("_held", ""))
        rungs = own.assign(**{axis: [format(one, "+g" if axis == "shift" else "g") for one in own[axis]]})
        table = pd.concat([held.assign(**{axis: "held"}), rungs]).filter([axis, *figures, "outcome", "loss"])
        yield Table(
            " ".join(own[several].iloc[0]), table, most_rows=None, right=[axis], leading=len(notes) <= _LADDERS_FIRST
        )
    for figure in ("value" if modelled else "nav", "pd")[: 1 + ("pd" in summary)]:
        ordered = [own.sort_values(axis) for _, own in notes]
        lines = [Line(" ".join(own[several].iloc[0]), own[axis], own[figure]) for own in ordered]
        yield Chart(
            f"{heading(figure)} along the ladder", lines, percent=figure == "pd", x_label=axis, page_only=figure == "pd"
        )


def _with_errors(summary: pd.DataFrame, held: str, stressed: str, change: str) -> pd.DataFrame:
    table = summary[[name + end for name in (held, stressed, change) for end in ("", "_se")]]
    return table.rename(columns={stressed + end: f"{stressed}_stressed{end}" for end in ("", "_se")})
