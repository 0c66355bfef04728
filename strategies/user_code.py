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
        self.folder = folder
        self.loaded = False  # whether the deal has named any class of a user's
        self.files: dict[str, str] = {}  # the checksum of each file that was read, by its path
        self.declared: list[str] = []  # the paths of the files in `depends_on`
        for file in depends_on:
            path, _ = self._read(file)
            self.declared.append(str(path))

    def load(self, reference: str, group: str) -> tuple[Any, str] | None:
        """Give the class that `file.py:Name` or an entry point names, and a reference that works from anywhere."""
        file, name = split_reference(reference)
        if file is None:
            installed = list(entry_points(group=group, name=reference))
            if not installed:
                return None
            self.loaded = True
            return installed[0].load(), reference
        path, source = self._read(file)
        self.loaded = True
        members = vars(self._module(path, source))
        if not isinstance(members.get(name), type):
            raise InputError(f"{path} has no class '{name}'.{suggestion(name, members)}")
        return members[name], f"{path}:{name}"

    def _module(self, path: Path, source: bytes) -> types.ModuleType:
        """Run a file as a module. It is run again only if it has changed, or a file in `depends_on` has."""
        checksums = [self.files[file] for file in (str(path), *self.declared)]
        digest = hashlib.sha256(os.fsencode("".join([str(path), *checksums]))).hexdigest()
        module_name = f"tranchelab_user_{digest[:24]}"
        if module_name not in sys.modules:
            module = types.ModuleType(module_name)
            module.__file__ = str(path)
            sys.modules[module_name] = module
            try:
                with blamed_on(str(path)):
                    exec(compile(source, path, "exec"), module.__dict__)
            except BaseException:
                del sys.modules[module_name]
                raise
        return sys.modules[module_name]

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
    if file.lower().endswith(".py"):
        return file, name
    return None, reference


@contextmanager
def blamed_on(reference: str) -> Iterator[None]:
    """Report a failure in a user's code as bad input, with its file and line."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        users_frames = [frame for frame in frames if reference.startswith(frame.filename)]
        line = f", line {users_frames[-1].lineno}" if users_frames else ""
        raise InputError(f"{reference}{line}: {type(error).__name__}: {error}") from error
