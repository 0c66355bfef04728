"""The figures that each version corrected. `runs rerun` reads this list, and docs/upgrading.md is written from it."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from backtest.deals.writing import flatten
from backtest.studies.provenance import Provenance
from marketdata.curves.conventions import market_named

_POSITIONS = ("future", "calendar-spread", "forward")
_LIBOR_MARKETS = (None, "usd", "eur", "gbp")  # a name that tells no market has dollar LIBOR's conventions


@dataclass(frozen=True)
class Correction:
    """One wrong figure, and the runs that it touches. Where `studies`, `kinds` or `tables` is empty, it may be any."""

    version: str  # the first that gives the right figure
    code: str
    text: str
    studies: tuple[str, ...] = ()  # by their commands' names
    kinds: tuple[str, ...] = ()  # of deal
    tables: tuple[str, ...] = ()
    condition: Callable[[Provenance], bool] | None = None  # what else a run's inputs must have
    in_reading: bool = False  # it is in how a file is read. A rerun reads no file, so it keeps the old figure.

    def applies_to(self, study: str, about: Provenance) -> bool:
        """Say whether a run that is repeated today meets this correction for the first time."""
        if self.in_reading or _numbers(about.version) >= _numbers(self.version):
            return False
        if self.studies and study not in self.studies:
            return False
        if self.kinds and not any(deal["kind"] in self.kinds for deal in about.deals):
            return False
        return self.condition is None or self.condition(about)

    def touches(self, table: str) -> bool:
        return not self.tables or table in self.tables


def corrections_behind(study: str, about: Provenance, tables: Collection[str]) -> list[Correction]:
    """Find the corrections, since a run's version, that can have changed any of these tables of it."""
    return [
        correction
        for correction in CORRECTIONS
        if correction.applies_to(study, about) and any(map(correction.touches, tables))
    ]


def unexplained(tables: Collection[str], corrections: Sequence[Correction]) -> list[str]:
    return [table for table in tables if not any(correction.touches(table) for correction in corrections)]


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]


def _values_under(about: Provenance, start: str) -> Iterator[Any]:
    """Give the values of the deals' dotted keys that start in this way."""
    for deal in about.deals:
        yield from (value for key, value in flatten(deal) if key.startswith(start))


def _reads_default_rates(about: Provenance) -> bool:
    return any(isinstance(value, str) for value in _values_under(about, "market.default_rate"))


def _counts_index_defaults(about: Provenance) -> bool:
    return "paths" in about.arguments or any(_values_under(about, "market.default_events"))


def _states_a_step_and_an_end(about: Provenance) -> bool:
    return "as_of" in about.arguments and "step" in about.arguments


def _names_an_overnight_or_treasury_curve(about: Provenance) -> bool:
    names = [value for value in _values_under(about, "market.curve") if isinstance(value, str)]
    return any(market_named(name) not in _LIBOR_MARKETS for name in names)


def _has_bonds_with_their_own_maturities(about: Provenance) -> bool:
    return any("maturity" in bond for deal in about.deals for bond in deal["terms"].get("pool", ()))


def _holds_more_than_wti_or_copper(about: Provenance) -> bool:
    return any(name not in ("wti", "copper", "lme_copper") for name in _values_under(about, "terms.commodity.name"))


