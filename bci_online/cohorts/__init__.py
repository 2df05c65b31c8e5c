"""Comparing decoders over many subjects, always through the causal engine."""
