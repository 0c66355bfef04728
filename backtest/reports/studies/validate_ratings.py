"""The report of a note's predictions against what happened."""

from collections.abc import Iterator

from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.reports.formats import heading
from backtest.studies.validate_ratings import Validation

TITLE = "Validation"
_BANDS = {"realised": "realised", "median": "median", "low": "5%", "high": "95%"}


def blocks(result: Validation) -> Iterator[Block]:
    summary, predictions = result.summary, result.predictions
    issues, periods, several = predictions["issue"], summary["independent_periods"][0], len(summary) > 1
    yield Text(
        f"{issues.nunique():,} issue dates from {issues.min():%Y-%m-%d} to {issues.max():%Y-%m-%d}, each predicted "
        f"on {result.about.arguments['paths']:,} paths. Their lives hold {periods} independent "
        f"period{'s' * int(periods > 1)}. Each ± is the error of simulation alone."
    )
    shown = summary.drop(columns=["issues", "independent_periods"])
    yield Table("", shown, percent=("frequency_lower", "frequency_upper"), across="tranche")
    yield Text(
        "The frequency's 95% bounds count only the independent periods. The Brier score is the mean squared error of "
        "the PD, so lower is better; hindsight scores a constant PD equal to the frequency.",
        quiet=True,
    )
    yield Table("Calibration, by band of PD", result.calibration.drop(columns=["tranche"] * (not several)))
    shares = result.percentiles
    yield Table("Where outcomes fell in their predicted distributions", shares, percent=list(shares.columns[1:]))
    yield Text(
        "A true model gives 20% each. An outcome that ties with many paths is spread over their percentiles, so a "
        "note that seldom loses comes near 20% under any model.",
        quiet=True,
    )
    for index, (measure, own) in enumerate(result.outcomes.groupby("measure", sort=False)):
        lines = [Line(label, own["issue"], own[column]) for column, label in _BANDS.items()]
        title = f"{heading(measure).replace('loss', 'Loss', 1)} by issue date, against the prediction"
        yield Chart(title, lines, percent=measure.startswith("loss"), page_only=index > 0)
    for tranche, own in predictions.groupby("tranche", sort=False):
        lines = [Line("PD", own["issue"], own["pd"]), Line("default", own["issue"], (own["loss"] > 0) * 1.0)]
        yield Chart(f"PD by issue date{f', {tranche}' * several}", lines, percent=True, page_only=True)
    if not several:
        columns = ["issue", "rating", "pd", "pd_se", "pd_upper", "outcome", "end", "loss"]
        yield Table("Predictions", predictions[columns], most_rows=20)
