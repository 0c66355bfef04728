"""Simulate a deal over a grid of its keys, with common random numbers."""

import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from backtest.deals.deal import Deal, DealLike, load_deal
from backtest.history.inputs import Data, market_data
from backtest.montecarlo.sampling import PLAIN, Sampling, check_size
from backtest.montecarlo.study_date import StudyDate
from backtest.montecarlo.summaries import SimulationRequest, Summary, summaries
from backtest.ratings.rate import with_ratings
from backtest.reports.blocks import Block, Chart, Figure, Figures, HeatMap, Line, Table, Text
from backtest.reports.formats import RATING_MARKS, figure_text, heading, marked_ratings
from backtest.studies.provenance import Provenance
from backtest.studies.result import Result
from backtest.workers.runner import HERE, Runner
from marketdata.dataset import MarketData
from marketdata.dates.days import DateLike
from marketdata.errors import InputError

MAX_CELLS = 10_000
# A row has room for only the leading figures. A deal that is priced shows its premium before its risk.
_LEADING = ("premium_bp", "pd", "cash_out", "lgd", "expected_loss", "pv")
_MOST_FIGURES = 3


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Sweep(Result):
    kind = "sweep"
    title = "Sweep"

    summary: pd.DataFrame  # a row a cell and tranche: the varied keys, then a simulation's summary

    def _layout(self) -> Iterator[Block]:
        summary, keys = self.summary, list(self.about.arguments["vary"])
        figures = [name for name in _LEADING if name in summary][: _MOST_FIGURES - ("premium_bp" in summary)]
        groups = keys + ["tranche"] * (summary["tranche"].nunique() > 1)
        beside = [f"{name}_se" for name in figures] + ["pd_upper", *RATING_MARKS]
        yield _extremes(summary, keys, figures[0])
        yield Text(
            f"{'Up to ' * ('settle' in self.about.arguments)}{self.about.arguments['paths']:,} paths a cell. "
            "Each ± is one standard error. --json has every figure."
        )
        shown = summary[
            [
                *groups,
                *summary.filter(["rating", "rating_limit"]),
                *figures,
                *(name for name in beside if name in summary),
            ]
        ]
        short = {key: key.rpartition(".")[2] for key in keys}
        if len(set(short.values())) == len(keys) and not set(short.values()) & (set(summary) - set(keys)):
            shown = shown.astype(dict.fromkeys(keys, object)).rename(columns=short)
        yield Table("Every cell", shown, keys=len(groups), most_rows=80)
        for tranche, own in summary.groupby("tranche", sort=False) if len(keys) == 2 else ():
            texts = [re.sub(r" ± [\d.,]+", "", figure_text(row, figures[0])) for row in own.to_dict("records")]
            own = own.assign(text=marked_ratings(own) + ", " + texts if "rating" in own else texts).drop_duplicates(
                keys
            )
            values, labels = (own.pivot(index=keys[0], columns=keys[1], values=name) for name in (figures[0], "text"))
            title = f"{heading(figures[0])} over the grid" + f", {tranche}" * (len(groups) > len(keys))
            yield HeatMap(title, values, figures[0] not in ("premium_bp", "pv"), labels, figures[0] == "pv")

        across = max(keys, key=lambda key: (pd.api.types.is_numeric_dtype(summary[key]), summary[key].nunique()))
        if summary[across].nunique() < 2 or not pd.api.types.is_numeric_dtype(summary[across]):
            return
        others = [key for key in keys if key != across]
        summary, several = summary.sort_values(across, kind="stable"), len(groups) > len(keys)
        # With one key the tranches share a chart. With more, each has its own, of the first figure.
        parts = list(summary.groupby("tranche", sort=False)) if several and others else [("", summary)]
        for index, ((tranche, cells), figure) in enumerate(
            itertools.product(parts, figures[: 1 if len(parts) > 1 else None])
        ):
            lines = [
                Line(
                    ", ".join(f"{short[key]} {own[key].iloc[0]}" for key in others) or str(name[-1]) * several,
                    own[across],
                    own[figure],
                )
                for name, own in cells.groupby([*others, "tranche"], sort=False)
            ]
            title = heading(figure) + f", {tranche}" * bool(tranche)
            yield Chart(title, lines, percent=figure not in ("premium_bp", "pv"), x_label=across, page_only=index > 0)


def _extremes(summary: pd.DataFrame, keys: Sequence[str], figure: str) -> Figures | Table:
    """Give each tranche's lowest and highest figure, with its rating."""
    rated, ends = ["rating"] * ("rating" in summary), {}
    for tranche, own in summary.groupby("tranche", sort=False):
        ends[str(tranche)] = {
            end: own.sort_values(figure, ascending=end == "Lowest", kind="stable").to_dict("records")[0]
            for end in ("Lowest", "Highest")
        }
    if len(ends) > 1:
        rows = [
            {"tranche": tranche}
            | {
                f"{end} {heading(figure)}": ", ".join(figure_text(row, name) for name in (figure, *rated))
                for end, row in own.items()
            }
            for tranche, own in ends.items()
        ]
        return Table("", pd.DataFrame(rows), leading=True)
    found = []
    for end, row in next(iter(ends.values())).items():
        where = [f"{key.rpartition('.')[2]} {row[key]}" for key in keys] + [figure_text(row, name) for name in rated]
        found.append(Figure(f"{end} {heading(figure)}", figure_text(row, figure), ", ".join(where)))
    return Figures(found)


