"""Pick a built-in rule or a user's own by name."""

from collections.abc import Callable, Mapping
from typing import Any

from marketdata.errors import InputError, Problem, unknown
from marketdata.sections import Section, parse
from strategies.user_code import UserCode, blamed_on

ENTRY_POINTS = "tranchelab.rules"


def choose_rule(
    table: Mapping[str, Any],
    built_in: Mapping[str, type[Section]],
    code: UserCode,
    guard: Callable[[Any, str], Any],
    where: str = "strategy",
) -> tuple[Any, dict[str, Any]]:
    """Build the rule that the table's `rule` key names, from its other keys; the first built-in is the default.

    A user's class takes those keys as keyword arguments, and is wrapped by `guard(rule, reference)`.
    The rule comes back with its table, as a run stores it.
    """
    keys = dict(table)
    name = str(keys.pop("rule", next(iter(built_in)))).strip()
    if name.lower() in built_in:
        rule = parse(built_in[name.lower()], keys, where, code.folder)
        return rule, {"rule": name.lower(), **rule.table()}
    try:
        found = code.load(name, ENTRY_POINTS)
        if found is None:
            raise unknown("rule", name, [*built_in, "file.py:Class"])
        rule_class, reference = found
        with blamed_on(reference):
            return guard(rule_class(**keys), reference), {"rule": reference, **keys}
    except InputError as error:
        raise InputError(problems=[Problem(f"{where}.rule", error)]) from error
