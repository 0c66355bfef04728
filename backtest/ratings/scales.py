"""Rating scales as data, and a deal's [rating] table."""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from backtest.ratings import benchmarks
from instruments.capabilities.cashflows import Amortising
from marketdata.arrays import Floats
from marketdata.errors import InputError, unknown
from marketdata.grades import rank, spelling
from marketdata.readers.records import Column, Records, Schema, names_a_table, open_records
from marketdata.sections import Section

DEFAULTED = "D"
UNRATED = "NR"
REPAID = "repaid"
RATING_TERM = "rating_term"  # the column of a summary whose notes are not rated at their maturity
_NOTCHES_A_LETTER = 3
_TERM_SLACK = 0.05  # years; business-day rolls move a maturity by a few days
_ALIASES = {"sp": "sp-2005", "s&p": "sp-2005", "fitch": "fitch-2005", "moody's": "moodys"}


class Scale(Section):
    """The highest default probability, or expected loss, that each rating allows at each term."""

    name: str
    ratings: tuple[str, ...] = Field(min_length=1)  # best first
    years: tuple[float, ...] = Field(min_length=1)
    limits: tuple[tuple[float, ...], ...]  # fractions, one row a rating
    measure: Literal["pd", "expected_loss"] = "pd"
    below: str  # the grade of anything worse than the last rating
    lowest_investment_grade: str | None = None

    @field_validator("lowest_investment_grade")
    @classmethod
    def _one_of_the_ratings(cls, rating: str | None, info: ValidationInfo) -> str | None:
        return rating and spelling(rating, info.data.get("ratings", [rating]))

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if [len(row) for row in self.limits] != [len(self.years)] * len(self.ratings):
            raise ValueError("limits needs one row a rating, and one column a term")
        if len(set(self.grades)) < len(self.grades):
            raise ValueError(f"a rating is named twice, or is named {DEFAULTED}")
        if (np.diff(self.years, prepend=0) <= 0).any():
            raise ValueError("the terms must be above zero, and rise")
        for rating, row, better in zip(self.ratings, self.limits, (self.limits[0], *self.limits), strict=False):
            if min(row) < 0 or max(row) > 1 or (np.diff(row) < 0).any() or np.less(row, better).any():
                raise ValueError(f"the limits of {rating} must be from 0 to 100%, and rise with term and with risk")
        return self

    @property
    def grades(self) -> tuple[str, ...]:
        """Every grade, best first. Neighbours are one notch apart."""
        return (*self.ratings, self.below, DEFAULTED)

    def limits_at(self, term: float) -> Floats:
        """Interpolate linearly in the term, and from zero below the first. A one-term scale serves that term alone."""
        single = len(self.years) == 1
        if term > self.years[-1] + _TERM_SLACK or (single and term < self.years[0] - _TERM_SLACK):
            covers = f"{self.years[0]:g} years only" if single else f"up to {self.years[-1]:g} years"
            raise InputError(
                f"the rating scale '{self.name}' covers {covers}, but the note has {term:.2f} years to run. "
                'Choose another rating.scale, a file of your own, or "unrated".'
            )
        if single:
            return np.array(self.limits)[:, 0]
        return np.array([np.interp(term, (0, *self.years), (0, *row)) for row in self.limits])

    def spelling(self, rating: str) -> str:
        """Find a rating in any agency's notation."""
        return spelling(rating, self.ratings)


