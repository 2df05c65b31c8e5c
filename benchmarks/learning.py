"""The starter model, learning while running, and accuracy against minutes of calibration."""

from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from bci_online import evaluate, train
from bci_online.training.starter import make_starter
from benchmarks.common import show
from benchmarks.panel import CUES_ONLY, people

MINUTES = (3.5, 7, 14, 21)


def shuffled(run, cues, seed):
    rows = [index for index, marker in enumerate(run.markers) if cues.label_of(marker.text) is not None]
    texts = dict(
        zip(rows, np.random.default_rng(seed).permutation([run.markers[row].text for row in rows]), strict=True)
    )
    markers = tuple(own._replace(text=str(texts.get(index, own.text))) for index, own in enumerate(run.markers))
    return replace(run, markers=markers, marker_sources=())


def in_order(person):
    """The runs to calibrate on, and the later ones."""
    others, first = person.splits()[0]
    return (others, first) if person.later else (first, others)


def starter(person):
    runs = [run for own in in_order(person) for run in own]
    model = make_starter(runs[0].channels, person.protocol)
    renamed = [replace(run, markers=tuple(model.cues.markers_of(run)), name="run") for run in runs]
    by_chance = [shuffled(run, model.cues, seed) for seed, run in enumerate(renamed)]
    return 100 * evaluate(model, runs).accuracy, 100 * evaluate(model, by_chance).accuracy


def learning(person, by_chance):
    calibration, later = in_order(person)
    if by_chance:
        calibration, later = ([shuffled(run, person.protocol.cues(), 0) for run in own] for own in (calibration, later))
    model = train(calibration, protocol=person.protocol, n_jobs=1)
    results = evaluate(model, later), evaluate(model, later, learn=True, calibration=calibration)
    figures = [(100 * one.accuracy, 100 * one.self_paced.hit_rate, one.self_paced.false_per_min) for one in results]
    return np.transpose(figures).ravel()


def first_minutes(runs, minutes):
    kept, left_s = [], 60 * minutes
    for run in (own for own in runs if left_s > 45):
        count = round(min(left_s, run.duration_s) * run.sfreq)
        markers = tuple(own for own in run.markers if own.sample < count - 5 * run.sfreq)
        kept.append(replace(run, samples=run.samples[:count], markers=markers, marker_sources=()))
        left_s -= run.duration_s
    return kept


def by_minutes(person):
    training, held_out = person.splits()[-1]
    models = (
        train(first_minutes(training, own), protocol=person.protocol, recipe=CUES_ONLY, n_jobs=1) for own in MINUTES
    )
    return [(100 * evaluate(model, held_out).accuracy, model.summary.trials) for model in models]


def main():
    parallel = Parallel(-1)
    if persons := people("eegmmidb-left-right"):
        means = np.mean(parallel(delayed(starter)(own) for own in persons), axis=0)
        show(("eegmmidb-left-right", "Starter (%)", "With shuffled labels (%)"), ("", *means.tolist()))
    if persons := people():
        jobs = [(own, False) for own in persons] + [(own, True) for own in persons[-1:]]
        rows = np.array(parallel(delayed(learning)(*job) for job in jobs))
        groups = np.array([own.dataset + ", shuffled labels" * by_chance for own, by_chance in jobs])
        figures = ("Cued (%)", "Hits (%)", "False a minute")
        show(
            ("", *(f"{figure}, {kind}" for figure in figures for kind in ("fixed", "learning"))),
            *((group, *rows[groups == group].mean(axis=0).tolist()) for group in dict.fromkeys(groups.tolist())),
        )
    if persons := people("ds003810"):
        accuracy, trials = np.mean(parallel(delayed(by_minutes)(own) for own in persons), axis=0).T.tolist()
        show(("Minutes of calibration", *MINUTES), ("Trials", *trials), ("Cued accuracy (%)", *accuracy))
