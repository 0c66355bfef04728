"""Score a model's forecasts of the market itself, which hold far more independent periods than a note's defaults."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from backtest.analytics import scoring
from backtest.deals.deal import Deal
from backtest.reports.blocks import Band, Block, Chart, Line, Table, Text
from backtest.reports.formats import heading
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

HORIZONS = {"1m": 1, "1y": 12}  # in months
TAIL = 0.01  # on each side of the band
FORECAST_PATHS = 16_384  # whatever the notes take: with few paths, a true model would miss its band too often
_ONE_LANE = np.zeros(1, dtype=np.int64)

Target = tuple[str, Day, float]  # a horizon, its last day, and the level that came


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
        end, market = day + int(DAYS_A_YEAR) + 1, MarketView(history, day, _ONE_LANE)
        recent = Sample(day, data.known_by(day))
        return model.prepare_forecast(Origin(day, end, deal.instrument.needs(), market, sample, recent=recent))

    tasks, places = [], [place for place, day in enumerate(ends[:-1]) if last is None or day <= last]
    with runner.bar("Fitting", len(places)) as show:
        for place in places:
            later = {horizon: place + months for horizon, months in HORIZONS.items() if place + months < len(ends)}
            targets = [(horizon, ends[at], levels[at]) for horizon, at in later.items() if levels[at]]
            if levels[place] and targets and (simulator := fits.prepared(ends[place], partial(prepare, ends[place]))):
                tasks.append((simulator, level, ends[place], targets, seed))
            show(place + 1)
    if not tasks and fits.too_early:
        raise NothingToScore(f"the model cannot be fitted on any month's end. On {fits.too_early[-1]}")
    if not tasks:
        raise NothingToScore(f"the dates hold no month's end with a later value of '{history.first_to_end}' to score.")

    forecasts = pd.DataFrame([row for rows in runner.map(_forecast, tasks, "Forecasting") for row in rows])
    forecasts = forecasts.assign(**{day: as_dates(forecasts[day].to_numpy()) for day in ("date", "end")})
    scores = pd.DataFrame([_scores(horizon, own) for horizon, own in forecasts.groupby("horizon")])
    shares = scoring.percentile_shares(forecasts.assign(measure=forecasts["horizon"]))
    span = tasks[0][2], int(as_days(forecasts["end"].to_numpy()).max())
    notes = [fits.note.replace("prediction", "forecast")]
    if span[1] != period_end(span[1], 1):
        notes.append(f"The data ends on {iso(span[1])}, which stands in for that month's end.")
    gaps = [day for day, value in zip(ends, levels, strict=True) if not value and day <= span[1]]
    return Scored(
        {
            "forecast_scores": scores,
            "forecast_percentiles": shares.rename(columns={"measure": "horizon"}),
            "forecasts": forecasts.drop(columns=["below", "at_or_below"]),
        },
        span,
        notes,
        [*_warnings(scores, gaps), *fits.warnings],
    )


def forecast_layout(tables: Mapping[str, pd.DataFrame]) -> Iterator[Block]:
    forecasts, scores, shares = (tables[name] for name in ("forecasts", "forecast_scores", "forecast_percentiles"))
    dates, name = forecasts["date"], heading(forecasts["measure"][0])
    yield Text(
        f"The model's forecasts of the market, from {dates.nunique():,} month ends, {dates.min():%Y-%m-%d} to "
        f"{dates.max():%Y-%m-%d}, each on {FORECAST_PATHS:,} paths."
    )
    percent = ("miss_frequency", "frequency_lower", "frequency_upper")
    yield Table(
        f"{name} against its {TAIL:.0%} to {1 - TAIL:.0%} band", scores, percent=percent, across="horizon", leading=True
    )
    yield Text(
        f"A true model misses {2 * TAIL:.0%} of the time. The 95% bounds count only the independent periods. The score "
        "is the continuous ranked probability score of the log level: lower is better, and a wide band costs too.",
        quiet=True,
    )
    yield Table("Where the market fell in its forecast distributions", shares, percent=list(shares.columns[1:]))
    for index, (horizon, own) in enumerate(forecasts.groupby("horizon")):
        lines = [Line("realised", own["end"], own["realised"])]
        bands = [Band(f"{TAIL:.0%} to {1 - TAIL:.0%}", own["end"], own["low"], own["high"])]
        yield Chart(f"{name}, against the forecast made {horizon} before", lines, page_only=index > 0, bands=bands)
    missed = forecasts[forecasts["missed"] & (forecasts["horizon"] == "1m")]
    yield Table("Months outside the band", missed[["end", "low", "high", "realised"]], most_rows=20, decimals=1)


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
    simulator: Simulator, level: MarketLevel, day: Day, targets: Sequence[Target], seed: int
) -> list[dict[str, Any]]:
    feed, rows = simulator.feed(np.random.SeedSequence(seed), FORECAST_PATHS), []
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


def _scores(horizon: str, own: pd.DataFrame) -> dict[str, Any]:
    periods = scoring.independent_periods(*(as_days(own[day].to_numpy()) for day in ("date", "end")))
    frequency = own["missed"].mean()
    lower, upper = estimates.share_interval(frequency * periods, periods)
    return {
        "horizon": horizon,
        "forecasts": len(own),
        "independent_periods": periods,
        "below_band": int((own["realised"] < own["low"]).sum()),
        "above_band": int((own["realised"] > own["high"]).sum()),
        "misses": int(own["missed"].sum()),
        "miss_frequency": frequency,
        "frequency_lower": lower,
        "frequency_upper": upper,
        "score": own["score"].mean(),
    }


def _warnings(scores: pd.DataFrame, gaps: Sequence[Day]) -> Iterator[str]:
    for row in scores[scores["frequency_lower"] > 2 * TAIL].itertuples():
        yield (
            f"The market left the model's {row.horizon} band in {row.misses:,} of {row.forecasts:,} forecasts, where "
            f"{2 * TAIL * row.forecasts:.1f} are expected. That is more than chance explains."
        )
    if gaps:
        yield (
            f"No forecast starts or ends on a month's end that has no usable value: {len(gaps):,}, from "
            f"{iso(gaps[0])} to {iso(gaps[-1])}."
        )
