"""Load a user's own class from a file or an entry point, without touching `sys.path`."""

import hashlib
import os
import sys
import traceback
import types
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from marketdata.errors import InputError, suggestion


class UserCode:
    """Loads the classes that one deal names, and notes the checksum of their files and of those that they read."""

    def __init__(self, folder: Path, depends_on: Sequence[str] = ()) -> None:
        self.folder, self.loaded = folder, False
        self.files: dict[str, str] = {}
        self.declared = [str(self._read(file)[0]) for file in depends_on]

    def load(self, reference: str, group: str) -> tuple[Any, str] | None:
        """Give the class that `file.py:Name` or an entry point names, and a reference that works from anywhere."""
        file, name = split_reference(reference)
        if file is None:
            found = entry_points(group=group, name=reference)
            self.loaded |= bool(found)
            return next(((point.load(), reference) for point in found), None)
        (path, source), self.loaded = self._read(file), True
        inputs = "".join([str(path), *(self.files[one] for one in (str(path), *self.declared))])
        module_name = f"tranchelab_user_{hashlib.sha256(os.fsencode(inputs)).hexdigest()[:24]}"
        if module_name not in sys.modules:
            module = sys.modules[module_name] = types.ModuleType(module_name)
            module.__file__ = str(path)
            try:
                with blamed_on(str(path)):
                    exec(compile(source, path, "exec"), module.__dict__)
            except BaseException:
                del sys.modules[module_name]
                raise
        members = vars(sys.modules[module_name])
        if not isinstance(members.get(name), type):
            raise InputError(f"{path} has no class '{name}'.{suggestion(name, members)}")
        return members[name], f"{path}:{name}"

    def _read(self, file: str) -> tuple[Path, bytes]:
        path = (self.folder / Path(file).expanduser()).resolve()
        try:
            content = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}.") from None
        self.files[str(path)] = hashlib.sha256(content).hexdigest()
        return path, content


def split_reference(reference: str) -> tuple[str | None, str]:
    """Split `file.py:Name`. Any other text is a name alone."""
    file, _, name = reference.rpartition(":")
    if reference.lower().endswith(".py"):
        raise InputError(f"name the class too, as in '{reference}:MyClass'.")
    return (file, name) if file.lower().endswith(".py") else (None, reference)


@contextmanager
def blamed_on(reference: str) -> Iterator[None]:
    """Report a failure in a user's code as bad input, with its file and line."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if reference.startswith(f.filename)]
        line = f", line {frames[-1].lineno}" if frames else ""
        raise InputError(f"{reference}{line}: {type(error).__name__}: {error}") from error
