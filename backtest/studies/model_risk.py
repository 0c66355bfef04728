"""Rate one deal under several models, and give the range."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from backtest.deals.deal import Deal, DealLike, load_deal
from backtest.deals.overrides import parse_settings
from backtest.history.inputs import Data, market_data
from backtest.montecarlo.sampling import check_size
from backtest.montecarlo.study_date import StudyDate
from backtest.montecarlo.summaries import Summary
from backtest.reports.blocks import Block, Chart, Figure, Figures, Line, Remarks, Table, Text
from backtest.reports.formats import RATING_MARKS, figure_text, heading, marked_ratings
from backtest.reports.ratings import MEASURES
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.studies.sweep import simulate_variants
from backtest.workers.runner import HERE, Runner
from marketdata.dataset import MarketData
from marketdata.dates.days import DateLike, iso
from marketdata.errors import InputError
from marketdata.feeds.history import History

MAX_MODELS = 100
AS_STATED = "as stated"
_FACTORS = (0.75, 1.25)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ModelRisk(Result):
    kind = "model-risk"
    title = "Model risk"
    json_tables = ("summary", "ranges", "assumptions")

    summary: pd.DataFrame  # a row a model and tranche: the model's name, then a simulation's summary
    ranges: pd.DataFrame  # a row a tranche
    assumptions: pd.DataFrame  # a row a model and note

    def _layout(self) -> Iterator[Block]:
        summary, ranges, rating = self.summary, self.ranges, self.about.deals[0]["rating"]
        measure, rated, models = rating["by"], rating["scale"] != "unrated", summary["model"].unique()
        if len(ranges) == 1:
            row = ranges.iloc[0]
            span = [
                Figure(f"{end.title()} {MEASURES[measure]}", figure_text(row, end, True))
                for end in ("lowest", "highest")
            ]
            spread = Figure(
                "Model-implied rating", f"{row['best_rating']} to {row['worst_rating']}", f"{row['notches']} notches"
            )
            yield Figures([*[spread] * rated, *span])
        elif rated:
            yield Table("", ranges[["tranche", "best_rating", "worst_rating", "notches"]], leading=True)
        yield Text(
            f"{len(models)} models, each on {self.about.arguments['paths']:,} paths. Each ± is one standard error. "
            "--json has every figure."
        )
        if len(ranges) == 1:
            figures = dict.fromkeys(["pd", "pd_se", "pd_upper", "expected_loss", "expected_loss_se", "pv", "pv_se"])
            yield Table(
                "Each model",
                summary.filter(["model", *["rating", "rating_limit", *RATING_MARKS] * rated, *figures]),
                most_rows=None,
            )
        else:
            if rated:
                yield Table(
                    "Rating of each tranche",
                    _by_tranche(summary.assign(rating=marked_ratings(summary)), "rating"),
                    most_rows=None,
                )
            yield Table(
                heading(measure), _by_tranche(summary, measure), percent=list(ranges["tranche"]), most_rows=None
            )
        columns = ["tranche", *["best_rating", "worst_rating", "notches"] * rated]
        shown = ranges[[*columns, "lowest", "lowest_se", "highest", "highest_se"]]
        if ranges["highest"].any():
            yield Table(f"Range of {heading(measure)} over the models", shown, percent=("lowest", "highest"))
        yield Table("Range of PV over the models", ranges[["tranche", "lowest_pv", "highest_pv"]])
        for tranche, own in summary.groupby("tranche", sort=False):
            title = heading(measure) + f", {tranche}" * (len(ranges) > 1)
            yield Chart(title, [Line("", own["model"], own[measure])], "bar", percent=True, page_only=True)
        if len(self.assumptions):
            notes = self.assumptions.groupby("model", sort=False)["assumption"].first()
            yield Remarks("The models", [f"{model}: {text}" for model, text in notes.items()])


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
    deal, data = when.deal(deal), market_data(data)
    when = when.dated(deal, data)
    if not deal.instrument.rated:
        raise InputError(f"{deal.name} is a position, with no rating to vary. Use 'risk' or 'sweep'.")
    if isinstance(models, str | Mapping):
        models = [models]
    given = None if models is None else [_keys(model) for model in models]
    bumping = given is None and not _alternatives(deal)
    rivals = [dict(keys) for keys in _alternatives(deal) or _bumps(deal)] if given is None else given
    if not 1 <= len(rivals) <= MAX_MODELS:
        raise InputError(f"give from 1 model to the limit of {MAX_MODELS}, each as in --model KEY=VALUE,KEY=VALUE.")
    check_size(paths, seed, len(rivals) + 1)

    found: dict[str, Summary] = {}
    cautions = []
    variants, repeats = _variants(deal, rivals)
    for name, variant in variants.items():
        try:
            start = _same_start(when, deal, variant, data)
            (found[name],) = simulate_variants([("", variant)], data, paths, seed, start, runner)
        except InputError as error:
            if given is not None or variant is deal:
                raise InputError(f"{name}: {error}" if found else str(error)) from error
            cautions.append(f"The model '{name}' is left out: {error}")

    # A key that the deal does not use would pad the table with agreement.
    stated, *others = found
    idle = [name for name in others if _alike(found[name], found[stated], losses_only=bumping)]
    hidden = [f"These changes moved no loss on any path, and are not shown: {', '.join(idle)}."] * bool(idle)
    if given is None:
        found = {name: one for name, one in found.items() if name not in idle}
        cautions += ["No rival moves any figure, so the range says nothing. Give your own with --model."] * (
            len(found) < 2
        )
    else:
        hidden = []
        cautions += [
            f"The model '{name}' gives every figure as stated: its keys do not act on this deal." for name in idle
        ]
        cautions += [f"The model '{name}' is the same as an earlier one, and has no row." for name in repeats]
    summary = pd.concat({name: one.table for name, one in found.items()}, names=["model"]).droplevel(1).reset_index()
    shared = [text for text in found[AS_STATED].notes if all(text in one.notes for one in found.values())]
    own = [(name, text) for name, one in found.items() for text in one.notes if text not in shared]
    about = Provenance.of(
        [deal],
        data,
        {"models": given, "paths": paths, "seed": seed, **when.arguments},
        span=when.span(deal),
        models_vary=True,
        notes=[
            "The range covers only the models tried. It is not a confidence interval.",
            *hidden,
            *shared,
        ],
        warnings=[*cautions, *_warnings(found, summary, paths)],
    )
    return ModelRisk(
        about=about,
        summary=summary,
        ranges=_ranges(summary, deal),
        assumptions=pd.DataFrame(own, columns=["model", "assumption"]),
    )


def _keys(model: str | Mapping[str, Any]) -> dict[str, Any]:
    keys = parse_settings(_split(model)) if isinstance(model, str) else model
    plain = json.loads(json.dumps(dict(keys), default=lambda one: one.item() if hasattr(one, "item") else str(one)))
    return {key.strip().lower().removeprefix("model."): value for key, value in plain.items()}


def _split(text: str) -> Iterator[str]:
    """Split at the commas outside brackets and double quotes."""
    start, depth, quoted = 0, 0, False
    for place, character in enumerate(text):
        quoted ^= character == '"'
        depth += 0 if quoted else (character in "[{") - (character in "]}")
        if character == "," and not depth and not quoted:
            yield text[start:place]
            start = place + 1
    yield text[start:]


def _alternatives(deal: Deal) -> list[Mapping[str, Any]]:
    """Give the model's own rivals, but for those of a kind that the instrument does not list."""
    kinds = [model.model_fields["kind"].default for model in deal.instrument.models]
    return [keys for keys in deal.model.alternatives() if keys.get("kind", deal.model.kind) in kinds]


