"""Judge pricing functions against a nested Monte Carlo, which values each state by a simulation of its own."""

import numpy as np
import pandas as pd

from instruments.cdo.horizon.stages import INNER, OUTER, Stages
from instruments.cdo.pricing.pricer import METHODS, DatedState, PathPricer
from instruments.cdo.pricing.sample import Snapshot

_CANDIDATES = 20  # outer paths for each state that is valued
INNER_PATHS = 4000


def accuracy(stages: Stages, count: int) -> pd.DataFrame:
    """Give each method's root-mean-square error over the horizon's states, less the nested values' own noise.

    The largest errors lie in rare states, so those are picked more often and weighted down to match.
    """
    cdo, pricer, start = stages.cdo, stages.pricer, stages.start
    simulator = pricer.simulator(start, stages.years)
    states, snapshots = [], []
    for feed, lanes in pricer.blocks(simulator, stages.stream(OUTER), count * _CANDIDATES):
        records = pricer.paths(start, feed, lanes)
        day, state = next((day, state) for day, state, _ in records if day == state.horizon[0])
        curve = feed.observe(cdo.curve, day, state.lane)
        states.append(state)
        snapshots.append(pricer.snapshot(state, curve))
    seen = Snapshot.joined(snapshots)
    chance = 1 + ((seen.surplus - seen.surplus.mean()) / (seen.surplus.std() or 1.0)) ** 2
    picked = np.random.default_rng(stages.stream(OUTER)).choice(len(chance), count, p=chance / chance.sum())
    weights = chance.mean() / chance[picked]

    lanes_picked = (states[row // simulator.block].take(np.array([row % simulator.block])) for row in picked)
    tasks = [
        (pricer, DatedState(lane, day, curve), stages.stream(INNER, number), INNER_PATHS)
        for number, lane in enumerate(lanes_picked)
    ]
    nested, noise = np.array(list(stages.map(PathPricer.nested, tasks, "Nesting"))).transpose(1, 0, 2)
    table = pd.DataFrame({"tranche": cdo.tranches})
    for name, method in METHODS.items():
        function = stages.function if name == stages.method else method(stages.sample)
        squares = (((function(seen)[picked] - nested) ** 2 - noise**2) * weights[:, None])[:, :-1] * stages.discount**2
        mean = np.maximum(squares.mean(axis=0), 0)
        error = squares.std(axis=0, ddof=1) / np.sqrt(count)
        table[name] = np.sqrt(mean).round(10)
        table[f"{name}_se"] = (np.sqrt(mean + error) - np.sqrt(mean)).round(10)
    return table
