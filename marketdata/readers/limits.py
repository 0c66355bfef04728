"""How large a file may be. Each limit is tested before the work that it bounds."""

from pathlib import Path

from marketdata.errors import InputError

MEGABYTE = 2**20
LIMITS = {"MB": 200, "MB unpacked": 500, "rows": 3_000_000, "columns": 10_000, "cells": 20_000_000, "series": 20_000}


def within_limit(source: object, count: float, what: str, advice: str = "Split it into smaller files.") -> None:
    if count > LIMITS[what]:
        raise InputError(f"{source} is too large: the limit is {LIMITS[what]:,} {what}. {advice}")


def within_size(source: object, rows: int, columns: int) -> None:
    within_limit(source, rows, "rows")
    within_limit(source, columns, "columns")
    within_limit(source, rows * columns, "cells")


def read_bytes(path: Path) -> bytes:
    try:
        within_limit(path, path.stat().st_size / MEGABYTE, "MB")
        with path.open("rb") as file:
            raw = file.read(LIMITS["MB"] * MEGABYTE + 1)  # a pipe has no size to ask for
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    within_limit(path, len(raw) / MEGABYTE, "MB")
    return raw
