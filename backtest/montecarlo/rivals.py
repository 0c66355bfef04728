"""Rival models of a deal: those that a user gives, or else a default set."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from backtest.deals.deal import Deal, load_deal
from backtest.deals.overrides import parse_settings
from backtest.montecarlo.variants import as_plain_json
from marketdata.errors import ByCaller, InputError

AS_STATED = "as stated"  # the name of the deal's own model
HOW_TO_GIVE_A_MODEL = ByCaller("--model KEY=VALUE,KEY=VALUE", '`models=[{"KEY": VALUE}]`')
_BUMP_FACTORS = (0.75, 1.25)


class Rivals(NamedTuple):
    deals: dict[str, Deal]  # by the name of the model, with the deal as stated first
    repeats: list[str]  # the models that are left out, as each is the same as an earlier one


def model_keys(model: str | Mapping[str, Any]) -> dict[str, Any]:
    """Read a user's changes to [model], from a mapping or from text such as `kind=trend,window=5y`."""
    keys = parse_settings(_split_settings(model)) if isinstance(model, str) else model
    return {key.strip().lower().removeprefix("model."): value for key, value in as_plain_json(dict(keys)).items()}


def named_alternatives(deal: Deal) -> list[Mapping[str, Any]]:
    """Give the rivals that the deal's model names, leaving out any of a kind that the instrument cannot use."""
    kinds = [model.model_fields["kind"].default for model in deal.instrument.models]
    return [keys for keys in deal.model.alternatives() if keys.get("kind", deal.model.kind) in kinds]


def bumped_keys(deal: Deal) -> list[Mapping[str, Any]]:
    """Move each of the model's numbers down and up by a quarter, where its limits allow."""
    bumps: list[Mapping[str, Any]] = []
    for key, value in deal.model.table().items():
        if not isinstance(value, float) or value == 0:
            continue
        for factor in _BUMP_FACTORS:
            bump = {key: float(f"{value * factor:.6g}")}
            try:
                deal.model.changed(**bump)
            except InputError:
                continue
            bumps.append(bump)
    return bumps


def load_rivals(deal: Deal, models: Sequence[Mapping[str, Any]]) -> Rivals:
    """Load the deal under every model, so that a bad one is refused before any is run."""
    deals, repeats = {AS_STATED: deal}, []
    for keys in models:
        table = _shared_keys(deal, keys.get("kind")) | dict(keys)
        rival = load_deal(deal, {f"model.{key}": value for key, value in table.items() if key != "name"})
        if "name" not in keys and any(rival.document == earlier.document for earlier in deals.values()):
            repeats.append(", ".join(f"{key}={value}" for key, value in keys.items()))
            continue
        name = str(keys.get("name") or _changes_in_words(deal, keys))
        if name in deals:
            raise InputError(f"two models are called '{name}'. Give each its own, as in name=recent.")
        deals[name] = rival
    if len(deals) == 1:
        raise InputError("no model differs from the deal's own. Give one as in ", HOW_TO_GIVE_A_MODEL, ".")
    return Rivals(deals, repeats)


def _changes_in_words(deal: Deal, keys: Mapping[str, Any]) -> str:
    stated, changes = deal.model.table(), []
    for key, value in keys.items():
        if stated.get(key) == value:
            continue
        if key == "kind":
            changes.append(str(value))
        elif isinstance(value, str):
            changes.append(f"{key}={value}")
        else:
            changes.append(f"{key}={json.dumps(value)}")
    return ", ".join(changes)


def _shared_keys(deal: Deal, kind: object) -> dict[str, Any]:
    """Give the stated keys that another kind of model also has, so that it is tried on the same window."""
    for model in deal.instrument.models:
        if model.model_fields["kind"].default == str(kind).strip().lower():
            known = {field.alias or name for name, field in model.model_fields.items()}
            return {key: value for key, value in deal.model.table().items() if key in known}
    return {}


def _split_settings(text: str) -> Iterator[str]:
    """Split at the commas outside brackets and double quotes."""
    start, depth, quoted = 0, 0, False
    for place, character in enumerate(text):
        if character == '"':
            quoted = not quoted
        elif quoted:
            continue
        elif character in "[{":
            depth += 1
        elif character in "]}":
            depth -= 1
        elif character == "," and depth == 0:
            yield text[start:place]
            start = place + 1
    yield text[start:]
