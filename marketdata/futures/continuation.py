"""A futures curve that goes on in a scenario: each contract stays at its price, or moves as in a past window."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from marketdata.arrays import Floats, Ints, Mask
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
    days = scenario.days_ahead()
    days = days[days <= data.last]
    recent = np.flatnonzero((rows.days >= scenario.day - gap_days) & (spec.expiries(rows.contracts) > scenario.day))
    if not (len(recent) and len(days)):
        return rows
    newest_first = recent[::-1]
    quoted, latest = np.unique(rows.contracts[newest_first], return_index=True)
    quotes = rows.prices[newest_first[latest]]

    contracts, listed = _listings(spec, quoted, days)
    levels = np.append(quotes, unlisted_prices(quoted, quotes, contracts[len(quoted) :]))
    window_days = _window_days(rows, scenario, gap_days)
    if window_days is not None and (levels > 0).any():
        moved = _through_window(levels, rows, spec, scenario, window_days, contracts)
        prices = moved[window_days.searchsorted(scenario.in_window(days), side="right") - 1]
    else:
        prices = np.tile(levels, (len(days), 1))
    prices = _shocked(prices, rows, spec, data, contracts)
    ahead, columns = np.nonzero(listed)
    return replace(
        rows,
        days=np.append(rows.days, days[ahead]),
        contracts=np.append(rows.contracts, contracts[columns]),
        prices=np.append(rows.prices, prices[listed]),
        span=replace(rows.span, last=int(days[-1])),
    )


def _listings(spec: Specification, quoted: Ints, days: Ints) -> tuple[Ints, Mask]:
    """Keep as many contracts listed as are quoted. Give them all, and which are listed on each day."""
    every_contract = spec.contracts(spec.months)
    chain = np.append(quoted, every_contract[every_contract > quoted[-1]])
    fronts = spec.expiries(chain).searchsorted(days)[:, None]
    places = np.arange(fronts.max() + len(quoted))
    return chain[places], (places >= fronts) & (places < fronts + len(quoted))


def _through_window(
    levels: Floats, rows: Settlements, spec: Specification, scenario: Scenario, window_days: Ints, contracts: Ints
) -> Floats:
    """Move the contracts' prices as the window's moved, shape (window days, contracts).

    Changes in price, unlike ratios, give a spread the window's own moves, whatever today's curve looks like.
    """
    last_priced_day = int(rows.days[rows.prices > 0][-1])
    scale = _front_price(rows, spec, last_priced_day) / _front_price(rows, spec, int(window_days[0]))
    changes = _moves(rows, spec, scenario, window_days, contracts, in_logs=False)
    log_returns = _moves(rows, spec, scenario, window_days, contracts, in_logs=True)
    floors = np.where(levels > 0, _FLOOR * levels * np.exp(log_returns), -np.inf)
    return np.maximum(levels + scale * changes, floors)


def _window_days(rows: Settlements, scenario: Scenario, gap_days: int) -> Ints | None:
    """List the settlement days that span the window, if there is one and the curve moved in it."""
    if scenario.window is None:
        return None
    settled = np.unique(rows.days[rows.prices > 0])
    ends = np.array(scenario.window)
    places = settled.searchsorted(ends, side="right") - 1
    first, last = places
    if first < 0 or (ends - settled[places] > gap_days).any():
        scenario.outside_window.add(rows.span.series)
        return None
    return settled[first : last + 1] if first < last else None


def _front_price(rows: Settlements, spec: Specification, day: Day) -> float:
    """Give a day's first price above zero, of a contract that is not in its last week if there is one."""
    priced = np.flatnonzero((rows.days == day) & (rows.prices > 0))
    before_last_week = spec.expiries(rows.contracts[priced]) >= day + _LAST_WEEK
    return float(rows.prices[priced[before_last_week.argmax()]])


def _moves(
    rows: Settlements, spec: Specification, scenario: Scenario, window_days: Ints, contracts: Ints, in_logs: bool
) -> Floats:
    """Add up the window's daily moves at each contract's time to maturity, shape (window days, contracts)."""
    assert scenario.window is not None
    of_all = contract_returns(rows, spec, window_days, 0, in_logs)
    of_calm = contract_returns(rows, spec, window_days, _LAST_WEEK, in_logs)
    if not of_all.reaches.all():  # no contract has a price on both days of some step
        scenario.outside_window.add(f"{rows.span.series} on some days")
    days_left = spec.expiries(contracts) - (window_days[1:, None] - scenario.window[0] + scenario.day)
    years = years_to(days_left, 0)
    none_is_calm = (of_calm.reaches == 0)[:, None]
    moves = np.where((days_left < _LAST_WEEK) | none_is_calm, of_all.at(years), of_calm.at(years))
    return np.vstack([np.zeros(len(contracts)), moves.cumsum(axis=0)])


def _shocked(prices: Floats, rows: Settlements, spec: Specification, data: ScenarioData, contracts: Ints) -> Floats:
    """Shock each contract as the series that holds it on the scenario's day, and a later one as the last of those."""
    scenario = data.scenario
    chain = spec.contracts(spec.months)
    ranked = chain[spec.expiries(chain).searchsorted(scenario.day) :].tolist()
    series_of = dict(zip(ranked, rows.ranks, strict=False)) | rows.named
    names = {contract: series_of[contract] for contract in contracts.tolist() if contract in series_of}
    shocked = prices.copy()
    if names:
        for place, contract in enumerate(contracts.tolist()):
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
        code = find_code(key, scenario.day)
        if code is None or code.root != spec.root.upper():
            continue
        name = names.get(code.month)
        if name and not (key in data and scenario.shocks(name)):
            raise InputError(f"a shock names a series, and on {iso(scenario.day)} {key} is in '{name}'. Shock that.")
        if not name and key not in data:
            raise InputError(f"{key} cannot be shocked, as no series holds it after {iso(scenario.day)}.")
