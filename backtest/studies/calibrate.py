"""Fit a deal's model to history."""

import json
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
    """A fitted model. `extra` holds the evidence for it."""

    kind = "calibrate"

    summary: pd.DataFrame  # a row for each key that the fit changed
    fitted: pd.DataFrame  # the whole [model] table: a row a key, with its value as JSON

    @property
    def deal(self) -> Mapping[str, Any]:
        """The deal with its fitted [model], ready for any other study."""
        return {**self.about.deals[0], "model": {key: json.loads(value) for key, value in self.fitted.to_numpy()}}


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
    fitted = pd.DataFrame([(key, json.dumps(value)) for key, value in table.items()], columns=["key", "value"])
    about = About.of(
        [deal],
        data,
        {"as_of": date_text(as_of)},
        span=(-NEVER, day),
        notes=fit.notes,
        warnings=fit.warnings,
    )
    return Fit(about=about, summary=pd.DataFrame(rows, columns=["key", "fitted"]), fitted=fitted, extra=fit.tables)
