"""Changes to a deal, as `--set` and `--vary` write them."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from marketdata.errors import InputError
from marketdata.notices import Notice, Prominence

_CHOICE = re.compile(r"model\.kind|strategy(\.\w+)?\.rule", re.IGNORECASE)
_OF_A_FILE = re.compile(r"\.(sheet|columns)\b", re.IGNORECASE)  # where a path alone is short for { file = ... }
_NAMED_TABLES = ("curve", "discount_curve", "commodity")  # where a name alone is short for { name = ... }


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Read `KEY=VALUE` pairs."""
    return {key: parse_value(value) for key, value in map(_split, settings)}


def set_twice(settings: Sequence[str]) -> list[Notice]:
    """Warn of each setting that a later one replaces. A key may be given with its table or without."""
    keys = [setting.partition("=")[0].strip().lower() for setting in settings]
    warnings = []
    for place, key in enumerate(keys):
        for later in keys[place + 1 :]:
            if key in (later, later.partition(".")[2]) or key.partition(".")[2] == later:
                text = f"--set {settings[place]} makes no difference: the key is set again."
                warnings.append(Notice("key_set_twice", text, key, prominence=Prominence.ASIDE))
                break
    return warnings


def parse_choices(settings: Iterable[str]) -> dict[str, list[Any]]:
    """Read `KEY=A,B,C` lists. A comma inside brackets or quotes does not split."""
    choices = {}
    for key, values in map(_split, settings):
        if key in choices:
            raise InputError(f"{key} is varied twice. List all its values in one --vary.")
        listed = parse_value(f"[{values}]")
        choices[key] = listed if isinstance(listed, list) else [parse_value(value) for value in values.split(",")]
    return choices


def parse_value(text: str) -> Any:
    """Read a TOML value. Anything else is text, so `5y` and `oas_a` need no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text) if text.strip().lstrip("+-").startswith(".") else text.strip()
        except ValueError:
            return text.strip()


def with_overrides(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Set dotted keys, such as `terms.coupon_bp`. The value `none` removes a key, which restores its default."""
    changed = copy.deepcopy(dict(document))
    # Rules and models have keys of their own, which go when another is chosen. So the choice is made first.
    for key, value in sorted(overrides.items(), key=lambda item: not _CHOICE.fullmatch(item[0].strip())):
        *path, last = key.strip().split(".")
        node: Any = changed
        for part in path:
            place = _place(node, part, key)
            if isinstance(node, dict) and not isinstance(old := node.get(place), dict | list):
                node[place] = _long_form(old, part, key)
            node = node[place]
        place = _place(node, last, key)
        choosing = _CHOICE.fullmatch(key.strip()) and isinstance(node, dict)
        if choosing and str(node.get(place, value)).lower() != str(value).lower():
            node.clear()
        if value is not None and not (isinstance(value, str) and value == "none"):
            node[place] = value
        elif isinstance(node, list) or place in node:
            del node[place]
    return changed


def _long_form(value: Any, part: str, key: str) -> dict[str, Any]:
    """Give the table that a plain value is short for, now that a key inside it is to be set."""
    if value is not None and part.lower() in _NAMED_TABLES:
        return {"name": value}
    if value is not None and _OF_A_FILE.search(key):
        return {"file": value}
    return {}


def _place(node: Any, part: str, key: str) -> Any:
    """Find a table's key in any letter case, or a list's item by its name or its place from 1."""
    if isinstance(node, dict):
        return next((written for written in node if str(written).lower() == part.lower()), part)
    if isinstance(node, list):
        for index, item in enumerate(node):
            name = item.get("name", "") if isinstance(item, dict) else ""
            if part.lower() in (str(index + 1), str(name).lower()):
                return index
    raise InputError(f"cannot set {key}: the deal has no '{part}' there.")


def _split(setting: str) -> tuple[str, str]:
    key, equals, value = setting.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError(f"'{setting}' is not in the form KEY=VALUE, as in terms.coupon_bp=150.")
    return key.strip(), value
