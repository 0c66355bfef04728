"""A call from Python: its plain types are checked, and its errors name arguments in place of flags."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, get_args, get_origin

import numpy as np

from marketdata.errors import InputError, worded

P = ParamSpec("P")
T = TypeVar("T")

_WANTED = {bool: "True or False", int: "a whole number", float: "a number", str: "text", Mapping: "a mapping"}


def for_python(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function part of the public API."""

    @wraps(function)
    def public(*arguments: P.args, **options: P.kwargs) -> T:
        try:
            call = _checked_call(function, arguments, options)
            return function(*call.args, **call.kwargs)
        except InputError as error:
            error.args = (worded(error, in_python=True),)
            raise error.with_traceback(None) from _users_fault(error)

    return public


def _users_fault(error: BaseException | None) -> BaseException | None:
    """Keep the traceback of a fault in a user's own code, and none of the errors that only passed it on."""
    while isinstance(error, InputError):
        error = error.__cause__
    return error


def _checked_call(function: Callable[..., Any], arguments: Any, options: Any) -> inspect.BoundArguments:
    """Check each argument whose type is plain. Text for a flag would otherwise count as true."""
    signature = inspect.signature(function)
    try:
        call = signature.bind(*arguments, **options)
    except TypeError as error:
        raise TypeError(f"{function.__name__}() {error}") from None
    for name, value in call.arguments.items():
        parameter = signature.parameters[name]
        if value is None or (kind := _plain_type(parameter.annotation)) is None:
            continue
        if parameter.kind is parameter.VAR_POSITIONAL:
            call.arguments[name] = tuple(_checked(name, item, kind) for item in value)
        else:
            call.arguments[name] = _checked(name, value, kind)
    return call


def _plain_type(hint: Any) -> Any:
    """Give the one plain type that a hint allows beside None, if it has no other."""
    members = get_args(hint) if isinstance(hint, UnionType) else (hint,)
    kinds = [get_origin(member) or member for member in members if member is not NoneType]
    if len(kinds) == 1 and kinds[0] in _WANTED:
        return kinds[0]
    return None


def _checked(name: str, value: Any, kind: Any) -> Any:
    number = isinstance(value, Real) and not isinstance(value, bool)
    if kind is bool and isinstance(value, np.bool_ | Integral) and value in (0, 1):
        return bool(value)
    if kind is int and number and float(value).is_integer():
        return int(value)
    if kind is float and number:
        return value.item() if isinstance(value, np.generic) else value
    if kind is str and not isinstance(value, Real | list | tuple | Mapping):  # a period may come as its own object
        return value
    if kind is Mapping and hasattr(value, "items"):
        return value
    raise InputError(f"`{name}` must be {_WANTED[kind]}, not {value!r:.60}.")