@cache
def built_in_scale(name: str) -> Scale:
    if name == "dbrs":
        # The paper gives whole categories. Notches lie evenly between them in log PD.
        categories = list(benchmarks.DBRS)
        ratings = ["AAA", *(f"{c}{notch}" for c in categories[1:] for notch in (" (high)", "", " (low)"))][:-1]
        places = [ratings.index(category) for category in categories]
        logs = np.log(np.array(list(benchmarks.DBRS.values())) / 100)
        limits = np.exp([np.interp(range(len(ratings)), places, column) for column in logs.T]).T.round(12)
        years, below, lowest = range(1, 11), "CCC (low)", "BBB (low)"
    elif name == "moodys":
        ratings, limits = list(benchmarks.MOODYS), (np.array(list(benchmarks.MOODYS.values())) / 100).round(12)
        years, below, lowest = range(1, 11), "Ca", "Baa3"
    else:
        ratings = list(benchmarks.FIVE_YEAR_RATINGS)
        limits = np.array(benchmarks.FIVE_YEAR[name])[:, None] / 100
        years, below, lowest = range(5, 6), "below BBB", "BBB"
    return Scale(
        name=name,
        ratings=tuple(ratings),
        years=tuple(years),
        limits=limits.tolist(),
        below=below,
        lowest_investment_grade=lowest,
    )


def _term(heading: str) -> re.Match[str] | None:
    return re.fullmatch(r"(?:year\s*)?(\d+(?:\.\d+)?)[\s-]*(?:y|yrs?|years?)?", heading.lower())


_TABLE = Schema([Column("rating", ("grade",)), Column("limits", (_term,), several=True)], sheets="scale")


def read_scale(records: Records) -> Scale:
    """Read a column of ratings, best first, and one column a term, headed as in `5y (%)`."""
    table, words = records.table, records.table.text_columns()
    if (key := records.columns.get("rating")) is None:
        key = next((column for column in records.spare() if column in words), 0)
    if _term(records.headings[key]):
        raise InputError(f"{table.source} has no column of ratings. Head it 'rating'")
    records.use(key, "rating")
    figures = [records.headings[column] for column in records.spare() if column not in words or records.unit(column)]
    terms = {column: _term(records.headings[column]) for column in records.groups.get("limits", ())}
    figures += [records.headings[column] for column, term in terms.items() if not term]
    records.refuse([f"the heading '{heading}' is not a term in years, such as '5y (%)'" for heading in figures])
    if not terms:
        records.refuse(["it has no column of limits, such as '5y (%)'"])
    years = sorted((float(term[1]), column) for column, term in terms.items() if term)
    ratings = table.text(key)
    investment = [rating for rating in ratings if rank(rating) in map(rank, ("BBB+", "BBB", "BBB-"))]
    keys = {
        "name": table.path.name,
        "ratings": ratings,
        "years": [term for term, _ in years],
        "limits": np.column_stack([records.rates(column, complete=True) for _, column in years]).tolist(),
        "measure": "expected_loss" if "loss" in records.headings[key].lower() else "pd",
        "below": f"below {ratings[-1]}",
        "lowest_investment_grade": investment[-1] if investment else None,
    }
    return records.whole(Scale, keys)


def _built_in_name(written: str) -> str:
    name = written.strip().lower()
    return _ALIASES.get(name, name)


def _scale_key(value: object, info: ValidationInfo) -> object:
    if isinstance(value, str):
        name = _built_in_name(value)
        names = ["dbrs", "moodys", *benchmarks.FIVE_YEAR, "unrated"]
        if name in names:
            return name
        if not Path(value).suffix:
            raise unknown("scale", value, [*names, "a file's path"])
    return read_scale(open_records(value, info, _TABLE)) if names_a_table(value) else value


ScaleKey = Annotated[str | Scale, BeforeValidator(_scale_key)]


