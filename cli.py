"""The command line: parse, call one function, render. Heavy imports wait until a command runs."""

try:
    from backtest.commands import process

    process.quieten_interrupts()  # before the other imports, which are long enough to be interrupted
except KeyboardInterrupt:
    raise SystemExit(1) from None

import os
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Protocol

import typer
from typer import Argument, Option
from typer.core import TyperGroup

from backtest.commands.patterns import with_patterns_expanded
from backtest.version import __version__

if TYPE_CHECKING:
    from backtest.commands.studies import Request

DEFAULT_DB = "tranchelab.db"
_START, _HISTORY, _RATINGS, _VALUES, _STORE = "Start", "History", "Ratings and models", "Prices and risk", "The store"


class _Commands(TyperGroup):
    def main(self, *arguments: Any, **options: Any) -> Any:
        """Help is in Rich. A usage error stays plain, as a box would break a password in two before it is masked."""
        self.rich_markup_mode = None
        return super().main(*arguments, **options)

    def format_help(self, *arguments: Any) -> None:
        self.rich_markup_mode = "rich"
        super().format_help(*arguments)
        self.rich_markup_mode = None


def _group(about: str, completion: bool = False) -> typer.Typer:
    return typer.Typer(
        cls=_Commands, help=about, no_args_is_help=True, add_completion=completion, pretty_exceptions_enable=False
    )


app = _group("Back-test, simulate and surveil structured products. Start with 'tranchelab demo'.", completion=True)
data_app, runs_app, db_app = map(
    _group, ("Import and check market data.", "Work with stored runs.", "Maintain the store.")
)
app.add_typer(data_app, name="data", rich_help_panel=_STORE)
app.add_typer(runs_app, name="runs", rich_help_panel=_STORE)
app.add_typer(db_app, name="db", rich_help_panel=_STORE)


class Shown(Protocol):
    @property
    def status(self) -> int: ...

    def print(self, as_json: bool) -> None: ...


def _command(
    example: str, panel: str | None = None, group: typer.Typer = app
) -> Callable[[Callable[..., Shown]], None]:
    """Add the command that the example shows. What its function gives is printed, and sets the exit status."""

    def add(function: Callable[..., Shown]) -> None:
        @wraps(function)
        def command(**options: Any) -> None:
            from backtest.commands.failures import failures_reported

            with failures_reported():
                output = function(**options)
                output.print(options["json"])
            raise typer.Exit(output.status)

        words = example.split()
        name = words[0] if group is app else words[1]
        group.command(name, epilog=f"Example: tranchelab {example}", rich_help_panel=panel)(command)

    return add


def _request(
    db: str,
    deals: list[str],
    settings: list[str] | None,
    workers: int = 1,
    scheduler: str | None = None,
    reuse: bool = False,
) -> "Request":
    from backtest.commands.studies import Request

    return Request(db, deals, settings or (), workers, scheduler, reuse)


def _deals_like(incomplete: str) -> list[str]:
    from backtest.deals.templates import templates

    folder = incomplete[: incomplete.rfind("/") + 1]
    paths = [
        f"{folder}{path.name}{'/' if path.is_dir() else ''}" for path in sorted(Path(folder).expanduser().glob("*"))
    ]
    return [*templates(), *(path for path in paths if path.endswith((".toml", "/")))]


