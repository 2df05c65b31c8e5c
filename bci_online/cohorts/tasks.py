"""One decoder on one subject: the unit of work that a worker does and that a resumed run skips."""

import hashlib
import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Literal

import joblib
import numpy as np
from pydantic import BaseModel
from threadpoolctl import threadpool_limits

from bci_online import __version__
from bci_online.cohorts.cohorts import Days, MoabbSubject, Subject
from bci_online.errors import BciError
from bci_online.evaluation.evaluate import score
from bci_online.model.cues import Cues
from bci_online.model.model import Core
from bci_online.recordings.recording import Recording
from bci_online.training.data.inputs import common_channels, describe_runs
from bci_online.training.data.runs import BLOCK_LEAD_S, N_BLOCKS, Fold, Part, run_groups, trial_blocks
from bci_online.training.data.trials import cut, settled, with_one_cue_track, with_usual_ends
from bci_online.training.settings.protocol import Protocol, guess_classes, marker_counts
from bci_online.training.settings.recipe import Recipe
from bci_online.training.thresholds.stopping import Stopping
from bci_online.training.thresholds.tuning import Thresholds
from bci_online.training.train import plan_runs, train
from bci_online.training.validation.folds import run_fold

Scheme = Literal["within", "across"]
_TIMING_S = 0.1  # of processor time, which other workers do not add to; several ticks of Windows's clock


class Row(BaseModel):
    """One held-out fold, or with `error`, a subject that could not be done."""

    dataset: str
    subject: str
    decoder: str
    scheme: str
    fold: str = ""
    trials: int | None = None
    abstentions: int | None = None
    accuracy: float | None = None
    decision_time_s: float | None = None
    itr_bits_per_min: float | None = None
    itr_wall_bits_per_min: float | None = None
    window_accuracy: float | None = None
    hit_rate: float | None = None
    false_per_min: float | None = None
    train_s: float | None = None
    window_ms: float | None = None
    n_classes: int | None = None
    error: str | None = None


def _labels(recording: Recording, cues: Cues) -> list[int]:
    return [trial.label for trial in cut(recording, cues).trials]


