"""Notes that a pool pays down: their cash flows in stated scenarios, their average lives, and a seasoned start."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

from instruments.state import State
from instruments.step import Branch
from marketdata.arrays import Floats, Ints
from marketdata.dates.days import Day
from marketdata.feeds.view import MarketView
from marketdata.notices import Notice

# A row stands for all the scenarios in its `scenario` array. Each other value is shared by them, or is an array too.
Rows = Sequence[Mapping[str, Any]]


class Scenarios(NamedTuple):
    """Annual rates, shape (scenarios or 1, years). The last year's rates go on. None means the deal's own rate."""

    cdr: Floats
    cpr: Floats | None
    recovery: Floats | None

    @property
    def lanes(self) -> int:
        return max(len(table) for table in self if table is not None)

    def take(self, rows: Ints | slice) -> "Scenarios":
        return Scenarios(
            cdr=self.cdr[rows],
            cpr=None if self.cpr is None else self.cpr[rows],
            recovery=None if self.recovery is None else self.recovery[rows],
        )


class CoverageTest(NamedTuple):
    tranche: str
    test: str
    numerator: float
    denominator: float
    level: float

    @property
    def ratio(self) -> float:
        return self.numerator / self.denominator


class Obligor(NamedTuple):
    name: str
    rating: str
    par: float
    share: float  # of the performing par


class Opening(NamedTuple):
    """The deal on the day that the scenarios start. The arrays have one figure a tranche."""

    balance: Floats  # what a price is a share of
    accrued: Floats
    mvoc: Floats
    tests: Sequence[CoverageTest]
    numerator: Mapping[str, float]  # the parts that add up to that of the over-collateralisation tests
    measures: Mapping[str, float]
    obligors: Sequence[Obligor]  # the largest


class Projection(NamedTuple):
    """Amounts are in the deal's currency. The last tranche is the equity."""

    interest: Floats  # (scenarios, dates, tranches)
    principal: Floats
    balance: Floats
    mvoc: Floats  # with `detail` only
    loss: Floats  # (scenarios, tranches): as `Payoff.loss`
    unpaid: Floats  # at the end, deferred interest included
    first_failure: Ints  # of its over-collateralisation test, or NEVER
    ended: Ints  # (scenarios,): the day of the call or the maturity
    pool: Rows  # with `detail`: its measures after each date
    steps: Rows  # and each step of each date's waterfall


@dataclass(frozen=True)
class ProjectionRequest:
    """One lane, about to be issued or live at the end of `day`, and what all the scenarios share."""

    state: State
    day: Day
    live: bool
    market: MarketView | None  # it has the day's curve; without it, the deal's stated rate stands
    branch: Branch
    call: str | None = None  # a time from the issue, or a date
    call_price: float | None = None
    ccc_share: float | None = None
    ccc_price: float | None = None


class Projector(Protocol):
    days: Ints  # the payment dates to come
    call_day: Day | None  # the one that was asked for
    block: int  # the most scenarios to project at once
    rounding: float  # a smaller amount is noise
    prepayment: float  # the deal's own
    recovery: float | None  # likewise, if all its bonds have the same
    notes: list[str]
    warnings: list[Notice]

    def opening(self) -> Opening: ...

    def project(self, scenarios: Scenarios, detail: bool) -> Projection: ...

    def discounting(self) -> tuple[Floats, Floats]:
        """Give each period's floating interest on 1, and its length by the day count. The first runs from today."""


@runtime_checkable
class ProjectsCashFlows(Protocol):
    """For `cashflows`."""

    def projector(self, request: ProjectionRequest) -> Projector:
        """Check the request. Nothing is projected until it is asked for."""


@runtime_checkable
class Amortising(Protocol):
    """Notes whose `Payoff.ratios` hold `wal`, so that each can be rated at its average life."""

    legal_years: float
    repays_early: bool  # so that the legal maturity says little of a note's life


@runtime_checkable
class Seasoned(Protocol):
    """A deal whose terms may describe it on a day in its life, which is then the only day that it can start on."""

    opening_day: Day | None
