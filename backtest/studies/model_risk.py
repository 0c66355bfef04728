"""Rate one deal under several models, and give the range."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from backtest.deals.deal import Deal, DealLike
from backtest.history.inputs import Data, market_data
from backtest.montecarlo.rivals import (
    AS_STATED,
    HOW_TO_GIVE_A_MODEL,
    bumped_keys,
    load_rivals,
    model_keys,
    named_alternatives,
)
from backtest.montecarlo.sampling import check_size
from backtest.montecarlo.study_date import StudyDate
from backtest.montecarlo.summaries import Summary
from backtest.montecarlo.variants import Variant, shared_notes, simulate_variants
from backtest.studies.layouts.model_risk import ModelRisk
from backtest.studies.provenance import Provenance
from backtest.workers.runner import HERE, Runner
from marketdata.dataset import MarketData
from marketdata.dates.days import DateLike, iso
from marketdata.errors import LIVE, InputError, option
from marketdata.feeds.history import History
from marketdata.notices import Notice, Prominence

MAX_MODELS = 100


def model_risk(
    deal: DealLike,
    data: Data = None,
    *,
    models: Sequence[str | Mapping[str, Any]] | None = None,
    paths: int = 100_000,
    seed: int = 0,
    as_of: DateLike | None = None,
    live: bool = False,
    issue: DateLike | None = None,
    runner: Runner = HERE,
) -> ModelRisk:
    """Simulate the deal under its own model and under each of `models`, or else a default set.

    A model is a mapping of changes to [model], or text such as `"kind=trend,signal_to_noise=5e-9"`. The key
    `name` labels it. A change of `kind` keeps the stated keys that both kinds have.

    >>> backtest.model_risk("cpdo-standard", models=[{"volatility": 0.45}], paths=1000).summary
    """
    when = StudyDate(as_of, live, issue)
    deal = when.deal(deal)
    data = market_data(data)
    when = when.dated(deal, data)
    if not deal.instrument.rated:
        raise InputError(f"{deal.name} is a position, with no rating to vary. Use 'risk' or 'sweep'.")
    given = _given_models(models)
    tried = given if given is not None else named_alternatives(deal) or bumped_keys(deal)
    if not 1 <= len(tried) <= MAX_MODELS:
        raise InputError(f"give from 1 model to the limit of {MAX_MODELS}, each as in ", HOW_TO_GIVE_A_MODEL, ".")
    check_size(paths, seed, len(tried) + 1)

    rivals = load_rivals(deal, tried)
    simulations, warnings = _simulate_each(rivals.deals, given is not None, data, paths, seed, when, runner)
    notes = ["The range covers only the models tried. It is not a confidence interval."]
    if given is not None:
        warnings += _given_in_vain(_idle_models(simulations, losses_only=False), rivals.repeats)
    else:  # a default rival that changes nothing would pad the table with agreement
        idle = _idle_models(simulations, losses_only=not named_alternatives(deal))
        simulations = {name: simulation for name, simulation in simulations.items() if name not in idle}
        if idle:
            notes.append(f"These changes moved no loss on any path, and are not shown: {', '.join(idle)}.")
        if len(simulations) == 1:
            text = "No rival moves any figure, so the range says nothing. Give your own with --model."
            warnings.append(Notice("no_rival_differs", text, deal.name))

    tables = {name: simulation.table for name, simulation in simulations.items()}
    summary = pd.concat(tables, names=["model"]).droplevel(1).reset_index()
    shared = shared_notes(list(simulations.values()))
    about = Provenance.of(
        [deal],
        data,
        {"models": given, "paths": paths, "seed": seed, **when.arguments},
        span=when.span(deal),
        models_vary=True,
        notes=[*notes, *shared],
        warnings=[*warnings, *_model_warnings(simulations), *_precision_warnings(summary, paths)],
    )
    assumptions = _assumptions(simulations, shared)
    return ModelRisk(about=about, summary=summary, ranges=_ranges(summary, deal), assumptions=assumptions)


def _given_models(models: Sequence[str | Mapping[str, Any]] | None) -> list[Mapping[str, Any]] | None:
    if models is None:
        return None
    if isinstance(models, str | Mapping):
        return [model_keys(models)]
    return [model_keys(model) for model in models]


def _simulate_each(
    deals: Mapping[str, Deal], given: bool, data: MarketData, paths: int, seed: int, when: StudyDate, runner: Runner
) -> tuple[dict[str, Summary], list[Notice]]:
    """A model that fails is an error if the user gave it. One of the default set is left out, with a warning."""
    simulations, warnings = {}, []
    for name, deal in deals.items():
        try:
            start = _same_start(when, deals[AS_STATED], deal, data)
            (simulations[name],) = simulate_variants([Variant(deal)], data, paths, seed, start, runner)
        except InputError as error:
            if name == AS_STATED:
                raise
            if given:
                raise InputError(f"{name}: ", error) from error
            warnings.append(Notice("model_left_out", f"The model '{name}' is left out: {error}", name))
    return simulations, warnings


def _same_start(when: StudyDate, deal: Deal, rival: Deal, data: MarketData) -> StudyDate:
    """With no date, one model starts from its stated keys and another from the data's end. A rival follows the deal."""
    deal_is_stated = deal.model.stated_start() is not None
    rival_is_stated = rival.model.stated_start() is not None
    if when.as_of is not None or deal_is_stated == rival_is_stated:
        return when
    if deal_is_stated:
        problem = "it is fitted on history, so it needs a date to start from."
        raise InputError(problem, " Give ", option("as_of"), ", or ", LIVE, ".")
    return replace(when, as_of=iso(History(deal.instrument.needs(), data).last))


