"""A note whose NAV also holds a hedge that its holder trades."""

from typing import Any, Protocol, runtime_checkable

from marketdata.arrays import Floats


@runtime_checkable
class HeldWithHedge(Protocol):
    def hedge_value(self, state: Any) -> Floats:
        """Give the hedge's part of the NAV, after its costs, shape (lanes or 1, tranches)."""
