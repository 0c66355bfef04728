"""The risk of futures positions by historical simulation, split by factor and by position."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from backtest.analytics.tails import Tail, check_levels
from backtest.deals.deal import Deal
from backtest.history.inputs import Data, market_data
from backtest.montecarlo.sampling import check_size
from backtest.montecarlo.study_date import StudyDate
from backtest.reports.blocks import Block, Chart, Figure, Figures, Line, Table, Text
from backtest.reports.formats import figure_text, heading
from backtest.studies.futures.positions import FuturesBook, calendar_of, futures_book, horizon_end
from backtest.studies.futures.scenario_gains import BookScenarios, PositionScenarios
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.workers.runner import Runner
from instruments.capabilities.scenarios import GAIN_PARTS
from marketdata.arrays import Floats
from marketdata.dates.days import DateLike, Day, as_dates, date_text, iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import ByCaller, InputError, option, setting
from marketdata.estimates import share_estimate
from marketdata.futures.strip import years_to
from marketdata.models.contract import stream
from marketdata.models.resampling.changes import DailyChanges, daily_changes
from marketdata.notices import Notice, merged

T = TypeVar("T")

MAX_VALUATIONS = 5_000_000  # scenarios × positions: every one is kept, to be traced back
_BLOCK = 8192
_BINS = 60
_PILOT = 2048  # scenarios that set the bins
_LEVELS = (0.99, 0.95)
_PATHS = 100_000
_ROUNDING = 1e-9
_LOSSES = ("var", "es")
_GAINS = ("potential_upside", "expected_upside")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PositionRisk(Result):
    """A loss is positive in `var` and `es`, and a gain in `potential_upside` and `expected_upside`."""

    kind = "risk"
    title = "Risk"
    json_tables = ("summary", "part_errors", "positions", "contributions")

    summary: pd.DataFrame  # a row a measure and level, with `parts.futures` and the other parts of its total
    part_errors: pd.DataFrame  # the same rows: the standard error of each part
    positions: pd.DataFrame  # a row a position
    contributions: pd.DataFrame  # a row a measure, level and position
    distribution: pd.DataFrame  # of the gain

    def _layout(self) -> Iterator[Block]:
        yield from self._headline()
        yield Table("Positions", self.positions[["deal", "lots", "price", "value"]])

        table = pd.DataFrame({"measure": _labels(self.summary)}).join(self.summary[["total", "total_se"]])
        names = ["Non-linear" if part == "non_linear" else heading(part) for part in GAIN_PARTS]
        for part, name in zip(GAIN_PARTS, names, strict=True):
            table[name] = self.summary[f"parts.{part}"]
            table[f"{name}_se"] = self.part_errors[part]
        losing = self.summary["measure"].isin(_LOSSES)
        yield Table("Loss, and its parts", table[losing], across="measure")
        yield Table("Gain, and its parts", table[~losing], across="measure")

        if len(self.positions) > 1:
            yield Table("Each position's contribution to the loss", self._contributions_to(_LOSSES))
            yield Table("Each position's contribution to the gain", self._contributions_to(_GAINS))

        for title, rows in (("loss", table[losing]), ("gain", table[~losing])):
            lines = [Line(row["measure"], names, row[names].astype(float)) for _, row in rows.iterrows()]
            yield Chart(f"Parts of the {title}", lines, "bar", page_only=True)
        marks = {table["measure"].iloc[0]: -round(float(table["total"].iloc[0]), 2)}
        bars = [Line("", self.distribution["gain"], self.distribution["probability"])]
        yield Chart("Distribution of the gain", bars, "bar", percent=True, x_label="gain", x_marks=marks)

    def _headline(self) -> Iterator[Block]:
        options = self.about.arguments
        first = self.positions.iloc[0]
        text = f"From {first['date']:%Y-%m-%d} to {first['horizon_date']:%Y-%m-%d} ({options['horizon']})."
        if "paths" in options:
            text += f" {options['paths']:,} scenarios, seed {options['seed']}. Each ± is one standard error."
        yield Text(text)
        losses = self.summary[self.summary["measure"].isin(_LOSSES)].head(4)
        rows = zip(_labels(losses), losses.to_dict("records"), strict=True)
        yield Figures(
            [Figure(label, figure_text(row, "total"), f"a loss over {options['horizon']}") for label, row in rows]
        )

    def _contributions_to(self, measures: Sequence[str]) -> pd.DataFrame:
        """Give a row a position, and a column for each of these measures at each level."""
        shares = self.contributions[self.contributions["measure"].isin(measures)]
        table = pd.DataFrame({"deal": self.positions["deal"]})
        for label, rows in shares.assign(label=_labels(shares)).groupby("label", sort=False):
            table[label] = rows["contribution"].to_numpy()
            table[f"{label}_se"] = rows["contribution_se"].to_numpy()
        return table


def risk_positions(
    deals: Sequence[Deal],
    data: Data,
    when: StudyDate,
    levels: Sequence[float] | None,
    horizon: str | None,
    history_from: DateLike | None,
    paths: int | None,
    seed: int,
    runner: Runner,
) -> PositionRisk:
    """For one day, each past daily change is a scenario. For longer, each of `paths` draws one change a trading day."""
    deals = [when.deal(deal) for deal in deals]
    data = market_data(data)
    paths = _PATHS if paths is None else paths
    check_size(paths, seed)
    if paths * len(deals) > MAX_VALUATIONS:
        raise InputError(f"scenarios × positions is {paths * len(deals):,}, over the limit of {MAX_VALUATIONS:,}.")
    levels = list(dict.fromkeys(np.atleast_1d(_LEVELS if levels is None else levels).tolist()))
    check_levels(*levels)

    book = futures_book(deals, data, when.as_of)
    models = [deal.instrument.model for deal in deals]
    period = Period.parse(horizon or _agreed([model.horizon for model in models], "horizons", option("horizon")))
    if history_from is None:
        starts = [model.history_from(book.day) for model in models]
        first = _agreed(starts, "starts of history", option("history_from"))
    else:
        first = to_day(history_from)
    end, days = horizon_end(calendar_of(deals[0]), book.day, period)
    changes, history_warnings = daily_changes(book.sources, first, book.day)
    scenarios = _book_scenarios(book, changes, end)

    arguments: dict[str, Any] = {
        "as_of": date_text(when.as_of),
        "levels": levels,
        "horizon": str(period),
        "history_from": date_text(history_from),
    }
    sampled = days > 1
    if sampled:
        gains = _drawn_gains(scenarios, days, paths, seed, runner)
        pilot = _block_gains(scenarios, days, seed=0, block=0, lanes=_PILOT).sum(axis=(1, 2))
        method = f"Each of {paths:,} scenarios draws {days:,} of them"
        arguments |= {"paths": paths, "seed": seed}
    else:
        gains = scenarios.each_day()
        pilot = None
        method = "Each is one scenario, with no sampling"

    notes = [
        *book.notes,
        f"{changes[0].note} {method}, valued on {iso(end)} with no trade or roll.",
        *_method_notes(scenarios),
    ]
    warnings = [*book.warnings, *merged(warning for warning in history_warnings if warning not in book.covered)]
    for position in scenarios.positions:
        warnings.extend(_position_warnings(position))
    if len(gains) * (1 - max(levels)) < 1 - _ROUNDING:
        text = (
            f"{len(gains):,} scenarios are too few for a level of {max(levels):.4g}: that measure is simply the "
            "worst one."
        )
        warnings.append(Notice("too_few_scenarios", text))
    positions = pd.DataFrame([position.figures() for position in book.positions])
    return PositionRisk(
        about=Provenance.of(deals, data, arguments, span=(first, book.day), notes=notes, warnings=warnings),
        positions=positions.assign(date=_timestamp(book.day), horizon_date=_timestamp(end)),
        distribution=_distribution(gains.sum(axis=(1, 2)), pilot),
        **_measures(gains, [deal.name for deal in deals], levels, sampled),
    )


def _agreed(values: Sequence[T], what: str, remedy: ByCaller) -> T:
    """Give the value that all of a book's deals share."""
    if len(set(values)) > 1:
        raise InputError(f"the book's deals have different {what}. Give one for all with ", remedy, ".")
    return values[0]


