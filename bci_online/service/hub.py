"""Fanning a session's events out to its clients. No client can delay the engine or another client."""

import asyncio
import secrets
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from bci_online.events import EXPENDABLE, LONGEST_WAIT_S, Dropped, Event, Heartbeat, Hello, Outcome, Perishable, Status
from bci_online.service.sockets import WriteAtOnce, text_frame

_MOST_EXPENDABLE = 256
_MOST_QUEUED = 4096
_REMEMBERED = 512


class Message(NamedTuple):
    event: Event
    text: str
    frame: bytes

    @classmethod
    def of(cls, event: Event) -> "Message":
        text = event.model_dump_json()
        return cls(event, text, text_frame(text))

    def marked_late(self) -> "Message":
        return Message.of(self.event.marked_late()) if isinstance(self.event, Perishable) else self

    def overtaken(self) -> "Message":
        """As it is once a pause has come."""
        return self.marked_late() if isinstance(self.event, Perishable) and self.event.is_answer else self

    def as_of(self, now: float) -> "Message":
        return self.marked_late() if now - self.event.sent_s > LONGEST_WAIT_S else self


class Subscriber:
    """One client's queue. `closing` holds the WebSocket close code and reason once it should be disconnected.

    While nothing waits, events pass the queue by, through `short_cut` if that is set.
    """

    def __init__(self, types: frozenset[str], now: Callable[[], float]) -> None:
        self.types, self._now = types, now
        self.closing: tuple[int, str] | None = None
        self.short_cut: WriteAtOnce | None = None
        self._is_idle = False  # all has been sent, and `next` waits for more
        self._queue: deque[Message] = deque()
        self._n_expendable = 0
        self._ready = asyncio.Event()

    def offer(self, message: Message) -> int:
        """Returns how many events were dropped to make room."""
        if self.closing or (self._is_idle and self.short_cut and self.short_cut(message.as_of(self._now()).frame)):
            return 0
        self._is_idle = False
        self._queue.append(message)
        self._n_expendable += message.event.type in EXPENDABLE
        self._ready.set()
        if len(self._queue) > _MOST_QUEUED:
            self._queue.clear()
            self.close(1013, "This client reads too slowly to be given even the decisions.")
        return self._shed() if self._n_expendable > _MOST_EXPENDABLE else 0

    def withdraw_decisions(self) -> None:
        """A pause overtakes whatever still waits here."""
        self._queue = deque(message.overtaken() for message in self._queue)

    def close(self, code: int, reason: str) -> None:
        self.closing = self.closing or (code, reason)
        self._ready.set()

    def _shed(self) -> int:
        """Drop every queued event that a newer one makes worthless, and say so in the place of the last."""
        kept = [
            queued for queued in self._queue if queued.event.type not in EXPENDABLE and queued.event.type != "dropped"
        ]
        earlier = sum(queued.event.count for queued in self._queue if isinstance(queued.event, Dropped))
        lost, self._n_expendable = self._n_expendable, 0
        last = max(queued.event.seq for queued in self._queue if queued.event.type in EXPENDABLE)
        self._queue = deque(
            sorted(
                [*kept, Message.of(Dropped(seq=last, sent_s=self._now(), count=earlier + lost))],
                key=lambda queued: queued.event.seq,
            )
        )
        return lost

    async def next(self) -> str | None:
        """The next text to send, or None once the queue has been emptied after `close`."""
        while not self._queue:
            if self.closing:
                return None
            self._ready.clear()
            self._is_idle = True
            await self._ready.wait()
        message = self._queue.popleft()
        self._n_expendable -= message.event.type in EXPENDABLE
        return message.as_of(self._now()).text


class Hub:
    """Numbers the events and queues them. Any thread may publish, beat or close; the rest is the event loop's.

    `now` is the clock of `sent_s`, against which clients judge how long an event took to reach them.
    """

    def __init__(self, loop: asyncio.AbstractEventLoop, now: Callable[[], float]) -> None:
        self._now: Callable[[], float] = lambda: round(now(), 4)
        self.subscribers: list[Subscriber] = []
        self.wants_traces = False
        self.n_dropped = 0
        self._loop, self._seq, self._epoch = loop, 0, secrets.token_hex(4)
        self._decisions: deque[Message] = deque(maxlen=_REMEMBERED)
        self._pauses: deque[Status] = deque()  # published, and still on their way to the event loop

    def publish(self, events: Sequence[Event]) -> None:
        self._pauses.extend([event for event in events if isinstance(event, Status) and event.paused])
        # Dated here, since on an overloaded service the wait for the event loop is what makes a decision late.
        self._loop.call_soon_threadsafe(self._deliver, events, self._now())

    def is_wanted(self, kind: str) -> bool:
        return any(kind in subscriber.types for subscriber in list(self.subscribers))

    def beat(self) -> None:
        if self.is_wanted("heartbeat"):
            self.publish([Heartbeat()])

    def subscribe(self, types: frozenset[str], hello: Hello, since: int | None, epoch: str | None) -> Subscriber:
        """With `since`, the decisions and choices after that `seq` follow the greeting, marked late."""
        if epoch not in (None, self._epoch):
            since = since and 0
        wanted = [message for message in self._decisions if message.event.type in types]
        missed = [] if since is None else [message for message in wanted if message.event.seq > since]
        subscriber = Subscriber(types, self._now)
        if "hello" in types:
            seq = missed[0].event.seq - 1 if missed else self._seq
            subscriber.offer(
                Message.of(hello.model_copy(update={"seq": seq, "epoch": self._epoch, "sent_s": self._now()}))
            )
        for message in missed:
            subscriber.offer(message.marked_late())
        self.subscribers.append(subscriber)
        self.wants_traces |= "signal" in types
        return subscriber

    def unsubscribe(self, subscriber: Subscriber) -> None:
        self.subscribers.remove(subscriber)
        self.wants_traces = self.is_wanted("signal")

    def close(self, code: int, reason: str) -> None:
        """From any thread."""
        self._loop.call_soon_threadsafe(self._close, code, reason)

    def _close(self, code: int, reason: str) -> None:
        for subscriber in self.subscribers:
            subscriber.close(code, reason)

    def _deliver(self, events: Sequence[Event], made_s: float) -> None:
        for event in events:
            self._seq = event.seq = self._seq + 1
            event.sent_s = made_s
            if isinstance(event, Hello):
                event.epoch = self._epoch
            elif isinstance(event, Status) and event.paused:
                self._pauses.popleft()
                for subscriber in self.subscribers:
                    subscriber.withdraw_decisions()
            message = Message.of(event)
            message = message.overtaken() if self._pauses else message
            if isinstance(event, Outcome):
                self._decisions.append(message)
            for subscriber in self.subscribers:
                if event.type in subscriber.types:
                    self.n_dropped += subscriber.offer(message)