def _blocks(recording: Recording, cues: Cues, count: int) -> list[list[Recording]]:
    """Cut one long run between trials. Returns the pieces that each fold holds out."""
    trials, lead = cut(recording, cues).trials, round(BLOCK_LEAD_S * recording.sfreq)
    class_markers = [marker.sample for marker in cues.markers_of(recording) if cues.label_of(marker.text) is not None]
    cued_at = [max(sample for sample in class_markers if sample <= trial.start + lead // 4) for trial in trials]
    between = [min(at, max(at - lead, before.stop + 1)) for at, before in zip(cued_at[1:], trials, strict=False)]
    edges = [0, *between, len(recording.samples)]
    folds = trial_blocks([trial.label for trial in trials], count)
    return [
        [_piece(recording, edges[block.start], edges[block.stop]) for block in blocks] for blocks in folds if blocks
    ]


def _piece(recording: Recording, start: int, stop: int) -> Recording:
    return replace(
        recording,
        samples=recording.samples[start:stop],
        markers=tuple(m._replace(sample=m.sample - start) for m in recording.markers if start <= m.sample < stop),
        gaps=tuple(gap - start for gap in recording.gaps if start < gap < stop),
        session=None,
        marker_sources=(),
    )


def _held_out_together(runs: Sequence[Recording], cues: Cues, n_folds: int | None) -> list[list[Recording]]:
    labels = [_labels(run, cues) for run in runs]
    count = min(len(runs), n_folds or len(runs))
    if any(len(set(of_run)) == 1 for of_run in labels):
        groups = run_groups(labels, count)
    else:
        groups = [group.tolist() for group in np.array_split(range(len(runs)), count)]
    if len(groups) > 1:
        return [[runs[index] for index in group] for group in groups]
    by_run = [_blocks(run, cues, n_folds or N_BLOCKS) for run in runs]
    return [[piece for of_run in pieces for piece in of_run] for pieces in zip_longest(*by_run, fillvalue=[])]


def bare_core(recordings: Sequence[Recording], protocol: Protocol, recipe: Recipe) -> Core:
    """The cued classifier that `train` would make, without the held-out work that only sets its probabilities."""
    cues, channels = settled(protocol.cues(), recordings, []), common_channels(recordings, protocol.exclude, [])
    describe_runs(recordings, 0, cues)
    plan, runs = plan_runs(recipe, cues, channels, protocol.keep, recordings, 0, [])
    result = run_fold(plan, Fold(tuple(map(Part.whole, runs)), ()))
    return result.core(plan, Thresholds(Stopping(np.ones(1)), None))


def _window_ms(core: Core) -> float:
    stage = core.stages[-1]
    window = np.random.default_rng(0).standard_normal(
        (1, len(stage.classifier.bands), len(core.channels), stage.length), np.float32
    )
    stage.probabilities(window)
    began, count = time.thread_time(), 0
    while (spent_s := time.thread_time() - began) < _TIMING_S:
        stage.probabilities(window)
        count += 1
    return 1000 * spent_s / count


@dataclass(frozen=True)
class Task:
    subject: Subject
    protocol: Protocol
    recipe: Recipe
    label: str
    scheme: Scheme
    n_folds: int | None

    @property
    def key(self) -> str:
        """Changes with anything that could change the result."""
        subject = self.subject
        identity = (subject.dataset, subject.name, subject.fingerprint(), self.label, self.scheme, self.n_folds)
        text = json.dumps(
            [__version__, identity, self.protocol.model_dump(), self.recipe.model_dump()], default=joblib.hash
        )
        return hashlib.sha256(text.encode()).hexdigest()[:20]

    def _splits(self, days: Days, cues: Cues) -> Iterator[tuple[str, list[Recording], list[Recording]]]:
        cued = ((day, [run for run in runs if _labels(run, cues)]) for day, runs in days.items())
        days = {day: runs for day, runs in cued if runs}
        if not days:
            raise BciError("No file holds a cue of these classes.")
        if self.scheme == "across":
            first, *later = days
            yield from ((day, days[first], days[day]) for day in later)
            return
        for day, runs in days.items():
            groups = _held_out_together(runs, cues, self.n_folds)
            for fold, held in enumerate(groups, 1):
                yield f"{day}/{fold}", [run for group in groups if group is not held for run in group], held

    def _rows(self, base: Row) -> Iterator[Row]:
        days, protocol = self.subject.load(self.protocol.read_options), self.protocol
        if not protocol.classes and isinstance(self.subject, MoabbSubject):
            protocol = protocol.changed(classes={event: event for event in self.subject.events})
        elif not protocol.classes:
            protocol = protocol.changed(
                classes=guess_classes(marker_counts([r for runs in days.values() for r in runs]))
            )
        days = {day: [with_one_cue_track(run, protocol.cues()) for run in runs] for day, runs in days.items()}
        cues = with_usual_ends(protocol.cues(), [run for runs in days.values() for run in runs], [])
        for fold, training, test in self._splits(days, cues):
            began = time.thread_time()
            if (self.recipe.mode, self.recipe.cued) == ("cued", "locked") and self.recipe.stop != "early":
                core = bare_core(training, protocol, self.recipe)
            else:
                core = train(training, protocol=protocol, recipe=self.recipe, n_jobs=1)
            costs = {"train_s": time.thread_time() - began, "window_ms": _window_ms(core)}
            result = score(core, test)
            figures = result.model_dump() | (result.self_paced.model_dump() if result.self_paced else {})
            yield Row.model_validate(
                base.model_dump() | figures | costs | {"fold": fold, "n_classes": len(core.classes)}
            )

    def run(self) -> tuple[str, list[Row]]:
        """Returns the key and the rows. Whatever goes wrong with one subject becomes a row, so that the rest go on."""
        base = Row(dataset=self.subject.dataset, subject=self.subject.name, decoder=self.label, scheme=self.scheme)
        try:
            with threadpool_limits(1):
                return self.key, list(self._rows(base))
        except Exception as error:
            cause = str(error) if isinstance(error, BciError) else f"{type(error).__name__}: {error}"
            return self.key, [base.model_copy(update={"error": cause})]
