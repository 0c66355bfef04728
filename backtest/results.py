"""What every study returns: its tables, and all that is needed to defend and repeat them."""

import pkgutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from importlib import import_module
from inspect import signature
from types import ModuleType
from typing import Any, ClassVar, Self

import pandas as pd

from backtest import __version__, studies
from backtest.deals.book import load_book
from backtest.deals.deal import Deal
from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, DateLike, Day, iso, to_day
from marketdata.errors import InputError


@dataclass(frozen=True)
class About:
    """A result's inputs, as plain data. Reading it never loads a user's code."""

    deals: Sequence[Mapping[str, Any]]  # resolved: every default is filled in
    arguments: Mapping[str, Any]  # the study's keyword arguments, as JSON
    series: Mapping[str, int]  # the version of each series read; 0 where it is not stored
    code: Mapping[str, str]  # the SHA-256 of each of the user's files that was loaded
    notes: Sequence[str]
    warnings: Sequence[str]
    version: str = __version__
    run: int | None = None

    @classmethod
    def of(
        cls,
        deals: Sequence[Deal],
        data: MarketData,
        arguments: Mapping[str, Any],
        *,
        span: tuple[Day, Day] = (-NEVER, NEVER),
        models_vary: bool = False,
        notes: Iterable[str] = (),
        warnings: Iterable[str] = (),
    ) -> "About":
        """Describe a finished study. `span` holds the first and last days on which it read the market.

        The history that a model was fitted on counts too: all of it, if the study tried other models than the deals'.
        """
        models = [] if models_vary or abs(span[0]) == NEVER else [deal.instrument.model for deal in deals]
        fitted_from = min((model.history_from(span[0]) for model in models if model), default=-NEVER)
        assumed = [text for deal in deals for text in deal.instrument.assumptions()]
        unwise = [text for deal in deals for text in deal.warnings]
        readings = [one for deal in deals for one in deal.readings]
        assumed = [*(one.note for one in readings), *assumed]
        return cls(
            deals=[deal.document for deal in deals],
            arguments={key: value for key, value in arguments.items() if value is not None},
            series={series.name: series.version for series in data.read},
            code={path: digest for deal in deals for path, digest in deal.code.items()},
            notes=list(dict.fromkeys([*notes, *assumed])),
            warnings=list(dict.fromkeys([*unwise, *warnings, *data.warnings(*span, fitted_from)])),
        )

    @property
    def name(self) -> str:
        return ", ".join(deal["name"] for deal in self.deals) or "no deal"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """The base of all results. A subclass adds one DataFrame field a table, and nothing else.

    Columns hold numbers, booleans, text or dates. `x_se` is the standard error of `x`.
    """

    kind: ClassVar[str]  # the command that gives it
    json_tables: ClassVar[tuple[str, ...]] = ("summary",)  # the tables that --json prints
    repeats_rows: ClassVar[bool] = False  # most of one run's rows are the last run's too, so the store shares them

    about: About
    extra: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # tables that only some deals have

    @classmethod
    def study(cls) -> str:
        """The module that makes this result, in `studies`, and that lays it out, in `reports.studies`."""
        return cls.__module__.rpartition(".")[2]

    @property
    def warnings(self) -> Sequence[str]:
        return self.about.warnings

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in self._own_tables()} | dict(self.extra)

    @property
    def repeatable_tables(self) -> dict[str, pd.DataFrame]:
        """The part of the tables that follows from `about` alone, which a rerun must give again."""
        return self.tables

    @classmethod
    def _own_tables(cls) -> list[str]:
        return [one.name for one in fields(cls) if one.name not in ("about", "extra")]

    @classmethod
    def _of_tables(cls, about: About, tables: Mapping[str, pd.DataFrame]) -> Self:
        """Rebuild a stored result. A table that it was stored without is empty."""
        own = {name: tables.get(name, pd.DataFrame()) for name in cls._own_tables()}
        return cls(about=about, extra={name: table for name, table in tables.items() if name not in own}, **own)

    def show(self, detail: bool = False) -> None:
        """Print the report. For the surveillance of a book that is its watchlist, unless `detail` asks for all."""
        from backtest.reports.terminal import print_report

        print_report(self, detail)

    def __repr__(self) -> str:
        return f"<{self.kind} of {self.about.name}: {', '.join(self.tables)}>"


def study_module(study: str) -> ModuleType:
    """Give the module that holds a study's function, of the same name, and its `RESULT`."""
    if study not in (module.name for module in pkgutil.iter_modules(studies.__path__)):
        raise InputError(f"this version of tranchelab has no study called '{study}'. Upgrade it.")
    return import_module(f"backtest.studies.{study}")


def call_study(study: str, deal: Any, data: Any, **options: Any) -> Result:
    """Call a study by name, and refuse an option that it does not take."""
    function = getattr(study_module(study), study)
    taken = signature(function).parameters
    if not any(one.kind is one.VAR_KEYWORD for one in taken.values()):
        options = {key: value for key, value in options.items() if key != "runner" or key in taken}
        for key in options.keys() - taken.keys():
            raise InputError(f"--{key.replace('_', '-')} does not apply to this kind of deal.")
        for key, one in taken.items():
            if one.kind is one.KEYWORD_ONLY and one.default is one.empty and key not in options:
                raise InputError(f"this kind of deal needs --{key.replace('_', '-')}.")
    return function(deal, data, **options)


def call_by_product(for_notes: str, for_positions: str, deal: Any, data: Any, **options: Any) -> Result:
    """Call one study for notes, which have a par to repay, and another for positions, which have none."""
    deals = load_book(deal)
    if len(deals) > 1 and any(one.instrument.rated for one in deals):
        raise InputError("this study takes one note at a time, or a book of positions.")
    study = for_notes if deals[0].instrument.rated else for_positions
    given = {key: value for key, value in options.items() if value is not None}
    return call_study(study, deals[0] if len(deals) == 1 else deals, data, **given)


def date_text(date: DateLike | None) -> str | None:
    """Write a study's date argument for `About.arguments`."""
    return None if date is None else iso(to_day(date))
