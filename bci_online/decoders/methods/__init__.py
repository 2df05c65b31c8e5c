"""One module or folder for each paper's method, and the default blend."""
