"""What a reader must be told of how a pool's ratings and obligors were taken."""

import datetime as dt
from collections.abc import Iterator, Sequence

import numpy as np

from instruments.cdo.pool import Pool
from instruments.cdo.terms import CdoTerms
from marketdata.errors import some_of
from marketdata.grades import is_default, is_split, is_withdrawn, letters, place, rank
from marketdata.obligors import name_key, stem


def pool_assumptions(terms: CdoTerms, pool: Pool, acted: Sequence[str]) -> Iterator[str]:
    """`acted` lists the ratings of the dated actions."""
    if (obligors := pool.obligor.max() + 1) < len(pool.par):
        owners = f"{obligors:,} obligor{'s' * int(obligors > 1)}"
        yield f"The {len(pool.par):,} bonds have {owners}, and those of one obligor migrate and default together."
    if any(map(is_split, [*(bond.rating for bond in terms.pool), *acted])):
        yield "Of a split rating, the lowest counts."
    if defaulted := [str(bond.name or row) for row, bond in enumerate(terms.pool, 1) if is_default(bond.rating)]:
        yield f"Some bonds start in default, and pay only their recovery: {some_of(defaulted)}."
    if terms.tape_date and any(isinstance(bond.maturity, dt.date) for bond in terms.pool):
        yield f"Whenever the deal is issued, each bond has the time to run that it had on {terms.tape_date}."
    if np.isfinite(pool.lives).any():
        yield "A bond that matures between payment dates pays interest, and can default, only until then."


def pool_warnings(terms: CdoTerms, pool: Pool, ratings: Sequence[str], acted: Sequence[str]) -> Iterator[str]:
    written = {own: text for text in [*(bond.rating for bond in terms.pool), *acted] if (own := rank(text))}
    taken = {own: ratings[place(text, ratings)] for own, text in written.items()}
    if coarse := [f"{letters(own)} as {taken[own]}" for own in sorted(written) if rank(taken[own]) != own]:
        yield f"the matrix ignores some notches, and takes {', '.join(coarse)}. model.historical may list them."
    if lowered := [pool.names[bond] for bond in np.flatnonzero(pool.rating != pool.stated).tolist()]:
        yield f"an obligor has the lowest rating of its bonds, which lowers that of {some_of(lowered)}."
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
