"""Prices as exchanges write them: grain in eighths, as `646'2`, and bonds in thirty-seconds, as `110-16+`."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from marketdata.arrays import Mask
from marketdata.contract_codes import is_plain_code
from marketdata.errors import InputError
from marketdata.readers import words
from marketdata.readers.cells.grid import Cells, Grid
from marketdata.readers.cells.shapes import NUMBER, TEXT, TICKS
from marketdata.readers.dialect import THIRTY_SECONDS, Dialect

# A third digit is a part of a thirty-second, in eighths, cut to one decimal: 2 is 0.25, and 3 is 0.375.
_EIGHTH_OF_DIGIT = "01235678"
_LOWEST, _HIGHEST_BOND, _HIGHEST_GRAIN = 40, 250, 1800
_HEAD_ROWS = 30


def with_decimal_prices(grid: Grid, source: object, dialect: Dialect) -> tuple[Grid, list[str]]:
    """Write each column of such prices in decimals, and say which columns those were."""
    cells = grid.cells
    if not (shaped := np.array([shape.ticks for shape in cells.shapes])).any():
        return grid, []
    found, places, prices, examples = shaped[cells.shape_ids][grid.at], [], [], []
    for column in np.flatnonzero(found.any(axis=0)).tolist():
        at = grid.at[found[:, column], column]
        values = {text: _value(text) for text in dict.fromkeys(cells.words(at))}
        if not (read := [text for text, value in values.items() if value is not None]):
            continue
        if not _holds_fractions(grid, column, found[:, column], values, dialect.thirty_seconds):
            continue
        if (cells.kinds[at] == NUMBER).mean() > 0.5 and not dialect.thirty_seconds:
            # 110'165 is also how the Swiss write thousands.
            if dialect.decimal or not all(_LOWEST <= (value or 0) <= _HIGHEST_BOND for value in values.values()):
                continue
            raise InputError(
                f"the numbers in {source} are ambiguous: {read[0]} could be in thirty-seconds, and so "
                f"{values[read[0]]:.12g}, or have a thousands mark. Import it with --decimal {THIRTY_SECONDS} "
                "or --decimal point."
            )
        for place, text in zip(at.tolist(), cells.words(at), strict=True):
            places.append(place)
            # A cell that breaks the column's notation must be reported, and not pass as thousands or as a date.
            prices.append(f"{text} (no such fraction)" if values[text] is None else repr(values[text]))
        example = max(read, key=lambda text: bool((values[text] or 0) % 1))
        examples.append(f"{example} is {values[example]:.12g}")
    if not places:
        return grid, []
    chosen = np.zeros(len(cells.text), dtype=bool)
    chosen[places] = True
    text = pc.replace_with_mask(cells.text, pa.array(chosen), pa.array(prices, pa.string()).take(np.argsort(places)))
    plain = Cells.of([text[1:]])
    plain = replace(plain, typed=cells.typed | (chosen & (plain.kinds != TEXT)), garbled=cells.garbled)
    return replace(grid, cells=plain), [f"{source} has prices in fractions, which are read so that {examples[-1]}."]


def _holds_fractions(grid: Grid, column: int, rows: Mask, values: dict[str, float | None], told: bool) -> bool:
    """Tell prices from a stray slip among decimals, from months and ranges such as 2012-1 and 3-7, and from volumes."""
    if 2 * rows.sum() < (grid.kinds[~rows, column] == NUMBER).sum():
        return False
    above = [
        cell.partition("(")[0].strip() for cell in grid.cells.words(grid.at[: rows.argmax(), column][-_HEAD_ROWS:])
    ]
    headed = any(words.PRICE_WORD.search(words.slug(cell)) or is_plain_code(cell) for cell in above)
    sized = _LOWEST <= np.median([value for value in values.values() if value is not None]) < _HIGHEST_GRAIN
    if "-" in next(iter(values))[1:]:
        return bool((headed or told) and sized)
    return bool(headed or (sized and not any(words.NOT_A_PRICE.search(words.slug(cell)) for cell in above)))


def _value(text: str) -> float | None:
    """One digit after the mark counts eighths, and two count thirty-seconds."""
    match = TICKS.fullmatch(text)
    assert match is not None
    ticks, finer = match["ticks"] or "", match["finer"] or ""
    if parts := re.fullmatch(r" (\d+)/(\d+)", finer):
        if not int(parts[1]) < int(parts[2]) in (2, 4, 8, 16, 32, 64):
            return None
        extra = int(parts[1]) / int(parts[2])
    elif finer.isdecimal():
        extra = _EIGHTH_OF_DIGIT.find(finer) / 8
    else:
        extra = 0.5 if finer == "+" else float(finer or 0)
    steps = (1, 8, 32)[len(ticks)]
    if extra < 0 or int(ticks or 0) >= steps or (finer and steps == 8):
        return None
    return (int(match["whole"] or 0) + (int(ticks or 0) + extra) / steps) * (-1 if match["sign"] == "-" else 1)
