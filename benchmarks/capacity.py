"""How many sessions, and how many clients, one process holds before its latency doubles."""

import json
import socket
import threading
import time
from contextlib import ExitStack

import numpy as np
from websockets.sync.client import connect

from benchmarks.common import call, events_url, serving, show, simulated_model
from benchmarks.latency import HOP, open_eeg, pushed_in_turn

WARM_UP, N_HOPS = 40, 100


def silent_client(port, stack, session="default"):
    """A client that costs this process nothing while it measures: the kernel takes what the service sends."""
    own = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
    own.sendall(
        f"GET /api/v1/sessions/{session}/events HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\nUpgrade: websocket\r\n"
        "Connection: Upgrade\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: "
        "AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n".encode()
    )
    assert b"101" in own.recv(64)


def measure(n_sessions, n_clients):
    """The median latency of the first session's last client, the share of a core, and the memory.

    The samples are pushed on time whether or not the service keeps up. A window that never comes counts as endless.
    """
    names = ["default", *(f"s{number}" for number in range(1, n_sessions))]
    streams = [f"{name}-{n_sessions}-{n_clients}" for name in names]
    outlets, pushed_at, arrived_at = list(map(open_eeg, streams)), {}, {}
    with serving(simulated_model(), streams[0]) as (service, port, _), ExitStack() as stack:
        for _ in range(n_clients - 1):
            silent_client(port, stack)
        for name, stream in zip(names[1:], streams[1:], strict=True):
            call(port, "POST", "/sessions", name=name, stream=stream, model="model", record=True)
            silent_client(port, stack, name)
        client = stack.enter_context(connect(f"{events_url(port)}?types=window", proxy=None, max_queue=None))

        def listen():
            for text in client:
                arrived_at[json.loads(text)["sample"]] = time.perf_counter()

        threading.Thread(target=listen, daemon=True).start()
        for number, sample, pushed in pushed_in_turn(outlets, WARM_UP + N_HOPS):
            if number == 0 and sample == WARM_UP * HOP:
                service.cpu_percent()
            if number == 0 and sample > WARM_UP * HOP:
                pushed_at[sample] = pushed
        share, memory_mb = service.cpu_percent(), round(service.memory_info().rss / 1e6)
        time.sleep(1)
    latencies_s = [arrived_at.get(sample, np.inf) - pushed for sample, pushed in pushed_at.items()]
    return 1000 * float(np.median(latencies_s)), round(share), memory_mb


def main():
    loads = ((1, 1), (8, 1), (16, 1), (24, 1), (1, 40), (1, 100), (1, 200), (1, 400))
    rows = [(*load, *measure(*load)) for load in loads]
    show(
        ("Sessions", "Clients each", "Median (ms)", "Share of a core (%)", "Memory (MB)", "Ratio"),
        *((*row, row[2] / rows[0][2]) for row in rows),
    )
