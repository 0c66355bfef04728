"""What a reader must be told of how a deal's terms, ratings and obligors were taken."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from instruments.cdo.pool import Pool
from instruments.cdo.terms import CdoMarket, CdoTerms
from marketdata.arrays import Mask
from marketdata.dates.days import CALENDAR_YEAR, DAYS_A_YEAR
from marketdata.errors import some_of
from marketdata.grades import is_split, is_withdrawn, letters, moodys_factor, place, rank
from marketdata.models.migration.model import MigrationModel
from marketdata.notices import Notice
from marketdata.obligors import name_key, stem


def deal_assumptions(terms: CdoTerms, strategy: Any, pool: Pool) -> Iterator[str]:
    if not pool.kinds.settle_on_default:
        recovery = "its recovery rate times each promised flow, as it falls due"
    elif terms.recovery_lag:
        recovery = f"its recovery on par {terms.recovery_lag} after the next payment date"
    else:
        recovery = "its recovery on par at the next payment date"
    strict = ", ".join(note.name for note in terms.notes if note.deferrable is False)
    missed = f"A missed payment is a default at once for {strict}." if strict else "Every note is deferrable."
    yield (
        f"A defaulted bond pays {recovery}. Unpaid interest on a note is added to its balance, and the note "
        f"defaults if that is not paid by maturity. {missed} The equity's loss is the part of its par that all its "
        "payments leave uncovered. Cash earns the floating rate."
    )
    if dates := terms.reinvestment_dates:
        yield (
            f"On each of {dates} payment dates the manager buys {strategy.manager.rating} loans for "
            f"{strategy.manager.tenor}, from {(len(pool.par) - len(pool.names)) // dates} new obligors, and sells none."
        )
    if terms.ccc_limit is not None:
        yield f"A CCC loan that the tape does not price as one is worth {terms.ccc_price:.0%} at most."
    if strategy.caller:
        yield "A deal that is called is shown as matured on that day."
    if terms.report:
        paid = "the whole period's" if terms.report.interest_cash is None else "the rest of the period's"
        yield f"The deal starts from its report of {terms.tape_date}, and the pool has yet to pay {paid} interest."


def deal_warnings(terms: CdoTerms, market: CdoMarket, strategy: Any, pool: Pool) -> Iterator[Notice]:
    actions = {step.step for step, _ in terms.ranked_steps}
    yield from _size_warnings(terms)
    idle = [f"the {action} step" for action in ("reinvest", "diversion_test") if action in actions]
    if strategy.manager:
        idle.append("strategy.reinvest")
    if idle and terms.reinvestment_period is None:
        text = f"With no terms.reinvestment_period, these have no effect: {', '.join(idle)}."
        yield Notice("no_reinvestment_period", text, "terms.reinvestment_period")
    if terms.ccc_limit is not None and not (actions & {"oc_test", "diversion_test"} and pool.ccc.any()):
        yield _no_effect("terms.ccc_limit", " without an oc_test, and a CCC rating in the matrix.")
    if market.spread_rating and not market.spread:
        yield _no_effect("market.spread_rating", " without market.spread.")
    if terms.reinvestment_dates and market.rating_actions is not None:
        text = "market.rating_actions cannot name the loans that the manager buys, so in a replay those never default."
        yield Notice("purchases_never_default", text, "market.rating_actions")
    if terms.report and "incentive_fee" in actions and terms.report.hurdle_balance is None:
        text = "terms.report has no hurdle_balance, so the incentive fee's hurdle starts again from the equity's par."
        yield Notice("hurdle_starts_again", text, "terms.report")
    yield from _coupon_warnings(terms)


def _no_effect(key: str, reason: str) -> Notice:
    return Notice("key_has_no_effect", f"{key} has no effect{reason}", key)


def _size_warnings(terms: CdoTerms) -> Iterator[Notice]:
    owed, held = sum(terms.pars[:-1]), terms.pool_par
    cash = terms.report.principal_cash if terms.report else 0.0
    if owed > held + cash:
        text = f"The notes' par, {owed:g}, is more than the pool's {held:g}."
        yield Notice("notes_exceed_pool", text, "terms.tranches")
    if 0 < owed < held / 100:
        text = f"The notes' par, {owed:g}, is under 1% of the pool's {held:g}. Are both in the same unit?"
        yield Notice("notes_tiny_beside_pool", text, "terms.tranches")


def _coupon_warnings(terms: CdoTerms) -> Iterator[Notice]:
    fixed_par = sum(bond.par * bond.count for bond in terms.pool if not bond.floating)
    if terms.all_in_over is not None and not fixed_par:
        yield _no_effect("terms.all_in_over", ", as no bond has a coupon.")
    elif terms.all_in_over is None and terms.reinvestment_period and fixed_par > terms.pool_par / 2:
        text = (
            f"{fixed_par / terms.pool_par:.0%} of the pool is taken to pay a fixed coupon. If those are the all-in "
            "rates of floating loans, give the floating rate within them as terms.all_in_over."
        )
        yield Notice("loans_taken_as_fixed", text, "terms.pool")


def pool_assumptions(terms: CdoTerms, pool: Pool, model: MigrationModel, acted: Sequence[str]) -> Iterator[str]:
    """`acted` lists the ratings of the dated actions."""
    par = [bond.par * bond.count for bond in terms.pool]
    warf = np.average([*map(moodys_factor, pool.written[: len(pool.names)])], weights=pool.par[: len(pool.names)])
    years = np.average(terms.lives, weights=par) - terms.schedule.opening * pool.kinds.period_years
    size = f"As given, with any bonds in default, the pool has a par of {terms.pool_par:,.10g}"
    if warf > 0:  # it is NaN where the ratings are no agency's
        size += f", a WARF of {warf:,.0f}"
    yield f"{size} and a WAL of {years * CALENDAR_YEAR / DAYS_A_YEAR:.2f} years."
    obligors = pool.obligor[: len(pool.names)].max() + 1
    if obligors < len(pool.names):
        owners = "1 obligor" if obligors == 1 else f"{obligors:,} obligors"
        yield f"The {len(pool.names):,} bonds have {owners}, and those of one obligor migrate and default together."
    if any(bond.industry and not bond.loadings for bond in terms.pool):
        within = model.correlation + model.added_in_industry
        yield f"The model's correlation is {within:g} within an industry, and {model.correlation:g} between two."
    if any(map(is_split, [*(bond.rating for bond in terms.pool), *acted])):
        yield "Of a split rating, the lowest counts, though a WARF takes its own agency's."
    if not terms.report and any(isinstance(bond.maturity, dt.date) for bond in terms.pool):
        yield f"Whenever the deal is issued, each bond has the time to run that it had on {terms.tape_date}."
    if np.isfinite(pool.lives).any():
        yield "A bond that matures between payment dates pays interest, and can default, only until then."


def pool_warnings(terms: CdoTerms, pool: Pool, model: MigrationModel, acted: Sequence[str]) -> Iterator[Notice]:
    yield from _notch_warnings([*dict.fromkeys(pool.written), *acted], model)
    yield from _rating_warnings(terms, pool, model)
    yield from _obligor_warnings(terms)
    yield from _correlation_warnings(terms, pool, model)


def _notch_warnings(written: Sequence[str], model: MigrationModel) -> Iterator[Notice]:
    taken_as = {}
    for text in written:
        if stated_rank := rank(text):
            taken_as[stated_rank] = model.ratings[place(text, model.ratings)]
    coarse = [f"{letters(stated)} as {taken}" for stated, taken in sorted(taken_as.items()) if rank(taken) != stated]
    if coarse:
        text = f"The matrix ignores some notches, and takes {', '.join(coarse)}."
        if model.historical != "sp-notched":
            text += ' model.historical may list them, as "sp-notched" does.'
        yield Notice("notches_ignored", text, "model.historical")


def _rating_warnings(terms: CdoTerms, pool: Pool, model: MigrationModel) -> Iterator[Notice]:
    lowered = pool.rating != pool.stated
    if lowered.any():
        text = f"An obligor has the lowest rating of its bonds, which lowers that of {_some_bonds(pool, lowered)}."
        yield Notice("rating_lowered_by_obligor", text, "terms.pool")
    defaulted = pool.rating == len(model.ratings)
    if defaulted.any():
        share = pool.par[defaulted].sum() / terms.pool_par
        names = _some_bonds(pool, defaulted)
        text = f"{share:.1%} of the pool's par is already in default, and pays only its recovery: {names}."
        yield Notice("stated_in_default", text, "terms.pool")
    unrated = [str(bond.name or row) for row, bond in enumerate(terms.pool, 1) if is_withdrawn(bond.rating)]
    if terms.unrated_as and unrated:
        text = f"Some bonds have no rating, and are taken as {terms.unrated_as}: {some_of(unrated)}."
        yield Notice("unrated_bonds", text, "terms.pool")
    elif terms.unrated_as:
        yield _no_effect("terms.unrated_as", ", as every bond has a rating.")


def _obligor_warnings(terms: CdoTerms) -> Iterator[Notice]:
    names_by_stem: dict[str, dict[str, str]] = {}
    for bond in terms.pool:
        if name := bond.obligor or bond.name:
            names_by_stem.setdefault(stem(name), {})[name_key(name)] = name
    if alike := [" / ".join(names.values()) for names in names_by_stem.values() if len(names) > 1]:
        text = f"Names that differ only in legal form default apart: {some_of(alike)}. One obligor would join them."
        yield Notice("similar_obligors", text, "terms.pool")


def _correlation_warnings(terms: CdoTerms, pool: Pool, model: MigrationModel) -> Iterator[Notice]:
    no_industry = pool.industry[: len(pool.names)] == 0
    if pool.industry.any() and no_industry.any():
        text = f"Some bonds have no industry, and share only the common factor: {_some_bonds(pool, no_industry)}."
        yield Notice("bonds_without_industry", text, "terms.pool")
    if any(bond.industry and bond.loadings for bond in terms.pool):
        text = "A bond with loadings of its own takes no factor from its industry, which counts for diversity alone."
        yield Notice("loadings_override_industry", text, "terms.pool")
    usual = MigrationModel.model_fields["correlation"].default
    if model.correlation != usual and all(bond.loadings for bond in terms.pool):
        yield _no_effect("model.correlation", ", as every bond has loadings of its own.")


def _some_bonds(pool: Pool, chosen: Mask) -> str:
    return some_of([pool.names[bond] for bond in np.flatnonzero(chosen).tolist()])
