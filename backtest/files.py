"""Every report, export and deal file is written here: whole or not at all, and never over a database or an input."""

import errno
import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from marketdata.errors import InputError, OutputError, some_of

Guard = Callable[[Path], str | None]  # says what a file is, if it must not be written over
Writer = Callable[[BinaryIO], object]

_SQLITE_HEADER = b"SQLite format 3\0"
_DISK_FAULTS = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EPIPE}


@dataclass(frozen=True)
class Written:
    paths: Sequence[Path]
    replaced: Sequence[Path]

    @property
    def remarks(self) -> list[str]:
        return [f"Replaced the earlier {some_of(list(map(str, self.replaced)))}."] if self.replaced else []


def write_whole(writers: Mapping[Path, Writer], guard: Guard | None = None, make_folders: bool = False) -> Written:
    """Draft each file beside its place, and move the drafts in only once all are on the disk."""
    replaced = [path for path in writers if check_target(path, guard)]
    with ExitStack() as undo:
        drafts = {}
        for path, write in writers.items():
            with _blamed_on(path):
                if make_folders:
                    _make_folder(path.parent, undo)
                if path.exists() and not path.is_file():  # a device or a pipe, which must stay one
                    with path.open("wb") as stream:
                        write(stream)
                else:
                    drafts[path] = _draft(_real(path), write, undo)
        for path, draft in drafts.items():
            with _blamed_on(path):
                draft.replace(_real(path))
        undo.pop_all()
    return Written(list(writers), replaced)


def check_target(path: Path, guard: Guard | None = None) -> bool:
    """Refuse a path that must not be written, and say whether writing it replaces a file."""
    with _blamed_on(path):
        exists = path.is_file()
        what = guard(path) if guard else None
        if what is None and exists:
            what = _kept_for_itself(path)
        if what:
            raise InputError(f"cannot write {path}: it is {what}. Choose another name.")
        return exists


def same_file(path: Path, other: Path) -> bool:
    try:
        return path.samefile(other)
    except OSError:
        return _real(path) == _real(other)


def _kept_for_itself(path: Path) -> str | None:
    with path.open("rb") as file:
        if file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER:
            return "a database"
    return None if os.access(path, os.W_OK) else "read-only"


def _real(path: Path) -> Path:
    """A link is written through, and stays a link."""
    return Path(os.path.realpath(path))


def _make_folder(folder: Path, undo: ExitStack) -> None:
    for level in (*reversed(folder.parents), folder):
        if not level.exists():
            level.mkdir()
            undo.callback(_remove, level.rmdir)


def _remove(removal: Callable[[], None]) -> None:
    with suppress(OSError):  # the failure that led here is the one to report
        removal()


def _draft(target: Path, write: Writer, undo: ExitStack) -> Path:
    draft = target.with_name(f".tranchelab-{secrets.token_hex(6)}.part")
    undo.callback(_remove, draft.unlink)
    with draft.open("xb") as file:
        with suppress(OSError):  # there may be no earlier file, and some file systems have no permissions
            shutil.copymode(target, draft)
        write(file)
        file.flush()
        os.fsync(file.fileno())
    return draft


@contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        failure = OutputError if error.errno in _DISK_FAULTS else InputError
        raise failure(f"cannot write {path}: {error.strerror or error}.") from None
