"""Find the value of a key that just keeps a rating."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.deals.deal import DealLike, load_deal
from backtest.history.inputs import Data, market_data
from backtest.montecarlo.sampling import Sampling, check_size
from backtest.montecarlo.study_date import StudyDate
from backtest.ratings.scales import RATING_TERM
from backtest.reports.blocks import Block, Chart, Figure, Figures, Line, Table, Text
from backtest.reports.formats import RATING_MARKS, figure_text, heading
from backtest.reports.ratings import rating_figure
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.studies.sweep import simulate_variants
from backtest.workers.runner import HERE, Runner
from marketdata.dates.days import DateLike
from marketdata.errors import InputError, place_among

_HALVINGS = 10


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Solution(Result):
    kind = "solve"
    title = "Rating limit"
    json_tables = ("summary", "trials")

    summary: pd.DataFrame  # one row: the value found, and the simulation at it
    trials: pd.DataFrame  # every value tried, in order of value

    def _layout(self) -> Iterator[Block]:
        options, trials = self.about.arguments, self.trials
        measure = self.about.deals[0]["rating"]["by"]
        columns = ["value", "value_se", measure, f"{measure}_se", "limit", "rating", *RATING_MARKS]
        row = self.summary.iloc[0]
        yield Text(f"The value of {options['key']} that just keeps {options['rating']}, on {options['paths']:,} paths:")
        figures = [
            Figure(options["key"], figure_text(row, "value")),
            rating_figure({**row, "rating_limit": row["limit"]}, measure),
        ]
        yield Figures([*figures, Figure(heading(measure), figure_text(row, measure))])
        yield Table("At that value", self.summary.filter(["tranche", *columns]), percent=["limit"])
        lines = [
            Line(heading(measure), trials["value"], trials[measure]),
            Line("limit", trials["value"], trials["limit"], guide=True),
        ]
        yield Chart("Values tried", lines, percent=True, x_label=options["key"])


def solve(
    deal: DealLike,
    data: Data = None,
    *,
    key: str,
    rating: str,
    low: float,
    high: float,
    tranche: str | None = None,
    paths: int = 100_000,
    seed: int = 0,
    as_of: DateLike | None = None,
    live: bool = False,
    issue: DateLike | None = None,
    sampling: str = "plain",
    settle: bool = False,
    runner: Runner = HERE,
) -> Solution:
    """Bisect `key` between `low` and `high`, to a thousandth of that range, on common random numbers.

    One end must keep the rating and the other lose it. A key that takes whole numbers is solved in them.

    >>> backtest.solve("cpdo-standard", key="terms.coupon_bp", rating="BBB", low=50, high=400, paths=500).summary
    """
    check_size(paths, seed, _HALVINGS + 2)
    when, drawn = StudyDate(as_of, live, issue), Sampling.of(sampling, settle)
    deal, data = when.deal(deal), market_data(data)
    when = when.dated(deal, data)
    if (scale := deal.rating.resolved) is None or not deal.instrument.rated:
        raise InputError(f"{deal.name} has no rating to solve for.")
    if not low < high:
        raise InputError("--low must be below --high.")
    rating, name, measure = (
        scale.spelling(rating),
        _tranche(deal.instrument.tranches, tranche),
        deal.rating.by,
    )
    tried: dict[float, dict[str, object]] = {}
    margins: dict[float, float] = {}
    warnings: list[str] = []

    def keeps(value: float) -> bool:
        (found,) = simulate_variants(
            [(f"{key}={value:g}", load_deal(deal, {key: value}))], data, paths, seed, when, runner, drawn
        )
        warnings.extend(found.warnings)
        row = found.table.set_index("tranche").loc[name]
        limit = deal.rating.limits_at(row.get(RATING_TERM, found.term))[scale.ratings.index(rating)]
        tried[value], margins[value] = (
            {"tranche": name, "key": key, "value": value, "limit": limit, **row},
            row[measure] - limit,
        )
        return scale.grades.index(row["rating"]) <= scale.grades.index(rating)

    kept_low, kept_high = keeps(low), keeps(high)
    if pd.Series(tried[low]).drop("value").equals(pd.Series(tried[high]).drop("value")):
        raise InputError(f"{key} makes no difference to {name}: {low:g} and {high:g} give the very same figures.")
    if kept_low == kept_high:
        raise InputError(
            f"{key} gives {tried[low]['rating']} at {low:g} and {tried[high]['rating']} at {high:g}, so {rating} is "
            f"{'kept' if kept_low else 'missed'} at both ends. Move --low or --high."
        )
    good, bad = (low, high) if kept_low else (high, low)
    whole = _takes_whole_numbers(deal, key, low, high)
    for _ in range(64 if whole else _HALVINGS):
        if (middle := (good + bad) // 2 if whole else (good + bad) / 2) in (good, bad):
            break
        good, bad = (middle, bad) if keeps(middle) else (good, middle)

    trials = pd.DataFrame(tried.values()).sort_values("value", ignore_index=True)
    summary = pd.DataFrame([tried[good]])
    summary.insert(3, "value_se", _error(margins, good, float(summary[f"{measure}_se"][0])))
    dated = {**when.arguments, "paths": paths, "seed": seed, **drawn.arguments}
    about = Provenance.of(
        [deal],
        data,
        {"key": key, "rating": rating, "low": low, "high": high, "tranche": tranche} | dated,
        span=when.span(deal),
        models_vary=True,
        notes=[
            f"{rating} is kept at {good:g} and lost at {bad:g}. The search assumes one crossing in the range.",
            *drawn.notes(trials, paths),
        ],
        warnings=warnings,
    )
    return Solution(about=about, summary=summary, trials=trials)


def _tranche(tranches: tuple[str, ...], wanted: str | None) -> str:
    if wanted is None and len(tranches) > 1:
        raise InputError(f"choose a tranche with --tranche: {', '.join(tranches)}.")
    return tranches[0 if wanted is None else place_among("tranche", wanted, tranches)]


def _takes_whole_numbers(deal: DealLike, key: str, low: float, high: float) -> bool:
    try:
        load_deal(deal, {key: low + min(0.5, (high - low) / 2)})
    except InputError:
        return True
    return False


def _error(margins: dict[float, float], value: float, error: float) -> float:
    """Turn the error of the rated figure into one of the key, by the slope to a trial that is clearly apart."""
    apart = [other for other in margins if abs(margins[other] - margins[value]) > 2 * error]
    if not apart:
        return np.nan
    other = min(apart, key=lambda other: abs(other - value))
    return error * abs((other - value) / (margins[other] - margins[value]))
