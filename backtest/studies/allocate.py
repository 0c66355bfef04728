"""The mean-variance frontier of a cash CDO's tranches and of single bonds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from backtest.analytics.estimates import leaving_one_out
from backtest.deals.deal import DealLike
from backtest.horizon.bonds import Holdings, largest_first, performing_rating
from backtest.horizon.stages import PATHS, Moments, Stages, standard_error
from backtest.inputs import Data
from backtest.results import Result
from backtest.runner import HERE, Runner
from backtest.starts import StartingPoint
from marketdata.arrays import Floats
from marketdata.dates.days import DateLike
from marketdata.errors import InputError, place_among
from marketdata.models.commodities.reversion import square_root
from strategies.allocation import Frontier

MAX_ASSETS = 400
_POINTS = 21
_FIGURES = ["mean_return", "mean_return_se", "volatility", "volatility_se"]
_WORTHLESS = 1e-4  # of par


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Allocation(Result):
    """Returns are over the horizon, on the model's prices at issue."""

    kind = "allocate"
    json_tables = ("summary", "assets", "frontier", "weights")

    summary: pd.DataFrame  # the equal-weighted portfolio, the two that beat it, and that of least variance
    assets: pd.DataFrame  # a row a tranche or bond; `price` is a fraction of par
    frontier: pd.DataFrame  # a row a point
    weights: pd.DataFrame  # a row a portfolio of the summary or the frontier, and an asset


RESULT = Allocation


def allocate(
    deal: DealLike,
    data: Data = None,
    *,
    long_only: bool = True,
    horizon: str = "1y",
    paths: int = PATHS,
    seed: int = 0,
    as_of: DateLike | None = None,
    live: bool = False,
    issue: DateLike | None = None,
    runner: Runner = HERE,
) -> Allocation:
    """Trace the frontier of `strategy.allocation_tranches` and `strategy.allocation_bonds`.

    By default those are all tranches but the most senior, and one unlinked bond of each rating.
    """
    stages = Stages(deal, data, paths, seed, StartingPoint(as_of, live, issue), horizon, None, runner)
    cdo, tranches, (bond_names, holdings) = stages.cdo, _tranches(stages), _bonds(stages)
    names = [*(cdo.tranches[one] for one in tranches), *bond_names]
    if len(set(names)) < max(len(names), 2):
        raise InputError("strategy: an allocation needs two assets or more, and no tranche named like a bond.")
    if len(names) > MAX_ASSETS:
        raise InputError(f"strategy.allocation_bonds: {len(names):,} assets are over the limit of {MAX_ASSETS}.")
    columns = [*tranches, *range(len(cdo.tranches) + 1, len(cdo.tranches) + 1 + len(bond_names))]
    par = np.append(cdo.par[tranches], np.ones(len(bond_names)))
    bond_prices = stages.valuation.unit_prices(stages.issued.state, stages.issued.curve)
    bond_prices = bond_prices[cdo.pool.kind[holdings.modelled_on], holdings.ratings]
    prices = np.array([np.append(own[tranches], bond_prices) for own in stages.prices()])
    for name, lowest in zip(names, prices.min(axis=0) / par, strict=True):
        if lowest < _WORTHLESS:
            raise InputError(f"'{name}' is next to worthless, so it has no return. Leave it out in [strategy].")

    def returns(moments: Moments, price: Floats) -> Frontier:
        scale = 1 / (price * stages.discount)
        covariance = moments.covariance[np.ix_(columns, columns)] * np.outer(scale, scale)
        return Frontier(moments.mean[columns] * scale - 1, covariance, long_only)

    whole, parts = stages.moments(holdings)
    frontier = returns(whole, prices.mean(axis=0))
    others = zip(parts, leaving_one_out(list(prices)), strict=True)
    rivals = _as_other_seeds(frontier, [returns(part, np.mean(price, axis=0)) for part, price in others])

    named, points = _named(frontier), frontier.trace(_POINTS)
    numbers = [str(point + 1) for point in range(_POINTS)]
    figures = _figures(frontier, [*named.values(), *points])
    errors = np.std(list(runner.map(_optimised, [(one,) for one in rivals], "Optimising")), axis=0)
    found = pd.DataFrame(np.stack([figures, errors], axis=2).reshape(-1, len(_FIGURES)), columns=_FIGURES)

    def table(key: str, labels: Sequence[str], first: int) -> pd.DataFrame:
        return pd.DataFrame({key: labels}).join(found[first:].reset_index(drop=True))

    assets = table("asset", names, len(named) + _POINTS)
    assets = assets.assign(price=prices.mean(axis=0) / par, price_se=standard_error(list(prices)) / par)
    weights = pd.DataFrame(
        {
            "portfolio": np.repeat([*named, *numbers], len(names)),
            "asset": names * (len(named) + _POINTS),
            "weight": np.concatenate([*named.values(), *points]).round(9),
        }
    )
    notes = [
        "The bonds are unlinked. They have the terms and factor loadings of the pool's largest bond.",
        "The weights follow the noise in the means. Each error covers that, but not the flattery that it brings to "
        "the frontier.",
    ]
    return Allocation(
        about=stages.about({"long_only": long_only}, notes),
        summary=table("portfolio", list(named), 0),
        assets=assets,
        frontier=table("portfolio", numbers, len(named)),
        weights=weights,
    )


