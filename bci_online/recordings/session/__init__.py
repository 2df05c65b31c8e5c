"""A live session's own recordings: XDF, with a journal."""
