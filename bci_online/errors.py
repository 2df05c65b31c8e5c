"""The exception for mistakes that a user can mend."""

import errno
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Remedy:
    """What to do about an error, with an option that each front end names in its own way.

    The option goes where `action` has `{}`, or else at its end. As a text, this is the command line's sentence.
    """

    action: str
    option: str
    value: str = ""
    example: str = ""

    def __str__(self) -> str:
        sentence = self.action if "{}" in self.action else self.action + (", as in {}" if self.example else " with {}")
        return sentence.replace("{}", f"--{self.option} {self.value or self.example}".rstrip()) + "."


class BciError(ValueError):
    """Bad input or settings. The message names the cause and the way out, and is shown without a traceback."""

    def __init__(self, cause: object = "", remedy: Remedy | None = None) -> None:
        super().__init__(f"{cause} {remedy}" if remedy else cause)
        self.cause, self.remedy = str(cause), remedy


class NotFoundError(BciError):
    """What was named does not exist."""


class ConflictError(BciError):
    """The request is sound, but does not fit the present state."""


def disk_problem(error: OSError) -> str:
    """What the system refused, and the way out."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"The disk is full ({error.strerror}). Make room by erasing files for good, or what is in the bin."
    return (
        f"A file cannot be read, written or moved: {error.strerror or error}. "
        "Close any program that has it open, and check the disk and the folder's permissions."
    )


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, cutting a long list short."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return (", ".join(texts[:most]) or "none") + rest
