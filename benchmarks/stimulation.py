"""Blanking, on real runs with synthetic pulses, and the time from a command to the bytes on a serial port."""

import os
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from bci_online import evaluate, train
from bci_online.intake.markers import Marker
from bci_online.training.data.trials import cut
from benchmarks.common import show
from benchmarks.panel import people

PULSE_HZ, PULSE_S, DELAY_S = 35, 2.0, 1.8


def stimulated(run, cues, amplitude_uv, marked):
    """With a pulse train in each attempt at a command, on every channel by a gain of its own."""
    samples, length = run.samples.copy(), round(PULSE_S * run.sfreq)
    wave = np.sign(np.sin(2 * np.pi * PULSE_HZ * np.arange(length) / run.sfreq))
    pulse = amplitude_uv * np.outer(wave, np.random.default_rng(0).uniform(0.3, 1, len(run.channels)))
    starts = [own.start + round(DELAY_S * run.sfreq) for own in cut(run, cues).trials if own.label in cues.commands]
    for start in starts:
        samples[start : start + length] += pulse[: len(samples) - start]
    markers = sorted([*run.markers, *(Marker(start, "stimulation", PULSE_S) for start in starts if marked)])
    return replace(run, samples=samples, markers=tuple(markers), marker_sources=())


def with_pulses(person):
    """The last run is held out."""
    runs, [last] = person.splits()[-1]
    options = {"protocol": person.protocol, "recipe": {"diagnostics": False}, "n_jobs": 1}
    model = train(runs, **options)
    cases = {
        "No pulses": last,
        "500 µV": stimulated(last, model.cues, 500, False),
        "30 µV": stimulated(last, model.cues, 30, False),
        "Either, blanked": stimulated(last, model.cues, 500, True),
    }
    rows = {}
    for name, run in cases.items():
        result = evaluate(model, run)
        rows[name] = [100 * result.accuracy, 100 * result.abstentions / result.trials]
    for name, marked in (("Trained on 500 µV", False), ("The same, blanked", True)):
        other = train([stimulated(run, model.cues, 500, marked) for run in runs], **options)
        result, estimate = evaluate(other, last), other.summary.estimate
        rows[f"{name}: its estimate"] = [100 * estimate.accuracy, 100 * estimate.abstentions / estimate.trials]
        rows[f"{name}: a run without pulses"] = [100 * result.accuracy, 100 * result.abstentions / result.trials]
    return rows


def command_to_port_ms(n_commands):
    """From `sent_s` in the service, which is on this machine's steady clock, until a pseudo-terminal has the byte."""
    from bci_online.client import Client
    from bci_online.simulation.live_subject import SIMULATED_STREAM
    from bci_online.simulation.simulator import Subject, simulate
    from benchmarks.common import serving

    model, (near, far), arrivals = train([simulate(Subject(), seed, 30) for seed in (1, 2)]), os.openpty(), []

    def listen():
        while True:
            if os.read(near, 1) == b"\x01":
                arrivals.append(time.monotonic())

    threading.Thread(target=listen, daemon=True).start()
    with serving(model, SIMULATED_STREAM) as (_, port, _), Client(url := f"http://127.0.0.1:{port}") as client:
        client._run(client._client.request("PUT", "/simulator", {"autopilot": True}))
        options = ["--port", os.ttyname(far), "--url", url, "--duration", "0.2", "--interval", "0", "--uncued"]
        command = [sys.executable, "-m", "bci_online", "stimulate", "left=01:00", "right=01:00", *options]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as stimulator:
            next(line for line in stimulator.stderr if line.startswith("Following"))
            began = time.monotonic()
            sent = (command.sent_s for command in client.commands() if command.sent_s > began)
            moments = [next(sent) for _ in range(n_commands)]
            time.sleep(0.2)
            stimulator.terminate()
    return 1000 * (np.array(arrivals[:n_commands]) - moments)


def main(quick=False):
    if persons := people("ds003810"):
        found = Parallel(-1)(delayed(with_pulses)(person) for person in persons)
        means = ((name, *np.mean([rows[name] for rows in found], axis=0).tolist()) for name in found[0])
        show(("ds003810, synthetic pulses", "Right (%)", "No answer (%)"), *means)
    if hasattr(os, "openpty"):
        times_ms = command_to_port_ms(8 if quick else 25)
        show(("Command to port (ms)", "Median", "Slowest"), ("", float(np.median(times_ms)), float(times_ms.max())))
