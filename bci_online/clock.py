"""Time, as it is passed in. Only a clock sleeps, starts threads or reads the date, so one can be stepped instead."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from datetime import datetime
from typing import Protocol

# Work that goes on in the background. It yields the seconds to wait before its next step, or None if it does its own
# waiting, as in a pull from a stream. When it is stopped, it is closed, so its `finally` is the place to clean up.
Chore = Generator[float | None, None, None]


class Task(Protocol):
    """A chore that has been started."""

    def stop(self, wait_s: float = 0.0) -> None:
        """End it after the step that is under way, and wait up to `wait_s` for that."""


class Clock(ABC):
    @abstractmethod
    def now(self) -> float:
        """Steady seconds, on the clock of LSL's time stamps."""

    @abstractmethod
    def unix_offset_s(self) -> float:
        """What to add to a Unix time to get the same moment on the steady clock."""

    @abstractmethod
    def sleep(self, seconds: float) -> None:
        """Wait for what is on its way. A stepped clock returns at once, since nothing moves until it is advanced."""

    @abstractmethod
    def start(self, name: str, chore: Chore) -> Task:
        """Run a chore in the background."""

    @abstractmethod
    def run(self, chore: Chore) -> None:
        """Run a chore to its end."""

    def date(self) -> datetime:
        """The local date and time."""
        return datetime.fromtimestamp(self.now() - self.unix_offset_s())
