"""Weights, stopping rules and thresholds, chosen on held-out scores with the Decider's kernels."""
