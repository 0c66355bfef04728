"""The errors that reach a user as a message, with no traceback."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

SHOWN_PROBLEMS = 20
BAD_DEAL = "bad deal"
_NAMES_SHOWN = 5


class InputError(ValueError):
    """Bad input. The message names the file, row, key or date, and says what to do."""


class StoreError(Exception):
    """The database failed. Whatever was being written has been rolled back."""


class OutputError(Exception):
    """A file or a stream could not take what was written, as when the disk is full."""


class WorkerError(Exception):
    """The processes that were given some work could not finish it."""


class ClusterError(WorkerError):
    """The cluster is lost or unfit, so no other work can run on it either."""


class NoClusterError(ClusterError, InputError):
    """There never was a working cluster at the address given."""


def refuse(heading: str, problems: Sequence[str]) -> None:
    """Raise one error that lists all the problems, if there are any."""
    if len(problems) == 1:
        raise InputError(f"{heading}: {problems[0]}")
    if problems:
        lines = [f"{heading}:", *(f"  - {problem}" for problem in problems[:SHOWN_PROBLEMS])]
        if len(problems) > SHOWN_PROBLEMS:
            lines.append(f"  and {len(problems) - SHOWN_PROBLEMS:,} more")
        raise InputError("\n".join(lines))


def problems_in(error: InputError) -> list[str]:
    """Take a refusal of a deal's keys apart, a line a problem, so that a caller can list them under its own heading."""
    lines = str(error).removeprefix(f"{BAD_DEAL}:").strip().splitlines()
    return [line.strip().removeprefix("- ").removeprefix(": ") for line in lines]


def suggestion(word: str, known: Iterable[str]) -> str:
    """Give " Did you mean 'x'?" for the nearest known word, or nothing."""
    spellings = {one.lower(): one for one in known}
    nearest = get_close_matches(word.lower(), spellings, n=1)
    return f" Did you mean '{spellings[nearest[0]]}'?" if nearest else ""


def some_of(names: Sequence[str]) -> str:
    """Quote the first few of some names, and count the rest."""
    more = f" and {len(names) - _NAMES_SHOWN:,} more" * (len(names) > _NAMES_SHOWN)
    return ", ".join(f"'{name}'" for name in names[:_NAMES_SHOWN]) + more


def unknown(what: str, word: str, known: Iterable[str]) -> InputError:
    """Build the error for a word outside a short list of choices."""
    choices = list(known)
    return InputError(f"unknown {what} '{word}'.{suggestion(word, choices)} Choose from {', '.join(choices)}.")


def place_among(what: str, word: str, known: Sequence[str]) -> int:
    """Find a name in a list, in any letter case if there is no exact match."""
    places = {name.casefold(): place for place, name in enumerate(known)}
    if (place := known.index(word) if word in known else places.get(word.strip().casefold())) is None:
        raise unknown(what, word, known)
    return place
