"""A futures curve that goes on in a scenario: each contract stays at its price, or moves as in a past window."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from marketdata.arrays import Floats, Ints
from marketdata.contract_codes import find_code
from marketdata.dates.days import Day, iso
from marketdata.errors import InputError
from marketdata.futures.prices import series_factor
from marketdata.futures.returns import contract_returns
from marketdata.futures.settlements import Settlements
from marketdata.futures.specification import Specification
from marketdata.futures.strip import unlisted_prices, years_to
from marketdata.scenarios import Scenario, ScenarioData

# In its last week a contract answers to the squeezes of delivery, which say nothing of its neighbours on the curve.
_LAST_WEEK = 7
_FLOOR = 0.5  # of the price that the window's moves would give as ratios


def continued(rows: Settlements, spec: Specification, data: ScenarioData, gap_days: int) -> Settlements:
    """Add the days ahead to the settlements up to the scenario's day. A new contract is listed for each that ends."""
    scenario = data.scenario
    days = (days := scenario.days_ahead())[days <= data.last]
    recent = np.flatnonzero((rows.days >= scenario.day - gap_days) & (spec.expiries(rows.contracts) > scenario.day))
    if not (len(recent) and len(days)):
        return rows
    quoted, latest = np.unique(rows.contracts[recent[::-1]], return_index=True)
    levels, chain = rows.prices[recent[::-1][latest]], spec.contracts(spec.months)
    chain = np.append(quoted, chain[chain > quoted[-1]])
    firsts = spec.expiries(chain).searchsorted(days)[:, None]
    contracts = chain[: firsts.max() + len(quoted)]
    listed = (np.arange(len(contracts)) >= firsts) & (np.arange(len(contracts)) < firsts + len(quoted))
    levels = np.append(levels, unlisted_prices(quoted, levels, contracts[len(quoted) :]))
    prices = np.tile(levels, (len(days), 1))
    if (then := _window_days(rows, scenario, gap_days)) is not None and (levels > 0).any():
        # Changes in price, unlike ratios, give a spread the window's own moves, whatever today's curve looks like.
        scale = _level(rows, spec, int(rows.days[rows.prices > 0][-1])) / _level(rows, spec, int(then[0]))
        changes, logs = (_moves(rows, spec, scenario, then, contracts, in_logs) for in_logs in (False, True))
        moved = np.maximum(levels + scale * changes, np.where(levels > 0, _FLOOR * levels * np.exp(logs), -np.inf))
        prices = moved[then.searchsorted(scenario.in_window(days), side="right") - 1]
    prices = _shocked(prices, rows, spec, data, contracts)
    ahead, columns = np.nonzero(listed)
    return replace(
        rows,
        days=np.append(rows.days, days[ahead]),
        contracts=np.append(rows.contracts, contracts[columns]),
        prices=np.append(rows.prices, prices[listed]),
        span=replace(rows.span, last=int(days[-1])),
    )


def _window_days(rows: Settlements, scenario: Scenario, gap_days: int) -> Ints | None:
    """List the settlement days that span the window, if there is one and the curve moved in it."""
    if scenario.window is None:
        return None
    settled, ends = np.unique(rows.days[rows.prices > 0]), np.array(scenario.window)
    first, last = places = settled.searchsorted(ends, side="right") - 1
    if first < 0 or (ends - settled[places] > gap_days).any():
        scenario.outside_window.add(rows.span.series)
        return None
    return settled[first : last + 1] if first < last else None


def _level(rows: Settlements, spec: Specification, day: Day) -> float:
    """Give a day's first price above zero, of a contract that is not in its last week if there is one."""
    own = np.flatnonzero((rows.days == day) & (rows.prices > 0))
    return float(rows.prices[own[(spec.expiries(rows.contracts[own]) >= day + _LAST_WEEK).argmax()]])


def _moves(
    rows: Settlements, spec: Specification, scenario: Scenario, then: Ints, contracts: Ints, in_logs: bool
) -> Floats:
    """Each day, a contract takes the window's move at its time to maturity. Add them up, shape (then, contracts)."""
    assert scenario.window is not None
    whole, calm = (contract_returns(rows, spec, then, left, in_logs) for left in (0, _LAST_WEEK))
    if not whole.reaches.all():  # no contract has a price on both days of some step
        scenario.outside_window.add(f"{rows.span.series} on some days")
    left = spec.expiries(contracts) - (then[1:, None] - scenario.window[0] + scenario.day)
    years = years_to(left, 0)
    moves = np.where((left < _LAST_WEEK) | (calm.reaches == 0)[:, None], whole.at(years), calm.at(years))
    return np.vstack([np.zeros(len(contracts)), moves.cumsum(axis=0)])


def _shocked(prices: Floats, rows: Settlements, spec: Specification, data: ScenarioData, contracts: Ints) -> Floats:
    """Shock each contract as the series that holds it on the scenario's day, and a later one as the last of those."""
    scenario, chain = data.scenario, spec.contracts(spec.months)
    ranked = chain[spec.expiries(chain).searchsorted(scenario.day) :].tolist()
    held = dict(zip(ranked, rows.ranks, strict=False)) | rows.named
    names = {contract: held[contract] for contract in contracts.tolist() if contract in held}
    shocked = prices.copy()
    for place, contract in enumerate(contracts.tolist() if names else ()):
        if name := names.get(min(contract, max(names))):
            unit = series_factor(data.past[name], spec) or 1.0
            shocked[:, place] = scenario.shocked(name, prices[:, place], unit)
    keys = {key.casefold() for key in (*scenario.shift, *scenario.scale)}
    if rows.ranks and ranked[0] < contracts[0] and rows.ranks[0].casefold() in keys:
        raise InputError(
            f"'{rows.ranks[0]}' is {spec.code(ranked[0])} on {iso(scenario.day)}, which has no later price to shock. "
            "Shock the next rank."
        )
    _refuse_codes(names, spec, data)
    return shocked


def _refuse_codes(names: Mapping[int, str], spec: Specification, data: ScenarioData) -> None:
    """A shock names a series. Where it names a contract in its place, say which series that is."""
    scenario = data.scenario
    for key in sorted({*scenario.shift, *scenario.scale} - scenario.matched):
        if (code := find_code(key, scenario.day)) is None or code.root != spec.root.upper():
            continue
        if (name := names.get(code.month)) and not (key in data and scenario.shocks(name)):
            raise InputError(f"a shock names a series, and on {iso(scenario.day)} {key} is in '{name}'. Shock that.")
        if not name and key not in data:
            raise InputError(f"{key} cannot be shocked, as no series holds it after {iso(scenario.day)}.")
