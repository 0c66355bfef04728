"""Run a study on stored data, and store its result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

from backtest.commands.guards import guard_deals
from backtest.commands.output import Output
from backtest.deals.book import load_book
from backtest.deals.deal import Deal
from backtest.deals.overrides import parse_settings, set_twice
from backtest.deals.writing import write_deal
from backtest.files import check_target
from backtest.history.inputs import Data
from backtest.store.database import Database
from backtest.store.recording import Recording
from backtest.studies.calibrate import calibrate
from backtest.studies.idle_keys import with_idle_keys_named
from backtest.studies.result import Result
from backtest.workers.runner import Runner
from marketdata.notices import Notice

P = ParamSpec("P")
R = TypeVar("R", bound=Result)


@dataclass(frozen=True)
class Request:
    """The options that all studies share."""

    db: str
    deals: Sequence[str]
    settings: Sequence[str] = ()
    workers: int = 1
    scheduler: str | None = None
    reuse: bool = False  # take the simulations that earlier runs stored

    @property
    def overrides(self) -> dict[str, Any]:
        return parse_settings(self.settings)

    @property
    def runner(self) -> Runner:
        return Runner(self.workers, self.scheduler, progress=True)

    @property
    def warnings(self) -> list[Notice]:
        return set_twice(self.settings)

    def run(self, study: Callable[Concatenate[Any, Data, P], Result], *_: P.args, **options: P.kwargs) -> Output:
        """Call a study on these deals and the stored data, and store its result."""
        deals, runner = load_book(self.deals, self.overrides), self.runner
        with Database(self.db) as database:
            recording = Recording(database, study.__name__, deals, runner, self.reuse)
            result = run_and_store(recording, study, deals, options, self.warnings)
        return replace(Output.of(result), remarks=recording.remarks)


def run_and_store(
    recording: Recording,
    study: Callable[..., R],
    deals: Sequence[Deal],
    options: Mapping[str, Any],
    warnings: Sequence[Notice] = (),
) -> R:
    """`warnings` are about the command itself, and are kept with the study's."""
    with recording:
        deal_or_book = deals[0] if len(deals) == 1 else deals
        result = with_idle_keys_named(study)(deal_or_book, recording.data, **options, runner=recording.runner)
        return recording.save(result.with_warnings(first=warnings))


def calibrate_to(output: Path | None, request: Request, as_of: str | None) -> Output:
    """Fit a deal's model, and write the fitted deal. A file that cannot be written is refused before the work."""
    deals = load_book(request.deals, request.overrides)
    with Database(request.db) as database:
        guard = guard_deals(database, request.deals, deals)
        if output is not None:
            check_target(output, guard)
        recording = Recording(database, "calibrate", deals, request.runner)
        result = run_and_store(recording, calibrate, deals, {"as_of": as_of}, request.warnings)
    remarks = []
    if output is not None:
        written = write_deal(result.deal, output, guard)
        remarks = [f"Wrote the deal with its fitted model to {output}.", *written.remarks]
    shown = Output.of(result)
    return replace(shown, data={**shown.data, "model": result.deal["model"]}, remarks=remarks)
