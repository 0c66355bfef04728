"""Run a study on stored data, and store its result."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar, cast

from backtest.commands.guards import guard_deals
from backtest.commands.output import Output
from backtest.deals.book import load_book
from backtest.deals.deal import Deal
from backtest.deals.overrides import parse_choices, parse_settings
from backtest.deals.writing import write_deal
from backtest.files import check_target
from backtest.inputs import market_data
from backtest.results import About, Result, call_study
from backtest.runner import Runner
from backtest.store.database import Database
from backtest.store.runs import StoredParts, abandon_run, begin_run, delete_run, save_run
from backtest.store.series import import_series, stored_data
from backtest.studies.calibrate import Fit
from marketdata.dataset import MarketData
from marketdata.errors import InputError, StoreError, some_of

R = TypeVar("R", bound=Result)


@dataclass(frozen=True)
class Request:
    """The options that all studies share."""

    db: str
    deals: Sequence[str]
    settings: Sequence[str] | None = None
    workers: int = 1
    scheduler: str | None = None

    def load(self) -> list[Deal]:
        return load_book(self.deals, parse_settings(self.settings or ()))

    @property
    def runner(self) -> Runner:
        return Runner(self.workers, self.scheduler, progress=True)


def study(kind: str, request: Request, *, reuse: bool = False, **arguments: Any) -> Output:
    """An argument of None is left to the study's own default."""
    deals, runner = request.load(), request.runner
    with Database(request.db) as database:
        result, remarks = stored_study(database, kind, deals, arguments, runner, reuse)
    return replace(Output.of(result), remarks=remarks)


def sweep(request: Request, vary: Sequence[str], resume: bool, **arguments: Any) -> Output:
    return study("sweep", request, reuse=resume, vary=parse_choices(vary), **arguments)


def stress(request: Request, shift: Sequence[str], scale: Sequence[str], **arguments: Any) -> Output:
    return study("stress", request, shift=parse_settings(shift), scale=parse_settings(scale), **arguments)


def calibrate(request: Request, output: Path | None, **arguments: Any) -> Output:
    deals = request.load()
    with Database(request.db) as database:
        guard = guard_deals(database, request.deals, deals)
        if output is not None:
            check_target(output, guard)
        result, remarks = stored_study(database, "calibrate", deals, arguments, request.runner)
    shown, fitted = Output.of(result), cast(Fit, result).deal
    if output is not None:
        remarks += [f"Wrote the deal with its fitted model to {output}.", *write_deal(fitted, output, guard).remarks]
    return replace(shown, data={**shown.data, "model": fitted["model"]}, remarks=remarks)


def stored_study(
    database: Database,
    kind: str,
    deals: Sequence[Deal],
    arguments: Mapping[str, Any],
    runner: Runner,
    reuse: bool = False,
    versions: Mapping[str, int] | None = None,
) -> tuple[Result, list[str]]:
    given = {key: value for key, value in arguments.items() if value is not None}

    def work(data: MarketData, runner: Runner) -> Result:
        return call_study(kind, deals[0] if len(deals) == 1 else deals, data, **given, runner=runner)

    return stored_result(database, kind, deals, work, runner, reuse, versions)


def stored_result(
    database: Database,
    kind: str,
    deals: Sequence[Deal],
    work: Callable[[MarketData, Runner], R],
    runner: Runner,
    reuse: bool = False,
    versions: Mapping[str, int] | None = None,
) -> tuple[R, list[str]]:
    """Give the stored result, and remarks on the work done. Bad input leaves no run behind."""
    data = market_data(stored_data(database, versions))
    run = begin_run(database, kind, About([deal.document for deal in deals], {}, {}, {}, [], []))
    parts = StoredParts(database, run, reuse)
    try:
        result = work(data, replace(runner, _parts=parts))
        parts.save()
        # The sample series come with the product. They join the store here, so that the run can be repeated.
        samples = import_series(database, [series for series in data.read if not series.version])
        versions = {**result.about.series, **{one.series.name: one.series.version for one in samples}}
        result = save_run(database, replace(result, about=replace(result.about, series=versions)), run)
    except BaseException as error:
        with suppress(StoreError, InputError):
            if isinstance(error, InputError) and not parts.computed:
                delete_run(database, run)
            else:
                parts.save()
                abandon_run(database, run, "failed" if isinstance(error, Exception) else "interrupted")
        raise
    remarks = [f"Ran {parts.computed} simulations, and took {parts.reused} from earlier runs."]
    if afresh := [deal.name for deal in deals if not deal.reusable]:
        remarks.append(
            f"Nothing is reused for {some_of(afresh)} until depends_on lists the files that your code reads."
        )
    return result, remarks * reuse
