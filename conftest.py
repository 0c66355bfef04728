"""pytest reads this before any test imports NumPy, so that each process of the suite has one thread."""

import os

from backtest.workers.threads import start_with_one_thread

start_with_one_thread()

if os.name == "nt":
    # These test signals, process groups, named pipes and limits on a file's size, which only POSIX has.
    collect_ignore_glob = ["*test_processes.py", "*test_faults.py", "*test_database_faults.py", "*test_output_files.py"]