def sweep(
    deal: DealLike,
    data: Data = None,
    *,
    vary: Mapping[str, Sequence[Any]],
    paths: int = 100_000,
    seed: int = 0,
    as_of: DateLike | None = None,
    live: bool = False,
    issue: DateLike | None = None,
    sampling: str = "plain",
    settle: bool = False,
    runner: Runner = HERE,
) -> Sweep:
    """Simulate every combination of the values in `vary`, such as `{"model.volatility": [0.25, 0.35]}`.

    Varying `model` or another whole table takes a table of keys a value, which are set together.

    >>> backtest.sweep("cpdo-standard", vary={"model.volatility": [0.25, 0.35]}, paths=1000).summary
    """
    for key in (
        key for key, values in vary.items() if isinstance(values, str | Mapping) or not isinstance(values, Iterable)
    ):
        raise InputError(f"--vary takes a list of values for {key}, not {vary[key]!r}.")
    listed = json.loads(json.dumps({key: list(values) for key, values in vary.items()}, default=_plain))
    count = math.prod(map(len, listed.values()))
    if not listed or not 1 <= count <= MAX_CELLS:
        raise InputError(f"a sweep needs from 1 cell to the limit of {MAX_CELLS:,}; this has {count * bool(listed):,}.")
    check_size(paths, seed, count)
    when, drawn = StudyDate(as_of, live, issue), Sampling.of(sampling, settle)
    deal, data = when.deal(deal), market_data(data)
    when = when.dated(deal, data)
    cells = [dict(zip(listed, values, strict=True)) for values in itertools.product(*listed.values())]
    variants = [(str(_shown([cell], cell)), load_deal(deal, _flat(cell))) for cell in cells]
    found = simulate_variants(variants, data, paths, seed, when, runner, drawn)
    keys = pd.DataFrame([{key: _shown(listed[key], value) for key, value in cell.items()} for cell in cells])
    summary = pd.concat([one.table for one in found], keys=keys.index).droplevel(1)
    summary = keys.join(summary.drop(columns=list(listed), errors="ignore")).reset_index(drop=True)
    warnings = [*_idle_keys(cells, found), *(text for one in found for text in one.warnings)]
    if "rating" in summary and (unsettled := int((summary["rating_best"] != summary["rating_worst"]).sum())):
        warnings.append(f"In {unsettled} of {len(summary)} rows, marked ?, the interval spans more than one rating.")
    about = Provenance.of(
        [deal],
        data,
        {"vary": listed, "paths": paths, "seed": seed, **when.arguments, **drawn.arguments},
        span=when.span(deal),
        models_vary=True,
        notes=[
            "Every cell uses the same random numbers, so differences are more precise than the errors suggest.",
            *drawn.notes(summary, paths),
            *(text for text in found[0].notes if all(text in one.notes for one in found)),
        ],
        warnings=warnings,
    )
    return Sweep(about=about, summary=summary)


def simulate_variants(
    variants: Sequence[tuple[str, Deal]],
    data: MarketData,
    paths: int,
    seed: int,
    when: StudyDate,
    runner: Runner,
    sampling: Sampling = PLAIN,
) -> list[Summary]:
    """Simulate and rate several deals, each with words for what it varies, on the same random numbers."""
    jobs = []
    for label, deal in variants:
        own = market_data(data)
        try:
            start = when.start(deal, own)
        except InputError as error:
            raise InputError(f"with {label}: " * bool(label and when.live) + str(error)) from error
        inputs = [deal.name, deal.document.get("issue"), deal.behaviour, when.arguments, start.day]
        inputs += [deal.rating.table()] * sampling.settle
        jobs.append(SimulationRequest([*inputs, own.digests(start.day)], start, deal.reusable))
    return [
        Summary(with_ratings(one.table, deal.rating, one.term), one.term, one.notes, one.warnings)
        for (_, deal), one in zip(variants, summaries(jobs, paths, seed, runner, sampling), strict=True)
    ]


def _idle_keys(cells: Sequence[Mapping[str, Any]], found: Sequence[Summary]) -> Iterator[str]:
    """On common random numbers, a key that is never read gives the very same figures."""
    for key in cells[0]:
        by_the_rest: dict[str, list[pd.DataFrame]] = {}
        for cell, one in zip(cells, found, strict=True):
            by_the_rest.setdefault(json.dumps({**cell, key: None}), []).append(one.table)
        if all(len(own) > 1 and all(map(own[0].equals, own)) for own in by_the_rest.values()):
            yield f"{key} makes no difference: every value of it gives the same figures."


def _plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else str(value)


def _flat(cell: Mapping[str, Any]) -> dict[str, Any]:
    """A table given for one of the deal's tables sets its keys, and leaves the others."""
    flat: dict[str, Any] = {}
    for key, value in cell.items():
        whole = isinstance(value, dict) and key.lower() in ("terms", "strategy", "market", "model", "rating")
        flat |= {f"{key}.{name}": one for name, one in value.items()} if whole else {key: value}
    return flat


def _shown(choices: Sequence[Any], value: Any) -> Any:
    """Keep a column of numbers as numbers, and write any other as text."""
    if all(isinstance(one, int | float) for one in choices):
        return value
    if isinstance(value, dict):
        return ", ".join(f"{key}={one}" for key, one in value.items())
    return str(value)
