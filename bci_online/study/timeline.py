"""A past run as the console draws it."""

from pathlib import Path

import numpy as np
from pydantic import BaseModel, Field

from bci_online.dsp.filterbank import Band, FilterBank
from bci_online.electrodes import sensorimotor
from bci_online.engine import reasons
from bci_online.engine.recorded_answers import recorded_answers
from bci_online.events import Decision, Event
from bci_online.recordings.assembly import ReadOptions
from bci_online.recordings.reading import read_file
from bci_online.recordings.recording import Recording
from bci_online.recordings.session.saved_trials import outline_of

_MOST_CHANNELS, _MOST_VALUES, _MOST_MARKS = 6, 500_000, 20_000
_SFREQ = 64.0


class Mark(BaseModel):
    time_s: float
    text: str
    duration_s: float | None = None


class Answer(BaseModel):
    time_s: float
    label: str | None
    cue: str | None
    command: bool
    counts: bool = Field(description="False for a trial that a pause or a break in the signal cut off.")


class Timeline(BaseModel):
    duration_s: float
    sfreq: float = Field(description="Of the traces, which are filtered and thinned for display.")
    traces: dict[str, list[int]] = Field(description="Microvolts, for the channels nearest to the motor strip.")
    markers: list[Mark]
    decisions: list[Answer]
    breaks_s: list[float]


def _answer(decision: Decision, time_s: float, is_whole: bool = True) -> Answer:
    counts = decision.cue is None or (is_whole and decision.reason not in reasons.CUT_OFF)
    return Answer(time_s=time_s, label=decision.label, cue=decision.cue, command=decision.command, counts=counts)


def _as_recorded(path: Path, recording: Recording) -> list[Answer]:
    if not recording.session:
        return []
    outline = outline_of(path)
    counted = {answer.decision.sample for answer in recorded_answers(outline) if answer.counts}
    return [
        _answer(event, (event.sample - outline.first_sample) / recording.sfreq, event.sample in counted)
        for event in outline.decisions
    ]


def _as_decided_by(model: Path, path: Path) -> list[Answer]:
    from bci_online.evaluation.evaluate import evaluate
    from bci_online.model.storage import load_model

    events: list[Event] = []
    evaluate(load_model(model), path, on_event=events.append)
    return [_answer(event, event.timestamp) for event in events if isinstance(event, Decision)]


def timeline_of(path: Path, model: Path | None = None) -> Timeline:
    """With a model, the decisions are that model's rather than the recorded ones."""
    recording = read_file(path, ReadOptions())
    sfreq, picks = recording.sfreq, sensorimotor(recording.channels, _MOST_CHANNELS)
    step = max(1, int(sfreq / _SFREQ), -(-len(recording.samples) * len(picks) // _MOST_VALUES))
    samples = recording.samples[:, picks].astype(np.float64)
    known = np.isfinite(samples)
    rows = np.maximum.accumulate(np.where(known, np.arange(len(samples))[:, None], known.argmax(axis=0)), axis=0)
    band = Band(1.0, max(2.0, min(30.0, 0.45 * sfreq / step)))
    filtered = FilterBank.of([band], sfreq, len(picks)).process(np.nan_to_num(np.take_along_axis(samples, rows, 0)))[0]
    traces = np.clip(filtered[:, ::step], -999, 999).round().astype(int).tolist()
    decisions = _as_decided_by(model, path) if model else _as_recorded(path, recording)
    return Timeline(
        duration_s=recording.duration_s,
        sfreq=sfreq / step,
        traces={recording.channels[pick]: trace for pick, trace in zip(picks, traces, strict=True)},
        markers=[
            Mark(time_s=marker.sample / sfreq, text=marker.text[:60], duration_s=marker.duration_s)
            for marker in recording.markers[:_MOST_MARKS]
        ],
        decisions=decisions[:_MOST_MARKS],
        breaks_s=[gap / sfreq for gap in recording.gaps],
    )
