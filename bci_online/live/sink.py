"""Where a session's results go."""

from collections.abc import Sequence

from bci_online.errors import BciError
from bci_online.events import Event, Hello, Status


class Sink:
    """This one discards everything. `publish` and `beat` must not block, since a pause waits for them."""

    @property
    def wants_traces(self) -> bool:
        return False

    def prepare(self, hello: Hello) -> None:
        """Get ready for a new model's events."""

    def publish(self, events: Sequence[Event]) -> None: ...

    def beat(self, status: Status) -> None:
        """Twice a second, for as long as decoding goes on."""

    def count_samples(self, received: int, dropped: int) -> None: ...

    def keep_model(self, participant: str | None, file: bytes) -> str:
        """Store a model that was learnt, and return its name."""
        raise BciError("There is nowhere to keep a model.")
