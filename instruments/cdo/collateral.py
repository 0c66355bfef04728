"""The pool in a live deal: its defaults, its cash, its value in the coverage tests, and its price."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from instruments.cdo.kinds import share_of, total
from instruments.cdo.pool import Pool, SparsePar
from instruments.cdo.state import CdoState
from marketdata.arrays import Floats, Ints
from marketdata.feeds.loans import Conditions

_LOWEST_PRICE = 0.05


class Collections(NamedTuple):
    """One payment date's cash, named as the ledger books it."""

    pool_interest: Floats
    pool_principal: Floats
    prepayments: Floats
    recoveries: Floats
    deposit_interest: Floats  # on principal that came before the payment date


class ParValue(NamedTuple):
    """The pool's part in the numerator of an over-collateralisation test."""

    performing_par: Floats
    recoveries_to_come: Floats
    ccc_haircut: Floats
    discount_haircut: Floats

    @property
    def net(self) -> Floats:
        return self.performing_par + self.recoveries_to_come - self.ccc_haircut - self.discount_haircut


@dataclass(frozen=True, eq=False)
class Collateral:
    pool: Pool
    prepayment: float  # a year
    ccc_limit: float | None
    discount_below: float
    opening: float  # the share of the first period that had passed when the deal opened
    interest_in_hand: float | None  # what the pool had paid for that share, if the report says
    rounding: float
    ccc_share: float | None = None  # a scenario's, in place of the pool's own ratings
    ccc_price: float | None = None

    def lose(self, deal: CdoState, lost: Floats | SparsePar, conditions: Conditions) -> tuple[Floats, Floats]:
        """Move defaulted par, shape (lanes, kinds), to the recoveries. Give its total, and theirs."""
        at_once, levels, level = self.pool.kinds.settle_on_default, *self._recoveries
        rates = conditions.recoveries(levels)
        worth = self._prices(deal) if conditions.of_market_value else np.ones((1, len(level)))
        if isinstance(lost, SparsePar):
            rates = rates[lost.lane if len(rates) > 1 else 0, level.take(lost.kind)]
            rates = rates * worth[lost.lane if len(worth) > 1 else 0, lost.kind]
            deal.performing, par, recovered = lost.added_to(deal.performing, -1.0), lost.by_lane(), lost.by_lane(rates)
            deal.impaired = deal.impaired if at_once else lost.added_to(deal.impaired, rates)
        else:
            deal.performing, par = deal.performing - lost, total(lost)
            lost = lost * worth if conditions.of_market_value else lost
            recovered = total(lost @ (level[:, None] == np.arange(len(levels))), rates)
            deal.impaired = deal.impaired if at_once else deal.impaired + lost * rates[:, level]
        if at_once:
            dates = deal.recovering.shape[1]
            deal.recovering = deal.recovering + recovered[:, None] * (np.arange(dates) == dates - 1)
        return par, recovered

    def default_at(self, deal: CdoState, rate: Floats, years: Floats) -> Floats:
        """Take an annual rate's share of every bond. One that matures within the period is at risk only until then."""
        kinds = self.pool.kinds
        before = deal.elapsed - years / kinds.period_years
        until = np.minimum(kinds.periods - 1 + kinds.stub - deal.period[:, None], deal.elapsed[:, None])
        at_risk = share_of(np.maximum(until - before[:, None], 0.0), (deal.elapsed - before)[:, None])
        share = (1 - (1 - rate) ** years)[:, None] * at_risk
        deal.unit = deal.unit * (1 - share)
        return deal.performing * share

    def interest(self, deal: CdoState) -> Floats:
        """Give the interest of the period under way on today's pool, with any that was in hand at the opening."""
        coupon = self._flows(deal)[0]
        return total(self._paying(deal), coupon) + (deal.period == 0) * (self.interest_in_hand or 0.0)

    def collect(self, deal: CdoState, conditions: Conditions) -> Collections:
        """End the period under way. Prepayments are a share of its opening par, and come from those that survive."""
        coupon, last, deposit = self._flows(deal)
        paying, nothing = self._paying(deal), np.zeros(1)
        interest, early = total(paying, coupon), total(paying, deposit) if deposit.any() else nothing
        matured, recoveries, prepaid = nothing, deal.recovering[:, 0], nothing
        deal.recovering = np.concatenate([deal.recovering[:, 1:], np.zeros((len(deal.recovering), 1))], axis=1)
        rate = np.array([self.prepayment]) if conditions.prepayment is None else conditions.prepayment
        left: list[Floats] = []  # the factors on what still performs
        if last.any():
            matured, left = total(deal.performing, last), [1 - last]
            if not self.pool.kinds.settle_on_default:
                recoveries, deal.impaired = total(deal.impaired, last), deal.impaired * (1 - last)
        if rate.any():
            years, surviving = (
                self.pool.kinds.period_years * (1 - self.opening * (deal.period == 0)),
                total(deal.performing),
            )
            share = np.minimum(share_of((1 - (1 - rate) ** years) * deal.fee_base, surviving, self.rounding), 1.0)
            prepaid, left = share * np.maximum(surviving - matured, 0.0), [*left, (1 - share)[:, None]]
        if left:
            factor = reduce(np.multiply, left)
            deal.performing, deal.unit = deal.performing * factor, deal.unit * factor
        return Collections(interest, matured, prepaid, recoveries, early)

    def buy(self, deal: CdoState, par: Floats, price: Floats, spread: Floats) -> None:
        bought = self.pool.kinds.bought_on == deal.period[:, None]
        added = par[:, None] * bought
        deal.performing, deal.unit = deal.performing + added, deal.unit + added
        deal.rate = np.where(bought, spread[:, None], deal.rate)
        deal.cost = np.where(bought, price[:, None], deal.cost)

    def clear(self, deal: CdoState) -> None:
        deal.performing = deal.unit = deal.impaired = np.zeros((1, len(self.pool.kinds)))
        deal.recovering = np.zeros((1, deal.recovering.shape[1]))

    def recoveries_to_come(self, deal: CdoState) -> Floats:
        return total(deal.recovering if self.pool.kinds.settle_on_default else deal.impaired)

    def ccc_par(self, deal: CdoState) -> Floats:
        if self.ccc_share is not None:
            return deal.performing * self.ccc_share
        return self.pool.ccc_par(deal.standing, deal.unit)

    def par_value(self, deal: CdoState) -> ParValue:
        """A loan that is both a discount loan and in the CCC excess counts at the lower of its two values."""
        performing, ccc, discount = total(deal.performing), np.zeros(1), np.zeros(1)
        carried = np.where(deal.cost < self.discount_below, deal.cost, 1.0)
        if (carried < 1).any():
            discount = total(deal.performing, 1 - carried)
        if self.ccc_limit is not None:
            weak = self.ccc_par(deal)
            if (excess := total(weak) - self.ccc_limit * performing).max() > self.rounding:
                # The excess is filled from the lowest price up.
                held = weak @ self._by_ccc_price
                cut = np.maximum(carried - self._ccc_prices(deal), 0.0)
                cuts = weak @ (cut.T * self._by_ccc_price) if len(cut) == 1 else weak * cut @ self._by_ccc_price
                taken = np.minimum(np.maximum(excess[:, None] - held.cumsum(axis=1) + held, 0.0), held)
                ccc = total(cuts, share_of(taken, held))
        return ParValue(performing, self.recoveries_to_come(deal), ccc, discount)

    def market_value(self, deal: CdoState) -> Floats:
        """Of the performing loans."""
        prices = self._prices(deal)
        return total(deal.performing, prices) - total(self.ccc_par(deal), prices - self._ccc_prices(deal))

    def price_at_market(self, deal: CdoState, spread: Floats, periods: Floats | Ints) -> Floats:
        """Discount loans at the market's spread, as they prepay. A borrower can repay at par, so that is the most."""
        years, market = self.pool.kinds.period_years, deal.market_spread[:, None]
        growth = 1 + (deal.growth[:, None] - 1) * years / deal.accrual[:, None] + market * years
        decay = 1 - (1 - self.prepayment) ** years / growth
        decay = np.where(np.abs(decay) < 1e-9, 1e-9, decay)
        annuity = years / growth * (1 - (1 - decay) ** np.maximum(periods, 0)) / decay
        return np.clip(1 - (market - spread) * annuity, _LOWEST_PRICE, 1.0)

    def spreads(self, deal: CdoState) -> Floats:
        """A fixed coupon counts for what it pays over the floating rate."""
        return deal.rate - ~self.pool.kinds.floating * ((deal.growth - 1) / deal.accrual)[:, None]

    def _prices(self, deal: CdoState) -> Floats:
        kinds = self.pool.kinds
        if np.isnan(deal.market_spread[0]):
            return kinds.price[None]
        left = kinds.periods - 1 + kinds.stub - (deal.period + deal.elapsed)[:, None]
        return self.price_at_market(deal, self.spreads(deal), left)

    def _ccc_prices(self, deal: CdoState) -> Floats:
        if self.ccc_price is not None:
            return np.full((1, len(self.pool.kinds)), self.ccc_price)
        return np.minimum(self.pool.kinds.ccc_price, self._prices(deal))

    @cached_property
    def _recoveries(self) -> tuple[Floats, Ints]:
        """The distinct rates, and each kind's place among them."""
        return np.unique(self.pool.kinds.recovery, return_inverse=True)

    @cached_property
    def _by_ccc_price(self) -> Floats:
        """Shape (kinds, prices), with the lowest price first."""
        prices = self.pool.kinds.ccc_price
        return (prices[:, None] == np.unique(prices)) * 1.0

    def _paying(self, deal: CdoState) -> Floats:
        return deal.performing if self.pool.kinds.settle_on_default else deal.performing + deal.impaired

    def _flows(self, deal: CdoState) -> tuple[Floats, Floats, Floats]:
        skipped = (deal.period == 0) * (0.0 if self.interest_in_hand is None else self.opening)
        return self.pool.kinds.flows(deal.period + 1, deal.growth, deal.accrual, deal.rate, skipped)
