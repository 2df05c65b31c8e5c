"""Clients for the service's events, one blocking and one for asyncio. Both reconnect by themselves.

with Client() as client:
    for command in client.commands(on_stop=device.stop):
        device.do(command.label)
"""

from bci_online.client.asynchronous import AsyncClient
from bci_online.client.backlog import ClientEvent, Silence
from bci_online.client.blocking import Client
from bci_online.events import (
    Choice,
    Control,
    Decision,
    Dropped,
    Hello,
    Learnt,
    Metrics,
    Quality,
    Round,
    Signal,
    Status,
    Window,
)

__all__ = [
    "AsyncClient", "Choice", "Client", "ClientEvent", "Control", "Decision", "Dropped", "Hello", "Learnt", "Metrics",
    "Quality", "Round", "Signal", "Silence", "Status", "Window",
]  # fmt: skip
