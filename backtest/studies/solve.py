"""Find the value of a key that just keeps a rating."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtest.deals.deal import Deal, DealLike, load_deal
from backtest.history.inputs import Data, market_data
from backtest.montecarlo.sampling import Sampling, check_size
from backtest.montecarlo.study_date import StudyDate
from backtest.montecarlo.variants import Variant, simulate_variants
from backtest.ratings.scales import RATING_TERM
from backtest.studies.layouts.solve import Solution
from backtest.studies.provenance import Provenance
from backtest.workers.runner import HERE, Runner
from marketdata.dates.days import DateLike
from marketdata.errors import InputError, option, place_among
from marketdata.notices import Notice

_HALVINGS = 10  # to a thousandth of the range
_WHOLE_NUMBER_HALVINGS = 64  # enough to reach neighbouring whole numbers in any range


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
    when = StudyDate(as_of, live, issue)
    sampler = Sampling.of(sampling, settle)
    deal = when.deal(deal)
    data = market_data(data)
    when = when.dated(deal, data)
    scale, measure = deal.rating.resolved, deal.rating.by
    if scale is None or not deal.instrument.rated:
        raise InputError(f"{deal.name} has no rating to solve for.")
    if not low < high:
        raise InputError(option("low"), " must be below ", option("high"), ".")
    rating = scale.spelling(rating)
    name = _tranche_name(deal.instrument.tranches, tranche)
    trials: dict[float, _Trial] = {}
    warnings: list[Notice] = []

    def try_value(value: float) -> _Trial:
        variant = Variant(load_deal(deal, {key: value}), f"{key}={value:g}")
        (simulation,) = simulate_variants([variant], data, paths, seed, when, runner, sampler)
        warnings.extend(simulation.warnings)
        figures = simulation.table.set_index("tranche").loc[name]
        limit = deal.rating.limits_at(figures.get(RATING_TERM, simulation.term))[scale.ratings.index(rating)]
        trials[value] = _Trial(
            value,
            keeps_rating=scale.grades.index(figures["rating"]) <= scale.grades.index(rating),
            over_limit=figures[measure] - limit,
            row={"tranche": name, "key": key, "value": value, "limit": limit, **figures},
        )
        return trials[value]

    at_low, at_high = try_value(low), try_value(high)
    _require_a_crossing(at_low, at_high, key, name, rating)
    kept, lost = _bisect(try_value, at_low, at_high, _takes_whole_numbers(deal, key, low, high))

    tried = pd.DataFrame([trial.row for trial in trials.values()]).sort_values("value", ignore_index=True)
    summary = pd.DataFrame([kept.row])
    summary.insert(3, "value_se", _error_of_value(kept, trials.values(), float(kept.row[f"{measure}_se"])))
    arguments = {"key": key, "rating": rating, "low": low, "high": high, "tranche": tranche}
    about = Provenance.of(
        [deal],
        data,
        {**arguments, **when.arguments, "paths": paths, "seed": seed, **sampler.arguments},
        span=when.span(deal),
        models_vary=True,
        notes=[
            f"{rating} is kept at {kept.value:g} and lost at {lost.value:g}. "
            "The search assumes one crossing in the range.",
            *sampler.notes(tried, paths),
        ],
        warnings=warnings,
    )
    return Solution(about=about, summary=summary, trials=tried)


@dataclass(frozen=True)
class _Trial:
    """The simulation at one value of the key."""

    value: float
    keeps_rating: bool
    over_limit: float  # the PD or the expected loss, less the rating's limit
    row: dict[str, Any]  # of the result's `trials`


def _tranche_name(tranches: tuple[str, ...], wanted: str | None) -> str:
    if wanted is not None:
        return tranches[place_among("tranche", wanted, tranches)]
    if len(tranches) > 1:
        raise InputError("choose a tranche with ", option("tranche"), f": {', '.join(tranches)}.")
    return tranches[0]


def _require_a_crossing(low: _Trial, high: _Trial, key: str, tranche: str, rating: str) -> None:
    if pd.Series(low.row).drop("value").equals(pd.Series(high.row).drop("value")):
        raise InputError(
            f"{key} makes no difference to {tranche}: {low.value:g} and {high.value:g} give the very same figures."
        )
    if low.keeps_rating == high.keeps_rating:
        verdict = "kept" if low.keeps_rating else "missed"
        problem = (
            f"{key} gives {low.row['rating']} at {low.value:g} and {high.row['rating']} at {high.value:g}, "
            f"so {rating} is {verdict} at both ends."
        )
        raise InputError(problem, " Move ", option("low"), " or ", option("high"), ".")


def _takes_whole_numbers(deal: Deal, key: str, low: float, high: float) -> bool:
    """Ask the deal itself, by giving it a fraction within the range."""
    try:
        load_deal(deal, {key: low + min(0.5, (high - low) / 2)})
    except InputError:
        return True
    return False


def _bisect(try_value: Callable[[float], _Trial], low: _Trial, high: _Trial, whole: bool) -> tuple[_Trial, _Trial]:
    """Give the closest pair of trials of which the first keeps the rating and the second loses it."""
    kept, lost = (low, high) if low.keeps_rating else (high, low)
    halvings = _WHOLE_NUMBER_HALVINGS if whole else _HALVINGS
    for _ in range(halvings):
        middle = (kept.value + lost.value) // 2 if whole else (kept.value + lost.value) / 2
        if middle in (kept.value, lost.value):
            break
        trial = try_value(middle)
        if trial.keeps_rating:
            kept = trial
        else:
            lost = trial
    return kept, lost


def _error_of_value(found: _Trial, trials: Iterable[_Trial], error: float) -> float:
    """Turn the error of the rated figure into one of the key, by the slope to the nearest trial two errors away."""
    apart = [trial for trial in trials if abs(trial.over_limit - found.over_limit) > 2 * error]
    if not apart:
        return np.nan
    nearest = min(apart, key=lambda trial: abs(trial.value - found.value))
    return error * abs((nearest.value - found.value) / (nearest.over_limit - found.over_limit))
