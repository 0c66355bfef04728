"""Check the plain types of a call from Python. Text for a flag would otherwise count as true."""

import inspect
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, get_args, get_origin

import numpy as np

from marketdata.errors import InputError

_WANTED = {bool: "True or False", int: "a whole number", float: "a number", str: "text", Mapping: "a mapping"}


def checked_call(function: Callable[..., Any], arguments: Any, options: Any) -> inspect.BoundArguments:
    signature = inspect.signature(function)
    try:
        call = signature.bind(*arguments, **options)
    except TypeError as error:
        raise TypeError(f"{function.__name__}() {error}") from None
    for name, value in call.arguments.items():
        parameter = signature.parameters[name]
        hints = get_args(hint) if isinstance(hint := parameter.annotation, UnionType) else (hint,)
        kind, *others = (get_origin(one) or one for one in hints if one is not NoneType)
        if kind in _WANTED and not others and value is not None:
            several = parameter.kind is parameter.VAR_POSITIONAL
            checked = tuple(_checked(name, one, kind) for one in (value if several else [value]))
            call.arguments[name] = checked if several else checked[0]
    return call


def _checked(name: str, value: Any, kind: Any) -> Any:
    number = isinstance(value, Real) and not isinstance(value, bool)
    if kind is bool and isinstance(value, np.bool_ | Integral) and value in (0, 1):
        return bool(value)
    if kind is int and number and float(value).is_integer():
        return int(value)
    if kind is float and number:
        return value.item() if isinstance(value, np.generic) else value
    # A period may come as its own object.
    if (kind is str and not isinstance(value, Real | list | tuple | Mapping)) or (
        kind is Mapping and hasattr(value, "items")
    ):
        return value
    raise InputError(f"`{name}` must be {_WANTED[kind]}, not {value!r:.60}.")
