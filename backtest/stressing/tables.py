"""One deal's tables in a stress test: each scenario, set beside the market held still."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtest.analytics.book import holding
from backtest.deals.deal import Deal
from backtest.stressing.reverse import ReverseTarget, least_shifts
from backtest.stressing.stresser import ScenarioRun, Stresser
from marketdata.arrays import Floats
from marketdata.dates.days import as_dates
from marketdata.scenarios import Scenario


class StressTables(NamedTuple):
    summary: pd.DataFrame  # a row a scenario and tranche
    paths: pd.DataFrame  # the NAV on each step


def stressed_tables(stresser: Stresser, scenarios: Sequence[Scenario]) -> StressTables:
    deal, tranches = stresser.deal, list(stresser.deal.instrument.tranches)
    held_run, *runs = stresser.runs([Scenario(stresser.today.day, stresser.end), *scenarios])
    held_review, *reviews = stresser.reviews([held_run, *runs])
    held_navs = _navs(deal, held_run)
    held_figures = held_review.drop(columns=["change_se", "pd_change_se"], errors="ignore").rename(columns=_as_held)
    shifts = _rung_sizes([scenario.shift for scenario in scenarios])
    scales = _rung_sizes([scenario.scale for scenario in scenarios])

    summaries, paths = [], _path_rows(deal, "held", held_run, held_navs)
    for rung, (run, review) in enumerate(zip(runs, reviews, strict=True)):
        navs, last = _navs(deal, run), run.states[-1]
        columns: dict[str, Any] = {"deal": deal.name, "tranche": tranches}
        name = "stressed"
        if len(scenarios) > 1:
            columns["rung"] = rung + 1
            name = _rung_name(rung + 1)
        if shifts:
            columns["shift"] = shifts[rung]
        if scales:
            columns["scale"] = scales[rung]
        columns |= {
            "nav_today": navs[0],
            "nav_held": held_navs[-1],
            "nav_stressed": navs[-1],
            "change": review["value"] - held_review["value"],
            "min_nav": navs.min(axis=0),
            "outcome": last.outcome.value,
            "end": as_dates(last.day)[()],
            "loss": np.broadcast_to(stresser.life.losses(last), len(tranches)),
            "holding": [holding(deal, tranche) for tranche in tranches],
            **held_figures,
            **review,
            "risk_neutral": deal.instrument.risk_neutral,
        }
        if "pd" in review:
            columns["pd_change"] = review["pd"] - held_review["pd"]
        summaries.append(pd.DataFrame(columns))
        paths += _path_rows(deal, name, run, navs)
    table = pd.DataFrame(paths, columns=["deal", "tranche", "scenario", "date", "nav"])
    return StressTables(pd.concat(summaries), table.assign(date=as_dates(table["date"].to_numpy())))


def reverse_stress_tables(stresser: Stresser, target: ReverseTarget) -> StressTables:
    """Give each tranche at its own least shift. A tranche that no shift brings to the target is given unshifted."""
    tranches = stresser.deal.instrument.tranches
    shifts = least_shifts(stresser, target) if stresser.series_like(target.series) else dict.fromkeys(tranches, np.nan)
    sizes = dict.fromkeys(np.nan_to_num(list(shifts.values())).tolist())
    ladder = [Scenario(stresser.today.day, stresser.end, {target.series: size}) for size in sizes]
    summary, paths = stressed_tables(stresser, ladder)

    at_its_shift = summary["shift"] == summary["tranche"].map(shifts).fillna(0)
    by_tranche = summary[at_its_shift].set_index("tranche").loc[list(tranches)]
    if "rung" in summary:
        on_its_rung = paths["scenario"] == paths["tranche"].map(by_tranche["rung"].map(_rung_name))
        kept = on_its_rung | (paths["scenario"] == "held")
        paths = paths.assign(scenario=paths["scenario"].mask(on_its_rung, "stressed"))[kept]
    summary = by_tranche.reset_index()[list(summary)].drop(columns="rung", errors="ignore")
    return StressTables(summary.assign(shift=list(shifts.values())), paths)


def _navs(deal: Deal, run: ScenarioRun) -> Floats:
    """Give the shape (steps, tranches)."""
    return np.array([deal.instrument.value(state.lane)[0] for state in run.states])


def _path_rows(deal: Deal, scenario: str, run: ScenarioRun, navs: Floats) -> list[tuple[Any, ...]]:
    rows = []
    for state, on_the_day in zip(run.states, navs, strict=True):
        for tranche, nav in zip(deal.instrument.tranches, on_the_day, strict=True):
            rows.append((deal.name, tranche, scenario, state.day, nav))
    return rows


def _as_held(column: str) -> str:
    """Turn `pd` into `pd_held`, and `pd_se` into `pd_held_se`."""
    for ending in ("_se", "_lower", "_upper"):
        if column.endswith(ending):
            return f"{column.removesuffix(ending)}_held{ending}"
    return f"{column}_held"


def _rung_name(number: int) -> str:
    return f"rung {number}"


def _rung_sizes(rungs: Sequence[Mapping[str, float]]) -> list[float]:
    """Give the size to show for each rung: that of the first shock that varies, or else of the first shock."""
    patterns = list(rungs[0])
    if not patterns:
        return []
    varying = [pattern for pattern in patterns if len({rung[pattern] for rung in rungs}) > 1]
    shown = varying[0] if varying else patterns[0]
    return [float(rung[shown]) for rung in rungs]
