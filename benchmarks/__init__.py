"""Benchmarks. `python -m benchmarks` runs the quick ones; docs/results.md and docs/speed.md hold their figures."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does, and for the baselines too
os.environ.setdefault("OMP_NUM_THREADS", "1")
