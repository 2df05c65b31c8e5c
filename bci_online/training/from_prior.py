"""Training from a cohort's model: whether it fits these recordings, and the model for too few trials to learn from."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bci_online.decoders.prior import CohortPrior
from bci_online.decoders.trials import PAUSES
from bci_online.engine.engine import Engine
from bci_online.engine.input_channels import columns_for
from bci_online.engine.metrics import chance_threshold
from bci_online.engine.tally import Tally, Truth
from bci_online.errors import BciError, Remedy, listing
from bci_online.model.cues import Cues
from bci_online.model.model import Model
from bci_online.model.summary import Estimate, TrainedRun
from bci_online.recordings.recording import Recording
from bci_online.training.checks.advice import swapped_labels_warning
from bci_online.training.data.inputs import is_in_cohort
from bci_online.training.data.trials import cut
from bci_online.training.settings.protocol import Protocol

LEAST_TO_LEARN = 5  # trials of each class; thresholds from fewer are worse than the cohort's
_ADVICE = (
    "These are too few trials to learn from, or to show that it beats chance, so this is the cohort's own model. "
    f"Record {LEAST_TO_LEARN} or more of each class, and train again."
)


def with_classes_of(model: Model, protocol: Protocol, recordings: Sequence[Recording]) -> Protocol:
    """Where no classes are named, take the model's, if these recordings have its markers."""
    cues = model.cues
    labels = {cues.label_of(marker.text) for run in recordings for marker in cues.markers_of(run)}
    if protocol.classes or len(labels - {None}) < len(cues.classes):
        return protocol
    theirs, keys = Protocol.of_model(model), ("classes", "runs", "imagery_s", "start", "end")
    return protocol.changed(**{key: getattr(protocol, key) or getattr(theirs, key) for key in keys})


def fitting_prior(
    model: Model, cues: Cues, channels: Sequence[str], recordings: Sequence[Recording], warnings: list[str]
) -> CohortPrior:
    """The model's prior. Refuses one of another task or cap, and warns if it has learnt from these recordings."""
    if (prior := model.prior) is None:
        raise BciError("The prior must be a cohort's model, and this one is not. Make one with `bci-online cohort`.")
    if not set(cues.classes) <= set(prior.classes):
        known = [name for name in prior.classes if name != PAUSES]
        raise BciError(
            f"The cohort has the classes {listing(known)}, but these are {listing(cues.classes)}.",
            Remedy("If the task is the same, give them the cohort's names", "classes"),
        )
    if 2 * len(prior.shared_channels(channels)[0]) < len(prior.channels):
        raise BciError(
            f"The cohort has the channels {listing(prior.channels, 24)}, and these recordings lack most of them.",
            Remedy("Build a cohort on this cap, or name the channels", "channels"),
        )
    if seen := [run.name for run in recordings if is_in_cohort(model.summary.cohort, run, cues)]:
        warnings.append(
            f"The cohort has learnt from {listing(seen, 3)} too. That is a leak, so the estimate is too high. "
            "Build the cohort without this person."
        )
    return prior


def _estimate_on(model: Model, recordings: Sequence[Recording]) -> Estimate:
    tally, labels = Tally(model), []
    for recording in recordings:
        columns_for(model, recording.channels, recording.name)
        engine, cutting = Engine(model, recording.sfreq, recording.channels), cut(recording, model.cues)
        markers, events = model.cues.markers_of(recording), []
        edges = sorted({0, *recording.gaps, *(trial.start for trial in cutting.trials), len(recording.samples)})
        for start, stop in pairwise(edges):
            events += engine.push(recording.samples[start:stop], [m for m in markers if start <= m.sample < stop])
            events += engine.interrupt() if stop in (*recording.gaps, edges[-1]) else []
        left_out = [trial.start for trial in cutting.left_out]
        truth = Truth(recording.sfreq, 0, edges[-1], cutting.trials, cutting.ignored, left_out, False, cutting.broken)
        list(tally.follow(events, truth))
        labels += [trial.label for trial in cutting.trials]
    if not tally.board.trials:
        raise BciError("No cue begins a whole trial. Look at the files with `bci-online inspect`.")
    return Estimate(
        **tally.cued_figures(),
        chance_threshold=chance_threshold(np.array(labels), n_classes=len(model.classes)),
        method="these trials, which it has not learnt from",
        self_paced=tally.commands.result(),
        window_accuracy=tally.window_accuracy,
    )


def is_too_early(model: Model, described: Sequence[TrainedRun]) -> bool:
    """Whether the trials are too few to learn from, and the cohort's own model can stand in."""
    counts = {name: sum(run.trials[name] for run in described) for name in described[0].trials}
    return model.centres_itself and counts.keys() == set(model.classes) and min(counts.values()) < LEAST_TO_LEARN


def as_it_is(
    model: Model, cues: Cues, recordings: Sequence[Recording], described: Sequence[TrainedRun], warnings: Sequence[str]
) -> Model:
    """The cohort's model with this person's markers, and with its result on their trials as the estimate."""
    markers = tuple(cues.markers[cues.classes.index(name)] for name in model.classes)
    model = replace(model, cues=replace(cues, classes=model.classes, markers=markers))
    estimate = _estimate_on(model, recordings)
    if swapped := swapped_labels_warning(estimate.confusion):
        raise BciError(swapped[0])
    found = {
        "trials": sum(sum(run.trials.values()) for run in described),
        "sources": list(described),
        "estimate": estimate,
        "advice": _ADVICE,
        "warnings": [*warnings, _ADVICE],
    }
    return replace(model, summary=model.summary.model_copy(update=found))
