"""Frozen, validated tables of a deal file, and the kinds of value they hold."""

import datetime as dt
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from marketdata.dates.calendars import calendar
from marketdata.dates.daycounts import day_count
from marketdata.dates.days import to_date, to_day
from marketdata.dates.periods import Period
from marketdata.errors import InputError, Problem, Wording, refuse_keys, suggestion
from marketdata.key_reads import Watched, unrecorded

BASIS_POINT = 1e-4

Tenor = Annotated[Period, PlainValidator(Period.parse), PlainSerializer(str)]
Date = Annotated[dt.date, BeforeValidator(lambda value: to_date(to_day(value)))]
CalendarName = Annotated[str, AfterValidator(lambda name: calendar(name).name)]
DayCountName = Annotated[str, AfterValidator(lambda name: day_count(name).name)]


class Section(Watched, BaseModel):
    """A table of a deal file. Keys and choices match in any letter case; an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _normalise(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        found: dict[str, Any] = {}
        for written, value in table.items():
            key = str(written).strip().lower()
            if key in found:
                raise _KeyProblem(key, "is given twice")
            if key in fields:
                wanted = str(fields[key].annotation)
                takes_flags = "bool" in wanted or "Any" in wanted
                if not takes_flags and (flags := list(_flags(key, value, wanted))):
                    place, flag = flags[0]
                    raise _KeyProblem(place, f"cannot be {str(flag).lower()}")
                if isinstance(value, str) and f"'{value.strip().lower()}'" in wanted:
                    value = value.strip().lower()
            found[key] = value
        strays = [key for key in found if key not in fields]
        if strays:
            raise _UnknownKeys({key: suggestion(key, fields) for key in strays})
        return found

    def __hash__(self) -> int:
        """A function that is cached by a section may never be called, so to be hashed is to be read."""
        return hash(tuple(getattr(self, name) for name in type(self).model_fields))

    def table(self) -> dict[str, Any]:
        """Give every key, defaults included, as plain values that `parse` reads back."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)

    def changed(self, **keys: Any) -> Self:
        """Give a validated copy with some keys replaced."""
        return parse(type(self), self.table() | keys, "")


def _flags(key: str, value: object, wanted: str) -> Iterator[tuple[str, bool]]:
    """Find each true or false in a value, which would otherwise pass for 1 or 0. A section checks its own."""
    if isinstance(value, bool):
        yield key, value
    elif isinstance(value, list | tuple):
        for place, item in enumerate(value, 1):
            yield from _flags(f"{key}.{place}", item, wanted)
    elif isinstance(value, Mapping) and "dict[" in wanted:
        for name, item in value.items():
            yield from _flags(f"{key}.{name}", item, "")


class _KeyProblem(ValueError):
    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.problems = {key: problem}


class _UnknownKeys(ValueError):
    def __init__(self, hints: dict[str, str]) -> None:
        super().__init__("unknown keys")
        self.problems = {key: f"unknown key.{hint}" for key, hint in hints.items()}


S = TypeVar("S", bound=Section)


def parse(section: type[S], table: object, name: str, folder: Path | None = None, opened: list[Any] | None = None) -> S:
    """Validate the table called `name`, reporting all its bad keys together. Files that it reads join `opened`."""
    try:
        with unrecorded():
            return section.model_validate(table, context={"folder": folder, "table": name, "opened": opened})
    except ValidationError as error:
        by_key: dict[str, list[_Complaint]] = {}
        for complaint in _complaints(error, table, name):
            by_key.setdefault(complaint.key, []).append(complaint)
        # Of the complaints from a union's members, prefer one from a member whose type matched.
        telling = [min(complaints, key=lambda complaint: complaint.wrong_type) for complaints in by_key.values()]
        refuse_keys([Problem(complaint.key, complaint.wording) for complaint in telling])
        raise


class _Complaint(NamedTuple):
    key: str
    wording: Wording
    wrong_type: bool = False


def _complaints(error: ValidationError, table: object, name: str) -> Iterator[_Complaint]:
    for item in error.errors():
        path = _users_keys(item, table)
        if name:
            path.insert(0, name)
        key, cause = ".".join(path), item.get("ctx", {}).get("error")
        if isinstance(cause, _KeyProblem | _UnknownKeys):
            for inner, problem in cause.problems.items():
                yield _Complaint(".".join([*path, inner]), problem)
        elif item["type"] == "missing":
            yield _Complaint(key, "is required")
        elif isinstance(cause, InputError):
            yield _Complaint(key, cause)
        elif cause is not None:
            yield _Complaint(key, str(cause))
        else:
            wrong_type = item["type"].endswith(("_type", "_parsing", "_from_float"))
            yield _Complaint(key, f"{item['msg'].removeprefix('Input ')} (got {item['input']!r})", wrong_type)


def _users_keys(item: ErrorDetails, table: object) -> list[str]:
    """Give the keys that lead to a fault. pydantic also puts the names of a union's members among them."""
    path, node = [], table
    for part in item["loc"]:
        if isinstance(node, Mapping):
            node = {str(key).strip().lower(): value for key, value in node.items()}
            if str(part).lower() in node or (item["type"] == "missing" and part == item["loc"][-1]):
                path.append(str(part))
                node = node.get(str(part).lower(), node)
        elif isinstance(node, list) and isinstance(part, int):
            path.append(str(part + 1))
            node = node[part]
    return path
