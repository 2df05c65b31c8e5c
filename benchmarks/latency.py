"""From pushing a hop's last sample to LSL until its event is at a WebSocket client in another process."""

import json
import sys
import time
from contextlib import ExitStack

import numpy as np
from websockets.sync.client import connect

from bci_online import Engine
from bci_online.intake.description import eeg_description
from bci_online.simulation.simulator import simulate
from bci_online.streams.lsl import local_clock, open_outlet
from benchmarks.common import SUBJECT, events_url, server, serving, show, simulated_model

HOP, HOP_S, WARM_UP = 16, 16 / 250, 60


def open_eeg(name):
    return open_outlet(eeg_description(name, 250, SUBJECT.channels))


def pushed_in_turn(outlets, n_hops):
    """Push each hop to every outlet, spread evenly over the hop.

    Yields the outlet's number, the count and the moment.
    """
    samples = simulate(SUBJECT, 3, n_hops // 90 + 2).samples
    for outlet in outlets:
        assert outlet.wait_for_consumers(120)
    time.sleep(3)
    began = local_clock()
    for hop, number in np.ndindex(n_hops, len(outlets)):
        due, chunk = began + (hop + number / len(outlets)) * HOP_S, samples[hop * HOP : (hop + 1) * HOP]
        time.sleep(max(0, due - local_clock()))
        pushed = time.perf_counter()
        outlets[number].push_chunk(chunk, due)
        yield number, (hop + 1) * HOP, pushed


def wait_for(socket, sample):
    """The event for this sample, and the moment at which it came."""
    while True:
        text, arrived = socket.recv(10), time.perf_counter()
        if (event := json.loads(text))["sample"] >= sample:
            return event, arrived


def main(n_hops=500):
    model, names = simulated_model(), ("bci-online", "relay", "mne-lsl", "ezmsg")
    outlets, latencies_ms, windows = [open_eeg(name) for name in names], [[] for _ in names], []
    with ExitStack() as stack:
        ports = [stack.enter_context(serving(model, names[0]))[1]]
        ports += [
            stack.enter_context(server(sys.executable, "-m", "benchmarks.peers", name, name))[1] for name in names[1:]
        ]
        sockets = [
            stack.enter_context(connect(f"{events_url(port)}?types=window", proxy=None, max_queue=None))
            for port in ports
        ]
        # All four take turns within each hop, so that whatever else the machine does hits them alike.
        for number, sample, pushed in pushed_in_turn(outlets, WARM_UP + n_hops):
            if sample > WARM_UP * HOP:
                event, arrived = wait_for(sockets[number], sample)
                latencies_ms[number].append(1000 * (arrived - pushed))
                windows += [event] * (number == 0)
    samples = simulate(SUBJECT, 3, (WARM_UP + n_hops) // 90 + 2).samples
    offline = {own.sample: own.probabilities for own in Engine(model).push(samples) if own.type == "window"}
    assert all(window["probabilities"] == offline[window["sample"]] for window in windows), "live differs from offline"
    figures = np.quantile(latencies_ms, (0.5, 0.99, 1), axis=1).T
    show(
        ("Pipeline", "Median (ms)", "99th percentile (ms)", "Worst (ms)", "Median / relay", "99th / relay"),
        *((name, *own, *(own / figures[1])[:2]) for name, own in zip(names, figures, strict=True)),
    )
