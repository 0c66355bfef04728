"""The account that a run gives of a table which its deal names."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from marketdata.errors import some_of
from marketdata.notices import Notice


@dataclass(frozen=True)
class Reading:
    """What became of each column of one table."""

    key: str  # of the deal
    source: str
    used: Mapping[str, str]  # by heading: what for
    passed_over: Sequence[str]
    defaults: Mapping[str, str]  # by key
    warnings: Sequence[Notice]
    remarks: Sequence[str] = ()  # sentences on the rows and sheets passed over, and on what was worked out
    file: Path | None = None  # None for a DataFrame

    def published(self) -> dict[str, Any]:
        """Give the fields that `data check --json` prints."""
        fields = asdict(self) | {"warnings": [warning.text for warning in self.warnings]}
        del fields["file"]  # `source` names it
        return fields

    @property
    def note(self) -> str:
        headings: dict[str, list[str]] = {}
        for heading, purpose in self.used.items():
            headings.setdefault(purpose, []).append(heading)
        used = ", ".join(f"{some_of(names)} for {purpose}" for purpose, names in headings.items())
        passed_over = ", ".join(f"'{heading}'" for heading in self.passed_over)
        defaults = "; ".join(f"{key} is {default}" for key, default in self.defaults.items())
        parts = {"Used": used, "Passed over": passed_over, "By default": defaults}
        listed = [f"{name}: {text}." for name, text in parts.items() if text]
        return " ".join([f"{self.key} is {self.source}.", *listed, *self.remarks])
