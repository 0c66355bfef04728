"""Hedge a cash CDO's tranches by selling bonds, for the least variance at a horizon."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from backtest.analytics.estimates import jackknife_error
from backtest.deals.deal import DealLike
from backtest.horizon.bonds import Holdings, largest_first, performing_rating
from backtest.horizon.stages import PATHS, Stages
from backtest.inputs import Data
from backtest.results import Result
from backtest.runner import HERE, Runner
from backtest.starts import StartingPoint
from marketdata.arrays import Floats, Ints
from marketdata.dates.days import DateLike
from marketdata.errors import InputError, place_among, unknown
from strategies.hedging import Weights, hedged_volatility, minimum_variance

MAX_HEDGE_BONDS = 250
MAX_BONDS_IN_ALL = 2000  # their covariance is kept for each section
LINKED = "linked"
_COUNTS = (1, 2, 3, 4, 5, 10, 15, 20, 25, 30, 40, 50)
_WEIGHTS: dict[str, Weights] = {"equal": "equal", "free": "free"}
_FIGURES = ("volatility", "ratio", "weight")
_PATHS_A_WEIGHT = 200


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Hedge(Result):
    """Amounts are in the deal's currency. `ratio` is hedged over unhedged volatility."""

    kind = "hedge"
    json_tables = ("summary", "positions")

    summary: pd.DataFrame  # a row a tranche, kind of hedge and number of bonds
    positions: pd.DataFrame  # the par to sell of each bond, in each kind's largest hedge


RESULT = Hedge


@dataclass(frozen=True)
class _Basket:
    """Bonds in the order in which a hedge takes them up."""

    label: str
    names: Sequence[str]
    columns: Ints  # in the covariance
    par: Floats  # of one unit of each


def hedge(
    deal: DealLike,
    data: Data = None,
    *,
    tranche: str | None = None,
    bonds: Sequence[int] = _COUNTS,
    weights: str = "equal",
    horizon: str = "1y",
    paths: int = PATHS,
    seed: int = 0,
    as_of: DateLike | None = None,
    live: bool = False,
    issue: DateLike | None = None,
    runner: Runner = HERE,
) -> Hedge:
    """Find the least volatility of each tranche, or of one, less a sale of each number of `bonds`.

    Linked bonds are the pool's own, largest first. Unlinked ones have the ratings in `strategy.hedge_ratings`.
    `weights` is `equal`, for one weight on all the bonds, or `free`.
    """
    counts = sorted({int(count) for count in bonds})
    if not counts or counts[0] < 0 or not 1 <= counts[-1] <= MAX_HEDGE_BONDS:
        raise InputError(f"the number of hedge bonds must be from 1 to the limit of {MAX_HEDGE_BONDS}.")
    if (kind := _WEIGHTS.get(weights.strip().lower())) is None:
        raise unknown("kind of weights", weights, _WEIGHTS)
    stages = Stages(deal, data, paths, seed, StartingPoint(as_of, live, issue), horizon, None, runner)
    names = stages.cdo.tranches
    chosen = list(range(len(names))) if tranche is None else [place_among("tranche", tranche, names)]
    holdings, baskets = _baskets(stages, counts[-1])
    if (total := sum(len(basket.par) for basket in baskets)) > MAX_BONDS_IN_ALL:
        raise InputError(
            f"{total:,} hedge bonds of all kinds are over the limit of {MAX_BONDS_IN_ALL:,}. "
            "Give fewer --bonds, or fewer strategy.hedge_ratings."
        )
    whole, replicates = stages.moments(holdings)
    covariances = [one.covariance for one in (whole, *replicates)]
    rounding = 1000 * stages.cdo.waterfall.rounding

    rows, positions = [], []
    for one, basket in product(chosen, baskets):
        for count in sorted({0, *(min(count, len(basket.par)) for count in counts)}):
            found = [_hedged(covariance, one, basket, count, kind, rounding) for covariance in covariances]
            figures, errors = found[0], jackknife_error(found[1:])
            rows.append((names[one], basket.label, count, *np.column_stack([figures, errors])[:3].ravel()))
        sold = zip(basket.names, figures[3:] * basket.par, errors[3:] * basket.par, strict=True)
        positions += [(names[one], basket.label, *row) for row in sold]

    notes = [
        "Values are discounted to the start. A weight is the mean sale of each hedge bond, in units of the pool's "
        "holding of it (linked) or of the pool's average bond (unlinked).",
        "Linked bonds are taken largest first. Unlinked bonds copy their terms and factor loadings.",
    ]
    size = len(stages.cdo.pool.par)
    warnings = [f"Linked hedges stop at {size}, which is all the bonds in the pool."] * (counts[-1] > size)
    if kind == "free" and paths < _PATHS_A_WEIGHT * counts[-1]:
        warnings.append("Free weights are fitted and judged on the same few paths, which flatters them. Use more.")
    columns = [f"{figure}{suffix}" for figure in _FIGURES for suffix in ("", "_se")]
    return Hedge(
        about=stages.about({"tranche": tranche, "bonds": counts, "weights": kind}, notes, warnings),
        summary=pd.DataFrame(rows, columns=["tranche", "hedge", "bonds", *columns]),
        positions=pd.DataFrame(positions, columns=["tranche", "hedge", "bond", "par_sold", "par_sold_se"]),
    )


def _baskets(stages: Stages, most: int) -> tuple[Holdings, list[_Basket]]:
    """By default, unlinked bonds have the pool's commonest rating and its two neighbours."""
    pool, ratings = stages.cdo.pool, stages.cdo.model.ratings
    if (stated := stages.cdo.strategy.hedge_ratings) is None:
        usual = int(np.bincount(stages.start.state.opening[0], pool.par).argmax())
        grades = [grade for grade in (usual - 1, usual, usual + 1) if 0 <= grade < len(ratings)]
    else:
        grades = list(dict.fromkeys(performing_rating(text, ratings, "hedge_ratings") for text in stated))
    linked, first = largest_first(pool)[:most], len(stages.cdo.tranches) + 1
    baskets = [_Basket(LINKED, [pool.names[one] for one in linked], first + np.arange(len(linked)), pool.par[linked])]
    for grade in grades:
        names, columns = [f"{ratings[grade]}-{one + 1}" for one in range(most)], baskets[-1].columns[-1] + 1
        par = np.full(most, pool.par.mean())
        baskets.append(_Basket(f"unlinked {ratings[grade]}", names, columns + np.arange(most), par))
    like = np.resize(linked, most).tolist() * len(grades)
    return Holdings(linked.tolist(), like, np.repeat(grades, most).tolist()), baskets


def _hedged(covariance: Floats, tranche: int, basket: _Basket, count: int, kind: Weights, rounding: float) -> Floats:
    """Give the volatility, its ratio to the unhedged one, the mean weight, and then each bond's weight."""
    columns, units = np.append(tranche, basket.columns[:count]), np.append(1.0, basket.par[:count])
    own = covariance[np.ix_(columns, columns)] * np.outer(units, units)
    if (unhedged := np.sqrt(own[0, 0])) < rounding:
        return np.array([0.0, np.nan, 0.0, *np.zeros(count)])
    sold = minimum_variance(own, kind) if count else np.zeros(0)
    volatility = hedged_volatility(own, sold)
    return np.array([volatility, volatility / unhedged, sold.sum() / max(count, 1), *sold])
