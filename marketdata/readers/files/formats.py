"""Tell a file's format from its first bytes, whatever its name says."""

from collections.abc import Iterator

from marketdata.errors import InputError
from marketdata.readers.cells.grid import Grid
from marketdata.readers.dialect import Dialect
from marketdata.readers.files.delimited import read_delimited
from marketdata.readers.files.parquet import read_parquet
from marketdata.readers.files.workbooks import read_workbook

_OTHERS = {b"\x1f\x8b": "is compressed. Unpack it first", b"%PDF": "is a PDF. Save the data as CSV or xlsx"}


def read_grids(raw: bytes, source: object, dialect: Dialect, sheet: str = "") -> Iterator[Grid]:
    if not raw.strip():
        raise InputError(f"{source} is empty.")
    for mark, problem in _OTHERS.items():
        if raw.startswith(mark):
            raise InputError(f"{source} {problem}.")
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        yield from read_workbook(raw, source, sheet)
    elif sheet:
        raise InputError(f"{source} is not a workbook, so it has no sheet '{sheet}'.")
    else:
        yield read_parquet(raw, source) if raw.startswith(b"PAR1\x15") else read_delimited(raw, source, dialect)
