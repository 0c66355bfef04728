"""What a reader must be told of how a deal's terms, ratings and obligors were taken."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from instruments.cdo.pool import Pool
from instruments.cdo.terms import CdoMarket, CdoTerms
from marketdata.dates.days import CALENDAR_YEAR, DAYS_A_YEAR
from marketdata.errors import some_of
from marketdata.grades import is_split, is_withdrawn, letters, moodys_factor, place, rank
from marketdata.models.migration.model import MigrationModel
from marketdata.obligors import name_key, stem


def deal_assumptions(terms: CdoTerms, market: CdoMarket, strategy: Any, pool: Pool) -> Iterator[str]:
    recovery = "its recovery rate times each promised flow, as it falls due"
    if pool.kinds.settle_on_default:
        recovery = f"its recovery on par {f'{terms.recovery_lag} after' if terms.recovery_lag else 'at'} the next"
        recovery += " payment date"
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


def deal_warnings(terms: CdoTerms, market: CdoMarket, strategy: Any, pool: Pool) -> Iterator[str]:
    owed, held, actions = sum(terms.pars[:-1]), terms.pool_par, {step.step for step, _ in terms.ranked_steps}
    if owed > held + (terms.report.principal_cash if terms.report else 0.0):
        yield f"the notes' par, {owed:g}, is more than the pool's {held:g}."
    if 0 < owed < held / 100:
        yield f"the notes' par, {owed:g}, is under 1% of the pool's {held:g}. Are both in the same unit?"
    idle = [f"the {action} step" for action in ("reinvest", "diversion_test") if action in actions]
    idle += ["strategy.reinvest"] * bool(strategy.manager)
    if idle and terms.reinvestment_period is None:
        yield f"with no terms.reinvestment_period, these have no effect: {', '.join(idle)}."
    if terms.ccc_limit is not None and not (actions & {"oc_test", "diversion_test"} and pool.ccc.any()):
        yield "terms.ccc_limit has no effect without an oc_test, and a CCC rating in the matrix."
    if market.spread_rating and not market.spread:
        yield "market.spread_rating has no effect without market.spread."
    if terms.reinvestment_dates and market.rating_actions is not None:
        yield "market.rating_actions cannot name the loans that the manager buys, so in a replay those never default."
    if terms.report and "incentive_fee" in actions and terms.report.hurdle_balance is None:
        yield "terms.report has no hurdle_balance, so the incentive fee's hurdle starts again from the equity's par."
    fixed = sum(bond.par * bond.count for bond in terms.pool if not bond.floating)
    if terms.all_in_over is not None and not fixed:
        yield "terms.all_in_over has no effect, as no bond has a coupon."
    elif terms.all_in_over is None and terms.reinvestment_period and fixed > held / 2:
        yield (
            f"{fixed / held:.0%} of the pool is taken to pay a fixed coupon. If those are the all-in rates of floating "
            "loans, give the floating rate within them as terms.all_in_over."
        )


def pool_assumptions(terms: CdoTerms, pool: Pool, model: MigrationModel, acted: Sequence[str]) -> Iterator[str]:
    """`acted` lists the ratings of the dated actions."""
    par = [bond.par * bond.count for bond in terms.pool]
    warf = np.average([*map(moodys_factor, pool.written[: len(pool.names)])], weights=pool.par[: len(pool.names)])
    years = np.average(terms.lives, weights=par) - terms.schedule.opening * pool.kinds.period_years
    yield (
        f"As given, with any bonds in default, the pool has a par of {terms.pool_par:,.10g}"
        + f", a WARF of {warf:,.0f}" * bool(warf > 0)
        + f" and a WAL of {years * CALENDAR_YEAR / DAYS_A_YEAR:.2f} years."
    )
    if (obligors := pool.obligor[: len(pool.names)].max() + 1) < len(pool.names):
        owners = f"{obligors:,} obligor{'s' * int(obligors > 1)}"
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


def pool_warnings(terms: CdoTerms, pool: Pool, model: MigrationModel, acted: Sequence[str]) -> Iterator[str]:
    ratings = model.ratings
    written = {own: text for text in [*dict.fromkeys(pool.written), *acted] if (own := rank(text))}
    taken = {own: ratings[place(text, ratings)] for own, text in written.items()}
    if coarse := [f"{letters(own)} as {taken[own]}" for own in sorted(written) if rank(taken[own]) != own]:
        advice = "" if model.historical == "sp-notched" else ' model.historical may list them, as "sp-notched" does.'
        yield f"the matrix ignores some notches, and takes {', '.join(coarse)}.{advice}"
    if lowered := [pool.names[bond] for bond in np.flatnonzero(pool.rating != pool.stated).tolist()]:
        yield f"an obligor has the lowest rating of its bonds, which lowers that of {some_of(lowered)}."
    if (gone := np.flatnonzero(pool.rating == len(ratings))).size:
        share, names = pool.par[gone].sum() / terms.pool_par, some_of([pool.names[bond] for bond in gone.tolist()])
        yield f"{share:.1%} of the pool's par is already in default, and pays only its recovery: {names}."
    unrated = [str(bond.name or row) for row, bond in enumerate(terms.pool, 1) if is_withdrawn(bond.rating)]
    if terms.unrated_as and unrated:
        yield f"some bonds have no rating, and are taken as {terms.unrated_as}: {some_of(unrated)}."
    elif terms.unrated_as:
        yield "terms.unrated_as has no effect, as every bond has a rating."
    stems: dict[str, dict[str, str]] = {}
    for name in filter(None, (bond.obligor or bond.name for bond in terms.pool)):
        stems.setdefault(stem(name), {})[name_key(name)] = name
    if alike := [" / ".join(names.values()) for names in stems.values() if len(names) > 1]:
        yield f"names that differ only in legal form default apart: {some_of(alike)}. One obligor would join them."
    if pool.industry.any() and (none := np.flatnonzero(pool.industry[: len(pool.names)] == 0).tolist()):
        names = some_of([pool.names[bond] for bond in none])
        yield f"some bonds have no industry, and share only the common factor: {names}."
    if any(bond.industry and bond.loadings for bond in terms.pool):
        yield "a bond with loadings of its own takes no factor from its industry, which counts for diversity alone."
    usual = MigrationModel.model_fields["correlation"].default
    if model.correlation != usual and all(bond.loadings for bond in terms.pool):
        yield "model.correlation has no effect, as every bond has loadings of its own."
