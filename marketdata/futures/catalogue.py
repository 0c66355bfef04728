"""The built-in commodities, which `contracts.toml` lists."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

_KEYS_OF_A_WHOLE_TABLE = {"root", "size", "unit", "expiry"}
# These names fill in even a whole table. Under any other name, a whole table means just what it says.
_ALWAYS_FILLED_IN = ("wti", "copper", "corn")


@dataclass(frozen=True)
class BuiltInCommodity:
    keys: Mapping[str, Any]  # of a deal's `terms.commodity`
    likely: Sequence[float]  # the lowest and highest likely prices, in dollars a unit
    aliases: Sequence[str] = ()
    unchecked: bool = False  # its expiry rule has not been tested against real last trading days
    change_unconfirmed: bool = False  # the year in which its expiry rule changed is not known for sure


@cache
def catalogue() -> dict[str, BuiltInCommodity]:
    tables = tomllib.loads(resources.files(__package__).joinpath("contracts.toml").read_text(encoding="utf-8"))
    abouts = {name: keys.pop("about") for name, keys in tables.items()}
    return {name: BuiltInCommodity({"name": name} | keys, **abouts[name]) for name, keys in tables.items()}


def built_in(word: str) -> BuiltInCommodity | None:
    """Find a commodity by its name, its root or an alias, however that is spaced."""
    for name, commodity in catalogue().items():
        if _letters(word) in map(_letters, (name, commodity.keys["root"], *commodity.aliases)):
            return commodity
    return None


def filled_in(given: dict[str, Any]) -> dict[str, Any]:
    """Add a built-in commodity's keys to a table that names it. A table that is whole takes none."""
    name = str(given.get("name"))
    commodity = built_in(name)
    if commodity is None:
        return given
    if set(given) >= _KEYS_OF_A_WHOLE_TABLE and name.lower() not in _ALWAYS_FILLED_IN:
        return given
    keys = {**commodity.keys, **given}
    stated_days = given.get("last_trading_days", {})
    if "expiry" in given:  # the built-in exceptions are to the built-in rule, so they go with it
        keys["last_trading_days"] = stated_days
    elif "last_trading_days" in given and isinstance(stated_days, Mapping):
        keys["last_trading_days"] = {**commodity.keys.get("last_trading_days", {}), **stated_days}
    keys["name"] = name if name.lower() == commodity.keys["name"] else commodity.keys["name"]
    return keys


def _letters(word: str) -> str:
    return re.sub(r"[\W_]", "", word.lower())
