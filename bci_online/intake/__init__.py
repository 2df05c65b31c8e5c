"""Channels, units, clocks, markers and trials: what files and streams share."""
