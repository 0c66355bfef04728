"""Simulate a deal over a grid of its keys, with common random numbers."""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from backtest.deals.deal import DealLike, load_deal
from backtest.history.inputs import Data, market_data
from backtest.montecarlo.sampling import Sampling, check_size
from backtest.montecarlo.study_date import StudyDate
from backtest.montecarlo.summaries import Summary
from backtest.montecarlo.variants import Variant, as_plain_json, shared_notes, simulate_variants
from backtest.studies.layouts.sweep import Sweep
from backtest.studies.provenance import Provenance
from backtest.workers.runner import HERE, Runner
from marketdata.dates.days import DateLike
from marketdata.errors import InputError, option
from marketdata.notices import Notice, Prominence

MAX_CELLS = 10_000
_DEAL_TABLES = ("terms", "strategy", "market", "model", "rating")

Cell = Mapping[str, Any]  # a value for each varied key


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
    grid = _checked_grid(vary)
    cells = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    check_size(paths, seed, len(cells))
    when = StudyDate(as_of, live, issue)
    sampler = Sampling.of(sampling, settle)
    deal = when.deal(deal)
    data = market_data(data)
    when = when.dated(deal, data)

    variants = [Variant(load_deal(deal, _overrides(cell)), _as_text(cell)) for cell in cells]
    simulations = simulate_variants(variants, data, paths, seed, when, runner, sampler)
    summary = _summary(grid, cells, simulations)

    about = Provenance.of(
        [deal],
        data,
        {"vary": grid, "paths": paths, "seed": seed, **when.arguments, **sampler.arguments},
        span=when.span(deal),
        models_vary=True,
        notes=[
            "Every cell uses the same random numbers, so differences are more precise than the errors suggest.",
            *sampler.notes(summary, paths),
            *shared_notes(simulations),
        ],
        warnings=_warnings(cells, simulations, summary),
    )
    return Sweep(about=about, summary=summary)


def _checked_grid(vary: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(option("vary"), f" takes a list of values for {key}, not {values!r}.")
    grid = as_plain_json({key: list(values) for key, values in vary.items()})
    count = math.prod(map(len, grid.values())) if grid else 0
    if not 1 <= count <= MAX_CELLS:
        raise InputError(f"a sweep needs from 1 cell to the limit of {MAX_CELLS:,}; this has {count:,}.")
    return grid


def _overrides(cell: Cell) -> dict[str, Any]:
    """A table given for one of the deal's tables sets its keys, and leaves the others."""
    overrides: dict[str, Any] = {}
    for key, value in cell.items():
        if isinstance(value, dict) and key.lower() in _DEAL_TABLES:
            overrides |= {f"{key}.{inner_key}": inner_value for inner_key, inner_value in value.items()}
        else:
            overrides[key] = value
    return overrides


def _summary(grid: Mapping[str, list[Any]], cells: Sequence[Cell], simulations: Sequence[Summary]) -> pd.DataFrame:
    """Put each cell's keys before its figures. A key whose values are not all numbers has them as text."""
    columns = {}
    for key, choices in grid.items():
        numeric = all(isinstance(choice, int | float) for choice in choices)
        columns[key] = [cell[key] if numeric else _as_text(cell[key]) for cell in cells]
    keys = pd.DataFrame(columns)
    figures = pd.concat([simulation.table for simulation in simulations], keys=keys.index).droplevel(1)
    return keys.join(figures.drop(columns=list(grid), errors="ignore")).reset_index(drop=True)


def _as_text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}={inner_value}" for key, inner_value in value.items())
    return str(value)


def _warnings(cells: Sequence[Cell], simulations: Sequence[Summary], summary: pd.DataFrame) -> Iterator[Notice]:
    for key in cells[0]:
        if _makes_no_difference(key, cells, simulations):
            text = f"{key} makes no difference: every value of it gives the same figures."
            yield Notice("idle_varied_key", text, key, prominence=Prominence.ASIDE)
    for simulation in simulations:
        yield from simulation.warnings
    if "rating" not in summary:
        return
    unsettled = (summary["rating_best"] != summary["rating_worst"]).sum()
    if unsettled:
        text = f"In {unsettled} of {len(summary)} rows, marked ?, the interval spans more than one rating."
        yield Notice("unsettled_rating", text, prominence=Prominence.ASIDE)


def _makes_no_difference(key: str, cells: Sequence[Cell], simulations: Sequence[Summary]) -> bool:
    """On common random numbers, cells that differ only in a key that is never read have the very same figures."""
    by_other_keys: dict[str, list[pd.DataFrame]] = {}
    for cell, simulation in zip(cells, simulations, strict=True):
        by_other_keys.setdefault(json.dumps({**cell, key: None}), []).append(simulation.table)
    return all(len(tables) > 1 and _all_equal(tables) for tables in by_other_keys.values())


def _all_equal(tables: Sequence[pd.DataFrame]) -> bool:
    return all(table.equals(tables[0]) for table in tables[1:])
