"""A cash CDO's cash flows in stated scenarios. Each scenario is a lane of the common loop."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from instruments.capabilities.cashflows import Opening, Projection, ProjectionRequest, Scenarios
from instruments.cdo.call import Call, first_date_from
from instruments.cdo.coverage import coverage
from instruments.cdo.kinds import share_of
from instruments.cdo.parts import WaterfallStep, time_or_date
from instruments.cdo.rules import CallView
from instruments.cdo.state import CdoState
from instruments.cdo.structure import CdoStructure
from instruments.cdo.waterfall import Entry, Payment
from marketdata.arrays import Floats, Ints, Mask
from marketdata.dates.days import NEVER, Day, iso, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError
from marketdata.feeds.loans import Conditions, LoanMarket
from marketdata.feeds.ratings import PoolRatings, Standing
from marketdata.feeds.view import Need
from marketdata.models.contract import Origin
from marketdata.models.rates import RatePaths

_LARGEST = 10
_CELLS = 2**19  # lanes times kinds in a block


@dataclass(frozen=True)
class _CallAtOnce:
    after: Period | dt.date | None = None
    price: float | None = None

    def calls(self, deal: CallView) -> Mask:
        return np.ones(1, dtype=bool)


class _ScenarioFeed:
    """Ratings stay as they are, and rates follow the forwards. Each vector's year is that of the period's start."""

    def __init__(self, scenarios: Scenarios, rates: RatePaths, days: Ints, years: float, known: Ints | None) -> None:
        self._scenarios, self._rates, self._days, self._years, self._known = scenarios, rates, days, years, known

    def observe(self, need: Need[Any], day: Day, lanes: Ints) -> Any:
        if isinstance(need, PoolRatings):
            return self
        if not isinstance(need, LoanMarket):
            return self._rates.curve(day, lanes)
        year = int(self._days.searchsorted(day) * self._years + 1e-9)
        cdr, cpr, recovery = (
            None if table is None else table[lanes if len(table) > 1 else [0], min(year, table.shape[1] - 1)]
            for table in self._scenarios
        )
        return Conditions(default_rate=cdr, prepayment=cpr, recovery=recovery)

    def at_issue(self, stated: Ints) -> Ints:
        return stated if self._known is None else self._known

    def move(self, standing: Standing, since: Ints, ages: tuple[Floats, Floats], issues: Ints) -> Standing:
        return standing


class _Watcher:
    """Follows the waterfall: the first failure of each OC test, and if asked, every step."""

    def __init__(self, lanes: int, tranches: int, listing: bool) -> None:
        self.first_failure = np.full((lanes, tranches), NEVER)
        self.from_principal = np.zeros(lanes)  # what the equity has had from that account, on this date
        self.steps: list[dict[str, Any]] = []
        self._listing, self._payment, self._place, self._principal = listing, cast(Payment, None), 0, np.zeros(1)

    def __call__(self, payment: Payment, rule: WaterfallStep, rank: int | None, entry: Entry) -> None:
        waterfall, lanes, day = payment.waterfall, payment.state.lane, payment.step.day
        if payment is not self._payment:
            self._payment, self._place, self._principal = payment, 0, payment.state.principal_cash
            self.from_principal[lanes] = 0.0
            self._list(payment, "collections", "", None, Entry(np.array([np.nan]), np.array([np.nan])), payment.state)
        if rule.step == "residual":
            self.from_principal[lanes] += self._principal - payment.cash["principal"]
        self._principal = payment.cash["principal"]
        if rule.step == "oc_test" and rank is not None:
            cells = lanes[:, None], waterfall.ranks[rank]
            failing = np.where(entry.due > waterfall.rounding, day, NEVER)[:, None]
            self.first_failure[cells] = np.minimum(self.first_failure[cells], failing)
        whose = waterfall.names[-1] * (rule.step == "residual") if rank is None else waterfall.label(rank)
        self._list(payment, rule.name or rule.step, whose, rule.level, entry)

    def _list(
        self, payment: Payment, step: str, whose: str, level: float | None, entry: Entry, at: CdoState | None = None
    ) -> None:
        if not self._listing:
            return
        cash = payment.cash if at is None else {name: getattr(at, f"{name}_cash") for name in payment.cash}
        ratio = np.nan if entry.ratio is None else share_of(*entry.ratio, payment.waterfall.rounding, np.nan)
        row = {"scenario": payment.state.lane, "date": payment.step.day, "order": self._place, "step": step}
        row |= {"tranche": whose, "ratio": ratio, "level": level or np.nan, "due": entry.due, "paid": entry.paid}
        self.steps.append(row | {f"{name}_left": amount for name, amount in cash.items()})
        self._place += 1


class CdoProjector:
    """See `Projector`."""

    def __init__(self, deal: CdoStructure, request: ProjectionRequest) -> None:
        self._request, state = request, cast(CdoState, request.state)
        self._cdo = cdo = CdoStructure(deal.terms, deal.market, deal.strategy, deal.model)
        if (request.ccc_share or request.ccc_price is not None) and cdo.terms.ccc_limit is None and not request.call:
            self.warnings = ["With no terms.ccc_limit, the CCC share and price change only the pool's market value."]
        cdo.collateral = replace(cdo.collateral, ccc_share=request.ccc_share, ccc_price=request.ccc_price)
        cdo.waterfall.collateral, cdo.call = cdo.collateral, self._call(state)
        origin = Origin(request.day, int(state.maturity[0]), cdo.needs(), request.market)
        self._rates = replace(cdo.model.rate_model(origin), cir=None)
        self.days = state.period_days[0, 1 + int(state.period[0]) :]
        self.block = max(_CELLS // len(cdo.pool.kinds), 64)
        self.prepayment, self.rounding = cdo.collateral.prepayment, 1000 * cdo.waterfall.rounding
        self.recovery = float(cdo.pool.kinds.recovery[0]) if np.ptp(cdo.pool.kinds.recovery) == 0 else None
        self.call_day = int(state.period_days[0, cdo.call.first]) if cdo.call and request.call else None
        self.notes = [f"No rating changes, and purchases are at the stated price. {self._rates.note}", cdo.conventions]
        self._known = None
        if not request.live and cdo.ratings.actions is not None:
            self._known = cdo.ratings.opening_on(state.opening, request.day)

    warnings: Sequence[str] = ()

    def opening(self) -> Opening:
        cdo, lane = self._cdo, self._first_lane(Scenarios(np.zeros((1, 1)), None, None))
        pool, par = cdo.pool, cdo.pool_measures.by_obligor(lane)[0]
        firsts = np.unique(pool.obligor, return_index=True)[1]
        owners = [bond.obligor for bond in cdo.terms.pool for _ in range(bond.count)]
        names = [owners[bond] or pool.names[bond] if bond < len(owners) else "a bought loan" for bond in firsts]
        largest = [one for one in np.argsort(-par, kind="stable")[:_LARGEST].tolist() if par[one] > self.rounding]
        value = cdo.collateral.par_value(lane)
        parts = value._replace(ccc_haircut=0 - value.ccc_haircut, discount_haircut=0 - value.discount_haircut)._asdict()
        parts |= {"principal_cash": lane.principal_cash}
        return Opening(
            balance=np.append(lane.balance[0, :-1], cdo.par[-1]),
            accrued=lane.accrued[0],
            mvoc=self._mvoc(lane)[0],
            tests=list(coverage(cdo.waterfall, lane)),
            numerator={name: float(amount[0]) for name, amount in parts.items()},
            measures={name: float(amount[0]) for name, amount in self._measures(lane).items()},
            obligors=[(names[one], pool.written[firsts[one]], par[one], par[one] / par.sum()) for one in largest],
        )

    def project(self, scenarios: Scenarios, detail: bool) -> Projection:
        cdo, lanes, first = self._cdo, scenarios.lanes, self._first_lane(scenarios)
        shape = (lanes, len(self.days), len(cdo.par))
        paid, principal, balance, mvoc = np.zeros(shape), np.zeros(shape), np.zeros(shape), np.full(shape, np.nan)
        loss, unpaid, ended = np.zeros(shape[::2]), np.zeros(shape[::2]), np.zeros(lanes, dtype=np.int64)
        received, repaid = (np.array(np.broadcast_to(so_far, shape[::2])) for so_far in (first.received, first.repaid))
        cdo.waterfall.watch = watcher = _Watcher(lanes, len(cdo.par), detail)
        pool: list[dict[str, Any]] = []
        for day, state, outcome in self._paths(scenarios, lanes):
            if day < self.days[0]:
                continue
            rows, date = state.lane, int(self.days.searchsorted(day))
            paid[rows, date], principal[rows, date] = state.received - received[rows], state.repaid - repaid[rows]
            received[rows], repaid[rows], balance[rows, date] = state.received, state.repaid, state.balance
            principal[rows, date, -1] = watcher.from_principal[rows]
            if outcome is not None:
                loss[rows], unpaid[rows], ended[rows] = cdo.payoff(state, outcome).loss, state.balance, day
            elif detail:
                mvoc[rows, date] = self._mvoc(state)
                pool.append({"scenario": rows, "date": day} | self._measures(state))
        cdo.waterfall.watch = None
        return Projection(
            paid - principal, principal, balance, mvoc, loss, unpaid, watcher.first_failure, ended, pool, watcher.steps
        )

    def discounting(self) -> tuple[Floats, Floats]:
        cdo, scenarios = self._cdo, Scenarios(np.zeros((1, 1)), None, None)
        lane, feed = self._first_lane(scenarios), self._feed(scenarios)
        left, first = 1 - lane.elapsed[0], int(lane.period[0])
        periods = [((lane.growth[0] - 1) * left, lane.accrual[0] * left)]
        for period, day in enumerate(self.days[:-1].tolist(), first + 1):
            lane.period = np.array([period])
            cdo.fix_rate(lane, feed.observe(cdo.curve, day, lane.lane))
            periods.append((lane.growth[0] - 1, lane.accrual[0]))
        floating, accruals = np.array(periods).T
        return floating, accruals

    def _call(self, state: CdoState) -> Call | None:
        request, terms, own = self._request, self._cdo.terms, self._cdo.call
        if request.call is None:
            if own is None and request.call_price is not None:
                raise InputError("--call-price goes with --call, or with a deal that has [strategy.call].")
            return own if own is None or request.call_price is None else replace(own, price=request.call_price)
        when, days = time_or_date(request.call), state.period_days[0]
        day = int(when.after(int(state.issue[0]))) if isinstance(when, Period) else to_day(when)
        # A payment date that moved off a weekend still stands for the day on which it was due.
        date, earliest = max(int(days.searchsorted(day - 3)), 1), first_date_from(terms, terms.non_call)
        earliest = max(earliest, int(state.period[0]) + 1)
        if day < request.day or not earliest <= date < terms.periods:
            raise InputError(
                f"--call {request.call}: the deal can be called from {iso(days[earliest])}, and before its maturity "
                f"on {iso(days[-1])}."
            )
        return Call(_CallAtOnce(), date, request.call_price)

    def _feed(self, scenarios: Scenarios) -> _ScenarioFeed:
        rates = RatePaths(self._rates, np.random.SeedSequence(0), 1)
        return _ScenarioFeed(scenarios, rates, self.days, self._cdo.pool.kinds.period_years, self._known)

    def _paths(self, scenarios: Scenarios, lanes: int) -> Any:
        request = self._request
        after = request.day if request.live else None
        return request.branch(self._cdo, request.state, after, self._feed(scenarios), lanes)

    def _first_lane(self, scenarios: Scenarios) -> CdoState:
        state = self._request.state if self._request.live else next(self._paths(scenarios, 1))[1]
        return cast(CdoState, state.copy())

    def _mvoc(self, state: CdoState) -> Floats:
        """Defaulted loans count at their recoveries."""
        waterfall, collateral = self._cdo.waterfall, self._cdo.collateral
        held = collateral.market_value(state) + collateral.recoveries_to_come(state) + state.cash
        lasts = [notes[-1] for notes in waterfall.ranks for _ in notes]
        owed = state.balance.cumsum(axis=1)[:, [*lasts, 0]] * (state.balance > self.rounding)
        return share_of(held[:, None], owed, 0.0, np.nan)

    def _measures(self, state: CdoState) -> dict[str, Floats]:
        return self._cdo.pool_measures(state) | {"defaulted_par": state.defaulted}
