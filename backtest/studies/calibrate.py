"""Fit a deal's model to history."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from backtest.deals.deal import DealLike, load_deal
from backtest.deals.writing import flatten
from backtest.history.inputs import Data, market_data
from backtest.studies.layouts.calibrate import Fit
from backtest.studies.provenance import Provenance
from backtest.workers.runner import HERE, Runner
from marketdata.dates.days import LAST_YEAR, NEVER, DateLike, date_text, to_day
from marketdata.key_reads import count_as_read
from marketdata.models.contract import Sample


def calibrate(deal: DealLike, data: Data = None, *, as_of: DateLike | None = None, runner: Runner = HERE) -> Fit:
    """Fit the model on the data known on `as_of`, or on all of it.

    >>> fitted = backtest.calibrate("cco-oil-sample", as_of="2012-03-01").deal
    """
    deal = load_deal(deal)
    data = market_data(data)
    day = to_day(f"{LAST_YEAR}-12-31" if as_of is None else as_of)
    with runner.bar("Fitting", 1):
        fit = deal.model.fit(deal.instrument.needs(), Sample(day, data.known_by(day)), evidence=True)
    count_as_read(type(deal.model).model_fields)  # the fitted table carries every key on, whether it was fitted or not
    table = fit.model.table()
    summary = _changed_numbers(deal.model.table(), table)
    fitted = pd.DataFrame([(key, json.dumps(value)) for key, value in table.items()], columns=["key", "value"])
    arguments = {"as_of": date_text(as_of)}
    about = Provenance.of([deal], data, arguments, span=(-NEVER, day), notes=fit.notes, warnings=fit.warnings)
    return Fit(about=about, summary=summary, fitted=fitted, extra=fit.tables)


def _changed_numbers(stated: Mapping[str, Any], fitted: Mapping[str, Any]) -> pd.DataFrame:
    before, rows = dict(flatten(stated)), []
    for key, value in flatten(fitted):
        if isinstance(value, float) and before.get(key) != value:
            rows.append((f"model.{key}", value))
    return pd.DataFrame(rows, columns=["key", "fitted"])