def _book_scenarios(book: FuturesBook, changes: Sequence[DailyChanges], end: Day) -> BookScenarios:
    """Give each position the histories of its own markets. `changes` are in the order of the book's sources."""
    filters = [position.deal.instrument.model.volatility_filter for position in book.positions]
    decay = _agreed(filters, "filters", setting("model.volatility_filter", "0.94"))
    positions = []
    start = 0
    for position in book.positions:
        stop = start + len(position.today)
        positions.append(PositionScenarios(position, changes[start:stop], end))
        start = stop
    return BookScenarios(positions, decay)


def _drawn_gains(scenarios: BookScenarios, days: int, paths: int, seed: int, runner: Runner) -> Floats:
    _ = scenarios.scales  # worked out here once, so that each worker is sent them
    sizes = [min(_BLOCK, paths - start) for start in range(0, paths, _BLOCK)]
    tasks = [(scenarios, days, seed, block, lanes) for block, lanes in enumerate(sizes)]
    return np.concatenate(list(runner.map(_block_gains, tasks, "Valuing scenarios")))


def _block_gains(scenarios: BookScenarios, days: int, seed: int, block: int, lanes: int) -> Floats:
    return scenarios.drawn(stream(np.random.SeedSequence(seed, spawn_key=(block,))), lanes, days)


