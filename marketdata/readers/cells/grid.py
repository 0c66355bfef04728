"""The cells of a file or a sheet, as text, before anything is known of its layout."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from marketdata.arrays import Array, Ints, Mask
from marketdata.readers.cells.shapes import BLANK, Shape, classify
from marketdata.readers.text import GARBLED

QUOTED_LENGTH = 60  # the most letters of a cell that a message repeats
_NINES = bytes.maketrans(b"012345678", b"9" * 9)
_UNSEEN = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff")) | {0x2212: "-", 0x2010: "-", 0x2011: "-"}
_KEPT_AS_TEXT = r"""^(?:="(.*)"|'(.*)'|'([-+]?[0-9].*))$"""  # how exports stop a spreadsheet from converting a cell


@dataclass(frozen=True, eq=False)
class Cells:
    """Every cell's text, in one array whose first entry is blank."""

    text: pa.Array
    shape_ids: Array
    shapes: Sequence[Shape]
    typed: Mask  # the file stored a number, so its decimal mark is a point
    garbled: Mask  # it is probably in another encoding

    @classmethod
    def of(cls, chunks: Sequence[pa.Array], typed: Mask | None = None, assumed_encoding: bool = False) -> "Cells":
        text = pa.concat_arrays([pa.array([""], pa.string()), *chunks])
        garbled = np.zeros(len(text), dtype=bool)
        foreign = pc.invert(pc.string_is_ascii(text))
        if foreign.true_count:
            odd = text.filter(foreign).dictionary_encode()
            words = odd.dictionary.to_pylist()
            if assumed_encoding:
                suspect = np.array([bool(GARBLED.search(word)) for word in words])
                garbled[foreign.to_numpy(zero_copy_only=False)] = suspect[odd.indices.to_numpy()]
            plain = pa.array([unicodedata.normalize("NFKC", word).translate(_UNSEEN) for word in words], pa.string())
            text = pc.replace_with_mask(text, foreign, plain.take(odd.indices))
        text = pc.utf8_trim_whitespace(text)
        if pc.any(pc.or_(pc.starts_with(text, "'"), pc.starts_with(text, '="'))).as_py():
            text = pc.replace_substring_regex(text, _KEPT_AS_TEXT, r"\1\2\3")
        _, offsets, data = text.buffers()
        nines = pa.py_buffer(bytes(data or b"").translate(_NINES))
        shapes = pa.Array.from_buffers(pa.string(), len(text), [None, offsets, nines]).dictionary_encode()
        return cls(
            text,
            shapes.indices.to_numpy(),
            [classify(shape) for shape in shapes.dictionary.to_pylist()],
            np.zeros(len(text), dtype=bool) if typed is None else np.concatenate([[False], typed]),
            garbled,
        )

    @cached_property
    def kinds(self) -> Array:
        return np.array([shape.kind for shape in self.shapes], dtype=np.int8)[self.shape_ids]

    def words(self, at: Array) -> list[str]:
        return self.text.take(np.ascontiguousarray(at)).to_pylist()

    def shapes_at(self, at: Array) -> tuple[list[Shape], Ints]:
        """Give the distinct shapes of some cells, and which of them each cell has."""
        found = pa.array(self.shape_ids[at]).dictionary_encode()
        return [self.shapes[index] for index in found.dictionary.to_pylist()], found.indices.to_numpy()


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows and columns of cells."""

    cells: Cells
    at: Array  # shape (rows, columns): each cell's place in `cells`
    lines: Ints  # each row's line in the file, or its row in the sheet
    widths: Ints | None = None  # in a text file, how many cells each row was written with
    separator: str = ""
    sheet: str = ""
    form: str = ""  # the kind of file, in words

    @cached_property
    def kinds(self) -> Array:
        return self.cells.kinds[self.at]

    @property
    def row_word(self) -> str:
        return "line" if self.separator else "row"

    def row(self, row: int) -> list[str]:
        return self.cells.words(self.at[row])

    def rows(self, rows: Ints | Mask) -> "Grid":
        widths = None if self.widths is None else self.widths[rows]
        return replace(self, at=self.at[rows], lines=self.lines[rows], widths=widths)

    def turned(self) -> "Grid":
        """Swap the rows and the columns, leaving out titles."""
        counts = (self.kinds[:, 1:] != BLANK).sum(axis=1)
        filled = self.at[(counts > 0) & np.logical_or.accumulate(counts > counts.max(initial=0) / 2)]
        return replace(self, at=filled.T, lines=np.arange(1, filled.shape[1] + 1), widths=None)
