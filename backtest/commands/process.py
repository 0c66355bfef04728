"""The command as a process: its signals, its streams and its exit. This loads first, so it imports little."""

import _thread
import gc
import io
import os
import re
import signal
import sys
import time
from collections.abc import Callable
from types import FrameType
from typing import Any, NoReturn

from backtest.workers.threads import start_with_one_thread

INTERRUPTED = "Interrupted. What was stored before is whole."

_STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
_TYPER_INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # the default of 700 spends much of a short command on walking libraries
_RETRY_SECONDS = 0.05
_PASSWORDS = r"(?i)(:/+[^\s/:@]*:)\S+(?=@)|(\b\w*(?:password|pwd)\s*=\s*)(?:'[^']*'|[^\s&]+?(?=[')]*(?:[\s&]|$)))"


def quieten_interrupts() -> None:
    """Make a Ctrl-C that nothing catches end the process with one line."""
    earlier = sys.excepthook

    def hook(kind: type[BaseException], *details: Any) -> None:
        if issubclass(kind, KeyboardInterrupt):
            sys.exit(INTERRUPTED)
        earlier(kind, *details)

    sys.excepthook = hook


def run(command: Callable[[], object]) -> NoReturn:
    """Run the command line and exit. A request to terminate, or a closed terminal, acts as Ctrl-C does."""
    start_with_one_thread()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    sys.stdout, sys.stderr = _reopened(sys.stdout, io.TextIOWrapper), _reopened(sys.stderr, _WithoutPasswords)
    stops = [number for number in _STOPS if signal.getsignal(number) != signal.SIG_IGN]
    status: int | str | None = 0
    try:
        for number in stops:
            signal.signal(number, _interrupt)
        command()
    except SystemExit as end:
        status = INTERRUPTED if end.code == _TYPER_INTERRUPTED else end.code
    except KeyboardInterrupt:
        status = INTERRUPTED
    except OSError as error:  # from printing the help or a usage error
        status = f"Error: {error.strerror or error}."
    for number in stops:
        signal.signal(number, signal.SIG_DFL)
    fault = _flushed(sys.stdout)
    if fault and not status:
        status = f"Error: cannot write to standard output: {fault.strerror}."
    if isinstance(status, str):
        _flushed(sys.stderr, f"{status}\n")
        sys.exit(1)
    _flushed(sys.stderr)
    sys.exit(status)


def _interrupt(number: int, frame: FrameType | None) -> None:
    """Stop the command, but raise nothing inside an import: a loading library may swallow the error, or change it."""
    importing = at_work = False
    while frame is not None:
        if frame.f_code.co_name == "_find_and_load":
            importing, at_work = True, False
        module = str(frame.f_globals.get("__name__"))
        if module.startswith("backtest.") and module != __name__:
            at_work = True
        frame = frame.f_back
    if not importing:
        raise KeyboardInterrupt
    if not at_work:  # still starting up, with nothing to put right
        _flushed(sys.stderr, f"{INTERRUPTED}\n")
        os._exit(1)

    def again() -> None:
        time.sleep(_RETRY_SECONDS)
        if os.name == "posix":
            os.kill(os.getpid(), number)  # a real signal, which also ends a wait
        else:
            _thread.interrupt_main()

    _thread.start_new_thread(again, ())


class _WithoutPasswords(io.TextIOWrapper):
    """An address typed in the wrong place comes back in a usage error, which no command of ours has seen."""

    def write(self, text: str, /) -> int:
        super().write(re.sub(_PASSWORDS, r"\1\2***", text) if isinstance(text, str) else text)
        return len(text)


def _reopened(stream: Any, kind: type[io.TextIOWrapper]) -> Any:
    """Escape what the encoding lacks. Always buffer, since an unbuffered stream takes a short write for a whole one."""
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    stream.flush()
    buffer = io.BufferedWriter(stream.buffer) if isinstance(stream.buffer, io.RawIOBase) else stream.buffer
    return kind(buffer, stream.encoding, "backslashreplace", line_buffering=True)


def _flushed(stream: Any, text: str = "") -> OSError | None:
    """Give a stream's fault, if any, and drop what it holds so that Python's own last flush does not fail too."""
    try:
        if stream is not None:
            stream.write(text)
            stream.flush()
    except OSError as fault:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return fault
    return None
