"""Time per window: against refiltering with SciPy, for every decoder, and as a share of a core."""

import time
from dataclasses import replace

import numpy as np
from scipy import signal

from bci_online import Engine
from bci_online.cohorts.tasks import bare_core
from bci_online.decoders import Riemann
from bci_online.decoders.registry import decoder_classes
from bci_online.dsp.resampling import Resampler
from bci_online.model.model import CommandRule, Sliding
from bci_online.simulation.simulator import Subject, montage, simulate
from bci_online.training.settings.protocol import Protocol
from bci_online.training.settings.recipe import Recipe
from benchmarks import plain
from benchmarks.common import BCI_ONLINE, SUBJECT, median_ms, running, serving, show, simulated_model

HOP, LEAD_IN = 16, 125  # source samples in a hop; working samples for a refiltered window's transient to fade
PROTOCOL = Protocol(classes={"left": "left", "right": "right"})


def every_hop(runs, decoder):
    """The decoder's cued classifier, made to run on every hop, so that the engine's whole cost can be timed."""
    core = bare_core(runs, PROTOCOL, Recipe(decoder=decoder, mode="cued", diagnostics=False, adapt=False))
    return replace(core, cued=None, sliding=Sliding(core.cued.stages[0], CommandRule()))


def engine_per_hop(core, samples):
    """Milliseconds for a hop, from raw samples to the event; and each window's probability of the second class."""
    engine, events = Engine(core), []
    cost_ms = median_ms(lambda chunk: events.extend(engine.push(chunk)), np.split(samples, len(samples) // HOP)[:400])
    return cost_ms, {
        own.sample // 2: own.probabilities["right"] for own in events if own.type == "window" and own.label
    }


def working_signal(recording):
    """The baselines are given the signal already decimated, for nothing."""
    return Resampler(250, 125, len(recording.channels), (50, 60)).process(recording.samples)[0].T


def refiltered(sections, recent, length):
    return np.array([signal.sosfilt(own, recent)[:, -length:] for own in sections])


def fitted_pipeline(runs, stage, start):
    sections = plain.sections_of(stage.classifier.bands, 125)
    windows = [
        refiltered(
            sections, working[:, (first := marker.sample // 2 + start) - LEAD_IN : first + stage.length], stage.length
        )
        for run, working in zip(runs, map(working_signal, runs), strict=True)
        for marker in run.markers
    ]
    labels = [marker.text for run in runs for marker in run.markers]
    return plain.riemann_pipeline(len(sections), Riemann.shrinkage, Riemann.cost / len(labels)).fit(
        np.array(windows), labels
    )


def against_baselines(runs, test, cores):
    rows, working = [], working_signal(test)
    pipeline = fitted_pipeline(runs, cores["riemann"].sliding.stage, round(125 * Riemann.default_window_s[0]))
    for decoder in ("fgsft", "riemann"):
        stage = cores[decoder].sliding.stage
        sections = plain.sections_of(stage.classifier.bands, 125)

        def baseline(stop, decoder=decoder, stage=stage, sections=sections):
            recent = working[:, stop - stage.length - LEAD_IN : stop]
            if decoder == "fgsft":
                return plain.fgsft_window(stage.classifier, sections, recent, stage.length)
            return pipeline.predict_proba(refiltered(sections, recent, stage.length)[None])[0, 1]

        ours_ms, ours = engine_per_hop(cores[decoder], test.samples[:6400])
        stops = list(ours)[-100:]
        difference = max(abs(baseline(stop) - ours[stop]) for stop in stops)
        assert difference < 0.02, f"{decoder} differs from its baseline by {difference}"
        theirs_ms = median_ms(baseline, stops)
        rows.append((decoder, ours_ms, theirs_ms, theirs_ms / ours_ms, float(difference)))
    show(("22 channels, 250 Hz", "Ours (ms)", "Baseline (ms)", "Ratio", "Largest difference in probability"), *rows)


def share_of_a_core():
    model = simulated_model(Subject(channels=montage(64), sfreq=1000))
    sender = [*BCI_ONLINE, "simulate", "--live", "dense", "--channels", "64", "--sfreq", "1000"]
    with serving(model, "dense") as (service, _, _), running(*sender):
        time.sleep(15)
        service.cpu_percent()
        time.sleep(20)
        print(
            "A recorded session of 64 channels at 1000 Hz, in 20 ms chunks, takes "
            f"{service.cpu_percent():.1f}% of a core."
        )


def main():
    runs, test = [simulate(SUBJECT, seed, 72) for seed in (1, 2)], simulate(SUBJECT, 3, 4)
    names = [name for name, kind in decoder_classes().items() if not kind.missing() and name != "auto"]
    cores = {name: every_hop(runs, name) for name in names}
    against_baselines(runs, test, cores)
    cores["default sliding classifier, adapting"] = simulated_model()
    show(
        ("Decoder", "Whole hop (ms)"),
        *((name, engine_per_hop(core, test.samples[:6400])[0]) for name, core in cores.items()),
    )
    share_of_a_core()
