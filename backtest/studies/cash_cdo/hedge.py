"""Hedge a cash CDO's tranches by selling bonds, for the least variance at a horizon."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from backtest.deals.deal import Deal
from backtest.history.inputs import Data
from backtest.montecarlo.study_date import StudyDate
from backtest.reports.blocks import Block, Chart, Line, Table, Text
from backtest.studies.cash_cdo.horizon import HorizonStudy
from backtest.studies.result import Result
from backtest.workers.runner import Runner
from instruments.capabilities.horizon import HedgeBasket
from marketdata.arrays import Floats
from marketdata.errors import InputError, option, place_among, unknown
from marketdata.estimates import jackknife_error
from marketdata.notices import Notice
from strategies.hedging import Weights, hedged_volatility, minimum_variance

MAX_HEDGE_BONDS = 250
MAX_BONDS_IN_ALL = 2000  # their covariance is kept for each section
LINKED = "linked"
_COUNTS = (1, 2, 3, 4, 5, 10, 15, 20, 25, 30, 40, 50)
_WEIGHTS: dict[str, Weights] = {"equal": "equal", "free": "free"}
_FIGURES = ("volatility", "ratio", "weight")
_PATHS_A_WEIGHT = 200  # with fewer paths for each free weight, the weights fit the noise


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
        largest = largest.dropna(subset="ratio")  # a riskless tranche has no ratio
        yield self._answer(largest)
        tranches = list(summary.dropna(subset="ratio").groupby("tranche", sort=False))
        if len(tranches) > 1:
            yield Table("The largest hedges", largest.drop(columns=["ratio", "ratio_se"]), keys=2)
        for place, (name, tranche_rows) in enumerate(tranches, 1):
            hedges = list(tranche_rows.groupby("hedge", sort=False))
            lines = [Line(str(label), rows["bonds"], rows["volatility"]) for label, rows in hedges]
            yield Chart(f"Hedged volatility of {name}", lines, x_label="hedge bonds", page_only=place < len(tranches))
            yield Table(f"{name}: hedged over unhedged volatility", _side_by_side(hedges, "ratio"))
            if len(tranches) == 1:
                yield Table(f"{name}: weight of each bond", _side_by_side(hedges, "weight"))
                positions = self.positions[(self.positions["tranche"] == name) & (self.positions["hedge"] == LINKED)]
                yield Table("The largest linked hedge", positions.drop(columns=["tranche", "hedge"]), most_rows=12)
        if len(tranches) > 1:
            yield Text("For one tranche's weights and positions, add --tranche NAME.")

    def _answer(self, largest: pd.DataFrame) -> Table:
        unhedged = self.summary[(self.summary["bonds"] == 0) & (self.summary["hedge"] == LINKED)]
        best = largest.sort_values("ratio", kind="stable").drop_duplicates("tranche")
        best = best[["tranche", "hedge", "bonds", "ratio", "ratio_se"]].astype({"bonds": str})
        best = best.rename(columns={"ratio": "share_left", "ratio_se": "share_left_se"})
        answer = unhedged[["tranche", "volatility", "volatility_se"]].merge(best, how="left")
        title = "Volatility unhedged, and with the best of the largest hedges"
        return Table(title, answer, ["share_left"], leading=True)


def hedge_tranches(
    deal: Deal,
    data: Data,
    when: StudyDate,
    tranche: str | None,
    bonds: Sequence[int] | None,
    weights: str,
    horizon: str,
    paths: int,
    seed: int,
    runner: Runner,
) -> Hedge:
    """Find the least volatility of each tranche, or of the one named, after selling each number of `bonds`."""
    counts = sorted(set(map(int, _COUNTS if bonds is None else bonds)))
    if not counts or counts[0] < 0 or not 1 <= counts[-1] <= MAX_HEDGE_BONDS:
        raise InputError(f"the number of hedge bonds must be from 1 to the limit of {MAX_HEDGE_BONDS}.")
    kind = _WEIGHTS.get(weights.strip().lower())
    if kind is None:
        raise unknown("kind of weights", weights, _WEIGHTS)
    study = HorizonStudy(deal, data, paths, seed, when, horizon, None, runner)
    names = study.tranches
    chosen = list(range(len(names))) if tranche is None else [place_among("tranche", tranche, names)]
    baskets, estimate_moments = study.valued.hedges(counts[-1])
    _check_size(baskets)
    whole, replicates = estimate_moments()
    covariances = [moments.covariance for moments in (whole, *replicates)]
    summary, positions = _tables(study, covariances, chosen, baskets, counts, kind)

    notes = [
        "Values are discounted to the start. A weight is the mean sale of each hedge bond, in units of the pool's "
        "holding of it (linked) or of the pool's average bond (unlinked).",
        "Linked bonds are taken largest first. Unlinked bonds copy their terms and factor loadings.",
    ]
    warnings = list(_warnings(counts[-1], len(baskets[0].par), kind, paths))
    about = study.about({"tranche": tranche, "bonds": counts, "weights": kind}, notes, warnings)
    return Hedge(about=about, summary=summary, positions=positions)


def _check_size(baskets: Sequence[HedgeBasket]) -> None:
    total = sum(len(basket.par) for basket in baskets)
    if total > MAX_BONDS_IN_ALL:
        raise InputError(
            f"{total:,} hedge bonds of all kinds are over the limit of {MAX_BONDS_IN_ALL:,}. Give fewer ",
            option("bonds"),
            ", or fewer strategy.hedge_ratings.",
        )


def _tables(
    study: HorizonStudy,
    covariances: Sequence[Floats],
    tranches: Sequence[int],
    baskets: Sequence[HedgeBasket],
    counts: Sequence[int],
    kind: Weights,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the summary and the positions. The first covariance is of all the paths; each other leaves a section out."""
    rows, positions = [], []
    first_weight = len(_FIGURES)
    for tranche, basket in product(tranches, baskets):
        name = study.tranches[tranche]
        sizes = {min(count, len(basket.par)) for count in counts}
        for count in sorted({0, *sizes}):
            figures, *replicates = (
                _hedged(covariance, tranche, basket, count, kind, study.valued.rounding) for covariance in covariances
            )
            errors = jackknife_error(replicates)
            rows.append((name, basket.label, count, *np.column_stack([figures, errors])[:first_weight].ravel()))
        # The loop ended on the largest hedge, which is the one whose positions are listed.
        sold = zip(basket.names, figures[first_weight:] * basket.par, errors[first_weight:] * basket.par, strict=True)
        positions += [(name, basket.label, *sale) for sale in sold]
    columns = [f"{figure}{suffix}" for figure in _FIGURES for suffix in ("", "_se")]
    return (
        pd.DataFrame(rows, columns=["tranche", "hedge", "bonds", *columns]),
        pd.DataFrame(positions, columns=["tranche", "hedge", "bond", "par_sold", "par_sold_se"]),
    )


