"""The mean-variance frontier of a cash CDO's tranches and of single bonds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from backtest.deals.deal import DealLike
from backtest.history.inputs import Data
from backtest.montecarlo.study_date import StudyDate
from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.reports.formats import heading
from backtest.studies.cash_cdo.horizon import PATHS, HorizonStudy
from backtest.studies.result import Result
from backtest.workers.runner import HERE, Runner
from instruments.capabilities.horizon import Assets, Moments
from marketdata.arrays import Floats
from marketdata.dates.days import DateLike
from marketdata.errors import InputError
from marketdata.estimates import leaving_one_out, section_error
from marketdata.models.commodities.reversion import square_root
from strategies.allocation import Frontier

MAX_ASSETS = 400
_POINTS = 21
_FIGURES = ["mean_return", "mean_return_se", "volatility", "volatility_se"]
_WORTHLESS = 1e-4  # of par
_PERCENT = ("mean_return", "volatility")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Allocation(Result):
    """Returns are over the horizon, on the model's prices at issue."""

    kind = "allocate"
    title = "Allocation"
    json_tables = ("summary", "assets", "frontier", "weights")

    summary: pd.DataFrame  # the equal-weighted portfolio, the two that beat it, and that of least variance
    assets: pd.DataFrame  # a row a tranche or bond; `price` is a fraction of par
    frontier: pd.DataFrame  # a row a point
    weights: pd.DataFrame  # a row a portfolio of the summary or the frontier, and an asset

    def _layout(self) -> Iterator[Block]:
        options, frontier, summary = self.about.arguments, self.frontier, self.summary
        yield Text(
            f"{options['paths']:,} paths over {options['horizon']}, seed {options['seed']}, "
            f"{'long only' if options['long_only'] else 'with short sales'}. Each ± is one standard error."
        )
        yield Table("Portfolios", summary.assign(portfolio=summary["portfolio"].map(heading)), _PERCENT, leading=True)
        tranche_names = [tranche["name"] for tranche in self.about.deals[0]["terms"]["tranches"]]
        tranches = self.assets["asset"].isin(tranche_names)
        marked = {"tranches": self.assets[tranches], "bonds": self.assets[~tranches], "equal weights": summary[:1]}
        lines = [Line("frontier", frontier["volatility"], frontier["mean_return"])]
        for label, rows in marked.items():
            if len(rows):
                lines.append(Line(label, rows["volatility"], rows["mean_return"], True))
        yield Chart("Mean return against volatility", lines, percent=True, x_label="volatility", x_percent=True)
        yield Table("Assets", self.assets, percent=_PERCENT)
        named = summary["portfolio"].tolist()
        weights = self.weights.pivot(index="asset", columns="portfolio", values="weight").loc[self.assets["asset"]]
        yield Table("Weights", weights[named].reset_index(), percent=named)
        yield Table("The frontier", frontier[::2], percent=_PERCENT)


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

    >>> backtest.allocate("cdo-bb-pool", paths=2000).frontier
    """
    study = HorizonStudy(deal, data, paths, seed, StudyDate(as_of, live, issue), horizon, None, runner)
    held = study.valued.assets()
    names, columns, par = held.names, held.columns, held.par
    prices = _checked_prices(held)

    def returns(moments: Moments, price: Floats) -> Frontier:
        scale = 1 / (price * study.valued.discount)
        covariance = moments.covariance[np.ix_(columns, columns)] * np.outer(scale, scale)
        return Frontier(moments.mean[columns] * scale - 1, covariance, long_only)

    whole, parts = held.moments()
    frontier = returns(whole, prices.mean(axis=0))
    others = zip(parts, leaving_one_out(list(prices)), strict=True)
    rivals = _as_other_seeds(frontier, [returns(part, np.mean(price, axis=0)) for part, price in others])

    named, points = _named(frontier), frontier.trace(_POINTS)
    numbers = [str(point + 1) for point in range(_POINTS)]
    figures = _figures(frontier, [*named.values(), *points])
    errors = np.std(list(runner.map(_optimised, [(rival,) for rival in rivals], "Optimising")), axis=0)
    found = pd.DataFrame(np.stack([figures, errors], axis=2).reshape(-1, len(_FIGURES)), columns=_FIGURES)

    def table(key: str, labels: Sequence[str], first: int) -> pd.DataFrame:
        return pd.DataFrame({key: labels}).join(found[first:].reset_index(drop=True))

    assets = table("asset", names, len(named) + _POINTS)
    assets = assets.assign(price=prices.mean(axis=0) / par, price_se=section_error(list(prices)) / par)
    weights = pd.DataFrame(
        {
            "portfolio": np.repeat([*named, *numbers], len(names)),
            "asset": list(names) * (len(named) + _POINTS),
            "weight": np.concatenate([*named.values(), *points]).round(9),
        }
    )
    notes = [
        "The bonds are unlinked. They have the terms and factor loadings of the pool's largest bond.",
        "The weights follow the noise in the means. Each error covers that, but not the flattery that it brings to "
        "the frontier.",
    ]
    return Allocation(
        about=study.about({"long_only": long_only}, notes),
        summary=table("portfolio", list(named), 0),
        assets=assets,
        frontier=table("portfolio", numbers, len(named)),
        weights=weights,
    )


def _checked_prices(assets: Assets) -> Floats:
    """Give each section's estimate of the prices, if the assets can make a portfolio."""
    names = assets.names
    if len(names) < 2 or len(set(names)) < len(names):
        raise InputError("strategy: an allocation needs two assets or more, and no tranche named like a bond.")
    if len(names) > MAX_ASSETS:
        raise InputError(f"strategy.allocation_bonds: {len(names):,} assets are over the limit of {MAX_ASSETS}.")
    prices = assets.prices()
    for name, lowest in zip(names, prices.min(axis=0) / assets.par, strict=True):
        if lowest < _WORTHLESS:
            raise InputError(f"'{name}' is next to worthless, so it has no return. Leave it out in [strategy].")
    return prices


