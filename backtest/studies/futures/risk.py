"""The risk of futures positions by historical simulation, split by factor and by position."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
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
from backtest.studies.futures.positions import hold, horizon_end
from backtest.studies.futures.scenario_gains import BookScenarios, Valuation
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.workers.runner import Runner
from instruments.capabilities.scenarios import GAIN_PARTS
from marketdata.arrays import Floats
from marketdata.dates.days import DateLike, as_dates, date_text, iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError
from marketdata.estimates import share_estimate
from marketdata.futures.strip import years_to
from marketdata.models.contract import stream
from marketdata.models.resampling.changes import daily_changes
from marketdata.notices import merged

T = TypeVar("T")

MAX_VALUATIONS = 5_000_000  # scenarios × positions: every one is kept, to be traced back
_BLOCK = 8192
_BINS = 60
_PILOT = 2048  # scenarios that set the bins
_LOSSES = ("var", "es")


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
        options, positions, first = self.about.arguments, self.positions, self.positions.iloc[0]
        drawn = ""
        if "paths" in options:
            drawn = f" {options['paths']:,} scenarios, seed {options['seed']}. Each ± is one standard error."
        yield Text(f"From {first['date']:%Y-%m-%d} to {first['horizon_date']:%Y-%m-%d} ({options['horizon']}).{drawn}")
        losses = self.summary[self.summary["measure"].isin(_LOSSES)].head(4)
        rows = zip(_labels(losses), losses.to_dict("records"), strict=True)
        yield Figures(
            [Figure(label, figure_text(row, "total"), f"a loss over {options['horizon']}") for label, row in rows]
        )
        yield Table("Positions", positions[["deal", "lots", "price", "value"]])

        table = pd.DataFrame({"measure": _labels(self.summary)}).join(self.summary[["total", "total_se"]])
        names = [heading(part).replace("Non ", "Non-") for part in GAIN_PARTS]
        for part, name in zip(GAIN_PARTS, names, strict=True):
            table[name], table[f"{name}_se"] = self.summary[f"parts.{part}"], self.part_errors[part]
        losing = self.summary["measure"].isin(_LOSSES)
        yield Table("Loss, and its parts", table[losing], across="measure")
        yield Table("Gain, and its parts", table[~losing], across="measure")

        if len(positions) > 1:
            shares = self.contributions.assign(label=_labels(self.contributions))
            for title, own in (("loss", shares["measure"].isin(_LOSSES)), ("gain", ~shares["measure"].isin(_LOSSES))):
                wide = pd.DataFrame({"deal": positions["deal"]})
                for label, rows in shares[own].groupby("label", sort=False):
                    wide[label], wide[f"{label}_se"] = rows[["contribution", "contribution_se"]].to_numpy().T
                yield Table(f"Each position's contribution to the {title}", wide)

        for title, rows in (("loss", table[losing]), ("gain", table[~losing])):
            lines = [Line(row["measure"], names, row[names].astype(float)) for _, row in rows.iterrows()]
            yield Chart(f"Parts of the {title}", lines, "bar", page_only=True)
        gains = self.distribution
        marks = {table["measure"].iloc[0]: -round(float(table["total"].iloc[0]), 2)}
        bars = [Line("", gains["gain"], gains["probability"])]
        yield Chart("Distribution of the gain", bars, "bar", True, x_label="gain", x_marks=marks)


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
    deals, data, as_of = [when.deal(one) for one in deals], market_data(data), when.as_of
    levels, paths = (0.99, 0.95) if levels is None else levels, 100_000 if paths is None else paths
    check_size(paths, seed)
    if paths * len(deals) > MAX_VALUATIONS:
        raise InputError(f"scenarios × positions is {paths * len(deals):,}, over the limit of {MAX_VALUATIONS:,}.")
    levels = list(dict.fromkeys(np.atleast_1d(levels).tolist()))
    check_levels(*levels)

    book = hold(deals, data, as_of)
    models = [held.deal.instrument.model for held in book.held]
    period = Period.parse(horizon or _agreed([model.horizon for model in models], "horizons", "with --horizon"))
    if history_from is None:
        first = _agreed([model.history_from(book.day) for model in models], "starts of history", "with --history-from")
    else:
        first = to_day(history_from)
    end, days = horizon_end(deals[0], book.day, period)
    changes, warnings = daily_changes(book.sources, first, book.day)
    decay = _agreed([model.volatility_filter for model in models], "filters", "with --set model.volatility_filter=0.94")
    histories = iter(changes)
    valuations = [Valuation(held, list(islice(histories, len(held.today))), end) for held in book.held]
    scenarios, sampled = BookScenarios(valuations, decay), days > 1
    scales, pilot = scenarios.scales, None
    if sampled:
        sizes = [min(_BLOCK, paths - start) for start in range(0, paths, _BLOCK)]
        tasks = [(scenarios, days, seed, *block) for block in enumerate(sizes)]
        gains = np.concatenate(list(runner.map(_block_gains, tasks, "Valuing scenarios")))
        pilot = _block_gains(scenarios, days, 0, 0, _PILOT).sum(axis=(1, 2))
    else:
        gains = scenarios.each_day()

    how = f"Each of {paths:,} scenarios draws {days:,} of them" if sampled else "Each is one scenario, with no sampling"
    notes = [
        *book.notes,
        f"{changes[0].note} {how}, valued on {iso(end)} with no trade or roll.",
        *_market_notes(valuations),
        "The parts are linear in the price of each commodity's first leg, and in the forward yield and rate from there "
        "to its other legs.",
    ]
    if scales is not None:
        notes.append(
            f"Each change is scaled from the volatility of its day to today's, with a daily decay of {decay:g}. The "
            f"scales run from {scales.min():.2f} to {scales.max():.2f}, and their median is {np.median(scales):.2f}."
        )
    unsaid = [text for text in warnings if not any(text in said for said in book.warnings)]
    warnings = [*book.warnings, *merged(unsaid), *_warnings(valuations, len(gains), max(levels))]
    arguments: dict[str, Any] = {"as_of": date_text(as_of), "levels": levels, "horizon": str(period)}
    arguments |= {"history_from": date_text(history_from)} | ({"paths": paths, "seed": seed} if sampled else {})
    dates = {"date": as_dates(book.day), "horizon_date": as_dates(end)}
    return PositionRisk(
        about=Provenance.of(deals, data, arguments, span=(first, book.day), notes=notes, warnings=warnings),
        positions=pd.DataFrame([held.figures() for held in book.held]).assign(
            **{name: pd.Timestamp(date.item()) for name, date in dates.items()}
        ),
        distribution=_distribution(gains.sum(axis=(1, 2)), pilot),
        **_measures(gains, [one.name for one in deals], levels, sampled),
    )


def _block_gains(scenarios: BookScenarios, days: int, seed: int, block: int, lanes: int) -> Floats:
    return scenarios.drawn(stream(np.random.SeedSequence(seed, spawn_key=(block,))), lanes, days)


def _measures(gains: Floats, names: Sequence[str], levels: Sequence[float], sampled: bool) -> dict[str, Any]:
    summary, errors, contributions = [], [], []
    for sign, measures in ((-1, ("var", "es")), (1, ("potential_upside", "expected_upside"))):
        by_part, by_deal = sign * gains.sum(axis=1), sign * gains.sum(axis=2)
        whole = by_deal.sum(axis=1, keepdims=True)
        for level in levels:
            tail = Tail(whole[:, 0], level, sampled)
            for measure, total, parts, deals in zip(measures, *map(tail.split, (whole, by_part, by_deal)), strict=True):
                key = {"measure": measure, "level": level}
                figures = {"total": total.values[0], "total_se": total.errors[0]}
                summary.append(
                    key | figures | {f"parts.{p}": v + 0.0 for p, v in zip(GAIN_PARTS, parts.values, strict=True)}
                )
                errors.append(key | dict(zip(GAIN_PARTS, parts.errors.round(9), strict=True)))
                contributions += [
                    key | {"deal": name, "contribution": value, "contribution_se": error}
                    for name, value, error in zip(names, *deals, strict=True)
                ]
    tables = {"summary": summary, "part_errors": errors, "contributions": contributions}
    return {name: pd.DataFrame(rows) for name, rows in tables.items()}


def _distribution(gains: Floats, pilot: Floats | None) -> pd.DataFrame:
    """Bins that moved with the seed would add an error of their own, so a fixed pilot sample sets them.

    The two end bins then take in all that lies beyond them.
    """
    sampled, bins = pilot is not None, min(_BINS, max(len(gains) // 4, 1))
    if pilot is None:
        counts, edges = np.histogram(gains, bins)
    else:
        low, high = pilot.min() - np.ptp(pilot) / 5, pilot.max() + np.ptp(pilot) / 5
        counts, edges = np.histogram(gains.clip(low, high), bins, (low, high))
    share, error = share_estimate(counts.astype(float), len(gains))
    return pd.DataFrame({"gain": (edges[1:] + edges[:-1]) / 2, "probability": share, "probability_se": error * sampled})


def _agreed(values: Sequence[T], what: str, option: str) -> T:
    if len(set(values)) > 1:
        raise InputError(f"the book's deals have different {what}. Give one for all {option}.")
    return values[0]


def _market_notes(valuations: Sequence[Valuation]) -> Iterator[str]:
    for one in valuations:
        if one.changes[0].rates is None:
            yield "A flat rate does not move, so it adds no risk."
        elif one.held.deal.instrument.model.rates == "quotes":
            yield "Rates move by changes in the deposit and swap quotes, with a new bootstrap in each scenario."
        else:
            yield "Rates move by changes in the zero rates."
        if names := [
            today.spec.name for today, own in zip(one.held.today, one.changes, strict=True) if own.by_contract
        ]:
            yield (
                f"Changes in {', '.join(names)} are each contract's own, so neither a season nor an expiry moves a "
                "factor, and time alone moves no futures price."
            )


def _warnings(valuations: Sequence[Valuation], scenarios: int, level: float) -> Iterator[str]:
    for one in valuations:
        exposure = one.held.exposure
        names, due = exposure.legs, exposure.due
        if due.min() < one.end:
            moves = one.changes[exposure.markets[due.argmin()]].by_contract
            ending = "moves as each scenario's spot does" if moves else "is valued at each scenario's spot"
            yield f"{names[due.argmin()]} ends within the horizon, and {ending}."
        for market, (today, own) in enumerate(zip(one.held.today, one.changes, strict=True)):
            last = np.where(exposure.markets == market, due, due.min() - 1).argmax()
            if short := np.count_nonzero(own.reaches < years_to(due[last], one.end)):
                yield (
                    f"On {short:,} of {len(own.days):,} days, the {today.spec.name} curve stops short of the time to "
                    f"{names[last]}. The {'price' if own.by_contract else 'yield'} there is taken to move as at the "
                    "curve's end."
                )
    if scenarios * (1 - level) < 1 - 1e-9:
        yield f"{scenarios:,} scenarios are too few for a level of {level:.4g}: that measure is simply the worst one."


def _labels(rows: pd.DataFrame) -> list[str]:
    words = {"var": "VaR", "es": "Shortfall", "potential_upside": "Potential", "expected_upside": "Expected"}
    return [f"{words[row.measure]} {100 * row.level:.10g}%" for row in rows.itertuples()]
