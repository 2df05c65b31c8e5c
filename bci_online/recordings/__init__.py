"""Recordings, and the cleaning of names, units and time stamps that files and live streams share."""
