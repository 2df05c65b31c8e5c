"""Twenty minutes at 64 channels and 1000 Hz, with 50 clients of which 5 never read, and a sender that keeps dying."""

import asyncio
import json
import os
from contextlib import ExitStack, suppress
from itertools import zip_longest

import numpy as np
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from bci_online import evaluate
from bci_online.simulation.simulator import Subject, montage
from bci_online.streams.lsl import local_clock
from benchmarks.capacity import silent_client
from benchmarks.common import BCI_ONLINE, events_url, running, serving, show, simulated_model

N_LIVES, LIFE_S, N_HEALTHY, N_STUCK = int(os.environ.get("BCI_ONLINE_SOAK_LIVES", 10)), 120, 45, 5


async def healthy_client(port, heard):
    with suppress(ConnectionClosed):
        async with connect(events_url(port), proxy=None, ping_interval=None) as socket:
            async for text in socket:
                if '"window"' not in text and '"quality"' not in text:
                    heard.append(json.loads(text) | {"heard": local_clock()})


async def soak(service, port):
    logs, kills, memory_mb = [[] for _ in range(N_HEALTHY)], [], []
    clients = [asyncio.create_task(healthy_client(port, log)) for log in logs]
    for life in range(N_LIVES):
        with running(*BCI_ONLINE, "simulate", "--live", "soak", "--channels", 64, "--sfreq", 1000, "--seed", 10 + life):
            await asyncio.sleep(LIFE_S)
            memory_mb.append(service.memory_info().rss / 1e6)
            kills.append(local_clock())
    await asyncio.sleep(3)
    service.terminate()
    await asyncio.gather(*clients)
    return logs, kills, memory_mb


def main():
    model = simulated_model(Subject(channels=montage(64), sfreq=1000))
    with serving(model, "soak") as (service, port, folder), ExitStack() as stack:
        for _ in range(N_STUCK):
            silent_client(port, stack)
        logs, kills, memory_mb = asyncio.run(soak(service, port))
        service.wait(30)
        offline = []
        evaluate(
            model,
            sorted(folder.glob("session*.xdf")),
            on_event=lambda event: event.type == "decision" and offline.append(event),
        )
    expected = [(own.sample, own.kind, own.label) for own in offline]
    decisions = [[event for event in log if event["type"] == "decision"] for log in logs]
    complete = sum([(own["sample"], own["kind"], own["label"]) for own in log] == expected for log in decisions)
    for live, recorded in zip_longest(((own["sample"], own["kind"], own["label"]) for own in decisions[0]), expected):
        if live != recorded:
            print(f"The first difference: {live} live, {recorded} in the recording.")
            break
    ages_s = [event["heard"] - event["timestamp"] for log in decisions for event in log if event["label"]]
    statuses = [event for event in logs[-1] if event["type"] == "status"]
    told_s = [
        min(own["heard"] - kill for own in statuses if own["heard"] > kill and own["state"] != "running")
        for kill in kills
    ]
    show(
        ("Figure", "Value"),
        ("Minutes, and kills of the sender", f"{N_LIVES * LIFE_S / 60:.0f}, {N_LIVES}"),
        ("Memory before each kill (MB)", " ".join(f"{own:.0f}" for own in memory_mb)),
        ("Decisions in the session's recording, by `evaluate`", len(expected)),
        ("Healthy clients that got exactly those", f"{complete} of {N_HEALTHY}"),
        (
            "Age of a decision at a client, median and worst (ms)",
            f"{1000 * np.median(ages_s):.0f}, {1000 * max(ages_s):.0f}",
        ),
        ("From a kill until clients are told, worst (s)", max(told_s)),
    )
    assert complete == N_HEALTHY
    assert max(ages_s) < 1
    assert max(told_s) < 2
    assert memory_mb[-1] < 1.03 * memory_mb[1]
