"""The one place that holds a session's set-up and its warnings."""

import threading
from collections import deque
from dataclasses import replace
from typing import Any

from bci_online.controls import Controls
from bci_online.live.setup import Setup

_MOST_CHANGES = 256  # of the controls, between two blocks of samples


class Owner:
    """Any thread may use it. The gate judges under `lock` too, so no command can pass once a pause is set."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.lock = setup, threading.RLock()
        self.notices: dict[str, str] = {}  # warnings, by topic
        self._recent = deque([setup.controls], maxlen=_MOST_CHANGES)

    def set(self, **fields: Any) -> None:
        """Set these fields, and reset no other."""
        with self.lock:
            self.setup = replace(self.setup, **fields)
            if (controls := self.setup.controls) != self._recent[-1]:
                self._recent.append(controls)

    def take_recent_controls(self) -> list[Controls]:
        """Each value that the controls have had since the last call, so that no engine misses a short pause."""
        with self.lock:
            recent, self._recent = list(self._recent), deque([self._recent[-1]], maxlen=_MOST_CHANGES)
            return recent

    def warn(self, topic: str, text: str | None) -> None:
        """Show this warning in the status, in place of the topic's last. None clears it."""
        with self.lock:
            others = {other: notice for other, notice in self.notices.items() if other != topic}
            self.notices = others | ({topic: text} if text else {})
