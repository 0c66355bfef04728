"""The options of a surveillance, checked once."""

from dataclasses import dataclass
from typing import Any

from backtest.montecarlo.sampling import Sampling, check_size
from backtest.stressing.reverse import ReverseTarget
from marketdata.dates.days import DateLike, date_text
from marketdata.dates.periods import Period
from marketdata.errors import InputError

_LARGEST_BUFFER = 10


@dataclass(frozen=True, kw_only=True)
class ReviewOptions:
    """See `surveil` for what each means."""

    issue: DateLike | None
    every: str
    as_of: DateLike | None
    paths: int
    seed: int
    refit: bool
    buffer: float
    sampling: Sampling
    reverse: ReverseTarget | None

    def __post_init__(self) -> None:
        check_size(self.paths, self.seed)
        if not 0 <= self.buffer <= _LARGEST_BUFFER:
            raise InputError(f"the buffer is a fraction from 0 to {_LARGEST_BUFFER}, such as 0.2.")
        Period.parse(self.every)

    @property
    def period(self) -> Period:
        return Period.parse(self.every)

    @property
    def of_a_simulation(self) -> tuple[Any, ...]:
        """Those that a review's figures depend on, for a fingerprint."""
        return self.paths, self.seed, self.refit, self.sampling.arguments

    def arguments(self, night: str) -> dict[str, Any]:
        """Give them as a run keeps them. Its date is the night that it came to, so that a rerun comes to the same."""
        arguments: dict[str, Any] = {"issue": date_text(self.issue), "every": self.every, "paths": self.paths}
        arguments |= {"seed": self.seed, "refit": self.refit, **self.sampling.arguments}
        if self.reverse:
            arguments |= self.reverse.arguments
        return arguments | {"as_of": night, "buffer": self.buffer}
