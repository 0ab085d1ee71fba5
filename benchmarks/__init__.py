"""Speed, as ratios from one run. `python -m benchmarks` rewrites docs/performance.md's tables."""
