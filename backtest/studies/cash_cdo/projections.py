"""The tables of projected cash flows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from instruments.capabilities.cashflows import Opening, Projection, Projector, Rows
from instruments.yields import annual_yield, discount_margin, value_at_margin
from marketdata.arrays import Array, Floats, Ints
from marketdata.dates.days import DAYS_A_YEAR, NEVER, Day, as_dates
from marketdata.sections import BASIS_POINT


class Summariser:
    """Prices are clean, and are shares of today's balance. The equity's is a share of its par."""

    def __init__(
        self, projector: Projector, opening: Opening, day: Day, prices: Floats, margins: Floats, names: Sequence[str]
    ) -> None:
        """A tranche has a margin or a price, and NaN for the other."""
        self._projector = projector
        self._opening = opening
        self._names = names
        self._prices, self._margins = prices, margins
        self._years = (projector.days - day) / DAYS_A_YEAR
        self._discounting = projector.discounting()

    def __call__(self, projection: Projection) -> pd.DataFrame:
        """Give a row a scenario and tranche. A note's life weighs its principal, and the equity's all its cash."""
        opening, days, least = self._opening, self._projector.days, self._projector.rounding
        interest, principal = projection.interest.swapaxes(1, 2), projection.principal.swapaxes(1, 2)
        flows = interest + principal
        equity = np.arange(len(self._names)) == len(self._names) - 1
        held = np.where(opening.balance > least, opening.balance, np.nan)
        cost = self._prices * held + opening.accrued
        if not np.isnan(self._margins).all():
            cost = np.where(np.isnan(cost), value_at_margin(flows, *self._discounting, self._margins), cost)
        cost = np.broadcast_to(cost, projection.loss.shape)
        margin = np.where(equity, np.nan, discount_margin(flows, *self._discounting, cost))
        weights = np.where(equity[:, None], flows, principal)
        weight = weights.sum(axis=2)
        paying = principal > least
        columns = {
            "balance": opening.balance,
            "wal": weights @ self._years / np.where(weight > least, weight, np.nan),
            "first_principal": _dates(np.where(paying, days, NEVER).min(axis=2)),
            "last_principal": _dates(np.where(paying, days, -NEVER).max(axis=2)),
            "interest": interest.sum(axis=2),
            "principal": principal.sum(axis=2),
            "cash": flows.sum(axis=2),
            "unpaid": np.where(projection.unpaid > least, projection.unpaid, 0.0),
            "loss": projection.loss,
            "price": (cost - opening.accrued) / held,
            "irr": annual_yield(flows, self._years, np.nan_to_num(cost)),
            "discount_margin_bp": margin / BASIS_POINT,
            "mvoc": opening.mvoc,
            "first_oc_failure": _dates(projection.first_failure),
            "end": _dates(projection.ended[:, None]),
        }
        return _frame({"tranche": np.array(self._names), **columns}, projection.loss.shape)

    def flows(self, projection: Projection) -> pd.DataFrame:
        """Give a row a scenario, date and tranche, up to each scenario's end."""
        days = self._projector.days[:, None]
        scenarios = np.arange(1, len(projection.loss) + 1)[:, None, None]
        keys = {"scenario": scenarios, "date": _dates(days), "tranche": np.array(self._names)}
        amounts = {name: getattr(projection, name) for name in ("interest", "principal", "balance", "mvoc")}
        table = _frame(keys | amounts | {"live": days <= projection.ended[:, None, None]}, projection.interest.shape)
        return table[table.pop("live")].reset_index(drop=True)


def listed(rows: Rows) -> pd.DataFrame:
    """Lay out rows that each stand for several scenarios, by scenario and then in their own order."""
    if not rows:
        return pd.DataFrame()
    columns = {
        name: np.concatenate([np.broadcast_to(row[name], len(row["scenario"])) for row in rows]) for name in rows[0]
    }
    table = pd.DataFrame(columns | {"scenario": columns["scenario"] + 1, "date": _dates(columns["date"])})
    return table.sort_values("scenario", kind="stable", ignore_index=True)


def opening_tables(opening: Opening) -> dict[str, pd.DataFrame]:
    tests = pd.DataFrame(opening.tests, columns=["tranche", "test", "numerator", "denominator", "level"])
    tests = tests.astype(dict.fromkeys(("numerator", "denominator", "level"), float))
    tests.insert(4, "ratio", tests["numerator"] / tests["denominator"])
    parts = {**opening.numerator, "total": sum(opening.numerator.values())}
    return {
        "tests": tests.assign(passes=tests["ratio"] >= tests["level"] * (1 - 1e-12)),
        "collateral": pd.DataFrame({"part": list(parts), "amount": list(parts.values())}),
        "obligors": pd.DataFrame(opening.obligors, columns=["obligor", "rating", "par", "share"]),
    }


def _dates(days: Ints) -> Array:
    return np.where(np.abs(days) == NEVER, np.datetime64("NaT", "s"), as_dates(days).astype("datetime64[s]"))


def _frame(columns: Mapping[str, Any], shape: tuple[int, ...]) -> pd.DataFrame:
    return pd.DataFrame({name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()})
