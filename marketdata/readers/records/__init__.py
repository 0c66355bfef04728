"""Tables of records, such as a pool's tape, read against a declared schema that accounts for every column."""

from marketdata.readers.records import unit_guess
from marketdata.readers.records.matched import Records
from marketdata.readers.records.reading import Reading
from marketdata.readers.records.schema import Column, Schema
from marketdata.readers.records.sources import DealTables, NoRows, names_a_table, open_records, read_records, read_table

__all__ = [
    "Column",
    "DealTables",
    "NoRows",
    "Reading",
    "Records",
    "Schema",
    "names_a_table",
    "open_records",
    "read_records",
    "read_table",
    "unit_guess",
]
