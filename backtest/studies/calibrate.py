"""Fit a deal's model to history."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from backtest.deals.deal import DealLike, load_deal
from backtest.deals.writing import flatten
from backtest.inputs import Data, market_data
from backtest.results import About, Result, date_text
from marketdata.dates.days import LAST_YEAR, NEVER, DateLike, to_day
from marketdata.models.contract import Sample


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit(Result):
    """The deal in `about` carries the fitted model, and `extra` holds the evidence for it."""

    kind = "calibrate"

    summary: pd.DataFrame  # a row for each key that the fit changed

    @property
    def deal(self) -> Mapping[str, Any]:
        """The deal with its fitted [model], ready for any other study."""
        return self.about.deals[0]


RESULT = Fit


def calibrate(deal: DealLike, data: Data = None, *, as_of: DateLike | None = None) -> Fit:
    """Fit the model on the data known on `as_of`, or on all of it."""
    deal, data = load_deal(deal), market_data(data)
    day = to_day(f"{LAST_YEAR}-12-31" if as_of is None else as_of)
    fit = deal.model.fit(deal.instrument.needs(), Sample(day, data.known_by(day)), evidence=True)
    table = fit.model.table()
    stated = dict(flatten(deal.model.table()))
    rows = [
        (f"model.{key}", value)
        for key, value in flatten(table)
        if isinstance(value, float) and stated.get(key) != value
    ]
    fitted = load_deal({**deal.document, "model": table})
    about = About.of(
        [fitted],
        data,
        {"as_of": date_text(as_of)},
        span=(-NEVER, day),
        notes=fit.notes,
        warnings=fit.warnings,
    )
    return Fit(about=about, summary=pd.DataFrame(rows, columns=["key", "fitted"]), extra=fit.tables)
