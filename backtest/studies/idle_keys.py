"""Warn of each key that a user set, with `--set` or with `load_deal`, and that the study never read."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import wraps
from typing import Any, Self, TypeVar

from backtest.deals.deal import Deal
from backtest.studies.result import Result
from backtest.workers.runner import HERE, Runner
from marketdata.key_reads import recording_reads
from marketdata.notices import Notice, Prominence
from marketdata.sections import Section

R = TypeVar("R", bound=Result)

_GAP_KEY = "max_gap_days"  # an instrument reads it as it is built, but it acts only on a series


class KeyWatch:
    """Within `with`, study its `deals` in place of those given, and then ask for the `idle_keys`.

    A deal with keys set is built again, so that what its instrument reads as it is built counts too.
    """

    def __init__(self, deals: Sequence[Any]) -> None:
        self.deals = list(deals)
        self._changed = [deal for deal in deals if isinstance(deal, Deal) and deal.keys_set]
        self._read: set[str] = set()
        self._recording = ExitStack()

    def __enter__(self) -> Self:
        if self._changed:
            with ExitStack() as recording:
                self._read = recording.enter_context(recording_reads())
                self.deals = [deal.rebuilt() if _among(deal, self._changed) else deal for deal in self.deals]
                self._recording = recording.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._recording.close()

    def idle_keys(self, result: Result, runner: Runner) -> list[Notice]:
        if runner.cache.answered:  # what the reused work read is not known
            return []
        read = set(self._read)
        if not result.about.series:
            read.discard(_GAP_KEY)
        warnings = []
        for key in dict.fromkeys(key for deal in self._changed for key in deal.keys_set):
            paths = [_field_names(deal, key) for deal in self._changed]
            if not any(read.issuperset(path) for path in paths):
                text = f"Setting {key} makes no difference: '{result.kind}' does not read it."
                warnings.append(Notice("idle_key", text, key, prominence=Prominence.ASIDE))
        return warnings


def with_idle_keys_named(study: Callable[..., R]) -> Callable[..., R]:
    """Wrap a study, whose first argument is a deal or a book."""

    @wraps(study)
    def watched_study(deal: Any, *arguments: Any, **options: Any) -> R:
        is_book = isinstance(deal, list | tuple)
        with KeyWatch(deal if is_book else [deal]) as watch:
            result = study(watch.deals if is_book else watch.deals[0], *arguments, **options)
        return result.with_warnings(first=watch.idle_keys(result, options.get("runner", HERE)))

    return watched_study


def _among(source: object, deals: Sequence[Deal]) -> bool:
    return any(source is deal for deal in deals)


def _field_names(deal: Deal, key: str) -> list[str]:
    """Give the fields that lead to a dotted key, all of which a study must read to use it.

    There are none for a key that is read in another way, as a rule's arguments are.
    """
    table, *parts = key.lower().split(".")
    if table in ("holding", "purchase_price"):
        return [table]
    instrument = deal.instrument
    tables = {"terms": instrument.terms, "market": instrument.market, "model": instrument.model, "rating": deal.rating}
    node, names = tables.get(table), []
    for part in parts:
        if isinstance(node, Section):
            fields = {field.alias or name: name for name, field in type(node).model_fields.items()}
            if part not in fields or key.lower() == "model.kind":  # the kind chooses the class, and is never read
                break
            names.append(fields[part])
            node = getattr(node, fields[part])
        elif isinstance(node, tuple) and node:  # a list of tables, such as the tranches, all with the same keys
            node = node[0]
        else:
            break
    return names
