"""What the service's latency is compared with: `python -m benchmarks.peers KIND STREAM PORT`.

Each sends {"sample": n} to WebSocket clients, under the same uvicorn as the service, once it has dealt with sample n.
The MNE-LSL and ezmsg pipelines classify the same 1.5 s window with pyRiemann, in one band rather than the service's
twenty, and with no adaptation, quality checks or recording.
"""

import asyncio
import json
import sys
import threading
import time

import numpy as np
import uvicorn
from fastapi import FastAPI, WebSocket

N_CHANNELS, WINDOW, HOP = 22, 376, 16


class Broadcast:
    def __init__(self, port):
        self.queues, self.loop, app = [], None, FastAPI()

        @app.websocket("/api/v1/sessions/default/events")
        async def events(socket: WebSocket):
            await socket.accept()
            self.loop = asyncio.get_running_loop()
            self.queues.append(queue := asyncio.Queue())
            while True:
                await socket.send_text(await queue.get())

        config = uvicorn.Config(app, port=port, ws="websockets-sansio", ws_per_message_deflate=False, log_level="error")
        threading.Thread(target=uvicorn.Server(config).run, daemon=True).start()

    def send(self, **values):
        for queue in self.queues:
            self.loop.call_soon_threadsafe(queue.put_nowait, json.dumps(values))


def fitted_classifier():
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    windows = np.random.default_rng(0).normal(0, 5, (20, N_CHANNELS, WINDOW))
    return make_pipeline(Covariances(), TangentSpace(), LogisticRegression()).fit(windows, np.arange(20) % 2)


def relay(stream, port):
    """No decoding at all. The samples go out as hexadecimal bytes, which is quicker than as JSON numbers."""
    import pylsl

    broadcast, count = Broadcast(port), 0
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", stream, timeout=60)[0])
    while True:
        values, stamps = inlet.pull_chunk(1.0, min_samples=1, as_numpy=True)
        count += len(stamps)
        broadcast.send(sample=count, values=values.tobytes().hex())


def with_mne_lsl(stream, port):
    from mne_lsl.stream import StreamLSL

    classifier, broadcast, count = fitted_classifier(), Broadcast(port), 0
    source = StreamLSL(bufsize=4, name=stream).connect(timeout=60).filter(8, 30)
    while True:
        if source.n_new_samples < HOP:
            time.sleep(0.0005)
            continue
        count += source.n_new_samples
        window = source.get_data(WINDOW / 250)[0]
        if count > WINDOW:
            broadcast.send(sample=count, probabilities=classifier.predict_proba(window[None].astype(float))[0].tolist())


def with_ezmsg(stream, port):
    import ezmsg.core as ez
    from ezmsg.lsl.inlet import LSLInfo, LSLInletUnit
    from ezmsg.sigproc.butterworthfilter import ButterworthFilter
    from ezmsg.sigproc.window import Window
    from ezmsg.util.messages.axisarray import AxisArray

    classifier, broadcast, counts = fitted_classifier(), Broadcast(port), iter(range(HOP, sys.maxsize, HOP))

    class Classify(ez.Unit):
        INPUT = ez.InputStream(AxisArray)

        @ez.subscriber(INPUT)
        async def classify(self, message):
            for window in message.data:
                if (count := next(counts)) > WINDOW:
                    broadcast.send(
                        sample=count, probabilities=classifier.predict_proba(window.T[None].astype(float))[0].tolist()
                    )

    inlet, band = (
        LSLInletUnit(info=LSLInfo(name=stream)),
        ButterworthFilter(order=4, cuton=8, cutoff=30, coef_type="sos"),
    )
    window, classify = (
        Window(newaxis="win", window_dur=WINDOW / 250, window_shift=HOP / 250, zero_pad_until="shift"),
        Classify(),
    )
    links = [
        (inlet.OUTPUT_SIGNAL, band.INPUT_SIGNAL),
        (band.OUTPUT_SIGNAL, window.INPUT_SIGNAL),
        (window.OUTPUT_SIGNAL, classify.INPUT),
    ]
    ez.run(INLET=inlet, BAND=band, WINDOW=window, CLASSIFY=classify, connections=links, force_single_process=True)


if __name__ == "__main__":
    {"relay": relay, "mne-lsl": with_mne_lsl, "ezmsg": with_ezmsg}[sys.argv[1]](sys.argv[2], int(sys.argv[3]))
