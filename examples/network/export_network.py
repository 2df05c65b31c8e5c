"""Train a Braindecode network on cued runs, and export it as ONNX with the recipe that describes it.

    pip install braindecode onnxscript
    python export_network.py recordings/*.xdf

It stands for a network of yours, trained on whatever data you have. `export` is the part to copy.
"""

import json
import sys
from pathlib import Path

import numpy as np
import torch
from braindecode.models import ShallowFBCSPNet
from scipy.signal import butter, sosfilt

from bci_online import read_recording

CLASSES, BAND_HZ, WINDOW_S = ["left", "right"], [8, 30], 1.0


def cut_windows(runs):
    """Windows in microvolts, filtered causally as they will be live, and their classes."""
    windows, labels = [], []
    for run in runs:
        sections = butter(4, BAND_HZ, "bandpass", fs=run.sfreq, output="sos")
        signal, length = sosfilt(sections, run.samples - run.samples[0], axis=0), round(WINDOW_S * run.sfreq)
        for cue in (marker for marker in run.markers if marker.text in CLASSES):
            for start in cue.sample + (np.arange(0.5, 3, 0.5) * run.sfreq).astype(int):
                windows.append(signal[start : start + length].T)
                labels.append(CLASSES.index(cue.text))
    return torch.tensor(np.array(windows), dtype=torch.float32), torch.tensor(labels)


def trained_network(windows, labels, n_epochs=12):
    torch.manual_seed(0)
    network = ShallowFBCSPNet(windows.shape[1], len(CLASSES), windows.shape[2], n_filters_time=8, n_filters_spat=8)
    optimiser = torch.optim.Adam(network.parameters(), 0.005)
    for _ in range(n_epochs):
        for batch in torch.randperm(len(labels)).split(32):
            optimiser.zero_grad()
            torch.nn.functional.cross_entropy(network(windows[batch]), labels[batch]).backward()
            optimiser.step()
    return network.eval()


def export(network, windows, channels, sfreq, folder):
    """Write network.onnx as one file, for any number of windows, and network.toml beside it."""
    torch.onnx.export(
        network, (windows[:2],), folder / "network.onnx", dynamic_shapes=({0: "n"},), external_data=False, verbose=False
    )
    settings = {
        "file": "network.onnx",
        "channels": list(channels),
        "classes": CLASSES,
        "sfreq": sfreq,
        "band_hz": BAND_HZ,
        "unit": "uV",
    }
    lines = ['decoder = "onnx"', "", "[settings]", *(f"{key} = {json.dumps(value)}" for key, value in settings.items())]
    (folder / "network.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    runs = [read_recording(path) for path in sys.argv[1:]]
    windows, labels = cut_windows(runs)
    export(trained_network(windows, labels), windows, runs[0].channels, runs[0].sfreq, Path())
    print("Wrote network.onnx and network.toml. Now: bci-online train OTHER_RUNS --recipe network.toml -o net.bci")
