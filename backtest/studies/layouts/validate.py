"""The result of validating a note's model, and its report: on the notes, and on the forecasts of the market."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from backtest.reports.blocks import Block, Chart, Heading, Line, Table, Text, quantile_band, split_by
from backtest.reports.formats import RATING_MARKS, heading
from backtest.studies.market_forecasts import FORECAST_PATHS, TAIL
from backtest.studies.result import Result


def loss_measure(tranche: str, several: bool) -> str:
    """Name a tranche's loss among the measures of `outcomes`."""
    return f"loss of {tranche}" if several else "loss"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Validation(Result):
    """`extra` holds the model's forecasts of the market, if it makes any. Then the notes' tables may be empty."""

    kind = "validate"
    title = "Validation"
    json_tables = ("summary", "predictions", "calibration", "outcomes", "percentiles")

    summary: pd.DataFrame  # a row a tranche
    predictions: pd.DataFrame  # a row an issue date and tranche: what was predicted, and the loss that came
    calibration: pd.DataFrame  # a row a tranche and band of PD
    outcomes: pd.DataFrame  # a row an issue date and measure: where the outcome fell in its predicted distribution
    percentiles: pd.DataFrame  # a row a measure

    def _layout(self) -> Iterator[Block]:
        notes_scored = len(self.summary) > 0
        if notes_scored:
            yield from self._scores()
            yield from self._distributions()
            yield from self._outcome_charts()
            yield from self._predictions()
        if "forecasts" in self.extra:
            if notes_scored:
                yield Heading("Forecasts of the market", minor=True)
            yield from _forecasts(self.extra)

    def _scores(self) -> Iterator[Block]:
        summary, issues = self.summary, self.predictions["issue"]
        periods = summary["independent_periods"][0]
        noun = "periods" if periods > 1 else "period"
        yield Text(
            f"{issues.nunique():,} issue dates from {issues.min():%Y-%m-%d} to {issues.max():%Y-%m-%d}, each predicted "
            f"on {self.about.arguments['paths']:,} paths. Their lives hold {periods} independent {noun}. "
            "Each ± is the error of simulation alone."
        )
        leading = ["tranche", "pd", "pd_se", "loss_frequency", "expected_loss", "mean_loss"]
        yield Table("", summary.filter(leading), leading=True)
        figures = summary.drop(columns=["issues", "independent_periods"])
        yield Table("All figures", figures, percent=("frequency_lower", "frequency_upper"), across="tranche")
        yield Text(
            "The frequency's 95% bounds count only the independent periods. The Brier score is the mean squared error "
            "of the PD, so lower is better; hindsight scores a constant PD equal to the frequency.",
            quiet=True,
        )

    def _distributions(self) -> Iterator[Block]:
        calibration = self.calibration if len(self.summary) > 1 else self.calibration.drop(columns="tranche")
        yield Table("Calibration, by band of PD", calibration)
        shares = self.percentiles
        yield Table("Where outcomes fell in their predicted distributions", shares, percent=list(shares.columns[1:]))
        yield Text(
            "A true model gives 20% each. An outcome that ties with many paths is spread over their percentiles, so a "
            "note that seldom loses comes near 20% under any model.",
            quiet=True,
        )

    def _outcome_charts(self) -> Iterator[Chart]:
        several = len(self.summary) > 1
        tranche_of = {loss_measure(tranche, several): tranche for tranche in self.summary["tranche"]}
        for index, (measure, outcomes) in enumerate(split_by(self.outcomes, "measure")):
            is_a_loss, issues = measure in tranche_of, outcomes["issue"]
            name = f"Loss of {tranche_of[measure]}" if is_a_loss and several else heading(measure)
            lines = [
                Line("realised", issues, outcomes["realised"]),
                Line("median", issues, outcomes["median"], guide=True),
            ]
            band = quantile_band(0.05, 0.95, issues, outcomes["low"], outcomes["high"])
            title = f"{name} by issue date, against the prediction"
            yield Chart(title, lines, percent=is_a_loss, page_only=index > 0, bands=[band])

    def _predictions(self) -> Iterator[Block]:
        several = len(self.summary) > 1
        for tranche, rows in split_by(self.predictions, "tranche"):
            defaulted = (rows["loss"] > 0).astype(float)
            lines = [Line("PD", rows["issue"], rows["pd"]), Line("default", rows["issue"], defaulted)]
            title = f"PD by issue date, {tranche}" if several else "PD by issue date"
            yield Chart(title, lines, percent=True, page_only=True)
        if not several:
            columns = ["issue", "rating", "pd", "pd_se", "pd_upper", "outcome", "end", "loss", *RATING_MARKS]
            yield Table("Predictions", self.predictions.filter(columns), most_rows=20)


def _forecasts(tables: Mapping[str, pd.DataFrame]) -> Iterator[Block]:
    forecasts, shares = tables["forecasts"], tables["forecast_percentiles"]
    dates, name = forecasts["date"], heading(forecasts["measure"][0])
    yield Text(
        f"The model's forecasts of the market, from {dates.nunique():,} month ends, {dates.min():%Y-%m-%d} to "
        f"{dates.max():%Y-%m-%d}, each on {FORECAST_PATHS:,} paths."
    )
    yield Table(
        f"{name} against its {TAIL:.0%} to {1 - TAIL:.0%} band",
        tables["forecast_scores"],
        percent=("miss_frequency", "frequency_lower", "frequency_upper"),
        across="horizon",
        leading=True,
    )
    yield Text(
        f"A true model misses {2 * TAIL:.0%} of the time. The 95% bounds count only the independent periods. The score "
        "is the continuous ranked probability score of the log level: lower is better, and a wide band costs too.",
        quiet=True,
    )
    yield Table("Where the market fell in its forecast distributions", shares, percent=list(shares.columns[1:]))
    for index, (horizon, rows) in enumerate(forecasts.groupby("horizon")):
        realised = Line("realised", rows["end"], rows["realised"])
        band = quantile_band(TAIL, 1 - TAIL, rows["end"], rows["low"], rows["high"])
        title = f"{name}, against the forecast made {horizon} before"
        yield Chart(title, [realised], page_only=index > 0, bands=[band])
    missed = forecasts[forecasts["missed"] & (forecasts["horizon"] == "1m")]
    yield Table("Months outside the band", missed[["end", "low", "high", "realised"]], most_rows=20, decimals=1)
