"""From a client's asking for a pause until another client is told of it, at rest and while the service is busy."""

import json
import threading
import time
from contextlib import suppress

import numpy as np
from websockets.sync.client import connect

from bci_online.recordings.writing import write_recording
from bci_online.simulation.simulator import simulate
from benchmarks.common import SUBJECT, call, events_url, serving, show, simulated_model
from benchmarks.latency import open_eeg, pushed_in_turn

N_PAUSES, N_FILES = 50, 24


def in_background(work, *arguments):
    def quietly():
        with suppress(OSError):  # the service has gone
            work(*arguments)

    threading.Thread(target=quietly, daemon=True).start()


def send_until(stop, outlet):
    for _ in pushed_in_turn([outlet], 5000):
        if stop.is_set():
            return


def until_status(listener, **wanted):
    while not wanted.items() <= json.loads(listener.recv(60)).items():
        pass


def pauses_ms(port, asker, listener):
    times_ms = []
    for wait_s in np.random.default_rng(0).uniform(0.05, 0.15, N_PAUSES):
        time.sleep(wait_s)
        asked = time.perf_counter()
        asker.send(json.dumps({"type": "pause"}))
        until_status(listener, paused=True)
        times_ms.append(1000 * (time.perf_counter() - asked))
        call(port, "PATCH", "/sessions/default", paused=False)
        until_status(listener, paused=False)
    return float(np.median(times_ms)), max(times_ms)


def main():
    stop, outlet = threading.Event(), open_eeg("paused")
    with serving(simulated_model(), "paused") as (_, port, folder):
        names = [f"run-{number}.xdf" for number in range(N_FILES)]
        for number, name in enumerate(names):
            write_recording(simulate(SUBJECT, number, 20), folder / name)
        url = f"{events_url(port)}?types=status"
        with connect(url, proxy=None, max_queue=None) as asker, connect(url, proxy=None) as listener:
            in_background(send_until, stop, outlet)
            until_status(listener, state="running")
            at_rest = pauses_ms(port, asker, listener)
            for name in names:
                in_background(call, port, "GET", f"/recordings/{name}")
            call(port, "POST", "/trainings", model="trained", recordings=names[:4])
            busy = pauses_ms(port, asker, listener)
        stop.set()
    show(("The service", "Median (ms)", "Worst (ms)"), ("Decoding", *at_rest), ("Also inspecting and training", *busy))
