"""Noticing failed electrodes and a changed montage, and standing in for a channel."""
