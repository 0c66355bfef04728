"""What a cash CDO offers at a horizon: its values with their diagnostics, hedge bonds, and assets to allocate."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from instruments.capabilities.horizon import Assets, Diagnostics, HedgeBasket, MomentsEstimate
from instruments.cdo.horizon.bonds import Holdings, largest_first
from instruments.cdo.horizon.nested import accuracy
from instruments.cdo.horizon.stages import SECTIONS, Stages
from instruments.cdo.pool import performing_rating
from marketdata.arrays import Floats
from marketdata.errors import ByCaller, InputError, place_among
from marketdata.estimates import section_error, share_estimate
from marketdata.notices import Notice


class CdoHorizon(Stages):
    """See `HorizonValues`."""

    def diagnostics(self) -> Diagnostics:
        cdo = self.cdo
        nested = {}
        if cdo.model.nested_states:
            nested["accuracy"] = accuracy(self, cdo.model.nested_states)
        prices = self.prices()
        counts = self.sample.defaulted[:, :-1].sum(axis=0)
        defaults, errors = share_estimate(counts.astype(float), len(self.sample.defaulted))
        defaults[-1] = np.nan  # the equity is owed nothing, so cannot default
        functions = {
            "tranche": cdo.tranches,
            "par": cdo.par,
            "price": np.mean(prices, axis=0),
            "price_se": section_error(prices),
            "form": self.function.forms[:-1],
            "first_stage_defaults": defaults,
            "first_stage_defaults_se": errors,
        }
        warnings = []
        for name, count in zip(cdo.tranches[:-1], counts, strict=False):
            if 0 < count < SECTIONS:
                text = (
                    f"{name} defaults on only {count} of the fitted paths, so its figures and their errors are rough."
                )
                warnings.append(Notice("few_fitted_defaults", text, name))
        notes = []
        if cdo.waterfall.fees:
            notes.append("The tranches add up to the pool less the value of the fees.")
        return Diagnostics({"functions": pd.DataFrame(functions), **nested}, notes, warnings)

    def hedges(self, most: int) -> tuple[list[HedgeBasket], MomentsEstimate]:
        self._require_static()
        pool, ratings = self.cdo.pool, self.cdo.model.ratings
        grades = self._hedge_ratings()
        linked = largest_first(pool)[:most]
        first_column = len(self.cdo.tranches) + 1  # after the tranches and the pool
        names = [pool.names[bond] for bond in linked]
        baskets = [HedgeBasket("linked", names, first_column + np.arange(len(linked)), pool.par[linked])]
        for grade in grades:
            names = [f"{ratings[grade]}-{number}" for number in range(1, most + 1)]
            columns = baskets[-1].columns[-1] + 1 + np.arange(most)
            baskets.append(HedgeBasket(f"unlinked {ratings[grade]}", names, columns, np.full(most, pool.par.mean())))
        holdings = Holdings(
            in_pool=linked.tolist(),
            modelled_on=np.resize(linked, most).tolist() * len(grades),
            ratings=np.repeat(grades, most).tolist(),
        )
        return baskets, partial(self.moments, holdings)

    def _hedge_ratings(self) -> list[int]:
        """By default, bonds from outside the pool have its commonest rating and that rating's two neighbours."""
        ratings, stated = self.cdo.model.ratings, self.cdo.strategy.investor.hedge_ratings
        if stated is not None:
            return list(dict.fromkeys(performing_rating(text, ratings, "hedge_ratings") for text in stated))
        usual = int(np.bincount(self.start.state.opening[0], self.cdo.pool.par).argmax())
        return [grade for grade in (usual - 1, usual, usual + 1) if 0 <= grade < len(ratings)]

    def assets(self) -> Assets:
        self._require_static()
        cdo = self.cdo
        tranches = self._allocated_tranches()
        bonds, holdings = self._allocated_bonds()

        def prices() -> Floats:
            by_kind = self.pricer.unit_prices(self.issued.state, self.issued.curve)
            of_bonds = by_kind[cdo.pool.kind[holdings.modelled_on], holdings.ratings]
            return np.array([np.append(section[tranches], of_bonds) for section in self.prices()])

        return Assets(
            names=[*(cdo.tranches[tranche] for tranche in tranches), *bonds],
            columns=[*tranches, *range(len(cdo.tranches) + 1, len(cdo.tranches) + 1 + len(bonds))],
            par=np.append(cdo.par[tranches], np.ones(len(bonds))),
            prices=prices,
            moments=partial(self.moments, holdings),
        )

    def remarks(self) -> tuple[Sequence[str], Sequence[Notice]]:
        model, at_market = self.cdo.model, not np.isnan(self.pricer.spread)
        prices = model.spread_note(self.cdo.loans) if at_market else model.pricing_note
        notes = [
            "Ratings follow the historical matrix to the horizon, "
            f"where the tranches are priced by {self.method} functions fitted on {len(self.sample.payoffs):,} "
            f"other paths. {prices} {self.rates.note}",
            "A value at the horizon includes the cash paid before it. Errors cover the fit as well as the paths.",
            self.cdo.conventions,
        ]
        return notes, model.pricing_warnings(at_market)

    def _require_static(self) -> None:
        if not self.pricer.exact:
            raise InputError(
                "hedge and allocate value single bonds by the paper's formula, which needs a static pool: no "
                "reinvestment, prepayment, call, day count, recovery lag, recovery sensitivity, trustee's report or "
                "premium in the spread. ",
                ByCaller("'tranchelab risk'", "`risk`"),
                " takes this deal.",
            )

    def _allocated_tranches(self) -> list[int]:
        names, stated = self.cdo.tranches, self.cdo.strategy.investor.allocation_tranches
        if stated is None:
            # Leave out the most senior tranche, unless it is the only one.
            return list(range(1, len(names))) or [0]
        try:
            return sorted({place_among("tranche", name, names) for name in stated})
        except InputError as error:
            raise error.under("strategy.allocation_tranches") from None

    def _allocated_bonds(self) -> tuple[list[str], Holdings]:
        ratings = self.cdo.model.ratings
        wanted = self.cdo.strategy.investor.allocation_bonds
        if wanted is None:
            wanted = dict.fromkeys(ratings, 1)
        counts = np.zeros(len(ratings), dtype=np.int64)
        for text, count in wanted.items():
            counts[performing_rating(text, ratings, "allocation_bonds")] += count
        names = []
        for rating, count in zip(ratings, counts.tolist(), strict=True):
            if count == 1:
                names.append(f"{rating} bond")
            else:
                names += [f"{rating} bond {number}" for number in range(1, count + 1)]
        largest = int(largest_first(self.cdo.pool)[0])
        places = np.repeat(np.arange(len(ratings)), counts).tolist()
        return names, Holdings(modelled_on=[largest] * len(names), ratings=places)
