"""Several deals held together: a list, or the deal files of a folder."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any

from backtest.deals.deal import Deal, DealLike, load_deal
from marketdata.errors import InputError, joined
from marketdata.readers.text import legible


@dataclass(frozen=True)
class Book:
    deals: list[Deal]
    unloaded: list[tuple[str, InputError]]  # the name of each source that gave no deal, and why
    several: bool  # it was given as a folder or as more than one deal, however many there turned out to be
    folders: list[str]


def open_book(sources: DealLike | Sequence[DealLike], overrides: Mapping[str, Any] | None = None) -> Book:
    """Load all the deals that can be loaded. A deal that stands alone must load."""
    given = list(sources) if isinstance(sources, Sequence) and not isinstance(sources, str) else [sources]
    if not given:
        raise InputError("a book needs at least one deal.")
    folders = [str(Path(str(source)).expanduser().resolve()) for source in given if _is_folder(source)]
    book = Book([], [], len(given) > 1 or bool(folders), folders)
    for source in chain.from_iterable(map(_files, given)):
        try:
            deal = load_deal(source, overrides)
            if deal.name in (other.name for other in book.deals):
                raise InputError(
                    f"two deals are named '{deal.name}'. Give each its own name = \"...\" at the top of its file."
                )
            book.deals.append(deal)
        except InputError as error:
            if not book.several:
                raise
            book.unloaded.append((_name(source), error))
    return book


def load_book(sources: DealLike | Sequence[DealLike], overrides: Mapping[str, Any] | None = None) -> list[Deal]:
    """Load one deal or several, all of which must load."""
    book = open_book(sources, overrides)
    if book.unloaded:
        raise InputError(joined("\n", (error for _, error in book.unloaded)))
    return book.deals


def _is_folder(source: DealLike) -> bool:
    return isinstance(source, str | PathLike) and bool(str(source)) and Path(source).expanduser().is_dir()


def _files(source: DealLike) -> Iterator[DealLike]:
    if not _is_folder(source):
        yield source
        return
    found = sorted(Path(str(source)).expanduser().iterdir())
    if not (files := [path for path in found if path.suffix.lower() == ".toml" and not path.name.startswith(".")]):
        raise InputError(f"the folder {source} holds no .toml deal file.")
    yield from files


def _name(source: DealLike) -> str:
    if isinstance(source, Deal):
        return source.name
    return str(source.get("name", "a deal")) if isinstance(source, Mapping) else legible(Path(source)).stem