def _same_start(when: StudyDate, deal: Deal, rival: Deal, data: MarketData) -> StudyDate:
    """With no date, one model starts from its stated keys and another from the data's end. A rival follows the deal."""
    stated, rival_stated = (one.model.stated_start() is not None for one in (deal, rival))
    if when.as_of is not None or stated == rival_stated:
        return when
    if stated:
        raise InputError("it is fitted on history, so it needs a date to start from. Give --as-of, or --live.")
    return replace(when, as_of=iso(History(deal.instrument.needs(), data).last))


def _bumps(deal: Deal) -> list[dict[str, Any]]:
    """Move each number of a model that names no rivals, as far as its limits allow."""
    bumps = []
    for key, value in deal.model.table().items():
        for factor in _FACTORS if isinstance(value, float) and value else ():
            with suppress(InputError):
                deal.model.changed(**(bump := {key: float(f"{value * factor:.6g}")}))
                bumps.append(bump)
    return bumps


def _alike(one: Summary, other: Summary, losses_only: bool) -> bool:
    figures = ["pd", "expected_loss", *["pv"] * (not losses_only)]
    return one.table[figures].equals(other.table[figures])


def _variants(deal: Deal, rivals: Sequence[Mapping[str, Any]]) -> tuple[dict[str, Deal], list[str]]:
    """Load every model before any is run, and name the repeats. One with no name is named by what it changes."""
    repeats = []
    stated, variants = deal.model.table(), {AS_STATED: deal}
    for keys in rivals:
        table = _shared_keys(deal, keys.get("kind")) | dict(keys)
        variant = load_deal(deal, {f"model.{key}": value for key, value in table.items() if key != "name"})
        changes = (
            str(value) if key == "kind" else f"{key}={value if isinstance(value, str) else json.dumps(value)}"
            for key, value in keys.items()
            if stated.get(key) != value
        )
        name = str(keys.get("name") or ", ".join(changes))
        if "name" not in keys and any(variant.document == one.document for one in variants.values()):
            repeats.append(", ".join(f"{key}={value}" for key, value in keys.items()))
            continue
        if name in variants:
            raise InputError(f"two models are called '{name}'. Give each its own, as in name=recent.")
        variants[name] = variant
    if len(variants) == 1:
        raise InputError("no model differs from the deal's own. Give one as in --model KEY=VALUE,KEY=VALUE.")
    return variants, repeats


