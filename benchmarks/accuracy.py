"""The headline figures on ds003810: one run held out at a time, through `train` and `evaluate`."""

from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from bci_online import evaluate, read_recording, train
from bci_online.engine.scoring import itr
from bci_online.training.recipe import Recipe
from benchmarks.common import GRASP, real_subjects, show


def held_out(runs, index):
    model, test = (
        train(runs[:index] + runs[index + 1 :], GRASP, stop="early", recipe=Recipe(diagnostics=False), n_jobs=1),
        runs[index],
    )
    # The last stage of an early-stopping model is the classifier that the default, fixed window gives.
    fixed = replace(model, cued=replace(model.cued, stages=model.cued.stages[-1:]), sliding=None)
    early, plain, unadapted = evaluate(model, test), evaluate(fixed, test), evaluate(fixed, test, adapt=False)
    paced = early.self_paced
    figures = (
        plain.accuracy,
        unadapted.accuracy,
        plain.abstentions / plain.trials,
        early.accuracy,
        early.decision_time_s,
    )
    return (
        *figures,
        early.window_accuracy,
        paced.hit_rate,
        paced.false_per_min,
        paced.median_delay_s or np.nan,
        plain.trials,
    )


def subject_row(files):
    runs = list(map(read_recording, files))
    *columns, trials = np.array([held_out(runs, index) for index in range(len(runs))]).T
    fixed, unadapted, abstained, early, early_s, windows, hits, false, delay_s = (
        np.average(own[np.isfinite(own)], weights=trials[np.isfinite(own)]) for own in columns
    )
    cued = Recipe(mode="cued", diagnostics=False)
    ctssp = evaluate(train(runs[:3], GRASP, recipe=cued, decoder="ctssp", n_jobs=1), runs[3]).accuracy
    rng, shuffled = np.random.default_rng(0), []
    for run in runs[:3]:
        cues = [marker for marker in run.markers if marker.text in ("OVTK_GDF_Right", "OVTK_GDF_Tongue")]
        texts = rng.permutation([marker.text for marker in cues])
        shuffled.append(
            replace(run, markers=tuple(m._replace(text=str(text)) for m, text in zip(cues, texts, strict=True)))
        )
    return {
        "FGSFT, 0–1.5 s (%)": 100 * fixed,
        "The same with `--no-adapt` (%)": 100 * unadapted,
        "Trials rejected (%)": 100 * abstained,
        "ITR, cue to decision": itr(fixed, 2, 1.504),
        "Early stopping (%)": 100 * early,
        "Its decision time (s)": early_s,
        "Its ITR, cue to decision": itr(early, 2, early_s),
        "Sliding windows (%)": 100 * windows,
        "Self-paced hits (%)": 100 * hits,
        "False commands a minute": false,
        "Median delay (s)": delay_s,
        "CTSSP, 0–4 s, runs 1–3 to 4 (%)": 100 * ctssp,
        "Estimate with shuffled labels (%)": 100
        * train(shuffled, GRASP, recipe=cued, n_jobs=1).summary.estimate.accuracy,
    }


def main():
    if subjects := real_subjects():
        rows = Parallel(-1)(delayed(subject_row)(files) for files in subjects)
        table = {name: [float(row[name]) for row in rows] for name in rows[0]}
        show(
            ("", "Mean", *(files[0].parent.name for files in subjects)),
            *((name, np.mean(own), *own) for name, own in table.items()),
        )
