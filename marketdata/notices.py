"""What a run has to say beside its figures. Code reads a notice's fields, and only a person reads its text."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from enum import IntEnum, StrEnum
from typing import Any, Self

_KEPT_APART = 2  # this many notices of one kind are each given in full
_OCCASIONS_NAMED = 4


class Severity(StrEnum):
    NOTE = "note"  # an assumption or a method; a run's `notes`
    CAUTION = "caution"  # a reason to read the figures with care; a run's `warnings` are these and the serious ones
    SERIOUS = "serious"  # a doubtful input that may be the whole cause of a result


class Prominence(IntEnum):
    """Where a report puts a warning among those of its severity."""

    USUAL = 0
    ROUTINE = 1  # after the others, as most runs have it
    ASIDE = 2  # never beside the answer, as it changes no figure or the answer already marks it


@dataclass(frozen=True)
class Notice:
    code: str  # its kind, in a few words such as "carried_value"; programs may rely on it
    text: str  # whole sentences
    subject: str = ""  # the series, key, file, tranche or deal that it is about
    severity: Severity = Severity.CAUTION
    prominence: Prominence = Prominence.USUAL
    occasion: str = ""  # the date or contract that sets it apart, where a replay may raise many like it

    def __str__(self) -> str:
        return self.text

    def of_deals(self, names: str) -> Self:
        """Say which deal or deals of a book it is about."""
        return replace(self, text=f"{names}: {self.text}", subject=self.subject or names)

    def published(self) -> dict[str, str]:
        """Give the fields that `--json` prints."""
        return {"code": self.code, "severity": self.severity.value, "subject": self.subject, "text": self.text}

    def saved(self) -> dict[str, Any]:
        """Give every field, as JSON that `restored` reads."""
        return asdict(self)

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> Self:
        notice = cls(**saved)
        return replace(notice, severity=Severity(notice.severity), prominence=Prominence(notice.prominence))


def note(code: str, text: str, subject: str = "") -> Notice:
    return Notice(code, text, subject, Severity.NOTE)


def as_notice(warning: Notice | str) -> Notice:
    """A user's own instrument may warn in plain text."""
    if isinstance(warning, Notice):
        return warning
    return Notice("instrument", warning)


def most_important_first(warnings: Iterable[Notice]) -> list[Notice]:
    return sorted(warnings, key=lambda notice: (notice.severity is not Severity.SERIOUS, notice.prominence))


def merged(warnings: Iterable[Notice]) -> list[Notice]:
    """Where many warnings differ only in their occasion, keep the first, and name the other occasions in it."""
    kinds: dict[Notice | tuple[str, str], list[Notice]] = {}
    for notice in dict.fromkeys(warnings):
        kind = (notice.code, notice.subject) if notice.occasion else notice
        kinds.setdefault(kind, []).append(notice)
    kept = []
    for alike in kinds.values():
        if len(alike) <= _KEPT_APART:
            kept.extend(alike)
        else:
            kept.append(_as_one(alike))
    return kept


def _as_one(alike: list[Notice]) -> Notice:
    first, *others = alike
    occasions = [notice.occasion for notice in others]
    if len(occasions) > _OCCASIONS_NAMED:
        occasions = [*occasions[: _OCCASIONS_NAMED - 1], "...", occasions[-1]]
    text = f"{first.text} There are {len(others):,} more like it: {', '.join(occasions)}."
    return replace(first, text=text, occasion="")
