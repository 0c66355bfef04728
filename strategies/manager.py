"""What a CLO's manager buys with the principal that comes in."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from pydantic import Field

from instruments.cdo.rules import CallView, Purchase, PurchaseView
from marketdata.dates.periods import Period
from marketdata.errors import InputError
from marketdata.sections import BASIS_POINT, Section, Tenor
from strategies.user_code import blamed_on

V = TypeVar("V", PurchaseView, CallView)

_LIMITS = {"share": (0, 1), "price": (0.05, 2), "spread": (-0.05, 0.5)}  # on each field of a user's `Purchase`


class BuyLoans(Section):
    """Spend all the cash on floating loans of one rating, spread and tenor.

    Where the market's spread is known, pay what such a loan is worth. If that is more than par, new loans pay the
    market's spread instead.
    """

    rating: str
    spread_bp: float = Field(ge=0, le=5000)
    tenor: Tenor = Period(72, "m")
    price: float = Field(default=1.0, ge=0.05, le=2)
    at_market: bool = True

    def buy(self, deal: PurchaseView) -> Purchase:
        spread = np.array([self.spread_bp * BASIS_POINT])
        if not self.at_market or np.isnan(deal.market_spread).all():
            return Purchase(np.ones(1), np.array([self.price]), spread)
        spread = np.minimum(spread, deal.market_spread)
        return Purchase(np.ones(1), deal.price_of(spread), spread)


class GuardedManager:
    """A user's reinvestment rule. It is shown a copy of the deal's arrays, and its answer is checked."""

    def __init__(self, rule: Any, reference: str) -> None:
        if not (callable(getattr(rule, "buy", None)) and hasattr(rule, "rating") and hasattr(rule, "tenor")):
            raise InputError(f"{reference} needs a 'rating', a 'tenor' and a method 'buy(self, deal)'.")
        self._rule, self._reference = rule, reference
        self.rating, self.tenor = str(rule.rating), Period.parse(rule.tenor)

    def buy(self, deal: PurchaseView) -> Purchase:
        view = copy_of_view(deal)
        with blamed_on(self._reference):
            answer = self._rule.buy(view)
            order = Purchase(*(np.array(np.broadcast_to(part, len(view.age)), float) for part in answer))
        for name, (low, high) in _LIMITS.items():
            values = getattr(order, name)
            sound = (values >= low) & (values <= high)
            if not sound.all():
                raise InputError(
                    f"{self._reference} gave a {name} of {values[~sound][0]:g}. It must be from {low:g} to {high:g}."
                )
        # An answer that all lanes share stays at one row, as the rest of the state does.
        return Purchase(*(values[:1] if (values == values[0]).all() else values for values in order))


def copy_of_view(view: V) -> V:
    """Copy a view's arrays, so that all have the same number of rows."""
    arrays: dict[str, Any] = {name: value for name, value in vars(view).items() if isinstance(value, np.ndarray)}
    copies: list[Any] = [np.array(array) for array in np.broadcast_arrays(*arrays.values())]
    return replace(view, **dict(zip(arrays, copies, strict=True)))


RULES: dict[str, type[Section]] = {"loans": BuyLoans}
