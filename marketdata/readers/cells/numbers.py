"""Read a column of cells as numbers."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from marketdata.arrays import Array, Floats, Mask
from marketdata.readers.cells.grid import Cells
from marketdata.readers.cells.shapes import MISSING, NUMBER

_DIGITS = r"(?P<digits>[0-9.,][0-9.,'’ ]*(?:[eE][-+]?[0-9]+)?)"


def mark_votes(cells: Cells, at: Array) -> tuple[dict[str, int], Array]:
    """Count the cells that only one decimal mark can read, and give those that each mark reads differently."""
    at = at[~cells.typed[at]]
    shapes, which = cells.shapes_at(at)
    counts = np.bincount(which, minlength=len(shapes))
    votes = {mark: int(counts[[shape.marks == mark for shape in shapes]].sum()) if shapes else 0 for mark in ".,"}
    doubtful = at[np.array([shape.marked and len(shape.marks) == 2 for shape in shapes], dtype=bool)[which]]
    if len(doubtful) and not any(votes.values()):
        text = cells.text.take(doubtful)  # no group of thousands starts with a zero
        votes = {mark: pc.match_substring_regex(text, rf"^[^0-9]*0[{mark}]").true_count for mark in ".,"}
    return votes, doubtful


def read_numbers(cells: Cells, at: Array, mark: str) -> tuple[Floats, Mask]:
    """Give the values, NaN where one is missing, and which cells are neither numbers nor missing."""
    shapes, which = cells.shapes_at(at)
    typed = cells.typed[at]
    good = np.array([shape.kind == NUMBER and mark in shape.marks for shape in shapes], dtype=bool)[which] | typed
    plain = np.array([mark in shape.plain for shape in shapes], dtype=bool)[which] | typed
    values = np.full(len(at), np.nan)
    text = cells.text.take(at[plain])
    values[plain] = (text if mark == "." else pc.replace_substring(text, ",", ".")).cast(pa.float64()).to_numpy()
    dressed = good & ~plain  # with signs, thousands marks or units
    if dressed.any():
        digits = pc.extract_regex(cells.text.take(at[dressed]), _DIGITS).field(0)
        digits = pc.replace_substring_regex(digits, "[,'’ ]" if mark == "." else "[.'’ ]", "")
        sizes = pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy()
        factors = np.array([shape.factor for shape in shapes])[which[dressed]]
        with np.errstate(over="ignore", invalid="ignore"):
            values[dressed] = np.where(np.abs(factors) > 1, np.round(sizes * factors, 6), sizes * factors)
    return values, (~good & (cells.kinds[at] > MISSING)) | np.isinf(values)


def units_in_cells(cells: Cells, at: Array) -> list[str]:
    """List the units that are written beside the numbers, as in `5%`."""
    return list(dict.fromkeys(shape.unit for shape in cells.shapes_at(at)[0] if shape.unit))
