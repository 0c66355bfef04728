"""A deal file, resolved into an instrument."""

import hashlib
import json
import pkgutil
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field

import instruments
from backtest.deals.overrides import with_overrides
from backtest.deals.templates import templates
from backtest.deals.toml_file import read_toml
from backtest.deals.writing import flatten
from backtest.ratings.scales import RatingKeys
from instruments.contract import Instrument
from marketdata.errors import InputError, Problem, problems_in, refuse_keys, suggestion, unknown
from marketdata.feeds.curve_keys import curve_warnings
from marketdata.key_reads import unrecorded
from marketdata.models.contract import Model
from marketdata.notices import Notice, as_notice
from marketdata.readers.records import DealTables, Reading, Records
from marketdata.readers.text import legible
from marketdata.sections import Date, Section, parse
from strategies.user_code import UserCode, blamed_on

T = TypeVar("T")

ENTRY_POINTS = "tranchelab.instruments"
_TABLES = ("terms", "strategy", "market", "model", "rating")
_TINY_BP, _TINY_SHOWN = 0.2, 3  # a smaller figure is more likely a fraction than basis points
_IN_BASIS_POINTS = re.compile(r"_bp(\.\w+)?$")
_Price = Annotated[float, Field(ge=-1, le=3)] | Literal["fair"]


class DealFile(Section):
    """The keys at the top of a deal file, and its tables before they are validated."""

    kind: str
    name: str = Field(min_length=1, max_length=200)
    issue: Date | None = None  # the issue date, where a command gives none
    default_issue: Date | None = None  # for a replay that has no other; unlike `issue`, it dates nothing else
    holding: float | dict[str, float] = 1.0  # of every tranche, or by tranche; below zero, it is short
    purchase_price: _Price | dict[str, _Price] | None = None  # paid at the issue, as a fraction of par
    depends_on: tuple[str, ...] | None = None  # every file that the user's own code reads
    terms: dict[str, Any] = Field(default_factory=dict)
    strategy: dict[str, Any] = Field(default_factory=dict)
    market: dict[str, Any] = Field(default_factory=dict)
    model: dict[str, Any] = Field(default_factory=dict)
    rating: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Deal:
    """Validated terms. `document` holds every key, defaults included, and loads back to the same deal."""

    document: Mapping[str, Any]
    instrument: Instrument[Any]
    rating: RatingKeys
    code: Mapping[str, str]
    folder: Path
    reusable: bool = True  # false if it runs a user's code that may read files of which nothing is known
    readings: Sequence[Reading] = ()  # how each file or frame that it names was read
    keys_set: Sequence[str] = ()  # those that were replaced as it was loaded, each with its table

    @property
    def name(self) -> str:
        return str(self.document["name"])

    @cached_property
    def file(self) -> DealFile:
        """The keys at the top of its file, such as its holding."""
        return parse(DealFile, self.document, "")

    @property
    def warnings(self) -> list[str]:
        return [notice.text for notice in self.notices]

    @property
    def notices(self) -> list[Notice]:
        """Point out terms that are valid but unwise, and columns of its files that went unused."""
        tiny = []
        for key, value in flatten(self.document):
            if isinstance(value, float) and 0 < abs(value) < _TINY_BP and _IN_BASIS_POINTS.search(key):
                text = f"{key} is {value:g} of a basis point. For {100 * value:g}%, write {10_000 * value:g}."
                tiny.append(Notice("tiny_basis_points", text, key))
        unused = [warning for reading in self.readings for warning in reading.warnings]
        unwise = [*map(as_notice, self.instrument.warnings()), *curve_warnings(self.instrument.market)]
        return [*tiny[:_TINY_SHOWN], *unwise, *unused]

    @cached_property
    def behaviour(self) -> str:
        """A fingerprint of all that moves the deal's state or its simulations, which its name and holding do not."""
        keys = {key: self.document[key] for key in ("kind", "terms", "strategy", "market", "model")}
        return hashlib.sha256(json.dumps([keys, self.code], default=str).encode()).hexdigest()

    @property
    def model(self) -> Model:
        if self.instrument.model is None:
            raise InputError(f"a deal of kind '{self.document['kind']}' has no model, so it cannot be simulated.")
        return self.instrument.model

    def rebuilt(self) -> "Deal":
        """Give the same deal with a new instrument, which has kept nothing from any earlier study."""
        return replace(_resolve(self.document, self.folder), readings=self.readings, keys_set=self.keys_set)

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker builds the deal again, which also loads any of the user's code that it names.
        return _resolve, (self.document, self.folder)

    def __repr__(self) -> str:
        return f"<deal {self.name}>"


