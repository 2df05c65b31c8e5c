"""From pushing a hop's last sample to LSL until its event is at a WebSocket client in another process."""

import json
import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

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


def timed_hops(outlets, ports, n_hops):
    """For each pipeline, every hop's event with the moments at which it was pushed and at which it came."""
    hops = [[] for _ in ports]
    with ExitStack() as stack:
        urls = [f"{events_url(port)}?types=window" for port in ports]
        sockets = [stack.enter_context(connect(url, proxy=None, max_queue=None)) for url in urls]
        # All take turns within each hop, so that whatever else the machine does hits them alike.
        for number, sample, pushed in pushed_in_turn(outlets, WARM_UP + n_hops):
            if sample > WARM_UP * HOP:
                event, arrived = wait_for(sockets[number], sample)
                hops[number].append((event, pushed, arrived))
    return hops


def check_equals_offline(model, hops):
    samples = simulate(SUBJECT, 3, (WARM_UP + len(hops)) // 90 + 2).samples
    offline = {own.sample: own.probabilities for own in Engine(model).push(samples) if own.type == "window"}
    assert all(event["probabilities"] == offline[event["sample"]] for event, _, _ in hops), "live differs from offline"


def beside_the_peers(n_hops):
    models = {"fgsft": simulated_model(), "ctssp": simulated_model(decoder="ctssp", cued="gathered")}
    peers = ("relay", "mne-lsl", "ezmsg")
    names = (*models, *peers)
    outlets = [open_eeg(name) for name in names]
    with ExitStack() as stack:
        servers = [serving(model, name) for name, model in models.items()]
        servers += [server(sys.executable, "-m", "benchmarks.peers", name, name) for name in peers]
        hops = timed_hops(outlets, [stack.enter_context(one)[1] for one in servers], n_hops)
    for model, of_model in zip(models.values(), hops, strict=False):
        check_equals_offline(model, of_model)
    latencies_ms = [[1000 * (arrived - pushed) for _, pushed, arrived in of_one] for of_one in hops]
    figures = dict(zip(names, np.quantile(latencies_ms, (0.5, 0.99), axis=1).T, strict=True))
    show(
        ("Pipeline", "Median (ms)", "99th percentile (ms)", "Median / relay", "99th / relay"),
        *((name, *own, *(own / figures["relay"])) for name, own in figures.items()),
    )


def by_stage(folder, n_hops):
    path, outlet = folder / "stages.json", open_eeg("stages")
    with serving(simulated_model(), "stages", (sys.executable, "-m", "benchmarks.stages", path)) as (process, port, _):
        [hops] = timed_hops([outlet], [port], n_hops)
        process.send_signal(signal.SIGUSR1)
        while not path.exists():
            time.sleep(0.1)
    ends, (pushed, arrived) = json.loads(path.read_text()), np.array([moments for _, *moments in hops]).T
    lasts = [np.array(moments)[np.searchsorted(moments, pushed + HOP_S / 2) - 1] for moments in ends.values()]
    medians_ms = 1000 * np.median(np.diff([pushed, *lasts, arrived], axis=0), axis=1)
    show(("Stage", "Median (ms)"), *zip([*ends, "The client"], medians_ms.tolist(), strict=True))


def main(n_hops=500):
    beside_the_peers(n_hops)
    with tempfile.TemporaryDirectory() as name:
        by_stage(Path(name), n_hops)
