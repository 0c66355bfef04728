"""How a report says what its ratings are."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from backtest.reports.blocks import Block, Figure, Table, Text
from backtest.reports.formats import figure_text, percent

_SCALES = {"dbrs": "DBRS's 2007", "moodys": "Moody's idealised", "sp": "S&P's", "fitch": "Fitch's"}
MEASURES = {"pd": "PD", "expected_loss": "expected loss"}


def scale_name(rating: Mapping[str, Any], live: bool) -> str:
    """Name the scale of a deal's [rating] table."""
    scale = rating.get("surveillance_scale", rating["scale"]) if live else rating["scale"]
    if isinstance(scale, Mapping):
        return f"the '{scale['name']}'"
    agency, _, year = scale.partition("-")
    return f"{_SCALES.get(agency, agency)} {year}".strip()


def rating_key(deals: Sequence[Mapping[str, Any]], tables: Iterable[pd.DataFrame], live: bool) -> str:
    """Give a sentence for a report that shows ratings, or nothing."""
    rated = [table for table in tables if {"rating", "pd"} <= set(table) and (table["rating"].dropna() != "NR").any()]
    used = [(deal["rating"], scale_name(deal["rating"], live)) for deal in deals]
    ways = dict.fromkeys(f"by {MEASURES[keys['by']]} on {name} scale" for keys, name in used if name != "unrated")
    if not (rated and ways):
        return ""
    text = f"Ratings are model-implied, not an agency's: {' or '.join(ways)}."
    if any("settled" in table and table["settled"].eq(False).any() for table in rated):
        text += " With ?, sampling error spans more than one."
    if any("risk_neutral" in table and table["risk_neutral"].eq(True).any() for table in rated):
        text += " With *, PDs are risk-neutral: those of prices, and well above an agency's."
    return text


def with_limits_named(blocks: Iterable[Block], measure: str) -> Iterator[Block]:
    """Say in each table which figure a rating's limit is a limit of."""
    named = {"rating_limit": f"rating_limit_{measure}"}
    return (replace(one, frame=one.frame.rename(columns=named)) if isinstance(one, Table) else one for one in blocks)


def equity_remark(deal: Mapping[str, Any], by_seniority: pd.DataFrame) -> Iterator[Text]:
    """Explain a cash CDO's equity that looks safer than a note."""
    losses = by_seniority["expected_loss"]
    if deal["kind"] == "cdo" and losses.iloc[-1] < losses.max():
        yield Text(
            "The equity loses less than a note above it, since all its payments count against its par. "
            "A note's interest does not.",
            quiet=True,
        )


def rating_figure(row: Mapping[str, Any], measure: str, label: str = "Model-implied rating") -> Figure:
    limit = row.get("rating_limit")
    return Figure(
        label, figure_text(row, "rating"), "" if pd.isna(limit) else f"{MEASURES[measure]} up to {percent(limit or 0)}"
    )
