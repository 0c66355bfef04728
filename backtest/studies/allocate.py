"""The mean-variance frontier of a cash CDO's tranches and of single bonds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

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
from strategies.allocation import Frontier

_POINTS = 21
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

    whole, parts = stages.outcomes(holdings)
    frontier = returns(whole.moments, prices.mean(axis=0))
    sections = [returns(part.moments, price) for part, price in zip(parts, prices, strict=True)]

    def table(key: str, labels: Sequence[str], portfolios: Floats) -> pd.DataFrame:
        def figures(one: Frontier) -> Floats:
            return np.array([portfolios @ one.means, [one.volatility(weights) for weights in portfolios]])

        (mean, volatility), errors = figures(frontier), standard_error([figures(one) for one in sections])
        found = {"mean_return": mean, "mean_return_se": errors[0], "volatility": volatility, "volatility_se": errors[1]}
        return pd.DataFrame({key: labels} | found)

    named, points = _named(frontier), frontier.trace(_POINTS)
    numbers = [str(point + 1) for point in range(_POINTS)]
    assets = table("asset", names, np.eye(len(names)))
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
        "Each error is that of the portfolio as weighted. The weights themselves follow the noise in the means, "
        "which flatters the frontier.",
    ]
    return Allocation(
        about=stages.about({"long_only": long_only}, notes),
        summary=table("portfolio", list(named), np.array(list(named.values()))),
        assets=assets,
        frontier=table("portfolio", numbers, points),
        weights=weights,
    )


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