def _shared_keys(deal: Deal, kind: object) -> dict[str, Any]:
    """Give the stated keys that another kind of model also has, so that it is tried on the same window."""
    for model in deal.instrument.models:
        if model.model_fields["kind"].default == str(kind).strip().lower():
            known = {field.alias or name for name, field in model.model_fields.items()}
            return {key: value for key, value in deal.model.table().items() if key in known}
    return {}


def _ranges(summary: pd.DataFrame, deal: Deal) -> pd.DataFrame:
    measure, scale, rows = deal.rating.by, deal.rating.resolved, []
    for tranche, own in summary.groupby("tranche", sort=False):
        low, high = own.loc[own[measure].idxmin()], own.loc[own[measure].idxmax()]
        notches = scale.grades.index(high["rating"]) - scale.grades.index(low["rating"]) if scale else 0
        row = {"tranche": tranche, "best_rating": low["rating"], "worst_rating": high["rating"], "notches": notches}
        for side, end in (("lowest", low), ("highest", high)):
            row |= {side: end[measure], f"{side}_se": end[f"{measure}_se"], f"{side}_model": end["model"]}
        rows.append(row | {"lowest_pv": own["pv"].min(), "highest_pv": own["pv"].max()})
    return pd.DataFrame(rows)


def _warnings(found: Mapping[str, Summary], summary: pd.DataFrame, paths: int) -> Iterator[str]:
    for name, one in found.items():
        for text in one.warnings:
            yield text if all(text in other.warnings for other in found.values()) else f"{name}: {text}"
    if len(unseen := summary[summary["pd"] == 0]):
        yield (
            f"In {len(unseen)} of {len(summary)} rows there is no default in {paths:,} paths, so the PD is below "
            f"{100 * unseen['pd_upper'].max():.2g}% with 95% confidence."
        )
    if unsettled := int((summary["rating_best"] != summary["rating_worst"]).sum()):
        yield f"In {unsettled} of {len(summary)} rows the 95% interval spans more than one rating."


def _by_tranche(summary: pd.DataFrame, figure: str) -> pd.DataFrame:
    """Give a row a model and a column a tranche."""
    table = {"model": summary["model"].unique()}
    for tranche, own in summary.groupby("tranche", sort=False):
        table |= {f"{tranche}{end}": own[figure + end].to_numpy() for end in ("", "_se") if figure + end in own}
    return pd.DataFrame(table)
