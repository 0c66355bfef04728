"""The command line: parse, call one function, render. Heavy imports wait until a command runs."""

try:
    from backtest.commands import process

    process.quieten_interrupts()  # before the other imports, which are long enough to be interrupted
except KeyboardInterrupt:
    raise SystemExit(1) from None

import os
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

DEFAULT_DB = "tranchelab.db"


def _group(about: str) -> typer.Typer:
    return typer.Typer(
        help=about,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )


app = _group("Back-test, simulate and surveil structured products. Start with 'tranchelab demo'.")
data_app, runs_app, db_app = (
    _group("Import and check market data."),
    _group("Work with stored runs."),
    _group("Maintain the store."),
)
app.add_typer(data_app, name="data")
app.add_typer(runs_app, name="runs")
app.add_typer(db_app, name="db")

Deal = Annotated[str, Argument(metavar="DEAL", help="A TOML deal file, or a template's name.")]
Deals = Annotated[
    list[str], Argument(metavar="DEAL...", help="Deal files, templates' names or a folder; several make a book.")
]
Run = Annotated[int, Argument(metavar="RUN", help="A run's number, from 'runs list'.")]
Db = Annotated[str, Option(envvar="TRANCHELAB_DB", metavar="URL", help="A SQLite file or a PostgreSQL URL.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Set = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a key, as in terms.coupon_bp=150.")]
AsOf = Annotated[str | None, Option(metavar="DATE", help="Use nothing that was known only after this date.")]
Issue = Annotated[str | None, Option(metavar="DATE", help="The issue date, as YYYY-MM-DD.")]
Live = Annotated[bool, Option("--live", help="Replay from the deal's issue to --as-of, and go on from that state.")]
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
Workers = Annotated[int, Option(help="Local processes to use.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Tranche = Annotated[str | None, Option(metavar="NAME", help="The tranche, where the deal has several.")]
OutputFile = Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="The file to write.")]


def _call(function: str, as_json: bool, *arguments: Any, **options: Any) -> None:
    """Call `module.function` in `backtest.commands`, print what it gives, and exit with its status."""
    from backtest.commands.failures import failures_reported

    module, name = function.split(".")
    with failures_reported():
        output = getattr(import_module(f"backtest.commands.{module}"), name)(*arguments, **options)
        output.print(as_json)
    raise typer.Exit(output.status)


def _request(*options: Any) -> Any:
    from backtest.commands.studies import Request

    return Request(*options)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"tranchelab {import_module('backtest').__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    pass


@app.command()
def demo(db: Db = DEFAULT_DB, json: Json = False) -> None:
    """Run the products on real sample history, with no network."""
    _call("start.demo", json, db, db == os.environ.get("TRANCHELAB_DB", DEFAULT_DB))


@app.command()
def new(template: Annotated[str | None, Argument()] = None, output: OutputFile = None, json: Json = False) -> None:
    """List the templates, or write one as a deal file."""
    _call("start.new", json, template, output)


@app.command()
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
) -> None:
    """Back-test on history, for one issue date or for vintages."""
    dates = {"issue": issue, "issue_from": issue_from, "issue_to": issue_to, "every": every, "as_of": as_of}
    _call("studies.study", json, "run", _request(db, deals, settings), step=step, record=record, **dates)