DealLike = Deal | str | PathLike[str] | Mapping[str, Any]


def load_deal(source: DealLike, overrides: Mapping[str, Any] | None = None) -> Deal:
    """Load a TOML file, a template by name, or a mapping, with dotted keys such as `terms.coupon_bp` replaced.

    A key that takes a file also takes a DataFrame.

    >>> backtest.load_deal("cpdo-standard", {"terms.coupon_bp": 150}).document["terms"]
    """
    if isinstance(source, Deal) and not overrides:
        return source
    if isinstance(source, Deal):
        document, folder, label = source.document, source.folder, source.name
    elif isinstance(source, Mapping):
        document = {"name": source.get("kind", "deal")} | _lowered(source)
        folder, label = Path(), "the deal"
    else:
        path = _find(str(source))
        document = {"name": legible(path).stem} | _lowered(read_toml(path))
        folder = Path() if path in templates().values() else path.parent
        label = str(source)
    try:
        placed = _placed(overrides or {}, document, folder)
        deal = _resolve(with_overrides(document, placed) if placed else document, folder.resolve())
    except InputError as error:
        raise error.under(label) from error
    keys_set = [key.strip() for key in placed]
    if not isinstance(source, Deal):
        return replace(deal, keys_set=keys_set)
    # A resolved deal holds its files' contents, so only the deal that it came from knows how they were read.
    replaced = {key.lower() for key in keys_set} | {reading.key for reading in deal.readings}
    earlier = [reading for reading in source.readings if reading.key not in replaced]
    return replace(deal, readings=[*earlier, *deal.readings], keys_set=[*source.keys_set, *keys_set])


def _find(source: str) -> Path:
    path = Path(source).expanduser()
    if path.is_file():
        return path
    if source.lower() in templates():
        return templates()[source.lower()]
    hint = (
        suggestion(source, [*templates(), *map(str, Path().glob("*.toml"))]) or " 'tranchelab new' lists the templates."
    )
    raise InputError(f"'{source}' is neither a file nor a template.{hint}")


def _lowered(table: Mapping[str, Any]) -> dict[str, Any]:
    """Lower the case of the deal's keys and of its tables' keys."""

    def lower(keys: Mapping[str, Any]) -> dict[str, Any]:
        lowered = {str(key).strip().lower(): value for key, value in keys.items()}
        if len(lowered) < len(keys):
            raise InputError(f"one of these keys is given twice, in different letter cases: {', '.join(keys)}.")
        return lowered

    return {
        key: lower(value) if key in _TABLES and isinstance(value, Mapping) else value
        for key, value in lower(table).items()
    }