Deal = Annotated[
    str, Argument(metavar="DEAL", autocompletion=_deals_like, help="A TOML deal file, or a template's name.")
]
Deals = Annotated[
    list[str],
    Argument(
        metavar="DEAL...",
        autocompletion=_deals_like,
        callback=with_patterns_expanded,
        help="Deal files, templates' names or a folder; several make a book.",
    ),
]
Run = Annotated[int, Argument(metavar="RUN", help="A run's number, from 'runs list'.")]
Db = Annotated[str, Option(envvar="TRANCHELAB_DB", metavar="URL", help="A SQLite file or a PostgreSQL URL.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Set = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a key, as in terms.coupon_bp=150.")]
AsOf = Annotated[str | None, Option(metavar="DATE", help="Use nothing that was known only after this date.")]
Issue = Annotated[str | None, Option(metavar="DATE", help="The issue date, as YYYY-MM-DD.")]
DatedState = Annotated[
    bool, Option("--live", help="Replay from the deal's issue to --as-of, and go on from that state.")
]
LiveIssue = Annotated[str | None, Option(metavar="DATE", help="With --live: the issue date, in place of the deal's.")]
Detail = Annotated[bool, Option("--detail", help="For a book's surveillance: show every tranche and review.")]
IssueFrom = Annotated[str | None, Option(metavar="DATE", help="The first issue date of the vintages.")]
IssueTo = Annotated[str | None, Option(metavar="DATE", help="The last issue date of the vintages.")]
Every = Annotated[str, Option(metavar="PERIOD", help="The time between dates: 1d, 1m, 6m, 1y.")]
Paths = Annotated[int, Option(help="The number of simulated paths.")]
Seed = Annotated[int, Option(help="The same seed gives the same result on any number of workers.")]
SomePaths = Annotated[int | None, Option("--paths", help="The number of simulated paths.")]
SomeSeed = Annotated[int | None, Option("--seed", help="The seed of the random numbers.")]
Horizon = Annotated[str | None, Option(metavar="PERIOD", help="How far ahead to look: 1d, 1w, 1y.")]
SetHorizon = Annotated[str, Option(metavar="PERIOD", help="How far ahead to look: 6m, 1y.")]
Sampling = Annotated[str, Option(metavar="KIND", help="plain, or importance: tilt the paths toward rare losses.")]
Settle = Annotated[bool, Option("--settle", help="Add paths until each rating is sure, with --paths as the cap.")]
Reverse = Annotated[str | None, Option(metavar="SERIES", help="Find the least shift in this series that brings --to.")]
To = Annotated[str | None, Option(metavar="EVENT", help="With --reverse: loss (the default), downgrade or a rating.")]
Html = Annotated[Path | None, Option(metavar="FILE", help="Write the report as one self-contained page.")]
Workers = Annotated[int, Option(help="Local processes to use.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Tranche = Annotated[str | None, Option(metavar="NAME", help="The tranche, where the deal has several.")]
OutputFile = Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="The file to write.")]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"tranchelab {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    pass


@_command("demo", _START)
def demo(db: Db = DEFAULT_DB, json: Json = False) -> Shown:
    """Tell one story on sample history, with no network."""
    from backtest.commands.demo import demo

    return demo(db, db == os.environ.get("TRANCHELAB_DB", DEFAULT_DB))


@_command("new cpdo-standard --output my-deal.toml", _START)
def new(template: Annotated[str | None, Argument()] = None, output: OutputFile = None, json: Json = False) -> Shown:
    """List the templates, or write one as a deal file."""
    from backtest.commands.start import new

    return new(template, output)