@app.command()
def simulate(
    deal: Deal,
    paths: Paths = 100_000,
    seed: Seed = 0,
    as_of: AsOf = None,
    live: Live = False,
    issue: LiveIssue = None,
    level: Annotated[float, Option(help="The level of the VaR and the shortfall.")] = 0.99,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Estimate default risk and a rating by Monte Carlo."""
    request = _request(db, [deal], settings, workers, scheduler)
    _call(
        "studies.study",
        json,
        "simulate",
        request,
        paths=paths,
        seed=seed,
        as_of=as_of,
        level=level,
        live=live,
        issue=issue,
    )


@app.command()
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
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Rate live deals today and at regular reviews, and raise alerts."""
    options = {"issue": issue, "every": every, "as_of": as_of, "paths": paths, "seed": seed, "refit": refit}
    request = _request(db, deals, settings, workers, scheduler)
    _call("surveillance.surveil", json, request, update, fail_on, detail, buffer=buffer, **options)


@app.command()
def alerts(
    pending: Annotated[bool, Option("--pending", help="List only those that no job has delivered.")] = False,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """List the alerts that the nightly job has raised."""
    _call("surveillance.alerts", json, db, pending)


@app.command()
def sweep(
    deal: Deal,
    vary: Annotated[list[str], Option(metavar="KEY=A,B,C", help="A key and its values. Repeat it for a grid.")],
    paths: Paths = 100_000,
    seed: Seed = 0,
    as_of: AsOf = None,
    live: Live = False,
    issue: LiveIssue = None,
    resume: Annotated[bool, Option("--resume", help="Simulate only cells that no stored run has done.")] = False,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Simulate over a grid of keys, on common random numbers."""
    request = _request(db, [deal], settings, workers, scheduler)
    _call("studies.sweep", json, request, vary, resume, paths=paths, seed=seed, as_of=as_of, live=live, issue=issue)


@app.command()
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
    live: Live = False,
    issue: LiveIssue = None,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Find the value of a key that just keeps a rating."""
    search = {"key": key, "rating": rating, "low": low, "high": high, "tranche": tranche}
    request = _request(db, [deal], settings, workers, scheduler)
    _call(
        "studies.study", json, "solve", request, paths=paths, seed=seed, as_of=as_of, live=live, issue=issue, **search
    )


@app.command()
def calibrate(
    deal: Deal,
    as_of: AsOf = None,
    output: OutputFile = None,
    settings: Set = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Fit a deal's model to history."""
    _call("studies.calibrate", json, _request(db, [deal], settings), output, as_of=as_of)


@app.command()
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
) -> None:
    """Score a model's past predictions against what happened."""
    dates = {"issue_from": issue_from, "issue_to": issue_to, "every": every, "as_of": as_of, "window": window}
    request = _request(db, [deal], settings, workers, scheduler)
    _call("studies.study", json, "validate", request, paths=paths, seed=seed, level=level, refit=refit, **dates)


@app.command("model-risk")
def model_risk(
    deal: Deal,
    models: Annotated[
        list[str] | None, Option("--model", metavar="KEY=VALUE,...", help="One model's keys. Repeat it.")
    ] = None,
    paths: Paths = 100_000,
    seed: Seed = 0,
    as_of: AsOf = None,
    live: Live = False,
    issue: LiveIssue = None,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Rate a deal under several models, and give the range."""
    request = _request(db, [deal], settings, workers, scheduler)
    _call(
        "studies.study",
        json,
        "model_risk",
        request,
        models=models or None,
        paths=paths,
        seed=seed,
        as_of=as_of,
        live=live,
        issue=issue,
    )


@app.command()
def price(
    deal: Deal,
    paths: SomePaths = None,
    seed: SomeSeed = None,
    as_of: AsOf = None,
    live: Live = False,
    issue: LiveIssue = None,
    method: Annotated[str | None, Option(metavar="NAME", help="For tranches: simulation or semi-analytic.")] = None,
    quotes: Annotated[str | None, Option(metavar="FILE", help="Find base correlations from tranche quotes.")] = None,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Price tranches or a futures position."""
    request = _request(db, [deal], settings, workers, scheduler)
    _call(
        "studies.study",
        json,
        "price",
        request,
        paths=paths,
        seed=seed,
        as_of=as_of,
        method=method,
        quotes=quotes,
        live=live,
        issue=issue,
    )


@app.command()
def risk(
    deals: Deals,
    as_of: AsOf = None,
    live: Live = False,
    issue: LiveIssue = None,
    levels: Annotated[
        list[float] | None, Option("--level", help="A level such as 0.99. Repeat it for several.")
    ] = None,
    horizon: Horizon = None,
    history_from: Annotated[
        str | None, Option("--history-from", "--from", metavar="DATE", help="For positions: where the history starts.")
    ] = None,
    paths: Annotated[int | None, Option("--paths", "--scenarios", help="The number of scenarios.")] = None,
    seed: SomeSeed = None,
    method: Annotated[str | None, Option(metavar="NAME", help="For tranches: the pricing function.")] = None,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Give VaR and shortfall, for futures positions or a cash CDO."""
    options = {"as_of": as_of, "levels": levels or None, "horizon": horizon, "history_from": history_from}
    request = _request(db, deals, settings, workers, scheduler)
    _call(
        "studies.study", json, "risk", request, paths=paths, seed=seed, method=method, live=live, issue=issue, **options
    )


@app.command()
def hedge(
    deal: Deal,
    tranche: Tranche = None,
    bonds: Annotated[
        list[int] | None, Option(metavar="N", help="A number of hedge bonds. Repeat it for several.")
    ] = None,
    weights: Annotated[str | None, Option(metavar="KIND", help="equal or free.")] = None,
    horizon: Horizon = None,
    as_of: AsOf = None,
    live: Live = False,
    issue: LiveIssue = None,
    paths: SomePaths = None,
    seed: SomeSeed = None,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Hedge a cash CDO's tranches with bonds, for the least variance."""
    options = {"tranche": tranche, "bonds": bonds or None, "weights": weights, "paths": paths, "seed": seed}
    request = _request(db, [deal], settings, workers, scheduler)
    _call("studies.study", json, "hedge", request, horizon=horizon, as_of=as_of, live=live, issue=issue, **options)


@app.command()
def allocate(
    deal: Deal,
    long_only: Annotated[
        bool | None, Option("--long-only/--allow-short", help="Whether short positions are barred.")
    ] = None,
    horizon: Horizon = None,
    as_of: AsOf = None,
    live: Live = False,
    issue: LiveIssue = None,
    paths: SomePaths = None,
    seed: SomeSeed = None,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Trace the mean-variance frontier of bonds and tranches."""
    request = _request(db, [deal], settings, workers, scheduler)
    options = {"long_only": long_only, "horizon": horizon, "as_of": as_of, "paths": paths, "seed": seed}
    _call("studies.study", json, "allocate", request, live=live, issue=issue, **options)


@app.command()
def stress(
    deals: Deals,
    issue: Issue = None,
    as_of: AsOf = None,
    shift: Annotated[
        list[str] | None, Option(metavar="SERIES=AMOUNT", help="Add to a series, in its unit. * matches names.")
    ] = None,
    scale: Annotated[
        list[str] | None, Option(metavar="SERIES=FACTOR", help="Multiply a series. * matches names.")
    ] = None,
    window: Annotated[
        str | None, Option(metavar="FROM:TO", help="Replay the market's moves between two past dates.")
    ] = None,
    horizon: Horizon = None,
    paths: Paths = 10_000,
    seed: Seed = 0,
    settings: Set = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Shock the market, or replay a past window, from a live state."""
    options = {"issue": issue, "as_of": as_of, "window": window, "horizon": horizon, "paths": paths, "seed": seed}
    _call(
        "studies.stress", json, _request(db, deals, settings, workers, scheduler), shift or [], scale or [], **options
    )


@app.command()
def report(
    run: Run,
    html: Annotated[Path | None, Option(metavar="FILE", help="Write one self-contained page.")] = None,
    detail: Detail = False,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Show a stored run's report, or write it as a page."""
    _call("runs.report", json, db, run, html, detail)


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


@data_app.command("import")
def data_import(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="CSV, TSV, text, xls, xlsx or Parquet files.")],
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
) -> None:
    """Import series. All the files go in, or none does."""
    choice = {"column": column, "name": name, "unit": unit, "prefix": prefix, "sheet": sheet, "lag": lag}
    dialect = {"date_order": date_order, "decimal": decimal, "separator": separator, "encoding": encoding}
    _call("imports.import_files", json, db, files, replace, dry_run, date_column=date_column, **choice, **dialect)


@data_app.command("fetch")
def data_fetch(
    source: Annotated[str, Argument(metavar="SOURCE", help="fred, worldbank or eia.")],
    ids: Annotated[list[str] | None, Argument(metavar="[ID...]", help="Series, such as DGS5, copper or RWTC.")] = None,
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
) -> None:
    """Download series from FRED, the World Bank or the EIA."""
    choice = {"name": name, "unit": unit, "prefix": prefix, "lag": lag}
    _call("imports.fetch", json, db, source, ids or [], base_url, timeout, replace, dry_run, **choice)


@data_app.command("derive")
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
) -> None:
    """Blend, scale, subtract or splice stored series."""
    _call("imports.derive", json, db, operation, terms, name, unit, at, adjust, dry_run)


@data_app.command("check")
def data_check(
    names: Annotated[list[str] | None, Argument(metavar="[NAME...]", help="Series to check; by default, all.")] = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Find gaps, frozen prices, spikes and wrong units."""
    _call("data.check_series", json, db, names or [])


@data_app.command("list")
def data_list(db: Db = DEFAULT_DB, json: Json = False) -> None:
    """List the stored series."""
    _call("data.list_all", json, db)


@data_app.command("show")
def data_show(
    name: str,
    version: Annotated[int | None, Option(help="An earlier version.")] = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Show one series."""
    _call("data.show", json, db, name, version)


@runs_app.command("list")
def runs_list(db: Db = DEFAULT_DB, json: Json = False) -> None:
    """List the stored runs."""
    _call("runs.list_all", json, db)


@runs_app.command("show")
def runs_show(run: Run, db: Db = DEFAULT_DB, json: Json = False) -> None:
    """Show a run's report with all its inputs."""
    _call("runs.show", json, db, run)


@runs_app.command("compare")
def runs_compare(first: Run, second: Run, db: Db = DEFAULT_DB, json: Json = False) -> None:
    """Show what differs in two runs' inputs and results."""
    _call("runs.compare", json, db, first, second)


@runs_app.command("export")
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
) -> None:
    """Write a run's tables to files."""
    _call("runs.export", json, db, run, output, form, table)


@runs_app.command("rerun")
def runs_rerun(
    run: Run,
    trust: Annotated[list[Path] | None, Option(metavar="FILE", help="Allow the run to load this Python file.")] = None,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    db: Db = DEFAULT_DB,
    json: Json = False,
) -> None:
    """Repeat a run on the data versions that it read."""
    _call("runs.rerun", json, db, run, trust or [], workers, scheduler)


@runs_app.command("delete")
def runs_delete(run: Run, db: Db = DEFAULT_DB, json: Json = False) -> None:
    """Delete a run."""
    _call("runs.delete", json, db, run)


@db_app.command("upgrade")
def db_upgrade(db: Db = DEFAULT_DB, json: Json = False) -> None:
    """Create the store, or bring it up to this version's schema."""
    _call("runs.upgrade", json, db)


def main() -> None:
    process.run(lambda: app(prog_name="tranchelab"))


if __name__ == "__main__":
    main()
