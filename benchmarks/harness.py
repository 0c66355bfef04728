"""The size of a trial, timing, peak memory, and the rows of the table."""

import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

ROOT = Path(__file__).parent.parent
_STATUS = Path("/proc/self/status")


@dataclass(frozen=True)
class Trial:
    """How the benchmarks are run. A tiny trial takes every step of a full one, and its figures mean nothing."""

    tiny: bool = False
    peers: bool = True  # whether to run those that only `make bench` installs: bt, FinancePy and ORE

    def size(self, full: T, tiny: T) -> T:
        return tiny if self.tiny else full

    def best_seconds(
        self, *work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.perf_counter
    ) -> list[float]:
        """Time each piece of work in turn, several times over, so that all meet the same machine. Keep the best."""
        best = [math.inf] * len(work)
        for _ in range(self.size(repeats, 1)):
            for index, piece in enumerate(work):
                start = clock()
                piece()
                best[index] = min(best[index], clock() - start)
        return best

    def peak_megabytes(self, work: Callable[..., object], *arguments: object) -> float:
        """Call a benchmark's own function with plain arguments, in a fresh process unless the trial is tiny."""
        if self.tiny:
            work(*arguments)
            return own_peak_megabytes()
        code = (
            f"from {work.__module__} import {work.__name__} as work\n"
            "from benchmarks.harness import own_peak_megabytes\n"
            f"work(*{arguments!r})\n"
            "print(own_peak_megabytes())"
        )
        return float(_last_line([sys.executable, "-c", code]))


@dataclass(frozen=True)
class Row:
    measure: str
    ours: str
    peer: str = ""
    result: str = ""
    target: str = ""

    def __str__(self) -> str:
        cells = (self.measure, self.ours, self.peer, self.result, self.target)
        return "|" + "".join(f" {cell} |" if cell else " |" for cell in cells)


def rate_row(measure: str, ours: float, peer_name: str, peer: float, at_least: float | None) -> Row:
    """Compare two rates a second."""
    ratio = ours / peer
    result = f"{ratio:.2f}x" if ratio < 10 else f"{ratio:,.0f}x"
    target = "" if at_least is None else f"{at_least:,g}x, {verdict(ratio >= at_least)}"
    return Row(measure, f"{ours:,.0f}/s", f"{peer_name} {peer:,.0f}/s", result, target)


def memory_row(measure: str, megabytes: float) -> Row:
    return Row(measure, f"{megabytes:,.0f} MB", target=f"under 1 GB, {verdict(megabytes < 1000)}")


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def own_peak_megabytes() -> float:
    """Give this process's peak resident memory. Only Linux tells it apart from that of the process that started it."""
    if not _STATUS.exists():
        return math.nan
    kilobytes = next(line for line in _STATUS.read_text().splitlines() if line.startswith("VmHWM")).split()[1]
    return int(kilobytes) / 1024


def command(*words: object) -> str:
    """Run a tranchelab command in this process, and give what it prints. An alert is no failure."""
    import cli

    with redirect_stdout(StringIO()) as printed:
        try:
            cli.app([str(word) for word in words], prog_name="tranchelab")
        except SystemExit as end:
            if end.code not in (0, 3):
                raise RuntimeError(f"'tranchelab {words[0]}' ended with status {end.code}") from None
    return printed.getvalue()


def ask_peer(peer: str, script: str, request: dict[str, Any]) -> Any:
    """Run a script in a peer's own environment. It reads JSON, and prints JSON on its last line."""
    variable = f"TRANCHELAB_{peer.upper()}_ENV"
    folder = Path(os.environ.get(variable) or ROOT / f".venv-{peer.lower()}")
    if not folder.is_dir():
        raise RuntimeError(f"There is no {peer} environment in {folder}. Run 'make bench', or set {variable}.")
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    return json.loads(_last_line([python, "-I", Path(__file__).with_name(script)], json.dumps(request)))


def _last_line(words: list[Any], given: str = "") -> str:
    done = subprocess.run(words, input=given, stdout=subprocess.PIPE, text=True, check=True, cwd=ROOT)
    return done.stdout.splitlines()[-1]
