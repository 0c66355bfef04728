"""What the command line does: each function opens the store, does one job, and returns an `Output`."""
