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

Scheme = Literal["within", "across", "people"]
ALL_TRIALS = "all"
_TIMING_S = 0.1  # of processor time, which other workers do not add to; several ticks of Windows's clock


class Row(BaseModel):
    """One held-out fold, or with `error`, a subject that could not be done.

    Across people, `own_trials` is the point of the learning curve, and `n_own_trials` the trials that it came to.
    """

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
    own_trials: str | None = None
    n_own_trials: int | None = None


def _labels(recording: Recording, cues: Cues) -> list[int]:
    return [trial.label for trial in cut(recording, cues).trials]


def _edges(recording: Recording, cues: Cues) -> list[int]:
    """Where a run can be cut before each trial, and then its end."""
    trials, lead = cut(recording, cues).trials, round(BLOCK_LEAD_S * recording.sfreq)
    class_markers = [marker.sample for marker in cues.markers_of(recording) if cues.label_of(marker.text) is not None]
    cued_at = [max(sample for sample in class_markers if sample <= trial.start + lead // 4) for trial in trials]
    between = [min(at, max(at - lead, before.stop + 1)) for at, before in zip(cued_at[1:], trials, strict=False)]
    return [0, *between, len(recording.samples)]


def _blocks(recording: Recording, cues: Cues, count: int) -> list[list[Recording]]:
    """Cut one long run between trials. Returns the pieces that each fold holds out."""
    edges, folds = _edges(recording, cues), trial_blocks(_labels(recording, cues), count)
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


def first_trials(runs: Sequence[Recording], cues: Cues, count: int) -> list[Recording] | None:
    """The runs as if the recording had stopped after that many trials. None if they have fewer."""
    kept: list[Recording] = []
    for run in runs:
        trials = cut(run, cues).trials
        if 0 < count < len(trials):
            return [*kept, _piece(run, 0, _edges(run, cues)[count])]
        kept += [run] * (count > 0)
        count -= len(trials)
    return None if count > 0 else kept


def held_out_together(runs: Sequence[Recording], cues: Cues, n_folds: int | None) -> list[list[Recording]]:
    """The runs, or pieces of them, that each fold holds out."""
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


def scored_row(base: Row, core: Core, train_s: float, test: Sequence[Recording]) -> Row:
    result = score(core, test)
    figures = result.model_dump() | (result.self_paced.model_dump() if result.self_paced else {})
    costs = {"train_s": train_s, "window_ms": _window_ms(core), "n_classes": len(core.classes)}
    return Row.model_validate(base.model_dump() | figures | costs)


@dataclass(frozen=True)
class Task:
    subject: Subject
    protocol: Protocol
    recipe: Recipe
    label: str
    scheme: Scheme
    n_folds: int | None

    @property
    def _identity(self) -> tuple[object, ...]:
        subject = self.subject
        return subject.dataset, subject.name, subject.fingerprint(), self.label, self.scheme, self.n_folds

    @property
    def key(self) -> str:
        """Changes with anything that could change the result."""
        text = json.dumps(
            [__version__, self._identity, self.protocol.model_dump(), self.recipe.model_dump()], default=joblib.hash
        )
        return hashlib.sha256(text.encode()).hexdigest()[:20]

    @property
    def _base(self) -> Row:
        return Row(dataset=self.subject.dataset, subject=self.subject.name, decoder=self.label, scheme=self.scheme)

    def _splits(self, days: Days, cues: Cues) -> Iterator[tuple[str, list[Recording], list[Recording]]]:
        if self.scheme == "across":
            first, *later = days
            yield from ((day, days[first], days[day]) for day in later)
            return
        for day, runs in days.items():
            groups = held_out_together(runs, cues, self.n_folds)
            for fold, held in enumerate(groups, 1):
                yield f"{day}/{fold}", [run for group in groups if group is not held for run in group], held

    def _load(self) -> tuple[Days, Protocol, Cues]:
        """The runs that hold cues, and the protocol with its classes filled in."""
        days, protocol = self.subject.load(self.protocol.read_options), self.protocol
        if not protocol.classes and isinstance(self.subject, MoabbSubject):
            protocol = protocol.changed(classes={event: event for event in self.subject.events})
        elif not protocol.classes:
            protocol = protocol.changed(
                classes=guess_classes(marker_counts([r for runs in days.values() for r in runs]))
            )
        days = {day: [with_one_cue_track(run, protocol.cues()) for run in runs] for day, runs in days.items()}
        cues = with_usual_ends(protocol.cues(), [run for runs in days.values() for run in runs], [])
        cued = ((day, [run for run in runs if _labels(run, cues)]) for day, runs in days.items())
        if not (days := {day: runs for day, runs in cued if runs}):
            raise BciError("No file holds a cue of these classes.")
        return days, protocol, cues

    def _rows(self) -> Iterator[Row]:
        days, protocol, cues = self._load()
        for fold, training, test in self._splits(days, cues):
            began = time.thread_time()
            if (self.recipe.mode, self.recipe.cued) == ("cued", "locked") and self.recipe.stop != "early":
                core = bare_core(training, protocol, self.recipe)
            else:
                core = train(training, protocol=protocol, recipe=self.recipe, n_jobs=1)
            yield scored_row(self._base.model_copy(update={"fold": fold}), core, time.thread_time() - began, test)

    def run(self) -> tuple[str, list[Row]]:
        """Returns the key and the rows. Whatever goes wrong with one subject becomes a row, so that the rest go on."""
        try:
            with threadpool_limits(1):
                return self.key, list(self._rows())
        except Exception as error:
            cause = str(error) if isinstance(error, BciError) else f"{type(error).__name__}: {error}"
            return self.key, [self._base.model_copy(update={"error": cause})]
