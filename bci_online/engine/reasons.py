"""Why there is no answer. Each reason starts with a fixed word and a colon, which programs may rely on."""

from collections.abc import Sequence

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.dsp import quality
from bci_online.dsp.electrodes.monitor import Use
from bci_online.dsp.presence import Absence
from bci_online.errors import listing
from bci_online.events import Quality

GAP = "gap: the signal broke off during the window"
MISSING = "missing: the window has missing or stale samples"
FILLING = "missing: the first window is not yet whole"
BLANKED = "blanked: the signal is not used during a stimulation, or another span that is blanked"
PAUSED = "paused: commands are switched off"
PRACTISING = "practising: answers are only feedback"
ASKING = "question: a question is open"
TOO_SHORT = "missing: the trial ended before a whole window of imagery"
SPOILT = "artefact: too few of the trial's windows are clean"
DECODER_FAILED = "decoder: the decoder raised an error, or gave no finite scores"
OUT_OF_REACH = "late: the cue's window lies outside the signal at hand"
DURING_QUESTION = "question: the cue came while a question was open"
NOBODY_ANSWERS = "nobody: nobody is following the rounds"
TOO_WEAK = "weak: the evidence is too weak for a sure answer"
TOO_MANY_REPEATS = "artefact: too many rounds in a row were spoilt"
SIGNAL_LOST = "gap: the signal was lost"
CANCELLED = "cancelled: the app took the question back"
OTHER_KIND = "kind: the other kind of decision is the session's command"
REST = "rest: that class is never a command"
BELOW_FLOOR = "floor: the answer's probability is below the floor"
LOOKS_IDLE = "idle: most of the trial's windows looked like doing nothing, whichever class they leant to"
CUT_OFF = (GAP, MISSING, BLANKED, OUT_OF_REACH, PAUSED)  # such an end says nothing of the person, and is not counted
NO_SIGNAL = ("gap:", "missing:", "flat:", "held:")
NO_EEG = {
    Absence.LOOP: "held: no EEG, since the signal repeats itself in a loop, as from a stuck driver; restart the sender",
    Absence.NOISE: "held: no EEG, only noise, as when the cap is off; check the cap and its cable",
    Absence.HUM: "held: no EEG, only mains hum and noise; check the cap, the reference and the ground",
}
_FAILED_AS = {Use.FLAT: "flat", Use.MISSING: "missing", Use.NOISY: "noisy", Use.STRAYING: "noisy"}
_ON_CHANNELS = (
    (quality.ABSENT, "missing: no values on {}"),
    (quality.FLAT, "flat: no signal, or a railed amplifier, on {}"),
    (quality.FAST, "artefact: muscle activity or an electrode pop on {}"),
    (quality.RHYTHM | quality.SLOW, "artefact: a blink, movement or electrode pop on {}"),
)


def reason_to_abstain(faults: IntArray, mask: int, channels: Sequence[str], absence: int) -> str | None:
    """Name the worst fault in `mask`, if any.

    faults: (n_times, n_channels). `absence` is what last took the place of EEG.
    """
    if not np.count_nonzero(faults):
        return None
    by_channel = np.bitwise_or.reduce(faults, axis=0) & mask
    if by_channel[0] & (quality.GAP | quality.MISSING):
        return GAP if by_channel[0] & quality.GAP else MISSING
    if by_channel[0] & quality.NO_HEAD:
        return NO_EEG[Absence(absence)]
    for bits, text in _ON_CHANNELS:
        if (by_channel & bits).any():
            return text.format(listing((channels[index] for index in np.flatnonzero(by_channel & bits).tolist()), 4))
    return None


def _state(bits: int) -> str:
    if bits & (quality.MISSING | quality.ABSENT):
        return "missing"
    return "flat" if bits & quality.FLAT else "noisy" if bits & ~quality.GAP else "good"


def failed_channels(channels: Sequence[str], uses: IntArray) -> dict[str, str]:
    """The state of each channel that is being done without. uses: (n_channels,) of `Use`."""
    return {name: _FAILED_AS[use] for name, use in zip(channels, uses.tolist(), strict=True) if use >= Use.FLAT}


def quality_event(faults: IntArray, power: FloatArray, channels: Sequence[str], uses: IntArray) -> Quality:
    """Each channel's state. faults: (n_times, n_channels) of the last second; power: (n_guards, n_channels)."""
    without = failed_channels(channels, uses)
    by_channel = np.bitwise_or.reduce(faults, axis=0).tolist()
    amplitudes = np.sqrt(power.sum(axis=0)).round(1).tolist()
    found = {
        name: {"state": without.get(name) or _state(bits), "amplitude_uv": amplitude, "in_use": name not in without}
        for name, bits, amplitude in zip(channels, by_channel, amplitudes, strict=True)
    }
    return Quality.model_validate({"channels": found})
