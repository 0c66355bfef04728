"""What each column of a table is called, and how many cells of each kind it has."""

import numpy as np
import pyarrow as pa

from marketdata.readers import words
from marketdata.readers.cells.shapes import DATE, NUMBER, TEXT
from marketdata.readers.table import InputTable
from marketdata.readers.words import slug, squeezed


class Census:
    def __init__(self, table: InputTable) -> None:
        self.table = table
        self.columns = range(len(table.names))
        self.keys = [squeezed(name) for name in table.names]  # the headings, without case, spaces or punctuation
        self.numbers = (table.grid.kinds == NUMBER).sum(axis=0)
        self.dates = (table.grid.kinds == DATE).sum(axis=0)
        self.texts = (table.grid.kinds == TEXT).sum(axis=0)

    def is_text(self, column: int) -> bool:
        return bool(self.texts[column] > self.numbers[column] + self.dates[column])

    def is_headed_as_dates(self, column: int) -> bool:
        return bool(words.DATE_HEADING.fullmatch(slug(self.table.names[column])))

    def is_headed_as_other_dates(self, column: int) -> bool:
        """Say whether the heading is that of a date which describes a row, such as an expiry."""
        return bool(words.OTHER_DATE.fullmatch(slug(self.table.names[column])))

    def cells(self, column: int) -> pa.Array:
        grid = self.table.grid
        return grid.cells.text.take(np.ascontiguousarray(grid.at[:, column]))
