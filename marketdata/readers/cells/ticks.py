"""Prices as exchanges write them: grain in eighths, as `646'2`, and bonds in thirty-seconds, as `110-16+`."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from marketdata.arrays import Array, Mask
from marketdata.contract_codes import is_plain_code
from marketdata.errors import InputError, option
from marketdata.notices import Notice
from marketdata.readers import words
from marketdata.readers.cells.grid import Cells, Grid
from marketdata.readers.cells.shapes import NUMBER, TEXT, TICKS
from marketdata.readers.dialect import THIRTY_SECONDS, Dialect

# A third digit is a part of a thirty-second, in eighths, cut to one decimal: 2 is 0.25, and 3 is 0.375.
_EIGHTH_OF_DIGIT = "01235678"
# Bond futures have traded between the first two of these, and grain, in cents a bushel, below the third.
_LOWEST, _HIGHEST_BOND, _HIGHEST_GRAIN = 40, 250, 1800
_MOST_DECIMALS_A_FRACTION = 2  # among more plain numbers than this, a cell such as 110-16 is a slip
_HEAD_ROWS = 30  # how far above the first such price its heading is looked for
_DENOMINATORS = (2, 4, 8, 16, 32, 64)
_STEPS = {0: 1, 1: 8, 2: 32}  # into which a point is divided, by the number of digits after the mark

_Prices = dict[str, float | None]  # by a cell's text; None if there is no such fraction


def with_decimal_prices(grid: Grid, source: object, dialect: Dialect) -> tuple[Grid, list[Notice]]:
    """Write each column of such prices in decimals, and warn with an example."""
    cells = grid.cells
    shaped = np.array([shape.ticks for shape in cells.shapes])
    if not shaped.any():
        return grid, []
    found = shaped[cells.shape_ids][grid.at]
    rewritten: dict[int, str] = {}  # by the cell's place
    example = ""
    for column in np.flatnonzero(found.any(axis=0)).tolist():
        at = grid.at[found[:, column], column]
        prices = {text: _value(text) for text in dict.fromkeys(cells.words(at))}
        if not _holds_fractions(grid, column, found[:, column], prices, dialect.thirty_seconds):
            continue
        if _has_thousands_marks(cells, at, prices, source, dialect):
            continue
        for place, text in zip(at.tolist(), cells.words(at), strict=True):
            # A cell that breaks the column's notation must be reported, and not pass as thousands or as a date.
            rewritten[place] = f"{text} (no such fraction)" if prices[text] is None else repr(prices[text])
        example = _example(prices)
    if not rewritten:
        return grid, []
    text = f"{source} has prices in fractions, which are read so that {example}."
    return replace(grid, cells=_with_text(cells, rewritten)), [Notice("prices_in_fractions", text, str(source))]


def _holds_fractions(grid: Grid, column: int, rows: Mask, prices: _Prices, told: bool) -> bool:
    """Tell prices from a stray slip among decimals, from months and ranges such as 2012-1 and 3-7, and from volumes."""
    valid = [price for price in prices.values() if price is not None]
    decimals = (grid.kinds[~rows, column] == NUMBER).sum()
    if not valid or decimals > _MOST_DECIMALS_A_FRACTION * rows.sum():
        return False
    above = grid.cells.words(grid.at[: rows.argmax(), column][-_HEAD_ROWS:])
    headings = [cell.partition("(")[0].strip() for cell in above]
    headed_as_price = any(words.PRICE_WORD.search(words.slug(cell)) or is_plain_code(cell) for cell in headings)
    headed_as_other = any(words.NOT_A_PRICE.search(words.slug(cell)) for cell in headings)
    sized_as_price = bool(_LOWEST <= np.median(valid) < _HIGHEST_GRAIN)
    first_cell = next(iter(prices))
    if "-" in first_cell[1:]:
        return (headed_as_price or told) and sized_as_price
    return headed_as_price or (sized_as_price and not headed_as_other)


def _has_thousands_marks(cells: Cells, at: Array, prices: _Prices, source: object, dialect: Dialect) -> bool:
    """110'165 is also how the Swiss write thousands. Where every cell could be a bond's price, the user must say."""
    mostly_numbers = (cells.kinds[at] == NUMBER).mean() > 0.5
    if dialect.thirty_seconds or not mostly_numbers:
        return False
    if dialect.decimal or not all(_LOWEST <= (price or 0) <= _HIGHEST_BOND for price in prices.values()):
        return True
    text, price = next(iter(prices.items()))
    raise InputError(
        f"the numbers in {source} are ambiguous: {text} could be in thirty-seconds, and so {price:.12g}, or have a "
        "thousands mark. Import it with ",
        [option("decimal", THIRTY_SECONDS), " or ", option("decimal", "point"), "."],
    )


def _example(prices: _Prices) -> str:
    """Show the first price that is not whole, if there is one."""
    valid = {text: price for text, price in prices.items() if price is not None}
    text = next((text for text, price in valid.items() if price % 1), next(iter(valid)))
    return f"{text} is {valid[text]:.12g}"


def _with_text(cells: Cells, rewritten: dict[int, str]) -> Cells:
    chosen = np.zeros(len(cells.text), dtype=bool)
    chosen[list(rewritten)] = True
    new_text = pa.array([rewritten[place] for place in sorted(rewritten)], pa.string())
    plain = Cells.of([pc.replace_with_mask(cells.text, pa.array(chosen), new_text)[1:]])
    return replace(plain, typed=cells.typed | (chosen & (plain.kinds != TEXT)), garbled=cells.garbled)


def _value(text: str) -> float | None:
    """One digit after the mark counts eighths, and two count thirty-seconds."""
    match = TICKS.fullmatch(text)
    assert match is not None
    ticks, finer = match["ticks"] or "", match["finer"] or ""
    steps, part = _STEPS[len(ticks)], _part_of_a_tick(finer)
    if part is None or int(ticks or 0) >= steps or (finer and steps == 8):
        return None
    size = int(match["whole"] or 0) + (int(ticks or 0) + part) / steps
    return -size if match["sign"] == "-" else size


def _part_of_a_tick(finer: str) -> float | None:
    if fraction := re.fullmatch(r" (\d+)/(\d+)", finer):
        top, bottom = int(fraction[1]), int(fraction[2])
        return top / bottom if top < bottom and bottom in _DENOMINATORS else None
    if finer.isdecimal():
        return _EIGHTH_OF_DIGIT.index(finer) / 8 if finer in _EIGHTH_OF_DIGIT else None
    return 0.5 if finer == "+" else float(finer or 0)
