"""Checking the installation and a stream before a session."""
