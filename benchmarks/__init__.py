"""Speed and memory, as ratios beside a peer in the same run. Each `bench_*` module has a `measure()`."""
