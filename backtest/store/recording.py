"""A run from its beginning to its end in the store: its data, the parts that it saves, and its result."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Self, TypeVar

from backtest.deals.deal import Deal
from backtest.history.inputs import market_data
from backtest.store.database import Database
from backtest.store.runs import StoredWork, abandon_run, begin_run, delete_run, save_run
from backtest.store.series import import_series, stored_data
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.workers.runner import CachingRunner, Runner
from marketdata.errors import InputError, StoreError, some_of

R = TypeVar("R", bound=Result)


class Recording:
    """Within `with`, do a study on this `data` with this `runner`, and `save` its result.

    With `reuse`, parts that earlier runs finished are taken. `versions` names the data, which is else the latest.
    Bad input leaves no run behind. Any other failure leaves the run marked, with the parts that it finished.
    """

    def __init__(
        self,
        database: Database,
        kind: str,
        deals: Sequence[Deal],
        runner: Runner,
        reuse: bool = False,
        versions: Mapping[str, int] | None = None,
    ) -> None:
        self._database, self._deals, self._reuse = database, deals, reuse
        self.data = market_data(stored_data(database, versions))
        self._run = begin_run(database, kind, Provenance(deals=[deal.document for deal in deals]))
        self._parts = StoredWork(database, self._run, reuse)
        self.runner = CachingRunner(runner.workers, runner.scheduler, runner.progress, cache=self._parts)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None:
            return
        with suppress(StoreError, InputError):
            if isinstance(error, InputError) and not self._parts.computed:
                delete_run(self._database, self._run)
            else:
                self._parts.save()
                abandon_run(self._database, self._run, "failed" if isinstance(error, Exception) else "interrupted")

    def save(self, result: R) -> R:
        """Give the result back with its run's number."""
        self._parts.save()
        versions = dict(result.about.series)
        # The sample series come with the product. They join the store here, so that the run can be repeated.
        samples = [self.data[name] for name, version in versions.items() if not version]
        for revision in import_series(self._database, samples):
            versions[revision.series.name] = revision.series.version
        return save_run(self._database, replace(result, about=replace(result.about, series=versions)), self._run)

    @property
    def remarks(self) -> list[str]:
        """Say what was reused, if any was to be."""
        if not self._reuse:
            return []
        remarks = [f"Ran {self._parts.computed} simulations, and took {self._parts.reused} from earlier runs."]
        if afresh := [deal.name for deal in self._deals if not deal.reusable]:
            remarks.append(
                f"Nothing is reused for {some_of(afresh)} until depends_on lists the files that your code reads."
            )
        return remarks
