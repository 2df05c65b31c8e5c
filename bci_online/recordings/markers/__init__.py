"""Markers that lie in columns, or in files of their own."""
