"""How a report says what its ratings are."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from backtest.reports.blocks import Block, Figure, Table, Text
from backtest.reports.formats import figure_text, percent

_SCALES = {"dbrs": "DBRS's 2007", "moodys": "Moody's idealised", "sp": "S&P's", "fitch": "Fitch's"}
_RATE_KEYS = ("coupon", "coupon_bp", "spread_bp")
MEASURES = {"pd": "PD", "expected_loss": "expected loss"}
RISK_COLUMNS = ("rating", "rating_limit", "pd", "pd_se", "pd_upper", "expected_loss", "expected_loss_se")


def scale_name(rating: Mapping[str, Any], live: bool) -> str:
    """Name the scale of a deal's [rating] table."""
    scale = rating.get("surveillance_scale", rating["scale"]) if live else rating["scale"]
    if isinstance(scale, Mapping):
        return f"the '{scale['name']}'"
    agency, _, year = scale.partition("-")
    return f"{_SCALES.get(agency, agency)} {year}".strip()


def rating_key(deals: Sequence[Mapping[str, Any]], tables: Iterable[pd.DataFrame], live: bool) -> str:
    """Give a sentence for a report that shows ratings, or nothing."""
    rated = [table for table in tables if _has_ratings(table)]
    ways = []
    for deal in deals:
        scale = scale_name(deal["rating"], live)
        way = f"by {MEASURES[deal['rating']['by']]} on {scale} scale"
        if scale != "unrated" and way not in ways:
            ways.append(way)
    if not rated or not ways:
        return ""
    text = f"Ratings are model-implied, not an agency's: {' or '.join(ways)}."
    if any("settled" in table and table["settled"].eq(False).any() for table in rated):
        text += " With ?, sampling error spans more than one."
    if any("risk_neutral" in table and table["risk_neutral"].eq(True).any() for table in rated):
        text += " With *, PDs are risk-neutral: those of prices, and well above an agency's."
    return text


def _has_ratings(table: pd.DataFrame) -> bool:
    return "rating" in table and "pd" in table and (table["rating"].dropna() != "NR").any()


def with_limits_named(blocks: Iterable[Block], measure: str) -> Iterator[Block]:
    """Say in each table which figure a rating's limit is a limit of."""
    named = {"rating_limit": f"rating_limit_{measure}"}
    for block in blocks:
        if isinstance(block, Table):
            block = replace(block, frame=block.frame.rename(columns=named))
        yield block


def equity_remark(deal: Mapping[str, Any], by_seniority: pd.DataFrame) -> Iterator[Text]:
    """Explain an equity tranche that looks safer than a note."""
    losses = by_seniority["expected_loss"]
    if _last_tranche_is_equity(deal) and losses.iloc[-1] < losses.max():
        yield Text(
            "The equity loses less than a note above it, since all its payments count against its par. "
            "A note's interest does not.",
            quiet=True,
        )


def _last_tranche_is_equity(deal: Mapping[str, Any]) -> bool:
    """Equity is paid whatever is left, so its terms state no rate of interest where those of the notes above it do."""
    tranches = deal.get("terms", {}).get("tranches")
    if not tranches or not isinstance(tranches, list):
        return False
    *notes, last = tranches
    return any(map(_states_a_rate, notes)) and not _states_a_rate(last)


def _states_a_rate(tranche: object) -> bool:
    return isinstance(tranche, Mapping) and any(key in tranche for key in _RATE_KEYS)


def rating_figure(row: Mapping[str, Any], measure: str, label: str = "Model-implied rating") -> Figure:
    limit: Any = row.get("rating_limit")
    remark = "" if pd.isna(limit) else f"{MEASURES[measure]} up to {percent(limit)}"
    return Figure(label, figure_text(row, "rating"), remark)
