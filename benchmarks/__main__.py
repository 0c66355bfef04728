"""Run every benchmark, or those named, and print one table: `python -m benchmarks [--tiny] [replay curves ...]`."""

import argparse
import sys

from backtest.workers.threads import start_with_one_thread
from benchmarks.harness import Trial
from benchmarks.table import available, print_table

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks", description="Print the table of docs/performance.md.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"one of {', '.join(available())}; by default, all")
    parser.add_argument("--tiny", action="store_true", help="only check that each one runs")
    options = parser.parse_args()
    if unknown := sorted(set(options.names) - set(available())):
        parser.error(f"there is no benchmark '{unknown[0]}'. Choose from {', '.join(available())}.")
    start_with_one_thread()  # for the peers too
    if failed := print_table(options.names or available(), Trial(tiny=options.tiny)):
        sys.exit(f"These benchmarks failed: {', '.join(failed)}.")