def _placed(overrides: Mapping[str, Any], document: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Put a bare key, such as `coupon_bp`, in the one table that has it."""
    placed = {}
    for key, value in overrides.items():
        head = key.partition(".")[0].strip().lower()
        if head not in DealFile.model_fields:
            known = _keys(_resolve(document, folder))
            homes = [table for table in _TABLES if f"{table}.{head}" in known]
            if len(homes) != 1:
                hint = suggestion(key, known) or " Name its table too, as in terms.coupon_bp."
                raise InputError(f"{key}: {'is in several tables' if homes else 'unknown key'}.{hint}")
            key = f"{homes[0]}.{key}"
        placed[key] = value
    return placed


def _keys(deal: Deal) -> list[str]:
    """List the keys that a deal's tables can take, those with no value included."""
    sections = {table: getattr(deal.instrument, table) for table in ("terms", "market", "model")}
    keys = [f"strategy.{name}" for name in deal.document["strategy"]]
    for table, section in (sections | {"rating": deal.rating}).items():
        fields = type(section).model_fields if section else {}
        keys += [f"{table}.{field.alias or name}" for name, field in fields.items()]
    return keys


def _resolve(document: Mapping[str, Any], folder: Path) -> Deal:
    file = parse(DealFile, document, "", folder)
    code, opened = UserCode(folder, file.depends_on or ()), DealTables(file.issue)
    product, kind = _product(file.kind, code)
    problems: list[Problem] = []

    def attempt(build: Callable[[], T]) -> Any:
        try:
            return build()
        except InputError as error:
            problems.extend(problems_in(error))

    terms = attempt(lambda: parse(product.terms_type, file.terms, "terms", folder, opened))
    rules_and_table = attempt(lambda: _strategy(product, file.strategy, code))
    market = attempt(lambda: parse(product.market_type, file.market, "market", folder, opened))
    model = attempt(lambda: _model(product, file.model, folder, opened))
    rating = attempt(lambda: parse(RatingKeys, file.rating, "rating", folder, opened))
    refuse_keys(problems)

    strategy, strategy_table = rules_and_table
    instrument = product.variant(terms)(terms, market, strategy, model)
    with unrecorded():
        _check_holding(file, instrument)
    if file.depends_on is not None:
        file = file.model_copy(update={"depends_on": tuple(code.declared)})
    resolved: dict[str, Any] = file.model_copy(update={table: {} for table in _TABLES}).table() | {
        "kind": kind,
        "terms": terms.table(),
        "strategy": strategy_table,
        "market": market.table(),
        "model": model.table() if model else {},
        "rating": rating.table(),
    }
    reusable = not code.loaded or file.depends_on is not None
    return Deal(resolved, instrument, rating, code.files, folder, reusable, [table.reading() for table in opened])


def _check_holding(file: DealFile, instrument: Instrument[Any]) -> None:
    for key, value in (("holding", file.holding), ("purchase_price", file.purchase_price)):
        if isinstance(value, dict) and (strays := [name for name in value if name not in instrument.tranches]):
            raise unknown("tranche", strays[0], instrument.tranches).under(key)
    if file.purchase_price is not None and not instrument.rated:
        raise InputError("purchase_price: a position is opened at the market's price, and has no par to buy.")


def _product(kind: str, code: UserCode) -> tuple[type[Instrument[Any]], str]:
    """Find a kind in the `KINDS` of a family in `instruments`, or else a user's class."""
    name, kinds = kind.strip().lower(), dict[str, type[Instrument[Any]]]()
    families = [module.name for module in pkgutil.iter_modules(instruments.__path__)]
    for family in sorted(families, key=lambda family: family != name):  # most kinds need no other family imported
        kinds |= getattr(import_module(f"instruments.{family}"), "KINDS", {})
        if name in kinds:
            return kinds[name], name
    if (found := code.load(kind, ENTRY_POINTS)) is None:
        raise unknown("kind", kind, [*sorted(kinds), "file.py:Class"]).under("kind")
    with blamed_on(found[1]):
        if not issubclass(found[0], Instrument) or found[0].__abstractmethods__:
            raise InputError(f"kind: {found[1]} must subclass Instrument and define all its abstract methods.")
    return found


def _strategy(product: type[Instrument[Any]], table: Mapping[str, Any], code: UserCode) -> tuple[Any, dict[str, Any]]:
    if product.rules is not None:
        return import_module(f"strategies.{product.rules}").build(table, code)
    if table:
        raise InputError("strategy: this kind of deal takes no [strategy] table.")
    return None, {}


def _model(
    product: type[Instrument[Any]], table: Mapping[str, Any], folder: Path, opened: list[Records]
) -> Model | None:
    choices = {model.model_fields["kind"].default: model for model in product.models}
    if not choices:
        if table:
            raise InputError("model: this kind of deal takes no [model] table.")
        return None
    kind = str(table.get("kind", next(iter(choices)))).strip().lower()
    if kind not in choices:
        raise unknown("model", kind, choices).under("model.kind")
    return parse(choices[kind], table, "model", folder, opened)
