"""Each decoder as the sliding classifier that also answers cues, on ds003810, through `train` and `evaluate`."""

from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from bci_online import evaluate, train
from bci_online.decoders.registry import decoder_classes
from benchmarks.common import show
from benchmarks.panel import people, pooled

FIGURES = ("Cued accuracy (%)", "Sliding windows (%)", "Self-paced hits (%)", "False commands a minute")
USUAL = {"cued": "gathered", "reference": "average", "diagnostics": False}
DEAD_FROM_S = 20


def methods():
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    names = [name for name, kind in decoder_classes().items() if not kind.missing() and name != "auto"]
    found = {name: {"recipe": USUAL | {"decoder": name}} for name in names}
    found["riemann, 8–30 Hz"] = {"recipe": USUAL | {"decoder": "riemann", "settings": {"bands_hz": [[8, 30]]}}}
    pipeline = make_pipeline(Covariances(), TangentSpace(), LogisticRegression())
    return found | {"A pyRiemann pipeline": {"recipe": USUAL, "decoder": pipeline}}


def score(person, options, n_held_out=1):
    splits = person.splits()[-n_held_out:]
    models = [train(training, protocol=person.protocol, n_jobs=1, **options) for training, _ in splits]
    return pooled([evaluate(model, held_out) for model, (_, held_out) in zip(models, splits, strict=True)])


def with_each_dead(person):
    """CTSSP's hits, false commands and time held: with every channel, and then the mean with each one dead."""
    training, [run] = person.splits()[-1]
    model = train(training, protocol=person.protocol, decoder="ctssp", sliding_decoder="ctssp", n_jobs=1)
    is_late = np.arange(len(run.samples)) >= DEAD_FROM_S * run.sfreq
    dead = (np.outer(is_late, np.array(run.channels) == channel) for channel in (None, *model.channels))
    results = [evaluate(model, replace(run, samples=np.where(mask, 0, run.samples))) for mask in dead]
    rows = [(100 * one.self_paced.hit_rate, one.self_paced.false_per_min, 100 * one.held_share) for one in results]
    return rows[0], np.mean(rows[1:], axis=0)


def mean_of(persons, *arguments):
    rows = Parallel(-1)(delayed(score)(person, *arguments) for person in persons)
    return [float(np.mean([row[name] for row in rows])) for name in FIGURES]


def main():
    if not (persons := people("ds003810")):
        return
    show(("Every run held out", *FIGURES), ("ctssp", *mean_of(persons, methods()["ctssp"], 4)))
    intact, dead = np.mean(Parallel(-1)(map(delayed(with_each_dead), persons)), axis=0).tolist()
    show(("CTSSP, the last run", "Hits (%)", "False a minute", "Held (%)"), ("Intact", *intact), ("One dead", *dead))
    show(("The last run", *FIGURES), *((name, *mean_of(persons, options)) for name, options in methods().items()))
