"""From recordings to runs, trials and windows."""
