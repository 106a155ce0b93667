"""Speed and memory, as ratios to peers measured in the same run. `make benchmarks` runs them."""
