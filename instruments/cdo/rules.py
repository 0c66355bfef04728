"""What a CLO asks of its manager and of its equity, and what each may see. The rules are in `strategies`."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from marketdata.arrays import Floats, Mask
from marketdata.dates.periods import Period


@dataclass(frozen=True)
class PurchaseView:
    """A deal at its `reinvest` step. Arrays have one row a lane, or one row for them all."""

    age: Floats  # years
    cash: Floats  # that may be spent
    par_cover: Floats  # the over-collateralisation ratio of the most junior note
    market_spread: Floats  # NaN in a projection, or where the deal names no series
    price_of: Callable[[Floats], Floats]  # a loan of the rule's tenor with that spread, in today's market


class Purchase(NamedTuple):
    share: Floats  # of the cash
    price: Floats
    spread: Floats


class Manager(Protocol):
    @property
    def rating(self) -> str: ...

    @property
    def tenor(self) -> Period: ...

    def buy(self, deal: PurchaseView) -> Purchase: ...


@dataclass(frozen=True)
class CallView:
    """A deal on a payment date from the end of its non-call period, before anything is paid."""

    age: Floats
    reinvesting: Mask
    notes_outstanding: Floats  # as a share of their par
    pool_price: Floats
    proceeds: Floats  # what a call would leave for the equity, as a share of its par, before any incentive fee
    market_spread: Floats


class Caller(Protocol):
    @property
    def after(self) -> Period | dt.date | None:
        """The rule is not asked before then."""

    @property
    def price(self) -> float | None:
        """At which the pool is sold, in place of its market value."""

    def calls(self, deal: CallView) -> Mask: ...
