"""`evaluate`: feeding recordings through the live engine, and scoring what comes out."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from pydantic import BaseModel
from threadpoolctl import threadpool_limits

from bci_online.engine.engine import Engine
from bci_online.engine.holds import Condition
from bci_online.engine.scoring import Attempt, CommandScore, Scoreboard, share_interval
from bci_online.engine.sources import check_rate, columns_for, picked
from bci_online.errors import BciError, listing
from bci_online.events import CommandKind, Decision, Event, Hello, Metrics, Quality, Verdict, Window, command_kind
from bci_online.intake.markers import Marker
from bci_online.intake.units import gain_for_counts, to_microvolts
from bci_online.model.model import Core, Model
from bci_online.model.summary import Interval, SelfPaced
from bci_online.recordings.assembly import ReadOptions
from bci_online.recordings.recording import Action, Recording
from bci_online.training.advice import swapped_labels_warning
from bci_online.training.cutting import Cutting, cut, remarks, with_one_cue_source, with_usual_ends
from bci_online.training.inputs import Input, as_list, digest, file_warnings
from bci_online.training.origins import opened_for
from bci_online.training.protocol import marker_counts, markers_found
from bci_online.training.windows import CUE_RESPONSE_S


class Evaluation(BaseModel):
    """A figure that does not apply is None. `confusion` is as in `Estimate`, in the order of `classes`.

    For `held_share` of the time, the electrodes or the set-up allowed no commands.
    """

    classes: list[str]
    trials: int
    abstentions: int = 0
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


def _resume(engine: Engine, recording: Recording) -> None:
    """Give an engine the memory of the one that was running when the recording began."""
    if recording.session and recording.session.state:
        try:
            engine.restore_state(recording.session.state)
        except (ValueError, KeyError, IndexError, TypeError) as error:
            raise BciError(f"{recording.name} is damaged: its journal does not fit the model ({error}).") from None


def engine_events(engine: Engine, recording: Recording, markers: Sequence[Marker]) -> Iterator[Event]:
    """Play a recording into an engine, with its gaps, and with whatever was done to the session that recorded it."""
    session, n_samples, first = recording.session, len(recording.samples), engine.n_samples
    arrivals = session.arrivals if session else [0 if m.sample < 0 else min(m.sample, n_samples) for m in markers]
    due: dict[int, list[Marker]] = {}
    for arrival, marker in zip(arrivals, markers, strict=True):
        due.setdefault(arrival, []).append(marker._replace(sample=first + marker.sample))
    actions: dict[int, list[Action]] = {}
    for action in session.actions if session else ():
        actions.setdefault(min(action.sample, n_samples), []).append(action)
    start = 0
    for stop in sorted({*due, *actions, *recording.gaps, n_samples, *range(0, n_samples, round(recording.sfreq))}):
        yield from engine.push(recording.samples[start:stop], (), np.arange(start, stop) / recording.sfreq)
        # In the order of a live session: settings, then a gap, then the markers that come with the next samples.
        for action in actions.get(stop, ()):
            engine.apply(action.control, action.value)
        if stop in recording.gaps:
            yield from engine.interrupt()
        yield from engine.push((), due.get(stop, ()))
        start = stop
    if not (session and session.goes_on):
        yield from engine.interrupt()


class _Tally:
    """Scores the events of one run after another."""

    def __init__(self, model: Core) -> None:
        self._model = model
        self.board, self.commands = Scoreboard(len(model.classes)), CommandScore()
        self.windows = self.right_windows = 0

    def follow(self, events: Iterable[Event], recording: Recording, cutting: Cutting, first: int) -> Iterator[Event]:
        """`first` is the engine's count of samples where the recording begins."""
        model, cues, sfreq = self._model, self._model.cues, recording.sfreq
        attempts = [Attempt(trial.start / sfreq, trial.stop / sfreq, trial.label) for trial in cutting.trials]
        left_out = {trial.start for trial in cutting.left_out}
        earliest_s = np.array([attempt.start_s + CUE_RESPONSE_S for attempt in attempts])
        length_s = model.sliding.stage.length / model.sfreq if model.sliding else 0.0
        issued, n_told = [], self.board.trials
        self.board.new_run()
        for event in events:
            now_s = (event.sample - first) / sfreq if isinstance(event, Verdict) else 0.0
            if isinstance(event, Window):
                trial = int(np.searchsorted(earliest_s, now_s - length_s + 1e-9)) - 1
                if trial >= 0 and now_s <= attempts[trial].stop_s + 1e-9:
                    self.windows += 1
                    self.right_windows += event.label == model.classes[attempts[trial].label]
            elif isinstance(event, Decision):
                answer = None if event.label is None else model.classes.index(event.label)
                if event.cue is not None:
                    cue_s = now_s - event.decision_time_s
                    if round(cue_s * sfreq) in left_out:
                        self.board.new_run()
                        continue
                    self.board.add(model.classes.index(event.cue), answer, cue_s, event.decision_time_s)
                elif answer is not None:
                    issued.append((now_s, answer))
            if not isinstance(event, Metrics):
                yield event
            elif self.board.trials > n_told:
                n_told = self.board.trials
                yield self.board.metrics()
        ignored_s = [(start / sfreq, stop / sfreq) for start, stop in cutting.ignored]
        self.commands.add_run(
            issued, [a for a in attempts if a.label in cues.commands], 0.0, recording.duration_s, ignored_s
        )


