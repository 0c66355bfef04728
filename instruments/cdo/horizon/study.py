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
from marketdata.errors import InputError, place_among
from marketdata.estimates import section_error, share_estimate


class CdoHorizon(Stages):
    """See `HorizonValues`."""

    def diagnostics(self) -> Diagnostics:
        cdo, counts = self.cdo, self.sample.defaulted[:, :-1].sum(axis=0)
        nested = {"accuracy": accuracy(self, states)} if (states := cdo.model.nested_states) else {}
        prices, (defaults, errors) = self.prices(), share_estimate(counts.astype(float), len(self.sample.defaulted))
        defaults[-1] = np.nan
        functions = {
            "tranche": cdo.tranches,
            "par": cdo.par,
            "price": np.mean(prices, axis=0),
            "price_se": section_error(prices),
            "form": self.function.forms[:-1],
            "first_stage_defaults": defaults,
            "first_stage_defaults_se": errors,
        }
        rare = [
            f"{name} defaults on only {count} of the fitted paths, so its figures and their errors are rough."
            for name, count in zip(cdo.tranches[:-1], counts, strict=False)
            if 0 < count < SECTIONS
        ]
        fees = ["The tranches add up to the pool less the value of the fees."] * bool(cdo.waterfall.fees)
        return Diagnostics({"functions": pd.DataFrame(functions), **nested}, fees, rare)

    def hedges(self, most: int) -> tuple[list[HedgeBasket], MomentsEstimate]:
        """By default, bonds from outside the pool have its commonest rating and that rating's two neighbours."""
        self._require_static()
        pool, ratings = self.cdo.pool, self.cdo.model.ratings
        if (stated := self.cdo.strategy.investor.hedge_ratings) is None:
            usual = int(np.bincount(self.start.state.opening[0], pool.par).argmax())
            grades = [grade for grade in (usual - 1, usual, usual + 1) if 0 <= grade < len(ratings)]
        else:
            grades = list(dict.fromkeys(performing_rating(text, ratings, "hedge_ratings") for text in stated))
        own, first = largest_first(pool)[:most], len(self.cdo.tranches) + 1
        baskets = [HedgeBasket("linked", [pool.names[one] for one in own], first + np.arange(len(own)), pool.par[own])]
        for grade in grades:
            names, columns = [f"{ratings[grade]}-{one + 1}" for one in range(most)], baskets[-1].columns[-1] + 1
            par = np.full(most, pool.par.mean())
            baskets.append(HedgeBasket(f"unlinked {ratings[grade]}", names, columns + np.arange(most), par))
        like = np.resize(own, most).tolist() * len(grades)
        return baskets, partial(self.moments, Holdings(own.tolist(), like, np.repeat(grades, most).tolist()))

    def assets(self) -> Assets:
        self._require_static()
        cdo, tranches, (bonds, holdings) = self.cdo, self._allocated_tranches(), self._allocated_bonds()

        def prices() -> Floats:
            by_kind = self.valuation.unit_prices(self.issued.state, self.issued.curve)
            of_bonds = by_kind[cdo.pool.kind[holdings.modelled_on], holdings.ratings]
            return np.array([np.append(own[tranches], of_bonds) for own in self.prices()])

        return Assets(
            names=[*(cdo.tranches[one] for one in tranches), *bonds],
            columns=[*tranches, *range(len(cdo.tranches) + 1, len(cdo.tranches) + 1 + len(bonds))],
            par=np.append(cdo.par[tranches], np.ones(len(bonds))),
            prices=prices,
            moments=partial(self.moments, holdings),
        )

    def remarks(self) -> tuple[Sequence[str], Sequence[str]]:
        model, at_market = self.cdo.model, not np.isnan(self.valuation.spread)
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
        if not self.valuation.exact:
            raise InputError(
                "hedge and allocate value single bonds by the paper's formula, which needs a static pool: no "
                "reinvestment, prepayment, call, day count, recovery lag, recovery sensitivity, trustee's report or "
                "premium in the spread. 'tranchelab risk' takes this deal."
            )

    def _allocated_tranches(self) -> list[int]:
        names, stated = self.cdo.tranches, self.cdo.strategy.investor.allocation_tranches
        if stated is None:
            return list(range(len(names) > 1, len(names)))
        try:
            return sorted({place_among("tranche", name, names) for name in stated})
        except InputError as error:
            raise InputError(f"strategy.allocation_tranches: {error}") from None

    def _allocated_bonds(self) -> tuple[list[str], Holdings]:
        ratings, stated = self.cdo.model.ratings, self.cdo.strategy.investor.allocation_bonds
        counts = np.zeros(len(ratings), dtype=np.int64)
        for text, count in (dict.fromkeys(ratings, 1) if stated is None else stated).items():
            counts[performing_rating(text, ratings, "allocation_bonds")] += count
        names = [
            f"{name} bond" + f" {n + 1}" * (c > 1)
            for name, c in zip(ratings, counts.tolist(), strict=True)
            for n in range(c)
        ]
        largest = int(largest_first(self.cdo.pool)[0])
        return names, Holdings([], [largest] * len(names), np.repeat(np.arange(len(ratings)), counts).tolist())