def _warnings(most_bonds: int, linked_bonds: int, kind: Weights, paths: int) -> Iterator[Notice]:
    if most_bonds > linked_bonds:
        text = f"Linked hedges stop at {linked_bonds}, which is all the bonds in the pool."
        yield Notice("hedge_larger_than_pool", text, "bonds")
    if kind == "free" and paths < _PATHS_A_WEIGHT * most_bonds:
        text = "Free weights are fitted and judged on the same few paths, which flatters them. Use more."
        yield Notice("overfitted_hedge", text, "paths")


def _hedged(
    covariance: Floats, tranche: int, basket: HedgeBasket, count: int, kind: Weights, rounding: float
) -> Floats:
    """Give the volatility, its ratio to the unhedged one, the mean weight, and then each bond's weight."""
    columns, units = np.append(tranche, basket.columns[:count]), np.append(1.0, basket.par[:count])
    held = covariance[np.ix_(columns, columns)] * np.outer(units, units)
    if (unhedged := np.sqrt(held[0, 0])) < rounding:
        return np.array([0.0, np.nan, 0.0, *np.zeros(count)])
    sold = minimum_variance(held, kind) if count else np.zeros(0)
    volatility = hedged_volatility(held, sold)
    return np.array([volatility, volatility / unhedged, sold.sum() / max(count, 1), *sold])


def _side_by_side(hedges: list[tuple[str, pd.DataFrame]], figure: str) -> pd.DataFrame:
    columns = {
        f"{label[0].upper()}{label[1:]}{suffix}": rows.set_index("bonds")[figure + suffix]
        for label, rows in hedges
        for suffix in ("", "_se")
    }
    return pd.DataFrame(columns).sort_index().iloc[1:].reset_index()
