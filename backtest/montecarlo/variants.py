"""Simulate and rate variants of one deal on the same random numbers, so that their differences are precise."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from backtest.deals.deal import Deal
from backtest.history.inputs import market_data
from backtest.montecarlo.sampling import PLAIN, Sampling
from backtest.montecarlo.start import Start
from backtest.montecarlo.study_date import StudyDate
from backtest.montecarlo.summaries import Simulations, Summary
from backtest.ratings.rate import with_ratings
from backtest.workers.runner import Runner
from marketdata.dataset import MarketData
from marketdata.errors import InputError


class Variant(NamedTuple):
    deal: Deal
    changes: str = ""  # such as "terms.coupon_bp=200", for an error to name


def simulate_variants(
    variants: Sequence[Variant],
    data: MarketData,
    paths: int,
    seed: int,
    when: StudyDate,
    runner: Runner,
    sampling: Sampling = PLAIN,
) -> list[Summary]:
    """Give each variant's summary, with its ratings."""
    simulations = Simulations(paths, seed, runner, sampling)
    keys, found, to_do = [], {}, {}
    for variant in variants:
        start, inputs = _start_and_inputs(variant, data, when, sampling)
        keys.append(key := simulations.key(inputs))
        if summary := simulations.saved(key, variant.deal):
            found[key] = summary
        else:
            to_do[key] = start
    found |= simulations.simulate(to_do)

    rated = []
    for (deal, _), key in zip(variants, keys, strict=True):
        # Deals that differ only in how they are rated share one simulation, but not the terms that they are rated at.
        table = deal.rating.with_terms(found[key].table, deal.instrument)
        rated.append(replace(found[key], table=with_ratings(table, deal.rating, found[key].term)))
    return rated


def shared_notes(simulations: Sequence[Summary]) -> list[str]:
    """Give the notes that all the simulations have."""
    return [note for note in simulations[0].notes if all(note in other.notes for other in simulations)]


def as_plain_json(values: Any) -> Any:
    """Give a user's values as a stored run will hold them: NumPy's numbers as Python's, and dates as text."""

    def plain(value: Any) -> Any:
        return value.item() if hasattr(value, "item") else str(value)

    return json.loads(json.dumps(values, default=plain))


def _start_and_inputs(variant: Variant, data: MarketData, when: StudyDate, sampling: Sampling) -> tuple[Start, Any]:
    deal = variant.deal
    view = market_data(data)  # a view of its own, which then holds only the series that this variant reads
    try:
        start = when.start(deal, view)
    except InputError as error:
        if when.live and variant.changes:  # the changes alter the replay, so they may be why the deal has ended
            raise InputError(f"with {variant.changes}: ", error) from error
        raise
    inputs = [deal.name, deal.document.get("issue"), deal.behaviour, when.arguments, start.day]
    if sampling.settle:  # the rating scale then decides how many paths are drawn
        inputs.append(deal.rating.table())
    inputs.append(view.digests(start.day))
    return start, inputs
