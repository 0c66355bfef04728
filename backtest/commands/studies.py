"""Run a study on stored data, and store its result."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

from backtest.commands.guards import guard_deals
from backtest.commands.idle_keys import idle_key_warnings, set_twice
from backtest.commands.output import Output
from backtest.deals.book import load_book, open_book
from backtest.deals.deal import Deal
from backtest.deals.overrides import parse_settings
from backtest.deals.writing import write_deal
from backtest.files import check_target
from backtest.history.inputs import Data, market_data
from backtest.store.database import Database
from backtest.store.runs import StoredWork, abandon_run, begin_run, delete_run, save_run
from backtest.store.series import import_series, stored_data
from backtest.studies.calibrate import calibrate
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.workers.runner import CachingRunner, Runner
from marketdata.dataset import MarketData
from marketdata.errors import InputError, StoreError, some_of

P = ParamSpec("P")
R = TypeVar("R", bound=Result)
Work = Callable[[MarketData, Runner], R]


@dataclass(frozen=True)
class Request:
    """The options that all studies share."""

    db: str
    deals: Sequence[str]
    settings: Sequence[str] | None = None
    workers: int = 1
    scheduler: str | None = None
    reuse: bool = False  # take the simulations that earlier runs stored

    @property
    def overrides(self) -> dict[str, Any]:
        return parse_settings(self.settings or ())

    @property
    def runner(self) -> Runner:
        return Runner(self.workers, self.scheduler, progress=True)

    def run(self, study: Callable[Concatenate[Any, Data, P], Result], *_: P.args, **options: P.kwargs) -> Output:
        """Call a study on these deals and the stored data, with this runner, and store its result."""
        deals, runner = load_book(self.deals, self.overrides), self.runner
        with Database(self.db) as database:
            work = self.checked(study, options, work_of(study, deals, options))
            result, remarks = stored_result(database, study.__name__, deals, work, runner, self.reuse)
        return replace(Output.of(result), remarks=remarks)

    def checked(self, study: Callable[..., Result], options: Mapping[str, Any], work: Work[R]) -> Work[R]:
        """Add a warning to the work's result for each key of `--set` that made no difference to it."""

        def checked_work(data: MarketData, runner: Runner) -> R:
            result = work(data, runner)
            idle = idle_key_warnings(
                result,
                self.overrides,
                lambda keys: open_book(self.deals, keys).deals,
                lambda deals, trial: work_of(study, deals, trial)(data, self.runner),
                options,
            )
            return replace(
                result, about=replace(result.about, warnings=[*set_twice(self.settings or ()), *idle, *result.warnings])
            )

        return checked_work


def calibrate_to(output: Path | None, request: Request, as_of: str | None) -> Output:
    """Fit a deal's model, and write the fitted deal. A file that cannot be written is refused before the work."""
    deals = load_book(request.deals, request.overrides)
    with Database(request.db) as database:
        guard = guard_deals(database, request.deals, deals)
        if output is not None:
            check_target(output, guard)
        work = request.checked(calibrate, {"as_of": as_of}, work_of(calibrate, deals, {"as_of": as_of}))
        result, remarks = stored_result(database, "calibrate", deals, work, request.runner)
    shown, fitted = Output.of(result), result.deal
    if output is not None:
        remarks += [f"Wrote the deal with its fitted model to {output}.", *write_deal(fitted, output, guard).remarks]
    return replace(shown, data={**shown.data, "model": fitted["model"]}, remarks=remarks)


def work_of(study: Callable[..., R], deals: Sequence[Deal], options: Mapping[str, Any]) -> Work[R]:
    return lambda data, runner: study(deals[0] if len(deals) == 1 else deals, data, **options, runner=runner)


def stored_result(
    database: Database,
    kind: str,
    deals: Sequence[Deal],
    work: Work[R],
    runner: Runner,
    reuse: bool = False,
    versions: Mapping[str, int] | None = None,
) -> tuple[R, list[str]]:
    """Give the stored result, and remarks on the work done. Bad input leaves no run behind."""
    data = market_data(stored_data(database, versions))
    run = begin_run(database, kind, Provenance([deal.document for deal in deals], {}, {}, {}, [], []))
    cache = StoredWork(database, run, reuse)
    try:
        result = work(data, CachingRunner(runner.workers, runner.scheduler, runner.progress, cache=cache))
        cache.save()
        # The sample series come with the product. They join the store here, so that the run can be repeated.
        samples = import_series(database, [data[name] for name, version in result.about.series.items() if not version])
        versions = {**result.about.series, **{one.series.name: one.series.version for one in samples}}
        result = save_run(database, replace(result, about=replace(result.about, series=versions)), run)
    except BaseException as error:
        with suppress(StoreError, InputError):
            if isinstance(error, InputError) and not cache.computed:
                delete_run(database, run)
            else:
                cache.save()
                abandon_run(database, run, "failed" if isinstance(error, Exception) else "interrupted")
        raise
    remarks = [f"Ran {cache.computed} simulations, and took {cache.reused} from earlier runs."]
    if afresh := [deal.name for deal in deals if not deal.reusable]:
        remarks.append(
            f"Nothing is reused for {some_of(afresh)} until depends_on lists the files that your code reads."
        )
    return result, remarks * reuse