def _figures(frontier: Frontier, portfolios: Sequence[Floats]) -> Floats:
    """Give the mean and the volatility of each portfolio, and then of each asset alone."""
    weights = np.vstack([portfolios, np.eye(len(frontier.means))])
    return np.column_stack([weights @ frontier.means, [frontier.volatility(one) for one in weights]])


def _optimised(frontier: Frontier) -> Floats:
    return _figures(frontier, [*_named(frontier).values(), *frontier.trace(_POINTS)])


def _as_other_seeds(whole: Frontier, replicates: Sequence[Frontier]) -> list[Frontier]:
    """Stretch the jackknife's small moves to the size of a change of seed.

    Weights jump from one asset to another, which a small move either misses or makes far too much of. A covariance
    moves by its root, so that it stays one.
    """
    means, stretch = np.array([one.means for one in replicates]), np.sqrt(len(replicates) - 1)
    roots = np.array([square_root(one.covariance) for one in replicates])
    moves = zip(stretch * (means - means.mean(axis=0)), stretch * (roots - roots.mean(axis=0)), strict=True)
    root = square_root(whole.covariance)
    return [replace(whole, means=whole.means + mean, covariance=(root + by) @ (root + by)) for mean, by in moves]


def _named(frontier: Frontier) -> dict[str, Floats]:
    equal = np.full(len(frontier.means), 1 / len(frontier.means))
    return {
        "equal_weights": equal,
        "same_volatility": frontier.most_return(frontier.volatility(equal)),
        "same_return": frontier.efficient_at(float(equal @ frontier.means)),
        "least_variance": frontier.least_variance(),
    }


def _tranches(stages: Stages) -> list[int]:
    names, stated = stages.cdo.tranches, stages.cdo.strategy.allocation_tranches
    if stated is None:
        return list(range(len(names) > 1, len(names)))
    try:
        return sorted({place_among("tranche", name, names) for name in stated})
    except InputError as error:
        raise InputError(f"strategy.allocation_tranches: {error}") from None


def _bonds(stages: Stages) -> tuple[list[str], Holdings]:
    ratings, stated = stages.cdo.model.ratings, stages.cdo.strategy.allocation_bonds
    counts = np.zeros(len(ratings), dtype=np.int64)
    for text, count in (dict.fromkeys(ratings, 1) if stated is None else stated).items():
        counts[performing_rating(text, ratings, "allocation_bonds")] += count
    names = [
        f"{name} bond" + f" {n + 1}" * (c > 1)
        for name, c in zip(ratings, counts.tolist(), strict=True)
        for n in range(c)
    ]
    largest = int(largest_first(stages.cdo.pool)[0])
    return names, Holdings([], [largest] * len(names), np.repeat(np.arange(len(ratings)), counts).tolist())
