"""Find the keys given with `--set` that make no difference to a study, by running it without them.

Trying is the only test that cannot go out of date: a key may be read and then overruled, or read on a worker. A small
version of the study clears most keys. Only those that it leaves in doubt cost a second run at full size.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from backtest.deals.deal import Deal
from backtest.studies.comparison import reproduces
from backtest.studies.result import Result
from marketdata.dates.days import iso, to_day
from marketdata.errors import InputError

Options = Mapping[str, Any]

_FEW_PATHS = 1000
_FEW_DAYS = 10


def idle_key_warnings(
    result: Result,
    overrides: Mapping[str, Any],
    load: Callable[[Mapping[str, Any]], Sequence[Deal]],
    study: Callable[[Sequence[Deal], Options], Result],
    options: Options,
) -> list[str]:
    def attempt(keys: Mapping[str, Any], options: Options) -> Result | None:
        try:
            return study(load(keys), options)
        except InputError:
            return None

    def without(key: str) -> dict[str, Any]:
        return {other: value for other, value in overrides.items() if other != key}

    def changes_a_deal(key: str) -> bool:
        try:
            return _unnamed(load(without(key))) != stated
        except InputError:
            return False  # the deal cannot do without it

    stated = _unnamed(load(overrides)) if overrides else []
    doubtful, small = list(filter(changes_a_deal, overrides)), _smaller(result, options)
    if doubtful and small != options and (probe := attempt(overrides, small)):
        doubtful = [key for key in doubtful if _same(probe, attempt(without(key), small))]
    return [
        f"--set {key} makes no difference: '{result.kind}' gives the same results without it."
        for key in doubtful
        if _same(result, attempt(without(key), options))
    ]


def set_twice(settings: Sequence[str]) -> list[str]:
    """A key may be given with its table or without."""
    keys = [setting.partition("=")[0].strip().lower() for setting in settings]
    return [
        f"--set {settings[place]} makes no difference: the key is set again."
        for place, key in enumerate(keys)
        if any(key in (later, later.partition(".")[2]) or key.partition(".")[2] == later for later in keys[place + 1 :])
    ]


def _unnamed(deals: Sequence[Deal]) -> list[dict[str, Any]]:
    return [{**deal.document, "name": ""} for deal in deals]


def _same(first: Result, second: Result | None) -> bool:
    return second is not None and reproduces(first, second) and reproduces(second, first)


def _smaller(result: Result, options: Options) -> Options:
    """Take few paths, one cell, one issue date, no scheduled review, and the first days of a back-test."""
    small, ran = dict(options), result.about.arguments
    if ran.get("paths"):
        small["paths"] = min(ran["paths"], _FEW_PATHS)
    if ran.get("issue_from"):
        small["issue_to"] = iso(to_day(ran["issue_from"]) + 3)
    if "vary" in ran:
        small["vary"] = {key: values[:1] for key, values in ran["vary"].items()}
    if result.kind == "surveil":
        small["every"] = "100y"
    if result.kind == "run":
        issues = result.tables["results"]["issue"]
        soon = to_day(issues.min() if ran.get("issue_from") else issues.max()) + _FEW_DAYS
        small["as_of"] = iso(min(soon, to_day(ran.get("as_of", iso(soon)))))
    return small
