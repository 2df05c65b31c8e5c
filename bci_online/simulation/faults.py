"""Faults that a test sender can be told to have."""

import re
from dataclasses import dataclass

from bci_online.errors import BciError

KINDS = {
    "gap": "samples are lost",
    "nan": "samples are NaN",
    "flat": "the first channel sticks",
    "noise": "every channel gets muscle-like noise",
    "backlog": "nothing is sent, and then all of it at once",
    "backward": "the sender's clock steps back",
    "ahead": "the sender's clock steps forward, into the future",
    "unstamped": "the time stamps are NaN",
    "restart": "the sender dies and comes back",
    "kill": "the sender dies",
}
_SYNTAX = re.compile(r"(\w+)@(\d+\.?\d*)(?:\+(\d+\.?\d*))?")


@dataclass(frozen=True)
class Fault:
    """One of `KINDS`, and when it strikes."""

    kind: str
    start_s: float
    duration_s: float = 1.0

    @classmethod
    def parse(cls, text: str) -> "Fault":
        match = _SYNTAX.fullmatch(text.strip().lower())
        if not match or match[1] not in KINDS:
            raise BciError(
                f"--fault must be KIND@START or KIND@START+SECONDS, as in gap@10+2, with one of {', '.join(KINDS)}."
            )
        return cls(match[1], float(match[2]), float(match[3] or 1))
