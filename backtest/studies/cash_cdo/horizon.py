"""What `risk`, `hedge` and `allocate` share: a deal, new or live, that can value its tranches at a horizon."""

from collections.abc import Mapping, Sequence
from typing import Any

from backtest.deals.deal import DealLike, load_deal
from backtest.engine.loop import branch
from backtest.history.inputs import Data, market_data
from backtest.montecarlo.sampling import check_size
from backtest.montecarlo.study_date import StudyDate
from backtest.studies.provenance import Provenance
from backtest.workers.runner import Runner
from instruments.capabilities.horizon import HorizonRequest, ValuedAtHorizon
from marketdata.dates.days import iso
from marketdata.dates.periods import Period
from marketdata.errors import ByCaller, InputError
from marketdata.notices import Notice

PATHS = 200_000
MIN_PATHS, MAX_PATHS = 1000, 5_000_000


class HorizonStudy:
    def __init__(
        self,
        deal: DealLike,
        data: Data,
        paths: int,
        seed: int,
        when: StudyDate,
        horizon: str,
        method: str | None,
        runner: Runner,
    ) -> None:
        self.deal, self._data = when.deal(deal), market_data(data)
        self.tranches = self.deal.instrument.tranches
        instrument = self.deal.instrument
        if not isinstance(instrument, ValuedAtHorizon):
            raise InputError(
                f"this study is for a cash CDO, and {self.deal.name} is of kind '{self.deal.document['kind']}'. ",
                ByCaller("'tranchelab simulate'", "`simulate`"),
                ' gives any note\'s loss VaR and shortfall. Index tranches need terms.convention = "isda".',
            )
        if not MIN_PATHS <= paths <= MAX_PATHS:
            raise InputError(f"paths must be from {MIN_PATHS:,} to the limit of {MAX_PATHS:,}.")
        check_size(paths, seed)
        period = Period.parse(horizon)
        self._when = when.dated(self.deal, self._data)
        self.setup = self._when.start(load_deal(self.deal, {"rating.scale": "unrated"}), self._data)
        request = HorizonRequest(
            state=self.setup.lane,
            day=self.setup.day,
            live=self.setup.live,
            simulator=self.setup.simulator,
            horizon=period,
            method=method,
            paths=paths,
            seed=seed,
            branch=branch,
            map=runner.map,
        )
        self.valued = instrument.at_horizon(request)
        self._arguments = {"paths": paths, "seed": seed, **self._when.arguments, "horizon": str(period)}

    def about(self, arguments: Mapping[str, Any], notes: Sequence[str], warnings: Sequence[Notice] = ()) -> Provenance:
        """The instrument's own assumptions are a replay's, so its remarks on the horizon stand in for them."""
        day = self.setup.day
        pricing_notes, pricing_warnings = self.valued.remarks()
        start = self.setup.notes or [f"The deal is issued on {iso(day)}."]
        return Provenance.of(
            [self.deal],
            self._data,
            {**self._arguments, **arguments},
            span=self._when.span(self.deal, day),
            notes=[*start, *notes, *pricing_notes],
            warnings=[*self.setup.warnings, *pricing_warnings, *warnings],
            replayed=False,
        )
