"""A cash CDO's [strategy] table: its manager, its call, and what `hedge` and `allocate` may use."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from instruments.cdo.rules import Caller, Manager
from marketdata.sections import Section, parse
from strategies import calls, manager
from strategies.choice import choose_rule
from strategies.user_code import UserCode


class Investor(Section):
    hedge_ratings: tuple[str, ...] | None = Field(default=None, max_length=10)  # of unlinked hedge bonds
    allocation_bonds: dict[str, Annotated[int, Field(ge=0, le=50)]] | None = None  # how many of each rating
    allocation_tranches: tuple[str, ...] | None = None
    reinvest: dict[str, Any] | None = None
    call: dict[str, Any] | None = None


@dataclass(frozen=True)
class Parties:
    investor: Investor  # with its rules' tables resolved
    manager: Manager | None
    caller: Caller | None

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.investor.table(),)  # which loads a user's rules on a worker


def build(table: Mapping[str, Any], code: UserCode) -> tuple[Parties, dict[str, Any]]:
    investor = parse(Investor, table, "strategy", code.folder)
    rules, tables = {}, {}
    choices = {"reinvest": (manager.RULES, manager.GuardedManager), "call": (calls.RULES, calls.GuardedCaller)}
    for key, (built_in, guard) in choices.items():
        stated = getattr(investor, key)
        if stated is not None:
            rules[key], tables[key] = choose_rule(stated, built_in, code, guard, f"strategy.{key}")
    investor = investor.model_copy(update=tables)
    return Parties(investor, rules.get("reinvest"), rules.get("call")), investor.table()


def _rebuilt(table: Mapping[str, Any]) -> Parties:
    return build(table, UserCode(Path()))[0]
