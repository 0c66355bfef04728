"""Say what has been revised since the last surveillance of the same deals, and which past ratings that changed."""

from collections.abc import Iterator
from itertools import islice
from typing import cast

import numpy as np
import pandas as pd

from backtest.store.database import Database
from backtest.store.runs import complete_runs, load_run
from backtest.store.series import stored_data
from backtest.studies.provenance import Provenance
from backtest.surveillance.surveil import Surveillance
from marketdata.arrays import Ints
from marketdata.dates.days import iso, to_day
from marketdata.notices import Notice
from marketdata.revisions import revised_days
from marketdata.series import Series

_RUNS_SEARCHED = 20


def revision_warnings(database: Database, tonight: Surveillance) -> Iterator[Notice]:
    before = _last_alike(database, tonight.about)
    if before is None or before.reviews.empty or tonight.reviews.empty:
        return
    last_review = to_day(pd.concat([before.reviews, before.watchlist])["date"].max())
    old_data, new_data = stored_data(database, before.about.series), stored_data(database, tonight.about.series)
    revised = False
    for name, version in before.about.series.items():
        if tonight.about.series.get(name, version) == version:
            continue
        days = _days_rewritten(old_data[name], new_data[name])
        if len(days := days[days <= last_review]):
            revised = True
            dates = f"{len(days):,} of its dates, from {iso(days[0])}"
            yield Notice("revised_history", f"'{name}' was revised since run {before.about.run}, on {dates}.", name)

    both = before.reviews.merge(tonight.reviews, on=["deal", "date", "tranche"], suffixes=("_before", "_tonight"))
    moved = both[both["rating_before"] != both["rating_tonight"]]
    if len(moved) or revised:
        first = f", the first on {moved['date'].min():%Y-%m-%d}" if len(moved) else ""
        text = f"The reviews that this touches were done again. {len(moved)} past ratings changed{first}."
        yield Notice("reviews_redone", text)


def _last_alike(database: Database, about: Provenance) -> Surveillance | None:
    """Find the last surveillance of the same deals with the same options, whatever its end date."""
    for other in islice(complete_runs(database, "surveil", about.name), _RUNS_SEARCHED):
        alike = other.deals == about.deals and {**other.arguments, "as_of": 0} == {**about.arguments, "as_of": 0}
        if alike and other.run is not None and other.run != about.run:
            return cast(Surveillance, load_run(database, other.run, only=("reviews", "watchlist")))
    return None


def _days_rewritten(old: Series, new: Series) -> Ints:
    """List the days, up to the old version's last, whose value was changed, removed or put in."""
    if old.unit != new.unit:
        return old.days
    inserted = np.setdiff1d(new.days[new.days < old.days[-1]], old.days)
    removed = np.setdiff1d(old.days, new.days)
    return np.union1d(revised_days(old, new), np.union1d(inserted, removed))
