"""Speed, as ratios from one run. `python -m benchmarks` rewrites docs/performance.md's tables."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy is imported
