"""The built-in commodities, which `contracts.toml` lists."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

_ENOUGH = {"root", "size", "unit", "expiry"}
# A deal on any other name had to give a whole table, and that must go on meaning what it says.
_ALWAYS_FILLED_IN = ("wti", "copper", "corn")


@dataclass(frozen=True)
class BuiltIn:
    keys: Mapping[str, Any]
    likely: Sequence[float]
    aliases: Sequence[str] = ()
    unchecked: bool = False
    change_unconfirmed: bool = False


@cache
def catalogue() -> dict[str, BuiltIn]:
    tables = tomllib.loads(resources.files(__package__).joinpath("contracts.toml").read_text(encoding="utf-8"))
    abouts = {name: keys.pop("about") for name, keys in tables.items()}
    return {name: BuiltIn({"name": name} | keys, **abouts[name]) for name, keys in tables.items()}


def built_in(word: str) -> BuiltIn | None:
    """Find a commodity by its name, its root or an alias, however that is spaced."""
    for name, one in catalogue().items():
        if _letters(word) in map(_letters, (name, one.keys["root"], *one.aliases)):
            return one
    return None


def filled_in(given: dict[str, Any]) -> dict[str, Any]:
    """Add a built-in commodity's keys to a table that names it. A table that is whole takes none."""
    name = str(given.get("name"))
    if (found := built_in(name)) is None or (set(given) >= _ENOUGH and name.lower() not in _ALWAYS_FILLED_IN):
        return given
    keys = {**found.keys, **given}
    if "expiry" in given:  # the exceptions are to the built-in rule
        keys["last_trading_days"] = given.get("last_trading_days", {})
    elif isinstance(own := given.get("last_trading_days"), Mapping):
        keys["last_trading_days"] = {**found.keys.get("last_trading_days", {}), **own}
    return keys | {"name": name if name.lower() == found.keys["name"] else found.keys["name"]}


def _letters(word: str) -> str:
    return re.sub(r"[\W_]", "", word.lower())
