"""Run every benchmark, or those named: `python -m benchmarks [replay curves ...]`."""

import os
import pkgutil
import platform
import sys
from importlib import import_module
from pathlib import Path

available = [m.name.removeprefix("bench_") for m in pkgutil.iter_modules([str(Path(__file__).parent)])]
available = [name for name in available if Path(__file__).with_name(f"bench_{name}.py").exists()]

if __name__ == "__main__":
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores\n")
    print("| Measure | tranchelab | Peer | Result | Target |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or available:
        if name not in available:
            sys.exit(f"No benchmark '{name}'. Choose from {', '.join(available)}.")
        for row in import_module(f"benchmarks.bench_{name}").measure():
            print(row, flush=True)