CORRECTIONS = (
    Correction(
        "0.2.0",
        "open-notes",
        "The loss frequency and the mean loss counted a note that was still open as free of loss. They are taken over "
        "the notes that have ended, and are missing if none has.",
        studies=("run",),
        tables=("summary", "loss_by_commodity", "triggers_by_commodity"),
    ),
    Correction(
        "0.2.0",
        "last-step",
        "With a coarse `--step`, a back-test stopped at the last whole step before `--as-of`. Its last step is that "
        "date itself.",
        studies=("run",),
        condition=_states_a_step_and_an_end,
    ),
    Correction(
        "0.2.0",
        "default-rate-look-ahead",
        "A replay to a date inside a year used that year's default rate, which was not yet known. It carries on the "
        "last rate that was known, with a warning.",
        studies=("run", "surveil", "stress", "validate"),
        kinds=("cpdo", "cdo"),
        condition=_reads_default_rates,
    ),
    Correction(
        "0.2.0",
        "index-factor",
        "Each later default in an index cost a CPDO a share of the exposure that was left, so defaults on separate "
        "days cost less than the same defaults on one day. Each costs one name's share of the whole series.",
        kinds=("cpdo",),
        condition=_counts_index_defaults,
    ),
    Correction(
        "0.2.0",
        "cash-out-between-steps",
        "The paths of a live CPDO were tested for a cash-out only on their monthly steps, which understated the PD "
        "of a note near its floor. They allow for the days between.",
        studies=("surveil",),
        kinds=("cpdo",),
    ),
    Correction(
        "0.2.0",
        "protection-end",
        "Where a synthetic tranche matured on a weekend or a holiday, its protection and premium ran to the adjusted "
        "payment date. They end on the maturity itself.",
        kinds=("cdco",),
    ),
    Correction(
        "0.2.0",
        "errors-of-the-fit",
        "The standard errors of a cash CDO's risk, hedge and frontier left out part of the error of the fitted "
        "pricing functions and weights. They cover it. The estimates themselves are the same.",
        studies=("risk", "hedge", "allocate"),
        kinds=("cdo",),
        tables=("summary", "moments", "tails", "positions", "assets", "frontier"),
    ),
    Correction(
        "0.2.0",
        "bond-maturity",
        "A bond that matured between two payment dates paid interest, and could default, up to the later one. It "
        "does so only until its own maturity.",
        kinds=("cdo",),
        condition=_has_bonds_with_their_own_maturities,
    ),
    Correction(
        "0.2.0",
        "weak-ratings-in-a-quiet-year",
        "A rating with no default-rate series of its own, such as CCC, had no defaults in a year when the nearest "
        "rating with one had none. That year counts as at least 5% of the matrix's rate.",
        studies=("run", "surveil", "stress", "validate"),
        kinds=("cdo",),
        condition=_reads_default_rates,
    ),
    Correction(
        "0.2.0",
        "commodity-drift",
        "The price of a commodity note took the drift of its history, which made it a real-world mean. Prices grow "
        "at the interest rate.",
        studies=("price",),
        kinds=("cco", "commodity-note"),
    ),
    Correction(
        "0.2.0",
        "curve-conventions",
        "A curve named for an overnight index or for Treasuries, such as `sofr` or `ust`, was built on dollar LIBOR's "
        "conventions. It is built on its own market's.",
        condition=_names_an_overnight_or_treasury_curve,
    ),
    Correction(
        "0.2.0",
        "seasonal-curves",
        "On a seasonal curve such as corn's, the ageing of contracts counted as risk. Each contract is compared with "
        "itself, which takes the VaR of `spread-corn` from 721 to 544. `terms.commodity.seasonal = false` gives the "
        "earlier method.",
        studies=("risk", "validate", "simulate"),
        kinds=_POSITIONS,
        condition=_holds_more_than_wti_or_copper,
    ),
    Correction(
        "0.2.0",
        "shock-to-a-rank",
        "Where prices are held by rank, a contract lost its shock as it moved up the curve. The shock stays with the "
        "contract.",
        studies=("stress",),
        kinds=_POSITIONS,
    ),
    Correction(
        "0.2.0",
        "distribution-bins",
        "The bins of a position's sampled gains moved with the seed, which the bins' errors left out. A fixed pilot "
        "sample sets them.",
        studies=("risk",),
        kinds=_POSITIONS,
        tables=("distribution",),
    ),
    Correction(
        "0.2.0",
        "tape-columns",
        "A tape's industry and floor columns were passed over. Obligors of one industry are more correlated, and a "
        "floor bounds a loan's rate.",
        kinds=("cdo",),
        in_reading=True,
    ),
    Correction(
        "0.2.0",
        "tape-obligors",
        "Each row of a tape was an obligor of its own, and a current balance could be passed over for the face "
        "amount. The bonds of one obligor migrate and default together, and a current balance comes first.",
        kinds=("cdo",),
        in_reading=True,
    ),
    Correction(
        "0.2.0",
        "misread-tables",
        "A tape of two dates doubled the pool, a short position was held long, a quarterly matrix passed for an "
        "annual one, and an old rating beside a default hid it. The first three are refused, and the default counts.",
        kinds=("cdo",),
        in_reading=True,
    ),
    Correction(
        "0.2.0",
        "futures-files",
        "A file's currency column was passed over, so prices in euros were taken as dollars, and a contract's short "
        "year could be put in the wrong decade. The currency is part of the unit, and the prices' dates set the year.",
        kinds=_POSITIONS,
        in_reading=True,
    ),
    Correction(
        "0.2.0",
        "early-corn-expiries",
        "Corn contracts before 2000 were given today's expiry rule. They end seven business days before the last of "
        "their month.",
        kinds=_POSITIONS,
        in_reading=True,
    ),
)
