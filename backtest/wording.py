"""Errors are written once, for the command line. A caller in Python reads them with arguments in place of flags."""

import re
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from backtest.arguments import checked_call
from marketdata.errors import InputError

P = ParamSpec("P")
T = TypeVar("T")

_PHRASES = {
    r"Import (it|them) with 'tranchelab data import FILE'": r"Give \1 in `data`: a frame, a file or `Store().data`",
    r": 'tranchelab data fetch [^']+'( and '[^']+')*": ", which `data fetch` downloads on the command line",
    r"'tranchelab runs list'": "`Store.runs()`",
    r"'tranchelab simulate'": "`simulate`",
    r"--set (\w+\.[\w.]+)=(\S+?)(?=[.,]?(?:\s|$))": r'`load_deal(deal, {"\1": \2})`',
    r"--(shift|scale) SERIES=(\w+)": r'`\1={"SERIES": \2}`',
    r"--model KEY=VALUE(?:,\S*[^\s.]|,\.\.\.)?": '`models=[{"KEY": VALUE}]`',
    r"--(method|record|decimal|date-order|unit|as-of|issue|tranche|window|to|sampling) "
    r"(simulation|importance|loss|month|year|point|comma|32nds|[dmy]{3}|bp|fraction|\d{4}-\d\d-\d\d|"
    r"[A-Z][A-Z:]+(?:/\w+)?)\b": r'--\1="\2"',
}
_RENAMED = {"as": "name", "db": "url", "live": "live=True", "model": "models", "set": "overrides"}
_SAME = (
    "call call-price ccc-price ccc-share cdr cpr date margin price recovery "
    "as-of bonds column date-column date-order decimal encoding every high history-from horizon issue issue-from "
    "issue-to key lag level low method paths prefix quotes rating record refit scale scheduler seed separator sheet "
    "reverse sampling settle shift step to tranche unit vary window workers"
)
_FLAG = re.compile(r"""(?<![\w'/-])--([a-z]+(?:-[a-z]+)*)(="[^"]*")?""")


def for_python(function: Callable[P, T]) -> Callable[P, T]:
    @wraps(function)
    def worded(*arguments: P.args, **options: P.kwargs) -> T:
        try:
            call = checked_call(function, arguments, options)
            return function(*call.args, **call.kwargs)
        except InputError as error:
            error.args = (with_arguments(str(error)),)
            raise error.with_traceback(None) from _users_fault(error)

    return worded


def with_arguments(text: str) -> str:
    def argument(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_") if flag[1] in _SAME.split() else _RENAMED.get(flag[1])
        return f"`{name}{flag[2] or ''}`" if name else flag[0]

    for pattern, phrase in _PHRASES.items():
        text = re.sub(pattern, phrase, text)
    return _FLAG.sub(argument, text)


def _users_fault(error: BaseException | None) -> BaseException | None:
    """Keep the traceback of a fault in a user's own code, and none of the errors that only passed it on."""
    while isinstance(error, InputError):
        error = error.__cause__
    return error