def _figures(frontier: Frontier, portfolios: Sequence[Floats]) -> Floats:
    """Give the mean and the volatility of each portfolio, and then of each asset alone."""
    weights = np.vstack([portfolios, np.eye(len(frontier.means))])
    return np.column_stack([weights @ frontier.means, [frontier.volatility(portfolio) for portfolio in weights]])


def _optimised(frontier: Frontier) -> Floats:
    return _figures(frontier, [*_named(frontier).values(), *frontier.trace(_POINTS)])


def _as_other_seeds(whole: Frontier, replicates: Sequence[Frontier]) -> list[Frontier]:
    """Stretch each jackknife replicate's small move to the size of the move that another seed would give.

    Optimal weights jump from one asset to another. A small move either misses such a jump, or makes far too much of
    it once the jackknife scales it up. A covariance matrix is moved through its square root, so that it stays valid.
    """
    stretch = np.sqrt(len(replicates) - 1)
    means = np.array([replicate.means for replicate in replicates])
    roots = np.array([square_root(replicate.covariance) for replicate in replicates])
    moved_means = whole.means + stretch * (means - means.mean(axis=0))
    moved_roots = square_root(whole.covariance) + stretch * (roots - roots.mean(axis=0))
    return [
        replace(whole, means=mean, covariance=root @ root) for mean, root in zip(moved_means, moved_roots, strict=True)
    ]


def _named(frontier: Frontier) -> dict[str, Floats]:
    equal = np.full(len(frontier.means), 1 / len(frontier.means))
    return {
        "equal_weights": equal,
        "same_volatility": frontier.most_return(frontier.volatility(equal)),
        "same_return": frontier.efficient_at(float(equal @ frontier.means)),
        "least_variance": frontier.least_variance(),
    }
