"""The exception for mistakes that a user can mend."""

from collections.abc import Iterable


class BciError(ValueError):
    """Bad input or settings. The message names the cause and the way out, and is shown without a traceback."""


class NotFoundError(BciError):
    """What was named does not exist."""


class ConflictError(BciError):
    """The request is sound, but does not fit the present state."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, cutting a long list short."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return (", ".join(texts[:most]) or "none") + rest
