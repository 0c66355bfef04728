"""Hedge a cash CDO's tranches by selling bonds, for the least variance at a horizon."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from backtest.deals.deal import DealLike, load_deal
from backtest.history.inputs import Data
from backtest.montecarlo.study_date import StudyDate
from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.studies.cash_cdo.horizon import PATHS, HorizonStudy
from backtest.studies.index_tranches.hedge import IndexHedges, hedge_index
from backtest.studies.products import refuse_options
from backtest.studies.result import Result
from backtest.workers.runner import HERE, Runner
from instruments.capabilities.horizon import HedgeBasket
from instruments.capabilities.sensitivities import SensitiveToIndex
from marketdata.arrays import Floats
from marketdata.dates.days import DateLike
from marketdata.errors import InputError, place_among, unknown
from marketdata.estimates import jackknife_error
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
    title = "Hedges"
    json_tables = ("summary", "positions")

    summary: pd.DataFrame  # a row a tranche, kind of hedge and number of bonds
    positions: pd.DataFrame  # the par to sell of each bond, in each kind's largest hedge

    def _layout(self) -> Iterator[Block]:
        options, summary = self.about.arguments, self.summary
        yield Text(
            f"{options['paths']:,} paths over {options['horizon']}, seed {options['seed']}, with {options['weights']} "
            "weights. Amounts are in the deal's currency. Each ± is one standard error."
        )
        largest = summary[summary["bonds"] == summary.groupby("hedge")["bonds"].transform("max")]
        unhedged = summary[(summary["bonds"] == 0) & (summary["hedge"] == LINKED)]
        best = largest.dropna(subset="ratio").sort_values("ratio", kind="stable").drop_duplicates("tranche")
        best = best[["tranche", "hedge", "bonds", "ratio", "ratio_se"]].rename(
            columns=lambda name: name.replace("ratio", "share_left")
        )
        answer = unhedged[["tranche", "volatility", "volatility_se"]].merge(best.astype({"bonds": str}), how="left")
        yield Table(
            "Volatility unhedged, and with the best of the largest hedges", answer, ["share_left"], leading=True
        )
        tranches = list(summary.dropna(subset="ratio").groupby("tranche", sort=False))
        if len(tranches) > 1:
            yield Table(
                "The largest hedges", largest.dropna(subset="ratio").drop(columns=["ratio", "ratio_se"]), keys=2
            )
        for place, (name, own) in enumerate(tranches, 1):
            hedges = list(own.groupby("hedge", sort=False))
            lines = [Line(str(label), rows["bonds"], rows["volatility"]) for label, rows in hedges]
            yield Chart(f"Hedged volatility of {name}", lines, x_label="hedge bonds", page_only=place < len(tranches))
            yield Table(f"{name}: hedged over unhedged volatility", _side_by_side(hedges, "ratio"))
            if len(tranches) == 1:
                yield Table(f"{name}: weight of each bond", _side_by_side(hedges, "weight"))
                positions = self.positions[(self.positions["tranche"] == name) & (self.positions["hedge"] == LINKED)]
                yield Table("The largest linked hedge", positions.drop(columns=["tranche", "hedge"]), most_rows=12)
        if len(tranches) > 1:
            yield Text("For one tranche's weights and positions, add --tranche NAME.")


def hedge(
    deal: DealLike,
    data: Data = None,
    *,
    tranche: str | None = None,
    bonds: Sequence[int] | None = None,
    weights: str = "equal",
    horizon: str = "1y",
    paths: int = PATHS,
    seed: int = 0,
    as_of: DateLike | None = None,
    live: bool = False,
    issue: DateLike | None = None,
    runner: Runner = HERE,
) -> Hedge | IndexHedges:
    """Find the least volatility of each tranche, or of one, less a sale of each number of `bonds`.

    Linked bonds are the pool's own, largest first. Unlinked ones have the ratings in `strategy.hedge_ratings`.
    `weights` is `equal`, for one weight on all the bonds, or `free`. Index tranches are hedged with their index, or
    with its names, and take only `tranche` and the dates.

    >>> backtest.hedge("cdo-bb-pool", bonds=[5, 10], paths=2000).summary
    """
    if isinstance((deal := load_deal(deal)).instrument, SensitiveToIndex):
        given = {"weights": (weights, "equal"), "horizon": (horizon, "1y"), "paths": (paths, PATHS), "seed": (seed, 0)}
        refuse_options(bonds=bonds, **{name: value for name, (value, usual) in given.items() if value != usual})
        return hedge_index(deal, data, StudyDate(as_of, live, issue), tranche)
    counts = sorted({int(count) for count in (_COUNTS if bonds is None else bonds)})
    if not counts or counts[0] < 0 or not 1 <= counts[-1] <= MAX_HEDGE_BONDS:
        raise InputError(f"the number of hedge bonds must be from 1 to the limit of {MAX_HEDGE_BONDS}.")
    if (kind := _WEIGHTS.get(weights.strip().lower())) is None:
        raise unknown("kind of weights", weights, _WEIGHTS)
    study = HorizonStudy(deal, data, paths, seed, StudyDate(as_of, live, issue), horizon, None, runner)
    names = study.tranches
    chosen = list(range(len(names))) if tranche is None else [place_among("tranche", tranche, names)]
    baskets, moments = study.valued.hedges(counts[-1])
    if (total := sum(len(basket.par) for basket in baskets)) > MAX_BONDS_IN_ALL:
        raise InputError(
            f"{total:,} hedge bonds of all kinds are over the limit of {MAX_BONDS_IN_ALL:,}. "
            "Give fewer --bonds, or fewer strategy.hedge_ratings."
        )
    whole, replicates = moments()
    covariances = [one.covariance for one in (whole, *replicates)]
    rounding = study.valued.rounding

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
    size = len(baskets[0].par)
    warnings = [f"Linked hedges stop at {size}, which is all the bonds in the pool."] * (counts[-1] > size)
    if kind == "free" and paths < _PATHS_A_WEIGHT * counts[-1]:
        warnings.append("Free weights are fitted and judged on the same few paths, which flatters them. Use more.")
    columns = [f"{figure}{suffix}" for figure in _FIGURES for suffix in ("", "_se")]
    return Hedge(
        about=study.about({"tranche": tranche, "bonds": counts, "weights": kind}, notes, warnings),
        summary=pd.DataFrame(rows, columns=["tranche", "hedge", "bonds", *columns]),
        positions=pd.DataFrame(positions, columns=["tranche", "hedge", "bond", "par_sold", "par_sold_se"]),
    )


def _hedged(
    covariance: Floats, tranche: int, basket: HedgeBasket, count: int, kind: Weights, rounding: float
) -> Floats:
    """Give the volatility, its ratio to the unhedged one, the mean weight, and then each bond's weight."""
    columns, units = np.append(tranche, basket.columns[:count]), np.append(1.0, basket.par[:count])
    own = covariance[np.ix_(columns, columns)] * np.outer(units, units)
    if (unhedged := np.sqrt(own[0, 0])) < rounding:
        return np.array([0.0, np.nan, 0.0, *np.zeros(count)])
    sold = minimum_variance(own, kind) if count else np.zeros(0)
    volatility = hedged_volatility(own, sold)
    return np.array([volatility, volatility / unhedged, sold.sum() / max(count, 1), *sold])


def _side_by_side(hedges: list[tuple[str, pd.DataFrame]], figure: str) -> pd.DataFrame:
    columns = {
        f"{label[0].upper()}{label[1:]}{suffix}": rows.set_index("bonds")[figure + suffix]
        for label, rows in hedges
        for suffix in ("", "_se")
    }
    return pd.DataFrame(columns).sort_index().iloc[1:].reset_index()
