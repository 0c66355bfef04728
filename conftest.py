"""pytest reads this before any test imports NumPy, so that each process of the suite has one thread."""

import os

from backtest.workers.threads import start_with_one_thread

start_with_one_thread()
# The C library of Linux would hand each large array back to the system, and fault its pages in again for the next.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**30))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**30))

if os.name == "nt":
    # These test signals, process groups, named pipes and limits on a file's size, which only POSIX has.
    collect_ignore_glob = ["*test_processes.py", "*test_faults.py", "*test_database_faults.py", "*test_output_files.py"]
