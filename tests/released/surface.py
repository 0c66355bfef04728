"""Describe what a program can rely on, as sets of plain text that a later release may add to and never take from."""

import dataclasses
import inspect
from importlib import import_module
from typing import get_args

from pydantic import BaseModel
from typer.main import get_command

import backtest
import cli
from backtest import extend

# The records list a rule's keys under the name of its class. That name is not public, so it may change.
RECORDED_AS = {"ConstantLeverage": "Constant"}
POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def parameters(name, function):
    """Name each parameter, its place if it has one, and whether it may be left out."""
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.name.startswith("_") or one.kind in (one.VAR_KEYWORD, one.VAR_POSITIONAL):
            continue
        yield f"{name}({one.name})"
        if one.kind in POSITIONAL:
            yield f"{name}({one.name}) is number {place + 1}"
        if one.default is not one.empty:
            yield f"{name}({one.name}) is optional"
        if isinstance(one.default, int | float | str):
            yield f"{name}({one.name}={one.default!r})"


def api():
    for name in backtest.__all__:
        yield name
        if name != "InputError":
            yield from parameters(name, getattr(backtest, name))


def extension():
    """The names of `backtest.extend`, with the members and parameters that the project itself gives them."""
    for name in extend.__all__:
        yield name
        found = getattr(extend, name)
        if inspect.isfunction(found) or dataclasses.is_dataclass(found):
            yield from parameters(name, found)
        bases = found.__mro__ if inspect.isclass(found) else ()
        for base in (one for one in bases if one.__module__.startswith(("instruments", "marketdata"))):
            for member in (*vars(base), *getattr(base, "__annotations__", ())):
                if not member.startswith(("_", "model_")):
                    yield f"{name}.{member}"
                    if inspect.isfunction(method := getattr(found, member, None)):
                        yield from parameters(f"{name}.{member}", method)


def flags(command=None, words="tranchelab"):
    command = command or get_command(cli.app)
    yield words
    for place, one in enumerate(one for one in command.params if one.param_type_name == "argument"):
        yield f"{words} takes argument {place + 1}"
        if one.nargs == -1:
            yield f"{words} takes several of argument {place + 1}"
    for one in (one for one in command.params if one.param_type_name == "option"):
        for flag in (*one.opts, *one.secondary_opts):
            yield f"{words} {flag}" if one.is_flag else f"{words} {flag} VALUE"
            if not one.required:
                yield f"{words} {flag} is optional"
            if one.multiple:
                yield f"{words} {flag} repeats"
            if isinstance(one.default, int | float | str) and not one.is_flag:
                yield f"{words} {flag} defaults to {one.default}"
    for name, one in getattr(command, "commands", {}).items():
        yield from flags(one, f"{words} {name}")


def keys_of(path, annotation):
    """Walk a type for the keys of its tables, and for the words that a key may be set to."""
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield f"{path}.{field.alias or name}"
            yield from keys_of(f"{path}.{field.alias or name}", field.annotation)
    elif isinstance(annotation, str):
        yield f"{path} = {annotation}"
    else:
        for part in get_args(annotation):
            yield from keys_of(path, part)


def deal_keys(deals):
    for deal in deals:
        kind, product = deal.document["kind"], type(deal.instrument)
        yield from (f"{kind}: {key}" for key in deal.document)
        tables = [("terms", product.terms_type), ("market", product.market_type), ("rating", type(deal.rating))]
        for table, section in (*tables, *(("model", model) for model in product.models)):
            yield from keys_of(f"{kind}: {table}", section)
    for module in ("leverage", "positions", "rolls", "investor"):
        for name, rule in vars(import_module(f"strategies.{module}")).items():
            if not name.startswith("_") and getattr(rule, "__module__", "") == f"strategies.{module}":
                yield from keys_of(f"strategy {RECORDED_AS.get(name, name)}", rule)


def json_keys(node, path=""):
    if isinstance(node, dict):
        for key, value in node.items():
            yield f"{path}.{key}"
            yield from json_keys(value, f"{path}.{key}")
    elif isinstance(node, list):
        for value in node:
            yield from json_keys(value, path)


def surface(deals):
    parts = {"api": api(), "extend": extension(), "flags": flags(), "deal_keys": deal_keys(deals)}
    return {name: sorted(set(lines)) for name, lines in parts.items()}
