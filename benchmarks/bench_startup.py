"""The command line's start-up."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import Row, Trial, verdict


def measure(trial: Trial) -> Iterator[Row]:
    commands = ([str(Path(sys.executable).with_name("tranchelab")), "--help"], [sys.executable, "-c", "import pandas"])
    ours, peer = trial.best_seconds(
        *(partial(subprocess.run, c, check=True, capture_output=True) for c in commands), repeats=7
    )
    yield Row(
        "`tranchelab --help`",
        f"{ours:.2f} s",
        f"`import pandas` {peer:.2f} s",
        f"{ours / peer:.2f}x",
        f"under 1x, {verdict(ours < peer)}",
    )
