"""The contract between a product and the loop. A product is one subclass of `Instrument`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic

from instruments.events import Event, Outcome
from instruments.step import S, Step
from marketdata.arrays import Floats, Ints
from marketdata.dates.days import Day
from marketdata.dates.periods import DAILY, Period
from marketdata.feeds.view import Need
from marketdata.models.contract import Model
from marketdata.notices import Notice
from marketdata.sections import Section

Handler = Callable[[S, Step], None]

POSITION = "position"  # the one tranche of an instrument that is not rated; its figures are in money


@dataclass(frozen=True)
class Payoff:
    """What lanes came to, as fractions of par. Unless noted, the shape is (lanes or 1, tranches)."""

    loss: Floats  # above zero is a default, so rounding noise must be cleared
    pv: Floats  # of the holder's cash flows, at the issue date or at the last `Instrument.restart`
    # Further columns of a replay's results. A simulation gives their means.
    figures: Mapping[str, Floats] = field(default_factory=dict)
    # A simulation gives mean(numerator) / mean(denominator), as for a break-even spread.
    ratios: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    # Whole numbers from zero, shape (lanes,). A replay lists them; a simulation gives their distribution.
    counts: Mapping[str, Ints] = field(default_factory=dict)
    # Labels, and amounts of shape (lanes, labels). Both studies give each label's mean.
    breakdowns: Mapping[str, tuple[Sequence[str], Floats]] = field(default_factory=dict)


@dataclass(frozen=True)
class Headroom:
    """How far one live lane stands from one of its deal's triggers. Both figures are fractions."""

    tranche: str
    test: str  # a word or two, such as "cash-out"
    level: float
    trigger: float
    ceiling: bool = False  # the trigger is hit from below

    @property
    def room(self) -> float:
        """Below zero, the trigger has been passed."""
        return self.trigger - self.level if self.ceiling else self.level - self.trigger


class Instrument(ABC, Generic[S]):
    """The rules of a product, written once for history and simulation alike.

    An instrument holds only frozen terms. All that changes is in its `State`.
    """

    terms_type: ClassVar[type[Section]]
    market_type: ClassVar[type[Section]]
    models: ClassVar[Sequence[type[Model]]] = ()  # the choices for [model]; the first is the default
    rules: ClassVar[str | None] = None  # the module in strategies/ that reads [strategy]

    tranches: tuple[str, ...] = ("note",)
    each_step: tuple[Event, ...] = ()  # these run on every step, and also on every scheduled date
    step: Period = DAILY  # how often a replay steps, unless the user says otherwise
    path_dependent = True  # when false, a simulation runs the scheduled events and no steps
    early_outcomes: tuple[Outcome, ...] = ()
    pnl_parts: tuple[str, ...] = ()  # every name given to `Step.explain`
    rated = True  # false for a position, which has no par to repay and names its tranche `POSITION`
    bought_at_mark = False  # true where a holder pays the first mark and not par, unless the deal states a price
    tests_between_steps = False  # true where `Event.TEST` also allows for the market's moves since the last step
    risk_neutral = False  # true where the model's PDs come from prices, so that its ratings are unlike an agency's

    def __init__(self, terms: Any, market: Any, strategy: Any, model: Any) -> None:
        self.terms, self.market, self.strategy, self.model = terms, market, strategy, model

    @classmethod
    def variant(cls, terms: Any) -> "type[Instrument[Any]]":
        """Give the class that these terms call for, where one kind has several with the same tables."""
        return cls

    @abstractmethod
    def needs(self) -> Sequence[Need[Any]]:
        """Declare all that the handlers observe."""

    @abstractmethod
    def open(self, issues: Ints) -> S:
        """Give the state of one lane an issue date, just before its first event. There is no market yet."""

    def schedule(self, state: S) -> Mapping[Event, Ints]:
        """Give each event's days, shape (lanes, any), padded with `NEVER`.

        The loop adds `ISSUE` and `MATURITY`. Use only fields of the state that never change.
        """
        return {}

    @abstractmethod
    def handlers(self) -> Mapping[Event, Handler[S]]:
        """Name the method for each event. It acts on every lane of the state that it is given."""

    @abstractmethod
    def value(self, state: S) -> Floats:
        """Give the NAV, shape (lanes or 1, tranches)."""

    @abstractmethod
    def payoff(self, state: S, outcome: Outcome) -> Payoff:
        """Sum up lanes that have ended, or that are still open."""

    def measures(self, state: S) -> Mapping[str, Floats]:
        """Give figures to record beside the NAV, shape (lanes or 1,). `target` is drawn with the NAV."""
        return {}

    def restart(self, state: S, step: Step) -> None:
        """Make a live lane ready for paths to go on from: its `Payoff.pv` then counts from today. No NAV changes.

        Without this, a live simulation's PV stays at the issue date, with all that has been paid since.
        """

    def outstanding(self, state: S) -> Floats:
        """Give the share of each tranche's par that is neither repaid nor lost, shape (lanes or 1, tranches)."""
        return 1 - self.payoff(state, Outcome.OPEN).loss

    def headroom(self, state: S) -> Sequence[Headroom]:
        """Give one live lane's distance to each trigger that a surveillance should watch."""
        return ()

    def event_days(self) -> Sequence[Day]:
        """Give the days of the events that the deal itself lists, such as defaults. A new issue sets them aside."""
        return ()

    def review_value(self, state: S, expected_pv: Floats) -> Floats:
        """Give one lane's NAV at a rating review, shape (tranches,), given the model's mean of `Payoff.pv`."""
        return self.value(state)[0]

    def count_marks(self) -> Mapping[str, Mapping[str, float]]:
        """Name levels to draw across the distribution of each of `Payoff.counts`, such as attachment points."""
        return {}

    def description(self) -> str:
        """Say what the deal is, in words that start with "a" or "an", for the head of its reports."""
        return ""

    def assumptions(self) -> Sequence[str]:
        """State what a reader of the results must know and cannot see in the terms."""
        return ()

    def warnings(self) -> Sequence[Notice | str]:
        """Point out terms that are valid but unwise."""
        return ()
