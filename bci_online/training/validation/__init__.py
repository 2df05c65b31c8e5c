"""Folds, and the held-out estimate."""
