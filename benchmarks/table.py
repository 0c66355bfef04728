"""Find the benchmarks, and print their rows as one table under a line about the machine."""

import os
import platform
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from importlib import import_module, metadata
from pathlib import Path

from backtest.version import __version__
from benchmarks.harness import Row, Trial


def available() -> list[str]:
    return sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))


def rows_of(name: str, trial: Trial) -> Iterator[Row]:
    yield from import_module(f"benchmarks.bench_{name}").measure(trial)


def print_table(names: Sequence[str], trial: Trial) -> list[str]:
    """Go on past a benchmark that fails, and give the names of those that did. Progress goes to standard error."""
    print(f"{_machine()}\n")
    print(Row("Measure", "tranchelab", "Peer", "Result", "Target"))
    print("|---|---|---|---|---|", flush=True)
    failed = []
    for name in names:
        start = time.perf_counter()
        try:
            for row in rows_of(name, trial):
                print(row, flush=True)
        except Exception as error:
            traceback.print_exc()
            print(Row(f"The benchmark `{name}`", "**failed**", result=type(error).__name__), flush=True)
            failed.append(name)
        print(f"({name} took {time.perf_counter() - start:.0f} s)", file=sys.stderr)
    return failed


def _machine() -> str:
    hardware = f"{_linux_fact('cpuinfo', 'model name') or platform.processor()}, {os.cpu_count()} cores"
    if memory := _linux_fact("meminfo", "MemTotal"):
        hardware += f", {int(memory.split()[0]) / 2**20:.0f} GB"
    libraries = ", ".join(f"{name} {metadata.version(name)}" for name in ("NumPy", "SciPy", "pandas"))
    return (
        f"The hardware is {hardware}, under {platform.system()} on {platform.machine()}.\n"
        f"The software is tranchelab {__version__}, Python {platform.python_version()}, {libraries}."
    )


def _linux_fact(file: str, name: str) -> str:
    """Read one line of a file in /proc, such as `MemTotal: 24 kB`. Give nothing on another system."""
    path = Path("/proc", file)
    if path.exists():
        for line in path.read_text().splitlines():
            if line.startswith(name):
                return line.partition(":")[2].strip()
    return ""
