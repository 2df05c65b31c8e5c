"""Causal signal processing. Nothing here looks ahead, and nothing depends on how samples are chunked."""
