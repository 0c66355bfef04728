"""One date of a deal's life, with no loop and no market data."""

from collections import defaultdict

import numpy as np
import pytest

from instruments.step import Ledger


class Books(Ledger):
    """What one date booked. Amounts have one entry a lane."""

    kept = True

    def __init__(self):
        self.flows, self.explained, self.events = defaultdict(float), defaultdict(float), []

    def cash(self, day, lanes, cause, amount, tranche):
        if amount.any():
            self.flows[f"{cause} {tranche}".strip()] += np.broadcast_to(amount, len(lanes))

    def explain(self, lanes, part, amount):
        self.explained[part] += amount

    def event(self, day, lanes, name, value, detail):
        if len(lanes):
            self.events.append(
                (name, detail, dict(zip(lanes.tolist(), np.broadcast_to(value, len(lanes)), strict=True)))
            )


def near(expected):
    """Match numbers, or a table of them, in shape and to rounding."""
    return pytest.approx(np.array(expected, dtype=float), rel=1e-12, abs=1e-12)


def with_fields(state, fields):
    """Give a copy of a state with these fields, and as many lanes as the longest has rows."""
    state = state.broadcast(max(map(len, fields.values())))
    for name, rows in fields.items():
        setattr(state, name, np.array(rows, dtype=getattr(state, name).dtype))
    return state
