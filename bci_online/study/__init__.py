"""Participants and their runs, models and results, as plain files on disk."""
