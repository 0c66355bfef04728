"""How paths are drawn and how many, and what must be said of the precision that they gave."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from backtest.montecarlo.start import Start
from backtest.montecarlo.tally import Tally
from marketdata.errors import InputError, option, unknown
from marketdata.estimates import CONFIDENCE
from marketdata.notices import Notice, Prominence

MAX_PATHS = 100_000_000
MAX_TOTAL_PATHS = 10_000_000_000
VAR_LEVEL = 0.99
_METHODS = ("plain", "importance")
_FIRST_LOOK = 2000  # paths, when they are added until a rating is settled
_LEAST_LAST_STEP = 1.5  # the cap is at least this many times the look before it


def check_size(paths: int, seed: int, simulations: int = 1) -> None:
    if not 2 <= paths <= MAX_PATHS:
        raise InputError(f"paths must be from 2 to the limit of {MAX_PATHS:,}.")
    if paths * simulations > MAX_TOTAL_PATHS:
        raise InputError(
            f"{simulations:,} simulations of {paths:,} paths are over the limit of {MAX_TOTAL_PATHS:,} paths."
        )
    if not 0 <= seed < 2**63:
        raise InputError("the seed must be a whole number from 0 to 2^63 - 1.")


def summarise(start: Start, tally: Tally, level: float = VAR_LEVEL, confidence: float = CONFIDENCE) -> pd.DataFrame:
    """Give a row a tranche, with all that is needed to rate it."""
    deal = start.deal
    table = tally.summary(deal.instrument.tranches, level, confidence)
    if deal.instrument.risk_neutral:
        table["risk_neutral"] = True
    table = deal.rating.with_terms(table, deal.instrument)
    if start.state_table is not None and "loss" in start.state_table:
        table["realised_loss"] = start.state_table["loss"]
    return table


@dataclass(frozen=True)
class Sampling:
    """How paths are drawn, and whether their number is a cap."""

    method: str = "plain"
    settle: bool = False

    @classmethod
    def of(cls, method: str, settle: bool) -> "Sampling":
        if (chosen := str(method).strip().lower()) not in _METHODS:
            raise unknown(option("sampling"), chosen, _METHODS)
        return cls(chosen, settle)

    @property
    def arguments(self) -> dict[str, Any]:
        """Those that are not the default, as a run keeps them."""
        return {"sampling": self.method if self.method != "plain" else None, "settle": self.settle or None}

    def looks(self, paths: int) -> list[int]:
        """Give the numbers of paths at which the rating is looked at."""
        looks, count = [], _FIRST_LOOK
        while self.settle and _LEAST_LAST_STEP * count <= paths:
            looks.append(count)
            count *= 2
        return [*looks, paths]

    def confidence(self, paths: int) -> float:
        """Share the chance of a wrong interval among the looks, so that stopping at any of them keeps its meaning."""
        return 1 - (1 - CONFIDENCE) / len(self.looks(paths))

    def effort(self, tally: Tally, paths: int) -> dict[str, float]:
        """Give what a simulation took, where sampling is not plain."""
        if self == PLAIN:
            return {}
        return {"paths": tally.paths, "effective_paths": tally.weights.effective, "confidence": self.confidence(paths)}

    def summary(self, start: Start, tally: Tally, paths: int, level: float = VAR_LEVEL) -> pd.DataFrame:
        """Summarise a simulation, with the effort that it took where sampling is not plain."""
        if self == PLAIN:
            return summarise(start, tally, level)
        table = summarise(start, tally, level, self.confidence(paths)).assign(**self.effort(tally, paths))
        if self.method == "plain" or "pd" not in table:
            return table
        variance = table["pd"] * (1 - table["pd"]) / (tally.paths - 1)
        return table.assign(variance_cut=variance / table["pd_se"].where(table["pd_se"] > 0) ** 2)

    def notes(self, summary: pd.DataFrame, paths: int) -> Iterator[str]:
        """Describe one simulation or several, from their rows."""
        if self == PLAIN or "paths" not in summary or summary["paths"].isna().all():
            return
        if self.method == "importance":
            yield _tilting_note(summary)
        if self.settle:
            yield self._settling_note(summary, paths)

    def _settling_note(self, summary: pd.DataFrame, paths: int) -> str:
        unsettled = int((~summary["settled"].astype(bool)).sum()) if "settled" in summary else 0
        if unsettled:
            ratings = "1 rating" if unsettled == 1 else f"{unsettled:,} ratings"
            outcome = f"The cap of {paths:,} paths left {ratings} unsettled."
        else:
            outcome = f"Every rating was settled, after {_span(summary['paths'].dropna())} paths."
        return (
            f"{outcome} Intervals are at {100 * self.confidence(paths):.3g}%, which allows for "
            f"{len(self.looks(paths))} looks at them."
        )


PLAIN = Sampling()


def sampling_warnings(summary: pd.DataFrame, paths: int) -> Iterator[Notice]:
    """Say where the paths are too few to settle a rating or to show a default. The answer marks both already."""
    if "pd" not in summary:
        return
    for row in summary.to_dict("records"):
        tranche, confidence = row["tranche"], f"{100 * row.get('confidence', CONFIDENCE):.3g}%"
        if row["pd"] == 0:
            text = (
                f"{tranche}: no default in {row.get('paths', paths):,} paths, so the PD is below "
                f"{100 * row['pd_upper']:.2g}% with {confidence} confidence."
            )
            yield Notice("no_default_seen", text, tranche, prominence=Prominence.ASIDE)
        if not row["settled"]:
            remedy = "More paths" if "paths" in row else "More paths, or --sampling importance,"
            text = (
                f"{tranche}: the {confidence} interval spans the ratings {row['rating_best']} to "
                f"{row['rating_worst']}. {remedy} would narrow it."
            )
            yield Notice("unsettled_rating", text, tranche, prominence=Prominence.ASIDE)


def _tilting_note(summary: pd.DataFrame) -> str:
    effective = summary["effective_paths"].dropna()
    tilted = effective < summary["paths"].dropna()
    if not tilted.any():
        return "No tilt helped, or no loss is rare, so sampling is plain."
    text = (
        "Paths are tilted toward losses and weighted back. The effective sample size is "
        f"{_span(effective[tilted])}, for figures other than rare losses."
    )
    if not tilted.all():
        text += " Elsewhere no tilt helped, and sampling is plain."
    return text


def _span(counts: pd.Series) -> str:
    least, most = f"{counts.min():,.0f}", f"{counts.max():,.0f}"
    return least if least == most else f"{least} to {most}"
