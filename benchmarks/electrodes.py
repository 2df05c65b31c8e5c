"""Failed electrodes and other set-ups, planted in each ds003810 subject's last run. And how clean runs fare."""

from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from bci_online import evaluate, train
from bci_online.electrodes import mirror_image
from benchmarks.common import show
from benchmarks.panel import people

FAILS_AT_S, NOISE_UV, GLIMPSE_S = 20, 100, 30


def with_failed(run, channel, kind):
    samples, first = run.samples.copy(), round(FAILS_AT_S * run.sfreq)
    noise = np.random.default_rng(channel).normal(0, NOISE_UV, len(samples) - first)
    samples[first:, channel] = 0 if kind == "dead" else samples[first:, channel] + noise
    return replace(run, samples=samples)


def figures(result):
    paced = result.self_paced
    return 100 * result.accuracy, 100 * paced.hit_rate, paced.false_per_min, 100 * result.held_share


def verdict_on(model, run, order):
    """What the engine says after half a minute with the channels in this order."""
    glimpse = replace(run, samples=run.samples[: round(GLIMPSE_S * run.sfreq), order], markers=(), marker_sources=())
    return " ".join(text for text in evaluate(model, glimpse).warnings if "are held" in text)


def told(model, run):
    """The share of each kind of mistake that is named rightly."""
    rng, size, swaps = np.random.default_rng(0), len(run.channels), []
    for first, second in (sorted(rng.choice(size, 2, replace=False)) for _ in range(10)):
        order = np.arange(size)
        order[[first, second]] = second, first
        swaps.append(f"of {run.channels[first]} and {run.channels[second]} look" in verdict_on(model, run, order))
    return {
        "Two cables swapped, and named": np.mean(swaps),
        "Mirrored cap": "left and right" in verdict_on(model, run, mirror_image(run.channels)),
        "Names in a random order": np.mean([bool(verdict_on(model, run, rng.permutation(size))) for _ in range(3)]),
    }


def score(person, number):
    training, held_out = person.splits()[-1]
    model = train(training, protocol=person.protocol, n_jobs=1)
    found = {"Clean": figures(evaluate(model, held_out)), "told": [told(model, run) for run in held_out[-2:]]}
    if person.dataset == "ds003810":
        [run] = held_out
        found["Average reference"] = figures(
            evaluate(model, replace(run, samples=run.samples - run.samples.mean(1)[:, None]))
        )
        found["Reference at Cz"] = figures(
            evaluate(model, replace(run, samples=run.samples - run.samples[:, [run.channels.index("Cz")]]))
        )
        for channel, name in enumerate(run.channels):
            kind = ("dead", "noisy")[(channel + number) % 2]  # so that each channel meets both, in three subjects each
            found[name] = figures(evaluate(model, with_failed(run, channel, kind)))
    return found


def main():
    if not (persons := people("ds003810", "cybathlon")):
        return
    rows = Parallel(-1)(delayed(score)(own, number) for number, own in enumerate(persons))
    heads = ("Cued accuracy (%)", "Hits (%)", "False a minute", "Held (% of the time)")
    for dataset in dict.fromkeys(own.dataset for own in persons):
        own = [row for person, row in zip(persons, rows, strict=True) if person.dataset == dataset]
        means = {name: np.mean([row[name] for row in own], axis=0) for name in own[0] if name != "told"}
        if channels := list(means)[3:]:
            means["One channel failed, mean"] = np.mean([means[name] for name in channels], axis=0)
        show((dataset, *heads), *((name, *values.tolist()) for name, values in means.items()))
        shares = [share for row in own for share in row["told"]]
        show(("Noticed (%)", dataset), *((kind, 100.0 * np.mean([one[kind] for one in shares])) for kind in shares[0]))
