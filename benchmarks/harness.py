"""Timing, peak memory, and the rows of the table."""

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    measure: str
    ours: str
    peer: str = ""
    result: str = ""
    target: str = ""

    def __str__(self) -> str:
        return f"| {self.measure} | {self.ours} | {self.peer} | {self.result} | {self.target} |"


def best_seconds(*work: Callable[[], object], repeats: int = 3) -> list[float]:
    """Time each piece of work in turn, several times over, so that all meet the same machine. Keep the best."""
    best = [float("inf")] * len(work)
    for _ in range(repeats):
        for index, one in enumerate(work):
            start = time.perf_counter()
            one()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def rate_row(measure: str, ours: float, peer_name: str, peer: float, at_least: float | None) -> Row:
    """Compare two rates a second."""
    ratio = ours / peer
    target = "" if at_least is None else f"{at_least:,g}x, {verdict(ratio >= at_least)}"
    return Row(
        measure,
        f"{ours:,.0f}/s",
        f"{peer_name} {peer:,.0f}/s",
        f"{ratio:,.{2 if ratio < 10 else 0}f}x",
        target,
    )


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def peak_megabytes(code: str) -> float:
    """Run Python code in a process of its own, and give its peak resident memory. Linux only."""
    report = "\nprint(next(line for line in open('/proc/self/status') if 'VmHWM' in line).split()[1])"
    done = subprocess.run([sys.executable, "-c", code + report], check=True, capture_output=True, text=True)
    return int(done.stdout.split()[-1]) / 1024
