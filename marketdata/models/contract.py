"""The contract between a market model and the studies that simulate or fit it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from marketdata.dataset import MarketData
from marketdata.dates.days import NEVER, Day
from marketdata.dates.periods import Period
from marketdata.errors import InputError
from marketdata.feeds.view import Feed, MarketView, Need
from marketdata.models.tilting import Tilt
from marketdata.notices import Notice
from marketdata.sections import Section, Tenor

if TYPE_CHECKING:
    import pandas as pd

N = TypeVar("N", bound=Need[Any])


@dataclass(frozen=True)
class Sample:
    """The history that parameters may be fitted on: all that was known on `day`."""

    day: Day
    data: MarketData


@dataclass(frozen=True)
class Origin:
    """What a model is told of where its paths start. Without history, `market` and `sample` are None.

    Stated parameters then stand in. Otherwise take starting levels from `market` and parameters from `sample`, never
    the other way round: surveillance moves the two apart to tell what changed a rating.
    """

    day: Day
    end: Day
    needs: Sequence[Need[Any]]
    market: MarketView | None = None
    sample: Sample | None = None
    live: bool = False  # the paths go on from a replay, so they must not miss what its daily tests would see
    recent: Sample | None = None  # the history behind `market`, for a state that one day's quotes do not show


def need_of(needs: Sequence[Need[Any]], kind: type[N]) -> N:
    if (found := next((need for need in needs if isinstance(need, kind)), None)) is None:
        raise InputError(f"this model simulates an instrument that needs {kind.__name__}, and this one does not.")
    return found


class Simulator(ABC):
    """A model that is ready to draw. It is pickled to workers, so it holds plain data only."""

    block = 16384  # lanes drawn together; part of what a seed means
    notes: Sequence[str] = ()  # where the paths start, and what else they assume
    warnings: Sequence[Notice] = ()

    @abstractmethod
    def feed(self, seed: np.random.SeedSequence, lanes: int) -> Feed:
        """Give one block of paths.

        Draw for every lane of the block, live or not, and only on the days that are observed. A lane's
        path then does not depend on the deal, which is what gives studies common random numbers.
        """

    def tilted_feed(self, seed: np.random.SeedSequence, lanes: int, tilt: Tilt) -> Feed:
        """Give the same block, with the draws that matter to a rare loss passed through `tilt`. This offers none."""
        return self.feed(seed, lanes)


def stream(seed: np.random.SeedSequence, *key: int) -> np.random.Generator:
    """Give the generator for one purpose within a block. The same key always gives the same draws."""
    spawn_key = (*seed.spawn_key, *(part % 2**32 for part in key))
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed.entropy, spawn_key=spawn_key)))


@dataclass(frozen=True)
class Calibration:
    """A model with fitted parameters, and the tables that support them."""

    model: "Model"
    tables: Mapping[str, "pd.DataFrame"] = field(default_factory=dict)
    notes: Sequence[str] = ()
    warnings: Sequence[Notice] = ()


class Model(Section):
    """A deal's [model] table. A subclass gives `kind` its one value as the default."""

    kind: str
    step: Tenor = Period(1, "m")  # between simulated dates, for an instrument that depends on the path

    def stated_start(self) -> Day | None:
        """Give a nominal issue date if the model can run on stated parameters alone, with no history."""
        return None

    def history_from(self, day: Day) -> Day:
        """Give the first day of the history that a fit on `day` reads."""
        return -NEVER

    def alternatives(self) -> Sequence[Mapping[str, Any]]:
        """Give the rival models that `model-risk` tries by default, each as changes to this table.

        A change of `kind` starts from an empty table. With none, each non-zero number is moved by a quarter.
        """
        return ()

    def for_prices(self) -> Mapping[str, Any]:
        """Give the changes to this table under which a mean PV is a price."""
        return {}

    @abstractmethod
    def prepare(self, origin: Origin) -> Simulator: ...

    def fit(self, needs: Sequence[Need[Any]], sample: Sample, evidence: bool) -> Calibration:
        """Estimate the stated parameters. Without `evidence`, the tables may be left out.

        A model that takes all it needs from `Origin.sample` returns itself.
        """
        raise InputError(f"the '{self.kind}' model has nothing to fit: its parameters are stated in [model].")
