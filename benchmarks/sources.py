"""The source check and `--sources motor`, with the last run held out: as recorded, and with another source planted."""

from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed
from scipy import signal

from bci_online import evaluate, train
from bci_online.electrodes import positions
from bci_online.physiology.head_model import lead_fields, on_sphere
from bci_online.simulation.simulator import Subject, simulate
from bci_online.training.data.trials import cut
from benchmarks.common import show
from benchmarks.panel import people

QUICK = {"cued": "gathered", "reference": "average", "mode": "cued", "hop_s": 0.125}
N_SIMULATED = 20


def dipole(place):
    def fields(channels):
        direction = on_sphere(np.array([place]))
        field = lead_fields(channels, 0.7 * direction)[0] @ direction[0]
        return [field / np.abs(field).max()]

    return fields


def temples(channels):
    return [np.exp(-((positions(channels) - (side, 0.25)) ** 2).sum(axis=1) / 0.15) for side in (-1, 1)]


PLANTS = {
    "8 µV of occipital alpha": (dipole((0, -1)), (9, 12), 8),
    "4 µV of alpha behind P3": (dipole((-0.45, -0.75)), (8, 11), 4),
    "15 µV of parietal alpha": (dipole((0.1, -0.6)), (10, 13), 15),
    "5 µV of muscle at the temples": (temples, (20, 45), 5),
}


def planted(run, cues, label, plant):
    """Each of the plant's sources is on during the imagery of one class."""
    (fields, band_hz, rms_uv), samples = plant, run.samples.copy()
    is_on, rng = np.zeros(len(samples)), np.random.default_rng(len(samples))
    for trial in cut(run, cues).trials:
        is_on[trial.start : trial.stop] = signal.windows.tukey(trial.stop - trial.start, 0.1) * (trial.label == label)
    for field in fields(run.channels):
        noise = signal.sosfilt(
            signal.butter(4, band_hz, "bandpass", fs=run.sfreq, output="sos"), rng.normal(size=len(samples))
        )
        samples += np.outer(rms_uv * is_on * noise / noise.std(), field).astype(samples.dtype)
    return replace(run, samples=samples)


def both_ways(person, plant=None):
    """The default's accuracy, the motor-only one, and what the default is said to rely on."""
    (training, held_out), cues = person.splits()[-1], person.protocol.cues()
    if plant:
        training = [planted(run, cues, 0, plant) for run in training]
        held_out = [planted(run, cues, 1, plant) for run in held_out]
    usual = train(training, protocol=person.protocol, recipe=QUICK | {"most_folds": 3}, n_jobs=1)
    motor = train(training, protocol=person.protocol, recipe=QUICK | {"diagnostics": False}, sources="motor", n_jobs=1)
    accuracies = (100 * evaluate(model, held_out).accuracy for model in (usual, motor))
    return *accuracies, usual.summary.source_check.relies_on


def row(name, persons, plant=None):
    usual, motor, named = zip(*Parallel(-1)(delayed(both_ways)(person, plant) for person in persons), strict=True)
    counts = ", ".join(f"{named.count(source)} {source or 'untraced'}" for source in dict.fromkeys(named))
    return name, float(np.mean(usual)), float(np.mean(motor)), counts


def is_flagged(number):
    subject = Subject(number=number, difficulty=0.3 + 0.1 * (number % 5))
    return train([simulate(subject, seed, 30) for seed in (1, 2)], recipe=QUICK, n_jobs=1).summary.source_check.flagged


def main():
    columns, persons = ("Default (%)", "Motor only (%)", "The default is said to read"), people()
    if grasping := people("ds003810"):
        show(("ds003810, misled by", *columns), *(row(name, grasping, plant) for name, plant in PLANTS.items()))
    datasets = dict.fromkeys(person.dataset for person in persons)
    show(("As recorded", *columns), *(row(dataset, people(dataset)) for dataset in datasets))
    n_flagged = sum(Parallel(-1)(map(delayed(is_flagged), range(N_SIMULATED))))
    print(f"Simulated subjects with motor rhythms only: {n_flagged} of {N_SIMULATED} are flagged.")
