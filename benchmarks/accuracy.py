"""The papers' cue-locked forms on ds003810: one run held out at a time, through `train` and `evaluate`."""

from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from bci_online import evaluate, read_recording, train
from bci_online.engine.metrics import itr
from bci_online.training.settings.recipe import Recipe
from benchmarks.common import GRASP, real_subjects, show


def cued(decoder="fgsft", window_s=None):
    return Recipe.unnamed(decoder, window_s).changed(mode="cued", diagnostics=False)


def held_out(runs, index):
    model = train(runs[:index] + runs[index + 1 :], GRASP, stop="early", recipe=cued(window_s=(0, 1.5)), n_jobs=1)
    # The last stage of an early-stopping model is the classifier that the fixed window gives.
    fixed = replace(model, cued=replace(model.cued, stages=model.cued.stages[-1:]))
    early, plain = evaluate(model, runs[index]), evaluate(fixed, runs[index])
    return plain.accuracy, early.accuracy, early.decision_time_s, plain.trials


def shuffled(run, rng):
    cues = [marker for marker in run.markers if marker.text in ("OVTK_GDF_Right", "OVTK_GDF_Tongue")]
    texts = rng.permutation([marker.text for marker in cues])
    return replace(run, markers=tuple(m._replace(text=str(text)) for m, text in zip(cues, texts, strict=True)))


def subject_row(files):
    runs, rng = list(map(read_recording, files)), np.random.default_rng(0)
    *columns, trials = np.array([held_out(runs, index) for index in range(len(runs))]).T
    fixed, early, early_s = (np.average(own, weights=trials) for own in columns)
    ctssp = evaluate(train(runs[:3], GRASP, recipe=cued("ctssp"), n_jobs=1), runs[3]).accuracy
    by_chance = train([shuffled(run, rng) for run in runs[:3]], GRASP, recipe=cued(), n_jobs=1).summary.estimate
    return {
        "FGSFT, 0–1.5 s (%)": 100 * fixed,
        "Its ITR, cue to decision": itr(fixed, 2, 1.504),
        "With `--stop early` (%)": 100 * early,
        "Its decision time (s)": early_s,
        "Its ITR then": itr(early, 2, early_s),
        "CTSSP, 0–4 s, runs 1–3 to 4 (%)": 100 * ctssp,
        "The default's estimate with shuffled labels (%)": 100 * by_chance.accuracy,
    }


def main():
    if subjects := real_subjects():
        rows = Parallel(-1)(delayed(subject_row)(files) for files in subjects)
        table = {name: [float(row[name]) for row in rows] for name in rows[0]}
        show(
            ("", "Mean", *(files[0].parent.name for files in subjects)),
            *((name, np.mean(own), *own) for name, own in table.items()),
        )