class RatingKeys(Section):
    scale: ScaleKey = "dbrs"
    surveillance_scale: ScaleKey | None = None  # for a deal whose `scale` has one term only
    by: Literal["pd", "expected_loss"] = "pd"
    benchmark_lgd: float = Field(default=0.55, gt=0, le=1)  # turns a scale of PDs into one of expected losses
    at: Literal["maturity", "wal"] | None = None  # the term at which a note is rated; see `at_wal`

    @model_validator(mode="before")
    @classmethod
    def _as_moodys_rates(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        keys = {str(key).strip().lower(): value for key, value in table.items()}
        scale = keys.get("scale")
        if isinstance(scale, str) and _built_in_name(scale) == "moodys" and "by" not in keys:
            return {**table, "by": "expected_loss"}
        return table

    @model_validator(mode="after")
    def _measure_matches(self) -> Self:
        for scale in (self.scale, self.surveillance_scale):
            if isinstance(scale, Scale) and scale.measure == "expected_loss" and self.by == "pd":
                raise ValueError(f"the scale '{scale.name}' lists expected losses, so set by = \"expected_loss\"")
        return self

    def for_surveillance(self) -> Self:
        return self.model_copy(update={"scale": self.surveillance_scale or self.scale})

    @property
    def resolved(self) -> Scale | None:
        if isinstance(self.scale, Scale):
            return self.scale
        return None if self.scale == "unrated" else built_in_scale(self.scale)

    def limits_at(self, term: float) -> Floats:
        """Give each rating's limit in the measure that the deal is rated by."""
        if (scale := self.resolved) is None:
            return np.zeros(0)
        return scale.limits_at(term) * (self.benchmark_lgd if self.by != scale.measure else 1.0)

    def at_wal(self, instrument: object) -> bool:
        """Say whether each note is rated at its average life.

        Unless the deal says, it is on Moody's scale, for notes that repay early, and where the scale is too short.
        """
        if not isinstance(instrument, Amortising):
            if self.at == "wal":
                raise InputError("rating.at: this kind of deal has no average life, so is rated at its maturity.")
            return False
        if (scale := self.resolved) is None or self.at is not None:
            return scale is not None and self.at == "wal"
        too_short = instrument.legal_years > scale.years[-1] + _TERM_SLACK
        return len(scale.years) > 1 and (self.scale == "moodys" or instrument.repays_early or too_short)

    def check_term(self, instrument: object, term: float) -> None:
        """Refuse a note that the scale cannot rate, before any path is run."""
        self.limits_at(0.0 if self.at_wal(instrument) else term)

    def term_for(self, wal: float) -> float:
        """A life beyond the scale takes its last term, whose limits are the stricter. A note with none is repaid."""
        assert self.resolved is not None
        return min(wal, self.resolved.years[-1]) if wal > 0 else self.resolved.years[0]

    def with_terms(self, summary: pd.DataFrame, instrument: object) -> pd.DataFrame:
        """Give a simulation's summary the term at which each note is rated, if that is its average life."""
        if not self.at_wal(instrument):
            return summary.drop(columns=RATING_TERM, errors="ignore")
        return summary.assign(**{RATING_TERM: summary["wal"].map(self.term_for)})

    def limit_of(self, rating: str, term: float) -> float:
        """Give the highest figure that earns a rating, or NaN for one that has no limit."""
        scale = self.resolved
        if scale is None or rating not in scale.ratings:
            return np.nan
        return float(self.limits_at(term)[scale.ratings.index(rating)])

    def notches_down(self, before: str, after: str) -> int:
        """Count the notches of a move, above zero for a downgrade.

        A rating that is not on the deal's scale comes from one that it had before. It is compared by its letters, and
        a move that cannot be compared at all counts as a downgrade, so that it is not missed.
        """
        grades = self.resolved.grades if self.resolved else (UNRATED, DEFAULTED)
        if before in grades and after in grades:
            return grades.index(after) - grades.index(before)
        if after in (before, REPAID) or (UNRATED in (before, after) and after != DEFAULTED):
            return 0
        old, new = rank(before), rank(after)
        if old is None or new is None:
            return -1 if before == DEFAULTED else 1
        return _NOTCHES_A_LETTER * (new[0] - old[0]) + new[1] - old[1]

    def rate(self, figure: float, term: float) -> str:
        """Give the best rating whose limit is at least the figure."""
        if (scale := self.resolved) is None:
            return UNRATED
        return scale.grades[int(np.count_nonzero(self.limits_at(term) * (1 + 1e-12) < figure))]
