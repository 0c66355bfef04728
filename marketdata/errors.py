"""The errors that reach a user as a message, with no traceback.

A message is kept in its parts until it is shown, so that it can name an option as a flag to someone at the command
line, and as an argument to someone in Python:

    raise InputError(f"{name} needs an issue date: give ", option("issue", "DATE"), ".")
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import TypeAlias

SHOWN_PROBLEMS = 20
_NAMES_SHOWN = 5


@dataclass(frozen=True)
class ByCaller:
    """Part of a message that is put one way on the command line, and another in Python."""

    command_line: str
    python: str

    def __str__(self) -> str:
        return self.command_line


def option(argument: str, value: str | None = None, flag: str | None = None) -> ByCaller:
    """Name an option by its argument in Python. Its flag is the same with dashes, unless `flag` gives another."""
    flag = flag or "--" + argument.replace("_", "-")
    if value is None:
        return ByCaller(flag, f"`{argument}`")
    return ByCaller(f"{flag} {value}", f'`{argument}="{value}"`')


def setting(key: str, value: str) -> ByCaller:
    """Show how to change one of a deal's keys. The value is written alike in TOML and in Python."""
    return ByCaller(f"--set {key}={value}", f'`load_deal(deal, {{"{key}": {value}}})`')


LIVE = ByCaller("--live", "`live=True`")

Wording: TypeAlias = "str | ByCaller | Problem | InputError | Sequence[Wording]"  # a sequence is joined


@dataclass(frozen=True)
class Problem:
    """One fault in the input."""

    subject: str  # the key, row or file at fault, where the wording does not name it
    wording: Wording

    def __str__(self) -> str:
        return worded(self)


class InputError(ValueError):
    """Bad input. The message names the file, row, key or date, and says what to do.

    `problems` has each fault that was found, and `heading` says what they are all faults of.
    """

    def __init__(self, *wording: Wording, problems: Sequence[Problem] = ()) -> None:
        """With `problems`, the wording is their heading."""
        if problems:
            self.heading, self.problems = wording, tuple(problems)
        else:
            self.heading, self.problems = (), (Problem("", wording),)
        super().__init__(worded(self))

    def under(self, heading: Wording) -> "InputError":
        """Give the same faults as those of a larger whole, such as a deal or a date."""
        return InputError(heading, problems=problems_in(self))


def worded(wording: Wording, in_python: bool = False) -> str:
    """Make the text of a message."""
    if isinstance(wording, str):
        return wording
    if isinstance(wording, ByCaller):
        return wording.python if in_python else wording.command_line
    if isinstance(wording, Problem):
        text = worded(wording.wording, in_python)
        return f"{wording.subject}: {text}" if wording.subject else text
    if isinstance(wording, InputError):
        return _listed(worded(wording.heading, in_python), wording.problems, in_python)
    if isinstance(wording, Sequence):
        return "".join(worded(part, in_python) for part in wording)
    return str(wording)  # a user's own code may raise an InputError of anything


def _listed(heading: str, problems: Sequence[Problem], in_python: bool) -> str:
    if len(problems) == 1:
        return worded(Problem(heading, problems[0]), in_python)
    lines = [f"{heading or 'there are several problems'}:"]
    for problem in problems[:SHOWN_PROBLEMS]:
        lines.append("  - " + worded(problem, in_python).replace("\n", "\n  "))
    if len(problems) > SHOWN_PROBLEMS:
        lines.append(f"  and {len(problems) - SHOWN_PROBLEMS:,} more")
    return "\n".join(lines)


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


def refuse(heading: Wording, problems: Sequence[Wording]) -> None:
    """Raise one error that lists all the problems, if there are any."""
    if problems:
        typed = [problem if isinstance(problem, Problem) else Problem("", problem) for problem in problems]
        raise InputError(heading, problems=typed)


def refuse_keys(problems: Sequence[Wording]) -> None:
    """The same for the keys of a deal or of a row. Whoever knows which one that is adds the heading."""
    refuse("", problems)


def problems_in(error: InputError) -> list[Problem]:
    """Give an error's faults, for a caller to list among others. One with a heading of its own stays whole."""
    if worded(error.heading):
        return [Problem("", error)]
    return list(error.problems)


def joined(separator: str, parts: Iterable[Wording]) -> list[Wording]:
    """Join parts of a message, as `str.join` joins text."""
    whole: list[Wording] = []
    for part in parts:
        if whole:
            whole.append(separator)
        whole.append(part)
    return whole


def suggestion(word: str, known: Iterable[str]) -> str:
    """Give " Did you mean 'x'?" for the nearest known word, or nothing."""
    spellings = {name.lower(): name for name in known}
    nearest = get_close_matches(word.lower(), spellings, n=1)
    return f" Did you mean '{spellings[nearest[0]]}'?" if nearest else ""


def some_of(names: Sequence[str]) -> str:
    """Quote the first few of some names, and count the rest."""
    quoted = ", ".join(f"'{name}'" for name in names[:_NAMES_SHOWN])
    if len(names) > _NAMES_SHOWN:
        return f"{quoted} and {len(names) - _NAMES_SHOWN:,} more"
    return quoted


def unknown(what: Wording, word: str, known: Iterable[str]) -> InputError:
    """Build the error for a word outside a short list of choices."""
    choices = list(known)
    return InputError("unknown ", what, f" '{word}'.{suggestion(word, choices)} Choose from {', '.join(choices)}.")


def place_among(what: str, word: str, known: Sequence[str]) -> int:
    """Find a name in a list, in any letter case if there is no exact match."""
    if word in known:
        return known.index(word)
    places = {name.casefold(): place for place, name in enumerate(known)}
    if (place := places.get(word.strip().casefold())) is None:
        raise unknown(what, word, known)
    return place
