"""A cash CDO's cash flows in stated scenarios. Each scenario is a lane of the common loop."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from instruments.capabilities.cashflows import Obligor, Opening, Projection, ProjectionRequest, Scenarios
from instruments.cdo.call import Call, first_date_from
from instruments.cdo.coverage import coverage
from instruments.cdo.kinds import share_of
from instruments.cdo.parts import WaterfallStep, time_or_date
from instruments.cdo.pool import first_bonds
from instruments.cdo.rules import CallView
from instruments.cdo.state import CdoState
from instruments.cdo.structure import CdoStructure
from instruments.cdo.waterfall import Entry, Payment
from instruments.events import Outcome
from marketdata.arrays import Floats, Ints, Mask
from marketdata.dates.days import NEVER, Day, iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError, option
from marketdata.feeds.loans import Conditions, LoanMarket
from marketdata.feeds.ratings import PoolRatings, Standing
from marketdata.feeds.view import Need
from marketdata.models.contract import Origin
from marketdata.models.rates import RatePaths
from marketdata.notices import Notice

_LARGEST = 10  # obligors that are listed
_CELLS = 2**19  # lanes times kinds in a block
_FEWEST_LANES = 64
_WEEKEND_DAYS = 3  # a payment date that moved off a weekend still stands for the day on which it was due
_NO_DEFAULTS = Scenarios(cdr=np.zeros((1, 1)), cpr=None, recovery=None)


@dataclass(frozen=True)
class _CallAtOnce:
    after: Period | dt.date | None = None
    price: float | None = None

    def calls(self, deal: CallView) -> Mask:
        return np.ones(1, dtype=bool)


class _ScenarioFeed:
    """Ratings stay as they are, and rates follow the forwards. Each vector's year is that of the period's start."""

    def __init__(
        self,
        scenarios: Scenarios,
        rates: RatePaths,
        payment_days: Ints,
        period_years: float,
        known_ratings: Ints | None,
    ) -> None:
        self._scenarios = scenarios
        self._rates = rates
        self._payment_days = payment_days
        self._period_years = period_years
        self._known_ratings = known_ratings

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> Any:
        if isinstance(need, PoolRatings):
            return self
        if not isinstance(need, LoanMarket):
            return self._rates.curve(day, lanes)
        year = int(self._payment_days.searchsorted(day) * self._period_years + 1e-9)
        return Conditions(
            default_rate=_in_year(self._scenarios.cdr, year, lanes),
            prepayment=_in_year(self._scenarios.cpr, year, lanes),
            recovery=_in_year(self._scenarios.recovery, year, lanes),
        )

    def at_issue(self, stated: Ints) -> Ints:
        return stated if self._known_ratings is None else self._known_ratings

    def move(self, standing: Standing, since: Ints, ages: tuple[Floats, Floats], issues: Ints) -> Standing:
        return standing


def _in_year(rates: Floats | None, year: int, lanes: Ints) -> Floats | None:
    """Take a year's column of a table of `Scenarios`. The last year's rates go on."""
    if rates is None:
        return None
    rows = lanes if len(rates) > 1 else [0]
    return rates[rows, min(year, rates.shape[1] - 1)]


class _WaterfallRecorder:
    """Follows the waterfall. It records the first failure of each OC test and, if `listing`, every step."""

    def __init__(self, lanes: int, tranches: int, listing: bool) -> None:
        self.first_failure = np.full((lanes, tranches), NEVER)
        self.from_principal = np.zeros(lanes)  # what the equity has had from that account, on this date
        self.steps: list[dict[str, Any]] = []
        self._listing = listing
        self._payment: Payment | None = None  # the date under way
        self._order = 0  # of the next step on that date
        self._principal = np.zeros(1)  # in the account before that step

    def __call__(self, payment: Payment, rule: WaterfallStep, rank: int | None, entry: Entry) -> None:
        waterfall, lanes = payment.waterfall, payment.state.lane
        if payment is not self._payment:
            self._start_date(payment)
        if rule.step == "residual":
            self.from_principal[lanes] += self._principal - payment.cash["principal"]
        self._principal = payment.cash["principal"]
        if rule.step == "oc_test" and rank is not None:
            cells = lanes[:, None], waterfall.ranks[rank]
            failing = np.where(entry.due > waterfall.rounding, payment.step.day, NEVER)[:, None]
            self.first_failure[cells] = np.minimum(self.first_failure[cells], failing)
        if not self._listing:
            return
        if rank is not None:
            tranche = waterfall.label(rank)
        elif rule.step == "residual":
            tranche = waterfall.names[-1]
        else:
            tranche = ""
        self._list(payment, rule.name or rule.step, tranche, rule.level, entry, payment.cash)

    def _start_date(self, payment: Payment) -> None:
        """The first step has run by now, but the state still holds the accounts as they were before it."""
        state = payment.state
        self._payment = payment
        self._order = 0
        self._principal = state.principal_cash
        self.from_principal[state.lane] = 0.0
        if self._listing:
            collected = {account: getattr(state, f"{account}_cash") for account in payment.cash}
            blank = Entry(due=np.array([np.nan]), paid=np.array([np.nan]))
            self._list(payment, "collections", "", None, blank, collected)

    def _list(
        self, payment: Payment, step: str, tranche: str, level: float | None, entry: Entry, cash: Mapping[str, Floats]
    ) -> None:
        ratio = np.nan if entry.ratio is None else share_of(*entry.ratio, payment.waterfall.rounding, np.nan)
        row = {
            "scenario": payment.state.lane,
            "date": payment.step.day,
            "order": self._order,
            "step": step,
            "tranche": tranche,
            "ratio": ratio,
            "level": level or np.nan,
            "due": entry.due,
            "paid": entry.paid,
        }
        self.steps.append(row | {f"{account}_left": amount for account, amount in cash.items()})
        self._order += 1


class CdoProjector:
    """See `Projector`."""

    def __init__(self, deal: CdoStructure, request: ProjectionRequest) -> None:
        state = cast(CdoState, request.state)
        self._request = request
        # The request changes the collateral and the call, so they are changed on a copy of the deal.
        self._cdo = cdo = CdoStructure(deal.terms, deal.market, deal.strategy, deal.model)
        cdo.collateral = replace(cdo.collateral, ccc_share=request.ccc_share, ccc_price=request.ccc_price)
        cdo.waterfall.collateral = cdo.collateral
        cdo.call = self._call(state)
        origin = Origin(request.day, int(state.maturity[0]), cdo.needs(), request.market)
        self._rates = replace(cdo.model.rate_model(origin), cir=None)
        self._known_ratings = None
        if not request.live and cdo.ratings.actions is not None:
            self._known_ratings = cdo.ratings.opening_on(state.opening, request.day)

        self.days = state.period_days[0, 1 + int(state.period[0]) :]
        self.block = max(_CELLS // len(cdo.pool.kinds), _FEWEST_LANES)
        self.prepayment = cdo.collateral.prepayment
        self.rounding = 1000 * cdo.waterfall.rounding
        self.recovery = float(cdo.pool.kinds.recovery[0]) if np.ptp(cdo.pool.kinds.recovery) == 0 else None
        self.call_day = int(state.period_days[0, cdo.call.first]) if cdo.call and request.call else None
        self.notes = [f"No rating changes, and purchases are at the stated price. {self._rates.note}", cdo.conventions]
        self.warnings: list[Notice] = []
        stresses_ccc = request.ccc_share or request.ccc_price is not None
        if stresses_ccc and cdo.terms.ccc_limit is None and not request.call:
            text = "With no terms.ccc_limit, the CCC share and price change only the pool's market value."
            self.warnings.append(Notice("ccc_stress_without_limit", text, "terms.ccc_limit"))

    def opening(self) -> Opening:
        cdo = self._cdo
        lane = self._first_lane(_NO_DEFAULTS)
        value = cdo.collateral.par_value(lane)
        numerator = {
            "performing_par": value.performing_par,
            "recoveries_to_come": value.recoveries_to_come,
            "ccc_haircut": 0 - value.ccc_haircut,  # a minus sign alone would show no haircut as -0
            "discount_haircut": 0 - value.discount_haircut,
            "principal_cash": lane.principal_cash,
        }
        return Opening(
            balance=np.append(lane.balance[0, :-1], cdo.par[-1]),
            accrued=lane.accrued[0],
            mvoc=self._mvoc(lane)[0],
            tests=list(coverage(cdo.waterfall, lane)),
            numerator={name: float(amount[0]) for name, amount in numerator.items()},
            measures={name: float(amount[0]) for name, amount in self._measures(lane).items()},
            obligors=list(self._largest_obligors(lane)),
        )

    def _largest_obligors(self, lane: CdoState) -> Iterator[Obligor]:
        pool = self._cdo.pool
        par = self._cdo.pool_measures.by_obligor(lane)[0]
        firsts = first_bonds(pool.obligor)
        stated_obligors = [row.obligor for row in self._cdo.terms.pool for _ in range(row.count)]
        for obligor in np.argsort(-par, kind="stable")[:_LARGEST].tolist():
            if par[obligor] <= self.rounding:
                return
            bond = firsts[obligor]
            name = "a bought loan"
            if bond < len(pool.names):
                name = stated_obligors[bond] or pool.names[bond]
            yield Obligor(name, pool.written[bond], par[obligor], par[obligor] / par.sum())

    def project(self, scenarios: Scenarios, detail: bool) -> Projection:
        cdo, lanes = self._cdo, scenarios.lanes
        by_tranche = (lanes, len(cdo.par))
        by_date = (lanes, len(self.days), len(cdo.par))
        paid, principal, balance = np.zeros(by_date), np.zeros(by_date), np.zeros(by_date)
        mvoc = np.full(by_date, np.nan)
        loss, unpaid = np.zeros(by_tranche), np.zeros(by_tranche)
        ended = np.zeros(lanes, dtype=np.int64)
        pool: list[dict[str, Any]] = []

        # The state keeps running totals, so a date's payments are the changes in those.
        first = self._first_lane(scenarios)
        received = np.array(np.broadcast_to(first.received, by_tranche))
        repaid = np.array(np.broadcast_to(first.repaid, by_tranche))
        cdo.waterfall.watch = recorder = _WaterfallRecorder(lanes, len(cdo.par), listing=detail)
        for day, state, outcome in self._paths(scenarios, lanes):
            if day < self.days[0]:
                continue
            rows, date = state.lane, int(self.days.searchsorted(day))
            paid[rows, date] = state.received - received[rows]
            principal[rows, date] = state.repaid - repaid[rows]
            principal[rows, date, -1] = recorder.from_principal[rows]
            balance[rows, date] = state.balance
            received[rows], repaid[rows] = state.received, state.repaid
            if outcome is not None:
                loss[rows] = cdo.payoff(state, outcome).loss
                unpaid[rows] = state.balance
                ended[rows] = day
            elif detail:
                mvoc[rows, date] = self._mvoc(state)
                pool.append({"scenario": rows, "date": day} | self._measures(state))
        cdo.waterfall.watch = None
        return Projection(
            interest=paid - principal,
            principal=principal,
            balance=balance,
            mvoc=mvoc,
            loss=loss,
            unpaid=unpaid,
            first_failure=recorder.first_failure,
            ended=ended,
            pool=pool,
            steps=recorder.steps,
        )

    def discounting(self) -> tuple[Floats, Floats]:
        cdo = self._cdo
        lane, feed = self._first_lane(_NO_DEFAULTS), self._feed(_NO_DEFAULTS)
        left = 1 - lane.elapsed[0]  # of the period under way
        first = int(lane.period[0])
        periods = [((lane.growth[0] - 1) * left, lane.accrual[0] * left)]
        for period, day in enumerate(self.days[:-1].tolist(), first + 1):
            lane.period = np.array([period])
            cdo.fix_rate(lane, feed.observe(cdo.curve, day, lane.lane))
            periods.append((lane.growth[0] - 1, lane.accrual[0]))
        floating, accruals = np.array(periods).T
        return floating, accruals

    def _call(self, state: CdoState) -> Call | None:
        """Give the call that was asked for, or else the deal's own, at any price that was asked for."""
        request, deals_call = self._request, self._cdo.call
        if request.call is not None:
            return Call(_CallAtOnce(), self._call_date(request.call, state), request.call_price)
        if request.call_price is None:
            return deals_call
        if deals_call is None:
            raise InputError(
                option("call_price"), " goes with ", option("call"), ", or with a deal that has [strategy.call]."
            )
        return replace(deals_call, price=request.call_price)

    def _call_date(self, asked: str, state: CdoState) -> int:
        """Number the first payment date on or after a date, or a time from the issue."""
        terms, days = self._cdo.terms, state.period_days[0]
        when = time_or_date(asked)
        day = int(when.after(int(state.issue[0]))) if isinstance(when, Period) else to_day(when)
        date = max(int(days.searchsorted(day - _WEEKEND_DAYS)), 1)
        earliest = max(first_date_from(terms, terms.non_call), int(state.period[0]) + 1)
        if day < self._request.day or not earliest <= date < terms.periods:
            raise InputError(
                option("call"),
                f" {asked}: the deal can be called from {iso(days[earliest])}, and before its maturity "
                f"on {iso(days[-1])}.",
            )
        return date

    def _feed(self, scenarios: Scenarios) -> _ScenarioFeed:
        rates = RatePaths(self._rates, np.random.SeedSequence(0), 1)
        return _ScenarioFeed(scenarios, rates, self.days, self._cdo.pool.kinds.period_years, self._known_ratings)

    def _paths(self, scenarios: Scenarios, lanes: int) -> Iterator[tuple[Day, CdoState, Outcome | None]]:
        request = self._request
        after = request.day if request.live else None
        return request.branch(self._cdo, request.state, after, self._feed(scenarios), lanes)

    def _first_lane(self, scenarios: Scenarios) -> CdoState:
        state = self._request.state if self._request.live else next(self._paths(scenarios, 1))[1]
        return cast(CdoState, state).copy()

    def _mvoc(self, state: CdoState) -> Floats:
        """Give the market value that covers each note, over the balances down to its rank. The equity's is NaN."""
        waterfall, collateral = self._cdo.waterfall, self._cdo.collateral
        held = collateral.market_value(state) + collateral.recoveries_to_come(state) + state.cash
        last_of_rank = [notes[-1] for notes in waterfall.ranks for _ in notes]
        owed = state.balance.cumsum(axis=1)[:, [*last_of_rank, 0]] * (state.balance > self.rounding)
        return share_of(held[:, None], owed, 0.0, np.nan)

    def _measures(self, state: CdoState) -> dict[str, Floats]:
        return self._cdo.pool_measures(state) | {"defaulted_par": state.defaulted}
