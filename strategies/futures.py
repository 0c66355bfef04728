"""The [strategy] of a future or a spread: a position rule and a roll rule, each in a table of its own."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from instruments.futures.rules import Rules
from marketdata.sections import Section, parse
from strategies import positions, rolls
from strategies.user_code import UserCode


class _Tables(Section):
    position: dict[str, Any] = Field(default_factory=dict)
    roll: dict[str, Any] = Field(default_factory=dict)


def build(table: Mapping[str, Any], code: UserCode) -> tuple[Rules, dict[str, Any]]:
    tables = parse(_Tables, table, "strategy")
    position, position_keys = positions.build(_with_rule_key(tables.position), code)
    roll, roll_keys = rolls.build(_with_rule_key(tables.roll), code)
    _, default_roll_keys = rolls.build({}, code)
    rules = Rules(position, roll, roll_stated=roll_keys != default_roll_keys)
    return rules, {"position": position_keys, "roll": roll_keys}


def _with_rule_key(table: Mapping[str, Any]) -> dict[str, Any]:
    return {"rule" if key.strip().lower() == "rule" else key: value for key, value in table.items()}
