"""What a command says, and the status that it ends with, when it cannot do its work."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from backtest.commands.process import INTERRUPTED
from backtest.reports.terminal import print_notice
from marketdata.downloads import DownloadError
from marketdata.errors import InputError, OutputError, StoreError, WorkerError

_FAILED, _BAD_INPUT = 1, 2


@contextmanager
def failures_reported() -> Iterator[None]:
    """Turn each failure that is no bug into a message and an exit. Until then, print what the work logs as it goes."""
    log, printer = logging.getLogger("backtest"), _LogPrinter()
    log.addHandler(printer)
    try:
        yield
    except InputError as error:
        _end(_BAD_INPUT, "Error", str(error))
    except (StoreError, DownloadError, OutputError, WorkerError) as error:
        _end(_FAILED, "Error", str(error))
    except BrokenPipeError:  # the reader has gone, as `head` does, and wants no message
        raise SystemExit(_FAILED) from None
    except OSError as error:
        reason = f"{error.strerror or error}."
        _end(_FAILED, "Error", f"{error.filename}: {reason}" if error.filename else reason)
    except UnicodeEncodeError as error:
        if "surrogates" not in error.reason:
            raise
        name = error.object[max(error.start - 60, 0) : error.end + 30]
        _end(_BAD_INPUT, "Error", f"'{name}' is not UTF-8. Rename the file or folder, or type the text again.")
    except MemoryError:
        _end(_FAILED, "Error", "there is not enough memory. Ask for fewer paths, dates or deals.")
    except KeyboardInterrupt:
        _end(_FAILED, "", INTERRUPTED)
    finally:
        log.removeHandler(printer)


class _LogPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            print_notice("", record.getMessage())


def _end(status: int, label: str, text: str) -> NoReturn:
    with suppress(OSError):
        print_notice(label, text)
    raise SystemExit(status) from None
