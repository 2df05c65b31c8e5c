"""The defaults on three data sets, through `train` and `evaluate`, beside pyRiemann on the same trials."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy import signal

from bci_online import evaluate, train
from bci_online.electrodes import positions
from bci_online.engine.metrics import itr
from bci_online.recordings.reading import read_file
from bci_online.training.data.trials import cut
from bci_online.training.settings.protocol import Protocol
from bci_online.training.settings.recipe import Recipe
from benchmarks.common import show

PROTOCOLS = Path(__file__).parents[1] / "calibration"
CUES_ONLY = Recipe(mode="cued", diagnostics=False)  # answers them as the default does
GLANCE_UV, GLANCE_S = 25.0, (0.1, 0.5)


@dataclass(frozen=True)
class Person:
    """Without `later` files, each run is held out in turn."""

    dataset: str
    name: str
    protocol: Protocol
    files: tuple[Path, ...]
    later: tuple[Path, ...] = ()

    def splits(self):
        runs, later = (
            [read_file(path, self.protocol.read_options) for path in own] for own in (self.files, self.later)
        )
        return (
            [(runs, later)] if later else [(runs[:index] + runs[index + 1 :], [run]) for index, run in enumerate(runs)]
        )


def people(*datasets):
    data, found = Path(os.environ.get("BCI_ONLINE_DATA", ""), "data"), []
    for dataset, protocol in (("ds003810", "ds003810"), ("eegmmidb-left-right", "physionet-left-right")):
        own = Protocol.from_file(PROTOCOLS / f"{protocol}.toml")
        folders = sorted(folder for folder in (data / dataset).glob("*") if any(folder.rglob("*.edf")))
        found += [Person(dataset, folder.name, own, tuple(sorted(folder.rglob("*.edf")))) for folder in folders]
    for folder in sorted((data / "cybathlon").glob("*/")):
        runs = (tuple(sorted(folder.rglob(f"*{kind}*.gdf"))) for kind in ("offline", "online"))
        found.append(Person("cybathlon", folder.name, Protocol.from_file(PROTOCOLS / "cybathlon.toml"), *runs))
    if not found:
        print("Skipped: BCI_ONLINE_DATA holds none of data/ds003810, data/eegmmidb-left-right and data/cybathlon.")
    return [own for own in found if not datasets or own.dataset in datasets]


def with_glance(run, cues, label):
    """The eyes move sideways after each cue of one class. It shows most at F7 and F8, with opposite signs."""
    places = np.nan_to_num(positions(run.channels), nan=9)
    field = sum(sign * np.exp(-((places - (sign * 0.81, 0.59)) ** 2).sum(axis=1) / 0.15) for sign in (-1, 1))
    first, last = (round(moment * run.sfreq) for moment in GLANCE_S)
    samples = run.samples.copy()
    for trial in cut(run, cues).trials:
        if trial.label == label:
            samples[trial.start + first : trial.start + last] += GLANCE_UV * np.outer(np.hanning(last - first), field)
    return replace(run, samples=samples)


def pyriemann_right(training, held_out, cues):
    """How many trials CSP with LDA and the tangent space get right, at 8–30 Hz from 0.5 s until the imagery ends."""
    from pyriemann.estimation import Covariances
    from pyriemann.spatialfilters import CSP
    from pyriemann.tangentspace import TangentSpace
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    def matrices(runs):
        found, labels = [], []
        for run in runs:
            sections = signal.butter(4, (8, 30), "bandpass", fs=run.sfreq, output="sos")
            filtered = signal.sosfilt(sections, run.samples - run.samples[0], axis=0)
            for trial in cut(run, cues).trials:
                epoch = filtered[trial.start + round(0.5 * run.sfreq) : trial.stop].T
                found.append(Covariances("oas").transform(epoch[None])[0])
                labels.append(trial.label)
        return np.array(found), np.array(labels)

    learn, (test, labels) = matrices(training), matrices(held_out)
    methods = (make_pipeline(CSP(6), LinearDiscriminantAnalysis()), make_pipeline(TangentSpace(), LogisticRegression()))
    return [int(np.sum(method.fit(*learn).predict(test) == labels)) for method in methods]


def pooled(results):
    """One person's figures over all held-out runs."""
    trials, paced = [own.trials for own in results], [own.self_paced for own in results]
    accuracy, seconds, windows = (
        np.average([getattr(own, name) for own in results], weights=trials)
        for name in ("accuracy", "decision_time_s", "window_accuracy")
    )
    delays_s = [own.median_delay_s for own in paced if own.hits]
    return {
        "Cued accuracy (%)": 100 * accuracy,
        "Decision time (s)": seconds,
        "ITR, cue to decision": itr(accuracy, 2, seconds),
        "ITR, cue to next cue": np.average([own.itr_wall_bits_per_min for own in results], weights=trials),
        "Sliding windows (%)": 100 * windows,
        "Self-paced hits (%)": 100 * sum(own.hits for own in paced) / sum(own.command_trials for own in paced),
        "False commands a minute": sum(own.false_commands for own in paced) / sum(own.quiet_min for own in paced),
        "Median delay (s)": np.median(delays_s) if delays_s else np.nan,
    }


def score(person, quick):
    glance = person.dataset == "ds003810" and not quick
    results, glanced, right = [], [], np.zeros(2)
    for training, held_out in person.splits()[-1 if quick else 0 :]:
        model = train(training, protocol=person.protocol, n_jobs=1)
        results.append(evaluate(model, held_out))
        right += pyriemann_right(training, held_out, model.cues)
        if glance:
            planted = [with_glance(run, model.cues, 0) for run in training]
            model = train(planted, protocol=person.protocol, recipe=CUES_ONLY, n_jobs=1)
            glanced += [evaluate(model, with_glance(run, model.cues, 1)) for run in held_out]
    baselines = 100 * right / sum(own.trials for own in results)
    return pooled(results) | {
        "Cued, with the planted glance (%)": 100
        * np.average([own.accuracy for own in glanced], weights=[own.trials for own in glanced])
        if glanced
        else np.nan,
        "pyRiemann CSP (%)": baselines[0],
        "pyRiemann tangent space (%)": baselines[1],
    }


def show_by_dataset(persons, rows):
    """Means over each data set's people. A figure that applies to none of them is left out."""

    def mean(dataset, name):
        values = [row[name] for own, row in zip(persons, rows, strict=True) if own.dataset == dataset]
        return float(np.nanmean(values)) if np.isfinite(values).any() else ""

    datasets = list(dict.fromkeys(own.dataset for own in persons))
    show(("", *datasets), *((name, *(mean(dataset, name) for dataset in datasets)) for name in rows[0]))


def main(quick=False):
    if persons := people():
        rows = Parallel(-1)(delayed(score)(own, quick) for own in persons)
        show_by_dataset(persons, rows)
        names = ("Cued accuracy (%)", "Self-paced hits (%)", "False commands a minute")
        show(
            ("", *names),
            *((own.name, *(float(row[name]) for name in names)) for own, row in zip(persons, rows, strict=True)),
        )
