"""The trials that `train` would cut from one recording, for `inspect`."""

from pydantic import BaseModel

from bci_online.errors import BciError
from bci_online.recordings.recording import Recording
from bci_online.recordings.timeline import draw_timeline
from bci_online.training.data.trials import cut, possible_start, settled, span_in_words, with_one_cue_track
from bci_online.training.settings.protocol import Protocol, guess_classes, marker_counts


class TrialSpan(BaseModel):
    """One trial's class, and when it starts and ends."""

    label: str
    start_s: float
    end_s: float


class Preview(BaseModel):
    """The trials of one recording. `trials` counts each class's."""

    trials: dict[str, int]
    trial_spans: list[TrialSpan]
    trials_left_out: int
    timeline: list[str]

    def in_words(self) -> str:
        lines = ["", "Trials"]
        for name, count in self.trials.items():
            lengths_s = [span.end_s - span.start_s for span in self.trial_spans if span.label == name]
            lasting = f", lasting {span_in_words(lengths_s)}" if count else ""
            lines.append(f"{count:>8}  {name}{lasting}")
        if self.trials_left_out:
            lines.append(f"{self.trials_left_out:>8}  left out")
        return "\n".join(lines)


def preview_trials(recording: Recording, protocol: Protocol, warnings: list[str]) -> Preview | None:
    """Cut a recording as `train` would.

    None if no classes are named. What `train` would refuse becomes a warning, so that the file is still shown.
    """
    if not (protocol.classes or protocol.start or protocol.end):
        return None
    cues = protocol.cues()
    try:
        cues = protocol.changed(classes=protocol.classes or guess_classes(marker_counts([recording]))).cues()
        recording = with_one_cue_track(recording, cues, warnings)
        cues = settled(cues, [recording], warnings)
        warnings += possible_start(cues, [recording], works=True)
    except BciError as error:
        warnings.append(str(error))
    cutting, sfreq = cut(recording, cues), recording.sfreq
    lanes = {
        name: [trial[:2] for trial in cutting.trials if trial.label == label] for label, name in enumerate(cues.classes)
    }
    return Preview(
        trials={name: len(spans) for name, spans in lanes.items()},
        trial_spans=[
            TrialSpan(label=cues.classes[trial.label], start_s=trial.start / sfreq, end_s=trial.stop / sfreq)
            for trial in cutting.trials
        ],
        trials_left_out=len(cutting.left_out) + len(cutting.broken) + cutting.n_unstarted,
        timeline=draw_timeline(recording, lanes | ({"(left out)": cutting.ignored} if cutting.ignored else {})),
    )