class _Conditions:
    """For how many seconds of a run each channel was done without, and commands were held."""

    def __init__(self) -> None:
        self.n_seconds = self.n_held = 0
        self._seconds = Counter[str]()

    def note(self, condition: Condition) -> None:
        self.n_seconds += 1
        self.n_held += condition.held is not None
        self._seconds.update(condition.warnings)

    def warnings(self, file: str) -> list[str]:
        return [f"For {count} s of {file}: {text}" for text, count in self._seconds.most_common(4)]


def _fitted_to(model: Core, recording: Recording) -> Recording:
    check_rate(recording.sfreq, model, recording.name)
    samples = picked(recording.samples, columns_for(model, recording.channels, recording.name))
    if recording.in_counts:
        samples = to_microvolts(samples, gain_for_counts(samples, recording.sfreq, model.baseline.amplitude_uv))
    own_session = recording.session if recording.session and recording.session.model == model.fingerprint else None
    return replace(recording, samples=samples, channels=model.channels, session=own_session)


def evaluate(
    model: Model,
    recordings: Input | Iterable[Input],
    *,
    adapt: bool | None = None,
    threshold: float | None = None,
    commands: CommandKind | None = None,
    trust_signal: bool = False,
    on_event: Callable[[Event], None] | None = None,
) -> Evaluation:
    """Score a model on recordings or files. Each starts a fresh engine, as a new session would.

    `adapt` and `threshold` override the model's. `commands` is the kind of decision to mark as a `command`.
    With `trust_signal`, commands go on even if the set-up seems not to be the calibration's.
    `on_event` is given every event, as a WebSocket client would be.
    """
    loaded = [opened_for(model.cues.origin, source, ReadOptions()) for source in as_list(recordings)]
    if not loaded:
        raise BciError("There is nothing to evaluate. Give one or more recordings.")
    if on_event:
        own = threshold or (model.sliding.rule.threshold if model.sliding else None)
        hello = Hello(classes=list(model.classes), decoder=model.decoder, hop_s=model.hop_s, state="running")
        hello.threshold, hello.commands = own, command_kind(commands or "self_paced")
        on_event(hello)
    with threadpool_limits(1):
        evaluation = score(model, loaded, adapt, threshold, on_event, commands, trust_signal)
    trained_on = {source.digest for source in model.summary.sources}
    if seen := [recording.name for recording in loaded if digest(recording) in trained_on]:
        evaluation.warnings.append(f"The model was trained on {listing(seen, 3)}, so these figures are too high.")
    return evaluation


def score(
    model: Core,
    recordings: Sequence[Recording],
    adapt: bool | None = None,
    threshold: float | None = None,
    on_event: Callable[[Event], None] | None = None,
    kind: CommandKind | None = None,
    trust_signal: bool = False,
) -> Evaluation:
    warnings, tally, seq = file_warnings(recordings), _Tally(model), 0
    n_seconds = n_held = 0
    recordings = [with_one_cue_source(recording, model.cues) for recording in recordings]
    cues = with_usual_ends(model.cues, recordings, warnings)  # for scoring: the engine knows only what the model does
    warnings += remarks(cues, recordings)
    for recording in [_fitted_to(model, recording) for recording in recordings]:
        as_recorded = recording.session.adapt if recording.session else None
        engine = Engine(model, recording.sfreq, adapt=as_recorded if adapt is None else adapt)
        markers = model.cues.markers_of(recording)
        _resume(engine, recording)
        if trust_signal:
            engine.trusts_signal, recording = True, recording.without_control("trusted")
        conditions = _Conditions()
        if kind is not None:
            engine.commands = command_kind(kind)
            recording = recording.without_control("cued_commands")
        if threshold is not None:
            engine.threshold = threshold
            recording = recording.without_control("threshold")
        for event in tally.follow(
            engine_events(engine, recording, markers), recording, cut(recording, cues), engine.n_samples
        ):
            event.seq = seq = seq + 1
            if isinstance(event, Quality):
                conditions.note(engine.condition)
            if on_event:
                on_event(event)
        warnings += conditions.warnings(recording.name)
        n_seconds, n_held = n_seconds + conditions.n_seconds, n_held + conditions.n_held
    board, commands = tally.board, tally.commands.result()
    if not board.trials and not commands.command_trials:
        warnings.append(
            "No marker is one of the model's cues, so no trial is scored. The markers: "
            f"{markers_found(marker_counts(recordings))}."
        )
    evaluation = Evaluation(
        classes=list(model.classes),
        trials=board.trials,
        window_accuracy=tally.right_windows / tally.windows if tally.windows else None,
        self_paced=commands if model.sliding else None,
        warnings=warnings,
        held_share=n_held / max(1, n_seconds),
    )
    if not board.trials:
        return evaluation
    evaluation.warnings += swapped_labels_warning(board.confusion)
    figures: dict[str, object] = {
        "kappa": board.kappa,
        "confusion": board.confusion,
        "decision_time_s": board.decision_time_s,
    }
    figures["accuracy_interval"] = share_interval(board.metrics().accuracy, board.trials)
    return evaluation.model_copy(update=board.metrics().model_dump(exclude={"seq", "sent_s", "type"}) | figures)
