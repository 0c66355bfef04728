"""Score a model's forecasts of the market itself, which hold far more independent periods than a note's defaults."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtest.analytics import scoring
from backtest.deals.deal import Deal
from backtest.studies.past_fits import NothingToScore, PastFits, Scored
from backtest.workers.runner import Runner
from marketdata import estimates
from marketdata.dataset import MarketData
from marketdata.dates.days import DAYS_A_YEAR, Day, as_dates, as_days, iso, month_start, months_of, period_end
from marketdata.errors import InputError
from marketdata.feeds.history import History
from marketdata.feeds.view import MarketView
from marketdata.models.contract import Model, Origin, Sample, Simulator
from marketdata.models.forecasts import Forecaster, MarketLevel
from marketdata.notices import Notice

HORIZONS = {"1m": 1, "1y": 12}  # in months
TAIL = 0.01  # on each side of the band
FORECAST_PATHS = 16_384  # whatever the notes take: with few paths, a true model would miss its band too often
_ONE_LANE = np.zeros(1, dtype=np.int64)


class _Target(NamedTuple):
    """What a forecast is scored against."""

    horizon: str
    end: Day
    realised: float


def score_forecasts(
    deal: Deal, data: MarketData, first: Day, last: Day | None, fits: PastFits, seed: int, runner: Runner
) -> Scored:
    """Forecast from each month's end from `first` to `last`, as far as the series that is forecast can score it."""
    assert isinstance(deal.model, Forecaster)
    level = deal.model.market_level(deal.instrument.needs())
    history = History([level.need], data)
    ends = _month_ends(history, first)
    levels = [_realised(level, history, day) for day in ends]

    def prepare(day: Day, model: Model, sample: Sample) -> Simulator:
        assert isinstance(model, Forecaster)
        end = day + int(DAYS_A_YEAR) + 1
        market = MarketView(history, day, _ONE_LANE)
        recent = Sample(day, data.known_by(day))
        return model.prepare_forecast(Origin(day, end, deal.instrument.needs(), market, sample, recent=recent))

    places = [place for place, day in enumerate(ends[:-1]) if last is None or day <= last]
    tasks = []
    with runner.bar("Fitting", len(places)) as show:
        for place in places:
            day, targets = ends[place], _targets(ends[place:], levels[place:])
            if levels[place] and targets:
                simulator = fits.prepared(day, partial(prepare, day))
                if simulator is not None:
                    tasks.append((simulator, level, day, targets, seed))
            show(place + 1)
    if not tasks and fits.too_early:
        raise NothingToScore("the model cannot be fitted on any month's end. On ", fits.too_early[-1])
    if not tasks:
        raise NothingToScore(f"the dates hold no month's end with a later value of '{history.first_to_end}' to score.")

    forecasts = pd.DataFrame([row for rows in runner.map(_forecast, tasks, "Forecasting") for row in rows])
    first_day, last_day = int(forecasts["date"].min()), int(forecasts["end"].max())
    for column in ("date", "end"):
        forecasts[column] = as_dates(forecasts[column].to_numpy())
    scores = pd.DataFrame([_scores(horizon, rows) for horizon, rows in forecasts.groupby("horizon")])
    shares = scoring.percentile_shares(forecasts.assign(measure=forecasts["horizon"]))
    notes = [fits.note]
    if last_day != period_end(last_day, 1):
        notes.append(f"The data ends on {iso(last_day)}, which stands in for that month's end.")
    gaps = [day for day, value in zip(ends, levels, strict=True) if not value and day <= last_day]
    return Scored(
        tables={
            "forecast_scores": scores,
            "forecast_percentiles": shares.rename(columns={"measure": "horizon"}),
            "forecasts": forecasts.drop(columns=["below", "at_or_below"]),
        },
        span=(first_day, last_day),
        notes=notes,
        warnings=[*_warnings(scores, gaps), *fits.warnings],
    )


def _targets(ends: Sequence[Day], levels: Sequence[float]) -> list[_Target]:
    """Give the horizons that can be scored from the first of these month ends."""
    targets = []
    for horizon, months in HORIZONS.items():
        if months < len(ends) and levels[months]:
            targets.append(_Target(horizon, ends[months], levels[months]))
    return targets


def _month_ends(history: History, first: Day) -> list[Day]:
    """A daily series' last day stands in for the end of its month."""
    months = np.arange(int(months_of(max(first, history.first))), int(months_of(history.last)) + 1)
    ends = month_start(months + 1) - 1
    daily = all(span.frequency == "daily" for span in history.ending)
    return [min(day, history.last) for day in ends.tolist() if daily or day <= history.last]


def _realised(level: MarketLevel, history: History, day: Day) -> float:
    """Give zero within a gap in the series."""
    try:
        return float(level.read(history.observe(level.need, day, _ONE_LANE), day)[0])
    except InputError:
        return 0.0


def _forecast(
    simulator: Simulator, level: MarketLevel, day: Day, targets: Sequence[_Target], seed: int
) -> list[dict[str, Any]]:
    feed = simulator.feed(np.random.SeedSequence(seed), FORECAST_PATHS)
    rows = []
    for horizon, end, realised in targets:
        drawn = np.sort(level.read(feed.observe(level.need, end, np.arange(FORECAST_PATHS)), end))
        placed = scoring.placing(drawn, np.ones(len(drawn)), realised)
        placed["low"], placed["high"] = np.quantile(drawn, [TAIL, 1 - TAIL])
        scored = {
            "missed": not placed["low"] <= realised <= placed["high"],
            "score": scoring.ranked_probability_score(np.log(drawn), np.log(realised)),
        }
        rows.append({"date": day, "horizon": horizon, "end": end, "measure": level.name, **placed, **scored})
    return rows


def _scores(horizon: str, forecasts: pd.DataFrame) -> dict[str, Any]:
    periods = scoring.independent_periods(as_days(forecasts["date"].to_numpy()), as_days(forecasts["end"].to_numpy()))
    frequency = forecasts["missed"].mean()
    lower, upper = estimates.share_interval(frequency * periods, periods)
    return {
        "horizon": horizon,
        "forecasts": len(forecasts),
        "independent_periods": periods,
        "below_band": int((forecasts["realised"] < forecasts["low"]).sum()),
        "above_band": int((forecasts["realised"] > forecasts["high"]).sum()),
        "misses": int(forecasts["missed"].sum()),
        "miss_frequency": frequency,
        "frequency_lower": lower,
        "frequency_upper": upper,
        "score": forecasts["score"].mean(),
    }


def _warnings(scores: pd.DataFrame, gaps: Sequence[Day]) -> Iterator[Notice]:
    for row in scores[scores["frequency_lower"] > 2 * TAIL].itertuples():
        text = (
            f"The market left the model's {row.horizon} band in {row.misses:,} of {row.forecasts:,} forecasts, where "
            f"{2 * TAIL * row.forecasts:.1f} are expected. That is more than chance explains."
        )
        yield Notice("forecast_band_missed", text, row.horizon)
    if gaps:
        text = (
            f"No forecast starts or ends on a month's end that has no usable value: {len(gaps):,}, from "
            f"{iso(gaps[0])} to {iso(gaps[-1])}."
        )
        yield Notice("forecast_gaps", text)