@_command("run cpdo-sample --issue 2006-07-03", _HISTORY)
def run(
    deals: Deals,
    issue: Issue = None,
    issue_from: IssueFrom = None,
    issue_to: IssueTo = None,
    every: Every = "1m",
    as_of: AsOf = None,
    step: Annotated[
        str | None, Option(metavar="PERIOD", help="How often to mark and test; the product has a default.")
    ] = None,
    record: Annotated[
        str | None, Option(metavar="WHEN", help="Keep NAV rows each step, month, quarter or year.")
    ] = None,
    settings: Set = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Back-test on history, for one issue date or for vintages."""
    from backtest.studies.run import run

    request = _request(db, deals, settings)
    return request.run(
        run, issue=issue, issue_from=issue_from, issue_to=issue_to, every=every, as_of=as_of, step=step, record=record
    )


@_command("simulate cpdo-standard --set model.volatility=0.45", _RATINGS)
def simulate(
    deal: Deal,
    paths: Paths = 100_000,
    seed: Seed = 0,
    as_of: AsOf = None,
    live: DatedState = False,
    issue: LiveIssue = None,
    level: Annotated[float, Option(help="The level of the VaR and the shortfall.")] = 0.99,
    sampling: Sampling = "plain",
    settle: Settle = False,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Estimate default risk and a rating by Monte Carlo."""
    from backtest.studies.simulate import simulate

    request = _request(db, [deal], settings, workers, scheduler)
    return request.run(
        simulate,
        paths=paths,
        seed=seed,
        as_of=as_of,
        live=live,
        issue=issue,
        level=level,
        sampling=sampling,
        settle=settle,
    )


@_command("surveil cpdo-sample --issue 2006-07-03", _HISTORY)
def surveil(
    deals: Deals,
    issue: Issue = None,
    every: Every = "3m",
    as_of: AsOf = None,
    paths: Paths = 10_000,
    seed: Seed = 0,
    refit: Annotated[bool, Option("--refit", help="Fit the model at each review, on the data known then.")] = False,
    buffer: Annotated[float, Option(help="Move a rating only when the PD is this fraction past its limit.")] = 0.0,
    update: Annotated[
        bool, Option("--update", "--resume", help="Simulate only reviews that no stored run has done.")
    ] = False,
    fail_on: Annotated[
        str | None,
        Option(metavar="EVENT", help="Exit with 3 on a downgrade, default or change, and with 4 if a deal is behind."),
    ] = None,
    detail: Detail = False,
    html: Html = None,
    sampling: Sampling = "plain",
    settle: Settle = False,
    reverse: Reverse = None,
    to: To = None,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Rate live deals today and at regular reviews, and raise alerts."""
    from backtest.commands.surveillance import one_night
    from backtest.montecarlo.sampling import Sampling
    from backtest.stressing.reverse import ReverseTarget
    from backtest.surveillance.options import ReviewOptions

    options = ReviewOptions(
        issue=issue,
        every=every,
        as_of=as_of,
        paths=paths,
        seed=seed,
        refit=refit,
        buffer=buffer,
        sampling=Sampling.of(sampling, settle),
        reverse=ReverseTarget.of(reverse, to),
    )
    return one_night(_request(db, deals, settings, workers, scheduler, reuse=update), options, fail_on, detail, html)


@_command("alerts --pending", _HISTORY)
def alerts(
    pending: Annotated[bool, Option("--pending", help="List only those that no job has delivered.")] = False,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """List the alerts that the nightly job has raised."""
    from backtest.commands.surveillance import alerts

    return alerts(db, pending)


@_command("sweep cpdo-standard --vary terms.coupon_bp=100,200", _RATINGS)
def sweep(
    deal: Deal,
    vary: Annotated[list[str], Option(metavar="KEY=A,B,C", help="A key and its values. Repeat it for a grid.")],
    paths: Paths = 100_000,
    seed: Seed = 0,
    as_of: AsOf = None,
    live: DatedState = False,
    issue: LiveIssue = None,
    resume: Annotated[bool, Option("--resume", help="Simulate only cells that no stored run has done.")] = False,
    sampling: Sampling = "plain",
    settle: Settle = False,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Simulate over a grid of keys, on common random numbers."""
    from backtest.deals.overrides import parse_choices
    from backtest.studies.sweep import sweep

    request = _request(db, [deal], settings, workers, scheduler, reuse=resume)
    return request.run(
        sweep,
        vary=parse_choices(vary),
        paths=paths,
        seed=seed,
        as_of=as_of,
        live=live,
        issue=issue,
        sampling=sampling,
        settle=settle,
    )


@_command("solve cpdo-standard --key terms.coupon_bp --rating A --low 50 --high 400", _RATINGS)
def solve(
    deal: Deal,
    key: Annotated[str, Option(metavar="KEY", help="The key to solve for, such as terms.coupon_bp.")],
    rating: Annotated[str, Option(metavar="RATING", help="The rating to keep.")],
    low: Annotated[float, Option(help="The lowest value to try.")],
    high: Annotated[float, Option(help="The highest value to try.")],
    tranche: Tranche = None,
    paths: Paths = 100_000,
    seed: Seed = 0,
    as_of: AsOf = None,
    live: DatedState = False,
    issue: LiveIssue = None,
    sampling: Sampling = "plain",
    settle: Settle = False,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Find the value of a key that just keeps a rating."""
    from backtest.studies.solve import solve

    request = _request(db, [deal], settings, workers, scheduler)
    return request.run(
        solve,
        key=key,
        rating=rating,
        low=low,
        high=high,
        tranche=tranche,
        paths=paths,
        seed=seed,
        as_of=as_of,
        live=live,
        issue=issue,
        sampling=sampling,
        settle=settle,
    )


@_command("calibrate cco-oil-sample --output fitted.toml", _RATINGS)
def calibrate(
    deal: Deal,
    as_of: AsOf = None,
    output: OutputFile = None,
    settings: Set = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Fit a deal's model to history."""
    from backtest.commands.studies import calibrate_to

    return calibrate_to(output, _request(db, [deal], settings), as_of)


@_command("validate cco-oil-sample --every 1y", _RATINGS)
def validate(
    deal: Deal,
    issue_from: Annotated[
        str | None, Option("--issue-from", "--from", metavar="DATE", help="The first date to predict from.")
    ] = None,
    issue_to: Annotated[
        str | None, Option("--issue-to", "--to", metavar="DATE", help="The last date to predict from.")
    ] = None,
    every: Annotated[str | None, Option(metavar="PERIOD", help="The time between predictions.")] = None,
    as_of: AsOf = None,
    paths: SomePaths = None,
    seed: SomeSeed = None,
    level: Annotated[float | None, Option(help="For a position: the level of the VaR.")] = None,
    window: Annotated[str | None, Option(metavar="PERIOD", help="Fit each prediction on this much history.")] = None,
    refit: Annotated[bool | None, Option("--refit/--no-refit", help="For a note: fit the model at each date.")] = None,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Score a model's past predictions against what happened."""
    from backtest.studies.validate import validate

    request = _request(db, [deal], settings, workers, scheduler)
    return request.run(
        validate,
        issue_from=issue_from,
        issue_to=issue_to,
        every=every,
        as_of=as_of,
        window=window,
        refit=refit,
        level=level,
        paths=paths,
        seed=seed,
    )


@_command("model-risk cpdo-standard --model volatility=0.45", _RATINGS)
def model_risk(
    deal: Deal,
    models: Annotated[
        list[str] | None, Option("--model", metavar="KEY=VALUE,...", help="One model's keys. Repeat it.")
    ] = None,
    paths: Paths = 100_000,
    seed: Seed = 0,
    as_of: AsOf = None,
    live: DatedState = False,
    issue: LiveIssue = None,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Rate a deal under several models, and give the range."""
    from backtest.studies.model_risk import model_risk

    request = _request(db, [deal], settings, workers, scheduler)
    return request.run(model_risk, models=models or None, paths=paths, seed=seed, as_of=as_of, live=live, issue=issue)


@_command("price cdx-tranches --method semi-analytic", _VALUES)
def price(
    deal: Deal,
    paths: SomePaths = None,
    seed: SomeSeed = None,
    as_of: AsOf = None,
    live: DatedState = False,
    issue: LiveIssue = None,
    method: Annotated[str | None, Option(metavar="NAME", help="For tranches: simulation or semi-analytic.")] = None,
    quotes: Annotated[str | None, Option(metavar="FILE", help="Find base correlations from tranche quotes.")] = None,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Price tranches or a futures position."""
    from backtest.studies.price import price

    request = _request(db, [deal], settings, workers, scheduler)
    return request.run(price, method=method, quotes=quotes, paths=paths, seed=seed, as_of=as_of, live=live, issue=issue)


@_command("cashflows clo-us --cdr 0.02,0.05 --recovery 0.6 --breakeven", _VALUES)
def cashflows(
    deal: Deal,
    cdr: Annotated[
        list[str] | None,
        Option(
            metavar="RATES", help="Annual default rates: 0.02, the default; 0.02,0.05 for a grid; 0.02/0.08 by year."
        ),
    ] = None,
    cpr: Annotated[list[str] | None, Option(metavar="RATES", help="Prepayment rates, in place of the deal's.")] = None,
    recovery: Annotated[list[str] | None, Option(metavar="RATES", help="Recoveries, in place of the deal's.")] = None,
    price: Annotated[
        list[str] | None,
        Option(metavar="PRICE", help="For the yield and the margin: 0.98, or NAME=0.98 for a tranche."),
    ] = None,
    margin: Annotated[list[str] | None, Option(metavar="BP", help="For the price: 150, or NAME=150.")] = None,
    call: Annotated[str | None, Option(metavar="WHEN", help="Call the deal on a date, or after a time: 5y.")] = None,
    call_price: Annotated[float | None, Option(help="The price at which the pool is then sold.")] = None,
    ccc_share: Annotated[float | None, Option(help="The share of the pool that is rated CCC throughout.")] = None,
    ccc_price: Annotated[float | None, Option(help="The price of CCC loans.")] = None,
    breakeven: Annotated[bool, Option("--breakeven", help="Find the default rate that breaks each note.")] = False,
    date: Annotated[str | None, Option("--date", metavar="DATE", help="Show this date's waterfall by step.")] = None,
    as_of: AsOf = None,
    live: DatedState = False,
    issue: LiveIssue = None,
    settings: Set = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Project a CLO's cash flows in stated scenarios."""
    from backtest.studies.cash_cdo.cashflows import cashflows

    return _request(db, [deal], settings).run(
        cashflows,
        cdr=cdr,
        cpr=cpr,
        recovery=recovery,
        price=price,
        margin=margin,
        call=call,
        call_price=call_price,
        ccc_share=ccc_share,
        ccc_price=ccc_price,
        breakeven=breakeven,
        date=date,
        as_of=as_of,
        live=live,
        issue=issue,
    )


@_command("risk cdo-bb-pool --level 0.99", _VALUES)
def risk(
    deals: Deals,
    as_of: AsOf = None,
    live: DatedState = False,
    issue: LiveIssue = None,
    levels: Annotated[
        list[float] | None, Option("--level", help="A level such as 0.99. Repeat it for several.")
    ] = None,
    horizon: Horizon = None,
    history_from: Annotated[
        str | None, Option("--history-from", "--from", metavar="DATE", help="Where a historical VaR's history starts.")
    ] = None,
    paths: Annotated[int | None, Option("--paths", "--scenarios", help="The number of scenarios.")] = None,
    seed: SomeSeed = None,
    method: Annotated[str | None, Option(metavar="NAME", help="For tranches: the pricing function.")] = None,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Give VaR and shortfall, for positions, a cash CDO or index tranches."""
    from backtest.studies.risk import risk

    request = _request(db, deals, settings, workers, scheduler)
    return request.run(
        risk,
        levels=levels or None,
        horizon=horizon,
        method=method,
        history_from=history_from,
        paths=paths,
        seed=seed,
        as_of=as_of,
        live=live,
        issue=issue,
    )


@_command("hedge cdo-bb-pool --bonds 10", _VALUES)
def hedge(
    deal: Deal,
    tranche: Tranche = None,
    bonds: Annotated[
        list[int] | None, Option(metavar="N", help="A number of hedge bonds. Repeat it for several.")
    ] = None,
    weights: Annotated[str, Option(metavar="KIND", help="equal or free.")] = "equal",
    horizon: SetHorizon = "1y",
    as_of: AsOf = None,
    live: DatedState = False,
    issue: LiveIssue = None,
    paths: Paths = 200_000,
    seed: Seed = 0,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Hedge a cash CDO with bonds, or index tranches with the index."""
    from backtest.studies.hedge import hedge

    request = _request(db, [deal], settings, workers, scheduler)
    return request.run(
        hedge,
        tranche=tranche,
        bonds=bonds or None,
        weights=weights,
        horizon=horizon,
        paths=paths,
        seed=seed,
        as_of=as_of,
        live=live,
        issue=issue,
    )


@_command("allocate cdo-bb-pool --allow-short", _VALUES)
def allocate(
    deal: Deal,
    long_only: Annotated[bool, Option("--long-only/--allow-short", help="Whether short positions are barred.")] = True,
    horizon: SetHorizon = "1y",
    as_of: AsOf = None,
    live: DatedState = False,
    issue: LiveIssue = None,
    paths: Paths = 200_000,
    seed: Seed = 0,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Trace the mean-variance frontier of bonds and tranches."""
    from backtest.studies.cash_cdo.allocate import allocate

    request = _request(db, [deal], settings, workers, scheduler)
    return request.run(
        allocate, long_only=long_only, horizon=horizon, paths=paths, seed=seed, as_of=as_of, live=live, issue=issue
    )


@_command("stress cpdo-sample --issue 2006-07-03 --as-of 2007-06-29 --scale sample_credit_spread=1.5", _HISTORY)
def stress(
    deals: Deals,
    issue: Issue = None,
    as_of: AsOf = None,
    shift: Annotated[
        list[str] | None, Option(metavar="SERIES=AMOUNT", help="Add to a series, in its unit. A,B,C is a ladder.")
    ] = None,
    scale: Annotated[
        list[str] | None, Option(metavar="SERIES=FACTOR", help="Multiply a series. A,B,C is a ladder; * matches names.")
    ] = None,
    window: Annotated[
        str | None, Option(metavar="FROM:TO", help="Replay the market's moves between two past dates.")
    ] = None,
    horizon: Horizon = None,
    paths: Paths = 10_000,
    seed: Seed = 0,
    reverse: Reverse = None,
    to: To = None,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Shock the market, or replay a past window, from a live state."""
    from backtest.deals.overrides import parse_settings
    from backtest.studies.stress import stress

    request = _request(db, deals, settings, workers, scheduler)
    return request.run(
        stress,
        issue=issue,
        as_of=as_of,
        shift=parse_settings(shift or ()),
        scale=parse_settings(scale or ()),
        window=window,
        horizon=horizon,
        paths=paths,
        seed=seed,
        reverse=reverse,
        to=to,
    )


@_command("report 1 --html report.html", _STORE)
def report(
    run: Run,
    html: Html = None,
    detail: Detail = False,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Show a stored run's report, or write it as a page."""
    from backtest.commands.runs import report

    return report(db, run, html, detail)


Columns = Annotated[
    list[str] | None, Option("--column", metavar="NAME", help="Take only this column. Repeat it for several.")
]
Names = Annotated[list[str] | None, Option("--as", metavar="NAME", help="The name to store: one for each series.")]
Units = Annotated[
    list[str] | None, Option("--unit", metavar="UNIT", help="%, bp, fraction, USD/t...: one for all, or one for each.")
]
Prefix = Annotated[str | None, Option(metavar="TEXT", help="Start each name with this: usd gives usd_3m, usd_5y.")]
Lag = Annotated[int | None, Option(metavar="DAYS", help="Days from the end of a value's period to its publication.")]
Replace = Annotated[bool, Option("--replace", help="Carry no earlier value into the new version.")]
DryRun = Annotated[bool, Option("--dry-run", help="Show what was understood and what would change; store nothing.")]


@_command("data import spreads.csv --column CDX --as cdx_ig_5y --unit bp", group=data_app)
def data_import(
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE...", callback=with_patterns_expanded, help="CSV, TSV, text, xls, xlsx or Parquet files."
        ),
    ],
    column: Columns = None,
    name: Names = None,
    unit: Units = None,
    prefix: Prefix = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="Read only this sheet, by name or number.")] = None,
    date_column: Annotated[str | None, Option(metavar="NAME", help="The column that dates the rows.")] = None,
    date_order: Annotated[str | None, Option(metavar="ORDER", help="dmy, mdy or ymd, where it is in doubt.")] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="point, comma or 32nds, where it is in doubt.")] = None,
    separator: Annotated[str | None, Option(metavar="CHAR", help="A character, or tab or space.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="A code page, such as cp1251 or shift_jis.")] = None,
    lag: Lag = None,
    replace: Replace = False,
    dry_run: DryRun = False,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Import series. All the files go in, or none does."""
    from backtest.commands.imports import import_files
    from marketdata.readers.options import Options

    options = Options.of(column, name, unit, prefix, sheet, date_column, lag, date_order, decimal, separator, encoding)
    return import_files(db, files, options, replace, dry_run)


@_command("data fetch fred DGS5 --as usd_5y", group=data_app)
def data_fetch(
    source: Annotated[str, Argument(metavar="SOURCE", help="fred, worldbank or eia.")],
    ids: Annotated[list[str] | None, Argument(metavar="ID...", help="Series, such as DGS5, copper or RWTC.")] = None,
    name: Names = None,
    unit: Units = None,
    prefix: Prefix = None,
    lag: Lag = None,
    base_url: Annotated[str | None, Option(metavar="URL", help="Use this mirror, and no other server.")] = None,
    timeout: Annotated[float, Option(metavar="SECONDS", help="How long to wait for the server.")] = 30.0,
    replace: Replace = False,
    dry_run: DryRun = False,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Download series from FRED, the World Bank or the EIA."""
    from backtest.commands.imports import fetch
    from marketdata.readers.options import Options

    return fetch(db, source, Options.of(ids, name, unit, prefix, lag=lag), base_url, timeout, replace, dry_run)


@_command("data derive blend cdx_ig_5y=0.5 itraxx_5y=0.5 --as index_spread", group=data_app)
def data_derive(
    operation: Annotated[str, Argument(metavar="OPERATION", help="blend, scale, difference or splice.")],
    terms: Annotated[list[str], Argument(metavar="SERIES...", help="Two names; to blend or scale, NAME=WEIGHT.")],
    name: Annotated[str, Option("--as", metavar="NAME", help="The new series' name.")],
    unit: Annotated[str | None, Option("--unit", metavar="UNIT", help="Its unit. Rates are converted to it.")] = None,
    at: Annotated[str | None, Option(metavar="DATE", help="Where a splice passes to the later series.")] = None,
    adjust: Annotated[str, Option(metavar="HOW", help="Move the later series to meet: none, shift or ratio.")] = "none",
    dry_run: DryRun = False,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Blend, scale, subtract or splice stored series."""
    from backtest.commands.imports import derive

    return derive(db, operation, terms, name, unit, at, adjust, dry_run)


@_command("data check my-deal.toml", group=data_app)
def data_check(
    names: Annotated[
        list[str] | None,
        Argument(metavar="NAME...", callback=with_patterns_expanded, help="Series or deals; by default, all series."),
    ] = None,
    settings: Set = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Find gaps, spikes and wrong units, or show how a deal's files are read."""
    from backtest.commands.data import check_inputs

    return check_inputs(db, names or [], settings or [])


@_command("data list", group=data_app)
def data_list(db: Db = DEFAULT_DB, json: Json = False) -> Shown:
    """List the stored series."""
    from backtest.commands.data import list_all

    return list_all(db)


@_command("data show sample_wti", group=data_app)
def data_show(
    name: str,
    version: Annotated[int | None, Option(help="An earlier version.")] = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Show one series."""
    from backtest.commands.data import show

    return show(db, name, version)


@_command("runs list", group=runs_app)
def runs_list(db: Db = DEFAULT_DB, json: Json = False) -> Shown:
    """List the stored runs."""
    from backtest.commands.runs import list_all

    return list_all(db)


@_command("runs show 1", group=runs_app)
def runs_show(run: Run, db: Db = DEFAULT_DB, json: Json = False) -> Shown:
    """Show a run's report with all its inputs."""
    from backtest.commands.runs import show

    return show(db, run)


@_command("runs compare 1 2", group=runs_app)
def runs_compare(first: Run, second: Run, db: Db = DEFAULT_DB, json: Json = False) -> Shown:
    """Show what differs in two runs' inputs and results."""
    from backtest.commands.runs import compare

    return compare(db, first, second)


@_command("runs export 1 --output run.xlsx", group=runs_app)
def runs_export(
    run: Run,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="PATH", help="A folder, or a file for one table or a workbook."),
    ] = None,
    form: Annotated[
        str | None,
        Option("--format", metavar="FORMAT", help="csv, parquet or xlsx; by default from the file's name."),
    ] = None,
    table: Annotated[str | None, Option(metavar="NAME", help="Export this table alone.")] = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Write a run's tables to files."""
    from backtest.commands.runs import export

    return export(db, run, output, form, table)


@_command("runs rerun 1", group=runs_app)
def runs_rerun(
    run: Run,
    trust: Annotated[list[Path] | None, Option(metavar="FILE", help="Allow the run to load this Python file.")] = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> Shown:
    """Repeat a run on the data versions that it read."""
    from backtest.commands.runs import rerun

    return rerun(db, run, trust or [], workers, scheduler)


@_command("runs delete 1", group=runs_app)
def runs_delete(run: Run, db: Db = DEFAULT_DB, json: Json = False) -> Shown:
    """Delete a run."""
    from backtest.commands.runs import delete

    return delete(db, run)


@_command("db upgrade --db book.db", group=db_app)
def db_upgrade(db: Db = DEFAULT_DB, json: Json = False) -> Shown:
    """Create the store, or bring it up to this version's schema."""
    from backtest.commands.runs import upgrade

    return upgrade(db)


def main() -> None:
    # On Windows, Typer would expand * and $ in every argument, such as the series usd_* or a password.
    process.run(lambda: app(prog_name="tranchelab", windows_expand_args=False))


if __name__ == "__main__":
    main()
