"""A cash CDO's [strategy] table: the bonds and tranches that `hedge` and `allocate` may use."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from marketdata.sections import Section, parse
from strategies.user_code import UserCode


class Investor(Section):
    hedge_ratings: tuple[str, ...] | None = Field(default=None, max_length=10)  # of unlinked hedge bonds
    allocation_bonds: dict[str, Annotated[int, Field(ge=0, le=50)]] | None = None  # how many of each rating
    allocation_tranches: tuple[str, ...] | None = None


def build(table: Mapping[str, Any], code: UserCode) -> tuple[Investor, dict[str, Any]]:
    investor = parse(Investor, table, "strategy", code.folder)
    return investor, investor.table()
