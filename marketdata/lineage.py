"""Where a series came from, as fields for code to read. Its `origin` says the same to a person."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Ingredient:
    """A series that went into another."""

    name: str
    version: int  # 0 for a sample, which is not stored
    weight: float = 1.0


@dataclass(frozen=True)
class Lineage:
    is_proxy: bool = False  # it stands in for a series that is not at hand, or was derived from one that does
    sources: tuple[str, ...] = ()  # the names of the files that it was read from, or the address that gave it
    ingredients: tuple[Ingredient, ...] = ()  # of a derived series
    spliced_on: str = ""  # the date, as YYYY-MM-DD, from which a splice takes its second ingredient
    adjustment: str = "none"  # how a splice moved that ingredient to meet the first

    @property
    def is_derived(self) -> bool:
        return bool(self.ingredients)

    def rests_on(self, name: str) -> bool:
        """Say whether the series was derived from a stored version of this one."""
        return any(ingredient.name == name and ingredient.version for ingredient in self.ingredients)

    def saved(self) -> dict[str, Any]:
        """Give every field, as JSON that `restored` reads."""
        return asdict(self)

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> Self:
        ingredients = tuple(Ingredient(**fields) for fields in saved["ingredients"])
        return cls(saved["is_proxy"], tuple(saved["sources"]), ingredients, saved["spliced_on"], saved["adjustment"])
