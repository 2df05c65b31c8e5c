"""Retraining while a model runs: what to learn from, and whether to take the result."""