def _measures(gains: Floats, names: Sequence[str], levels: Sequence[float], sampled: bool) -> dict[str, Any]:
    """Give the tables of each measure at each level, split by part and by position."""
    summary, errors, contributions = [], [], []
    for sign, measures in ((-1, _LOSSES), (1, _GAINS)):
        by_part = sign * gains.sum(axis=1)
        by_deal = sign * gains.sum(axis=2)
        whole = by_deal.sum(axis=1, keepdims=True)
        for level in levels:
            tail = Tail(whole[:, 0], level, sampled)
            splits = zip(measures, tail.split(whole), tail.split(by_part), tail.split(by_deal), strict=True)
            for measure, total, parts, deals in splits:
                key = {"measure": measure, "level": level}
                row = key | {"total": total.values[0], "total_se": total.errors[0]}
                for part, value in zip(GAIN_PARTS, parts.values, strict=True):
                    row[f"parts.{part}"] = value + 0.0  # so that no -0.0 is printed
                summary.append(row)
                errors.append(key | dict(zip(GAIN_PARTS, parts.errors.round(9), strict=True)))
                for name, value, error in zip(names, deals.values, deals.errors, strict=True):
                    contributions.append(key | {"deal": name, "contribution": value, "contribution_se": error})
    return {
        "summary": pd.DataFrame(summary),
        "part_errors": pd.DataFrame(errors),
        "contributions": pd.DataFrame(contributions),
    }


def _distribution(gains: Floats, pilot: Floats | None) -> pd.DataFrame:
    """Give a histogram of the gains. Sampled gains come with a `pilot` sample, whose seed is fixed.

    The pilot sets the bins, since bins that moved with the seed would add an error of their own. The two end bins
    then take in all that lies beyond them.
    """
    bins = min(_BINS, max(len(gains) // 4, 1))
    if pilot is None:
        counts, edges = np.histogram(gains, bins)
    else:
        margin = np.ptp(pilot) / 5
        low, high = pilot.min() - margin, pilot.max() + margin
        counts, edges = np.histogram(gains.clip(low, high), bins, (low, high))
    share, error = share_estimate(counts.astype(float), len(gains))
    if pilot is None:
        error = np.zeros_like(share)
    return pd.DataFrame({"gain": (edges[1:] + edges[:-1]) / 2, "probability": share, "probability_se": error})


def _method_notes(book: BookScenarios) -> Iterator[str]:
    for scenarios in book.positions:
        if scenarios.changes[0].rates is None:
            yield "A flat rate does not move, so it adds no risk."
        elif scenarios.position.deal.instrument.model.rates == "quotes":
            yield "Rates move by changes in the deposit and swap quotes, with a new bootstrap in each scenario."
        else:
            yield "Rates move by changes in the zero rates."
        markets = zip(scenarios.position.today, scenarios.changes, strict=True)
        names = [today.spec.name for today, changes in markets if changes.by_contract]
        if names:
            yield (
                f"Changes in {', '.join(names)} are each contract's own, so neither a season nor an expiry moves a "
                "factor, and time alone moves no futures price."
            )
    yield (
        "The parts are linear in the price of each commodity's first leg, and in the forward yield and rate from there "
        "to its other legs."
    )
    scales = book.scales
    if scales is not None:
        yield (
            f"Each change is scaled from the volatility of its day to today's, with a daily decay of {book.decay:g}. "
            f"The scales run from {scales.min():.2f} to {scales.max():.2f}, and their median is "
            f"{np.median(scales):.2f}."
        )


def _position_warnings(scenarios: PositionScenarios) -> Iterator[Notice]:
    """Warn of a leg that ends within the horizon, and of one that lies beyond the past curves."""
    exposure = scenarios.position.exposure
    first_leg = exposure.due.argmin()
    if exposure.due[first_leg] < scenarios.end:
        if scenarios.changes[exposure.markets[first_leg]].by_contract:
            ending = "moves as each scenario's spot does"
        else:
            ending = "is valued at each scenario's spot"
        name = exposure.legs[first_leg]
        yield Notice("leg_ends_within_horizon", f"{name} ends within the horizon, and {ending}.", name)

    for market, (today, changes) in enumerate(zip(scenarios.position.today, scenarios.changes, strict=True)):
        legs = np.flatnonzero(exposure.markets == market)
        last_leg = legs[exposure.due[legs].argmax()]
        short_days = np.count_nonzero(changes.reaches < years_to(exposure.due[last_leg], scenarios.end))
        if short_days:
            name = exposure.legs[last_leg]
            moving = "price" if changes.by_contract else "yield"
            text = (
                f"On {short_days:,} of {len(changes.days):,} days, the {today.spec.name} curve stops short of the time "
                f"to {name}. The {moving} there is taken to move as at the curve's end."
            )
            yield Notice("curve_stops_short", text, name)


def _timestamp(day: Day) -> pd.Timestamp:
    return pd.Timestamp(as_dates(day).item())


def _labels(rows: pd.DataFrame) -> list[str]:
    words = {"var": "VaR", "es": "Shortfall", "potential_upside": "Potential", "expected_upside": "Expected"}
    return [f"{words[row.measure]} {100 * row.level:.10g}%" for row in rows.itertuples()]