def _idle_models(simulations: Mapping[str, Summary], losses_only: bool) -> list[str]:
    """Name the rivals that give the very figures of the model as stated."""
    figures = ["pd", "expected_loss"] if losses_only else ["pd", "expected_loss", "pv"]
    stated = simulations[AS_STATED].table[figures]
    return [name for name, rival in simulations.items() if name != AS_STATED and rival.table[figures].equals(stated)]


def _ranges(summary: pd.DataFrame, deal: Deal) -> pd.DataFrame:
    measure, scale = deal.rating.by, deal.rating.resolved
    rows = []
    for tranche, models in summary.groupby("tranche", sort=False):
        low = models.loc[models[measure].idxmin()]
        high = models.loc[models[measure].idxmax()]
        notches = scale.grades.index(high["rating"]) - scale.grades.index(low["rating"]) if scale else 0
        rows.append(
            {
                "tranche": tranche,
                "best_rating": low["rating"],
                "worst_rating": high["rating"],
                "notches": notches,
                "lowest": low[measure],
                "lowest_se": low[f"{measure}_se"],
                "lowest_model": low["model"],
                "highest": high[measure],
                "highest_se": high[f"{measure}_se"],
                "highest_model": high["model"],
                "lowest_pv": models["pv"].min(),
                "highest_pv": models["pv"].max(),
            }
        )
    return pd.DataFrame(rows)


def _assumptions(simulations: Mapping[str, Summary], shared: Sequence[str]) -> pd.DataFrame:
    """List the notes that set each model apart."""
    rows = []
    for name, simulation in simulations.items():
        rows += [(name, note) for note in simulation.notes if note not in shared]
    return pd.DataFrame(rows, columns=["model", "assumption"])


def _given_in_vain(idle: Sequence[str], repeats: Sequence[str]) -> Iterator[Notice]:
    for name in idle:
        text = f"The model '{name}' gives every figure as stated: its keys do not act on this deal."
        yield Notice("idle_model", text, name)
    for name in repeats:
        yield Notice("repeated_model", f"The model '{name}' is the same as an earlier one, and has no row.", name)


def _model_warnings(simulations: Mapping[str, Summary]) -> Iterator[Notice]:
    """A warning names its model, unless every model has it."""
    for name, simulation in simulations.items():
        for warning in simulation.warnings:
            if all(warning in other.warnings for other in simulations.values()):
                yield warning
            else:
                yield replace(warning, text=f"{name}: {warning.text}")


def _precision_warnings(summary: pd.DataFrame, paths: int) -> Iterator[Notice]:
    no_default = summary[summary["pd"] == 0]
    if len(no_default):
        text = (
            f"In {len(no_default)} of {len(summary)} rows there is no default in {paths:,} paths, so the PD is below "
            f"{100 * no_default['pd_upper'].max():.2g}% with 95% confidence."
        )
        yield Notice("no_default_seen", text, prominence=Prominence.ASIDE)
    unsettled = (summary["rating_best"] != summary["rating_worst"]).sum()
    if unsettled:
        text = f"In {unsettled} of {len(summary)} rows the 95% interval spans more than one rating."
        yield Notice("unsettled_rating", text, prominence=Prominence.ASIDE)
