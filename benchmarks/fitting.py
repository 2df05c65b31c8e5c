"""Training time: FGSFT and CTSSP against their plain forms, and a whole `train`."""

from dataclasses import replace
from unittest import mock

import numpy as np

from bci_online import read_recording
from bci_online.cohorts.tasks import bare_core
from bci_online.decoders import FGSFT
from bci_online.decoders.maths.sparse_bayes import solve_low_rank
from bci_online.decoders.maths.spatial import channel_votes, overlapping_bands
from bci_online.decoders.methods import ctssp
from bci_online.decoders.methods.fgsft.segments import electrode_groups, time_spans
from bci_online.simulation.simulator import simulate
from bci_online.training.settings.protocol import Protocol, parse_classes
from bci_online.training.settings.recipe import Recipe, builtin_recipe
from benchmarks import plain
from benchmarks.common import GRASP, SUBJECT, real_subjects, show, timed

N_SEGMENTS, N_ROUNDS = 40, 20


def fgsft_fit():
    run = simulate(SUBJECT, 1, 144)
    epochs = np.array([run.samples[marker.sample : marker.sample + 375].T for marker in run.markers], dtype=float)
    epochs -= epochs[..., :1]
    labels, folds = np.array([marker.text == "right" for marker in run.markers], dtype=int), np.arange(144) * 5 // 144
    decoder = FGSFT(250, run.channels)
    replace(decoder, band_widths_hz=(32,)).fit(epochs, labels)  # loads the compiled loops
    ours_s = timed(lambda: decoder.fit(epochs, labels))[0]

    sections = plain.sections_of(overlapping_bands(2, 34, FGSFT.band_widths_hz, 5), 250)
    groups = list(electrode_groups(run.channels, channel_votes(epochs), 4).values())
    spans = time_spans(375, 250, FGSFT.window_lengths_s)
    shape = (len(sections), len(groups), len(spans))
    sample = np.random.default_rng(0).integers(shape, size=(N_SEGMENTS, 3))
    sample_s = timed(
        lambda: [plain.segment_accuracy(epochs, labels, folds, sections[b], groups[g], spans[s]) for b, g, s in sample]
    )[0]
    name = f"FGSFT; baseline from {N_SEGMENTS} of {np.prod(shape)} segments, ranking only"
    return name, ours_s, sample_s / N_SEGMENTS * np.prod(shape)


def ctssp_fit(files):
    """Both sides are timed from the filtered trials: covariances, logarithms, and the solver."""
    recordings, recipe = list(map(read_recording, files[:3])), Recipe(decoder="ctssp", mode="cued", diagnostics=False)
    with (
        mock.patch.object(ctssp, "solve_low_rank", wraps=solve_low_rank) as solver,
        mock.patch.object(ctssp.CTSSP, "learn", autospec=True, side_effect=ctssp.CTSSP.learn) as learn,
    ):
        bare_core(recordings, Protocol(classes=parse_classes(GRASP)), recipe)
    (decoder, trials), (blocks, targets, *_) = learn.call_args.args, solver.call_args.args
    ours_s = timed(lambda: decoder.learn(trials))[0]
    shared_s = timed(lambda: replace(decoder, most_rounds=1).learn(trials))[0]

    dense, size = plain.dense_low_rank(blocks, targets, N_ROUNDS, 0), blocks.shape[-1]
    np.testing.assert_allclose(solve_low_rank(blocks, targets, N_ROUNDS, 0)[0][0], dense[:size, :size], atol=1e-8)
    settings = builtin_recipe("ctssp").settings
    dense_s = timed(lambda: plain.dense_low_rank(blocks, targets, settings["most_rounds"], settings["tolerance"]))[0]
    return f"CTSSP on {files[0].parent.name}; baseline run to its tolerance", ours_s, shared_s + dense_s


def main():
    subjects = real_subjects()
    rows = [fgsft_fit(), *map(ctssp_fit, subjects[:1])]
    show(("Fit", "Ours (s)", "Baseline (s)", "Ratio"), *((*row, row[2] / row[1]) for row in rows))
