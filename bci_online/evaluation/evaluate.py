"""`evaluate`: feeding recordings through the live engine, and scoring what comes out."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

from pydantic import BaseModel
from threadpoolctl import threadpool_limits

from bci_online.axes import check_trimmed
from bci_online.controls import Controls
from bci_online.engine.condition import Condition
from bci_online.engine.input_channels import check_rate, columns_for, picked
from bci_online.engine.tally import Tally, Truth
from bci_online.errors import BciError, listing
from bci_online.evaluation.dose import Dose, Stimulation, stimulations_of
from bci_online.evaluation.playback import OfflineLearner, Playback
from bci_online.evaluation.trial_rows import TrialRow, trial_rows
from bci_online.events import Choice, CommandKind, Decision, Event, Hello, command_kind
from bci_online.intake.blanking import Blank, blank_rules, stand_in
from bci_online.intake.units import gain_for_counts, to_microvolts
from bci_online.learning.loop import check_can_learn
from bci_online.model.model import Core, Model
from bci_online.model.storage import load_model
from bci_online.model.summary import AxisFigures, Interval, SelfPaced
from bci_online.recordings.assembly import ReadOptions
from bci_online.recordings.recording import Recording
from bci_online.training.checks.advice import swapped_labels_warning
from bci_online.training.data.inputs import Input, as_list, digest, file_warnings, is_in_cohort, was_trained_on
from bci_online.training.data.origins import opened_for
from bci_online.training.data.trials import Cutting, absent_blanks, cut, remarks, with_one_cue_track, with_usual_ends
from bci_online.training.settings.protocol import marker_counts, markers_found


class Evaluation(BaseModel):
    """A figure that does not apply is None. `confusion` is as in `Estimate`, in the order of `classes`.

    For `held_share` of the time, the electrodes or the set-up allowed no commands. `trained_on` are the recordings
    that the model has learnt from. `choices` are those of a recorded session's questions.
    `by_trial` has a row for each trial. Those `not_counted` were cut off by a pause or a break in the signal.
    """

    classes: list[str]
    trials: int
    abstentions: int = 0
    not_counted: int = 0
    accuracy: float | None = None
    accuracy_interval: Interval | None = None
    kappa: float | None = None
    confusion: list[list[int]] | None = None
    decision_time_s: float | None = None
    itr_bits_per_min: float | None = None
    itr_wall_bits_per_min: float | None = None
    window_accuracy: float | None
    self_paced: SelfPaced | None
    warnings: list[str]
    held_share: float = 0.0
    models_learnt: int = 0
    trained_on: list[str] = []
    choices: list[Choice] = []
    by_trial: list[TrialRow] = []
    axes: list[AxisFigures] = []
    dose: Dose = Dose()


class _Conditions:
    """For how many seconds of each run a channel was done without, and commands were held."""

    def __init__(self) -> None:
        self.n_seconds = self.n_held = 0
        self._seconds = Counter[str]()

    def note(self, condition: Condition, file: str) -> None:
        self.n_seconds += 1
        self.n_held += condition.held is not None
        self._seconds.update(f"{file}: {text}" for text in condition.warnings)

    def warnings(self) -> list[str]:
        return [f"For {seconds} s of {text}" for text, seconds in self._seconds.most_common(6)]


def _fitted_to(model: Core, recording: Recording) -> Recording:
    check_rate(recording.sfreq, model, recording.name)
    columns, samples = columns_for(model, recording.channels, recording.name), recording.samples
    if recording.in_counts:
        gain = gain_for_counts(picked(samples, columns), recording.sfreq, model.baseline.amplitude_uv)
        samples = to_microvolts(samples, gain)
    own_session = recording.session if recording.session and model.is_known_as(recording.session.model) else None
    return replace(recording, samples=samples, session=own_session)


def _blanked(recording: Recording, rules: Sequence[str]) -> Recording:
    """With the markers that a session would add for these rules."""
    session = recording.session
    added = [(index, own) for index, marker in enumerate(recording.markers) if (own := stand_in(marker, rules))]
    if session:
        session = replace(session, arrivals=(*session.arrivals, *(session.arrivals[index] for index, _ in added)))
    return replace(recording, markers=(*recording.markers, *(own for _, own in added)), session=session)


def _truth(recording: Recording, cutting: Cutting, was_live: bool) -> Truth:
    ignored = [*cutting.ignored, *cutting.blanks.spans]
    left_out, n_samples = [trial.start for trial in cutting.left_out], len(recording.samples)
    return Truth(recording.sfreq, 0, n_samples, cutting.trials, ignored, left_out, was_live, cutting.broken)


def evaluate(
    model: Model | str | os.PathLike[str],
    recordings: Input | Iterable[Input],
    *,
    adapt: bool | None = None,
    threshold: float | None = None,
    commands: CommandKind | None = None,
    floor: float | None = None,
    trust_signal: bool = False,
    axes: str | None = None,
    trim: str | None = None,
    blank: Blank = None,
    learn: bool = False,
    calibration: Input | Iterable[Input] = (),
    on_event: Callable[[Event], None] | None = None,
    on_model: Callable[[Model], None] | None = None,
) -> Evaluation:
    """Score a model, or its file, on recordings or files. Each starts a fresh engine, as a new session would.

    `adapt`, `threshold` and `floor` override the model's. `commands` is the kind of decision to mark as a `command`.
    With `trust_signal`, commands go on even if the set-up seems not to be the calibration's.
    `axes`, as in `x=left:right`, adds `control` events and their figures, and `trim` adjusts them.
    `blank`, as in `stim:2`, names markers from which the signal is not used, besides the model's and `stimulation`.
    With `learn`, each trial is learnt from after it has been scored, together with the runs of `calibration`.
    `on_event` is given every event, as a WebSocket client would be, and `on_model` every model that takes over.
    """
    model = load_model(model) if isinstance(model, str | os.PathLike) else model
    loaded, earlier = (
        [opened_for(model.cues.origin, given, ReadOptions()) for given in as_list(inputs)]
        for inputs in (recordings, calibration)
    )
    if not loaded:
        raise BciError("There is nothing to evaluate. Give one or more recordings.")
    rules, learner = blank_rules(blank), None
    of_blanks = absent_blanks(rules, loaded)
    loaded, earlier = (
        [_blanked(with_one_cue_track(run, model.cues, of_blanks), rules) if rules else run for run in runs]
        for runs in (loaded, earlier)
    )
    if learn:
        check_can_learn(model)
        if set(map(digest, earlier)) & set(map(digest, loaded)):
            raise BciError("A run cannot be both scored and given as calibration, since it would be known beforehand.")
        learner = OfflineLearner(model, [with_one_cue_track(run, model.cues) for run in earlier], on_model)
        loaded = [replace(run, session=None) for run in loaded]
    if threshold is not None:
        model.check_has_threshold()
    model.check_axes(axes)
    check_trimmed(axes, trim)
    chosen = {
        "axes": axes,
        "trim": trim,
        "threshold": threshold,
        "floor": floor,
        "commands": commands and command_kind(commands),
        "trust_signal": trust_signal or None,
    }
    overrides: dict[str, Any] = {name: value for name, value in chosen.items() if value is not None}
    controls = Controls(**overrides)
    if on_event:
        hello = Hello(classes=list(model.classes), decoder=model.decoder, hop_s=model.hop_s, state="running")
        hello.threshold, hello.commands = model.threshold_under(controls), controls.commands
        hello.axes = axes
        on_event(hello)
    with threadpool_limits(1):
        evaluation = score(model, loaded, adapt, overrides, on_event, learner)
    evaluation.warnings[:0] = of_blanks
    evaluation.trained_on = [run.name for run in loaded if was_trained_on(model.summary.sources, run, model.cues)]
    if seen := evaluation.trained_on:
        evaluation.warnings.append(f"The model was trained on {listing(seen, 3)}, so these figures are too high.")
    if leaked := [run.name for run in loaded if is_in_cohort(model.summary.cohort, run, model.cues)]:
        evaluation.trained_on += [name for name in leaked if name not in seen]
        evaluation.warnings.append(
            f"The model's cohort was trained on {listing(leaked, 3)}. That is a leak, so these figures are too high."
        )
    if learner and learner.loop.stopped_for:
        evaluation.warnings.append(learner.loop.stopped_for)
    if learn and model.summary.trials and not earlier:
        evaluation.warnings.append(
            "Learning starts from nothing, since the model's own runs are not named with --calibration."
        )
    return evaluation


def score(
    model: Core,
    recordings: Sequence[Recording],
    adapt: bool | None = None,
    overrides: Mapping[str, Any] | None = None,
    on_event: Callable[[Event], None] | None = None,
    learner: OfflineLearner | None = None,
) -> Evaluation:
    """Play recordings through fresh engines.

    `adapt` and the `overrides` of controls beat the model's and a session's.
    """
    warnings, tally, seq = file_warnings(recordings), Tally(model, (overrides or {}).get("axes")), count(1)
    recordings = [with_one_cue_track(recording, model.cues, warnings) for recording in recordings]
    cues = with_usual_ends(model.cues, recordings, warnings)  # for scoring: the engine knows only what the model does
    warnings += remarks(cues, recordings)
    conditions, choices, rows = _Conditions(), list[Choice](), list[TrialRow]()
    stimulations = list[Stimulation]()
    for as_read, recording in [(run, _fitted_to(model, run)) for run in recordings]:
        playback = Playback(learner.model if learner else model, recording, adapt, overrides or {}, learner)
        events = playback.events(model.cues.markers_of(recording), partial(conditions.note, file=recording.name))
        cutting, decisions = cut(as_read, cues), []
        truth = _truth(as_read, cutting, recording.session is not None)
        stimulations += stimulations_of(as_read.markers, [*cutting.trials, *cutting.broken], as_read.sfreq)
        for event in tally.follow(events, truth, playback.first):
            event.seq = next(seq)
            if isinstance(event, Choice):
                choices.append(event)
            elif isinstance(event, Decision):
                decisions.append(event)
            if on_event:
                on_event(event)
        rows += trial_rows(model, recording, truth, cutting.blanks, decisions, playback.first)
    board, commands = tally.board, tally.commands.result()
    if not board.trials and not commands.command_trials and not choices:
        counts = marker_counts(recordings)
        has_cues = any(model.cues.label_of(text) is not None for text in counts)
        cause = "No cue begins a whole trial" if has_cues else "No marker is one of the model's cues"
        warnings.append(f"{cause}, so no trial is scored. The markers: {markers_found(counts)}.")
    evaluation = Evaluation(
        classes=list(model.classes),
        trials=board.trials,
        not_counted=board.metrics().not_counted,
        window_accuracy=tally.window_accuracy,
        self_paced=commands if model.sliding else None,
        warnings=warnings + conditions.warnings(),
        held_share=conditions.n_held / max(1, conditions.n_seconds),
        models_learnt=learner.n_taken if learner else 0,
        choices=choices,
        by_trial=rows,
        axes=tally.axis_figures(),
        dose=Dose.of(stimulations),
    )
    if not board.trials:
        return evaluation
    evaluation.warnings += swapped_labels_warning(board.confusion)
    return evaluation.model_copy(update=tally.cued_figures() | {"kappa": board.kappa})
