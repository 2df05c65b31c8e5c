"""Checking the installation and a live stream."""

import platform
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from bci_online import __version__
from bci_online.arrays import FloatArray
from bci_online.clock import Chore, Clock
from bci_online.dsp.electrodes.imputation import centring, rhythm_band
from bci_online.dsp.electrodes.montage_check import find_misfit
from bci_online.dsp.filterbank import FilterBank
from bci_online.dsp.presence import Absence, PresenceDetector, Traits
from bci_online.dsp.statistics import covariances
from bci_online.electrodes import mirror_image
from bci_online.engine.condition import misfit_in_words
from bci_online.engine.engine import Engine
from bci_online.engine.input_channels import columns_for, picked
from bci_online.engine.reasons import NO_EEG
from bci_online.errors import BciError, listing
from bci_online.events import Quality, Window
from bci_online.intake.channels import is_unlabelled
from bci_online.intake.units import amplitude, to_microvolts
from bci_online.model.model import Model
from bci_online.model.storage import load_model
from bci_online.streams.cleaning import Block, Cleaner
from bci_online.streams.discovery import MarkerChoice, choose_eeg
from bci_online.streams.feed import Feed, Wanted
from bci_online.streams.health import Monitor, mains_hum
from bci_online.streams.network import Network

_LOUD_HUM_UV = 20.0  # about as loud as the EEG itself
_CONNECT_S = 8.0
_LONGEST_CHUNK_S = 0.5


class Finding(NamedTuple):
    level: Literal["ok", "warning", "problem"]
    topic: str
    text: str


def _judged(
    topic: str, good: bool, text: str, advice: str, level: Literal["warning", "problem"] = "warning"
) -> Finding:
    return Finding("ok", topic, text) if good else Finding(level, topic, f"{text} {advice}")


def examine(
    stream: str | None, channels: Sequence[str] | None, model_path: Path | None, duration_s: float
) -> list[Finding]:
    findings = [Finding("ok", "installation", f"bci-online {__version__} on Python {platform.python_version()}.")]
    try:
        findings.extend(_examine(stream, channels, load_model(model_path) if model_path else None, duration_s))
    except BciError as error:
        findings.append(Finding("problem", "set-up", str(error)))
    return findings


def _examine(
    stream: str | None, channels: Sequence[str] | None, model: Model | None, duration_s: float
) -> Iterator[Finding]:
    # Imported here, so that a missing liblsl is a finding like any other.
    from bci_online.streams.lsl import pylsl
    from bci_online.streams.lsl_network import LslNetwork
    from bci_online.streams.real_clock import RealClock

    version, network = pylsl.library_version(), LslNetwork()
    yield Finding("ok", "installation", f"liblsl {version // 100}.{version % 100} is loaded.")
    network.settled(2.0)
    yield from examine_stream(RealClock(), network, stream, channels, model, duration_s)


def examine_stream(
    clock: Clock,
    network: Network,
    stream: str | None,
    channels: Sequence[str] | None,
    model: Model | None,
    duration_s: float,
) -> Iterator[Finding]:
    found = network.settled()
    if choose_eeg(found, stream) is None:
        sought, others = "No EEG stream" if stream is None else f"No stream named {stream!r}", listing(found)
        advice = "Switch on LSL in the amplifier's software, and let it through the firewall."
        yield Finding(
            "problem" if stream or model else "warning", "stream", f"{sought} was found (streams: {others}). {advice}"
        )
        return
    feed = Feed(
        clock, network, Wanted(stream, MarkerChoice(), channels, model.baseline.amplitude_uv if model else None)
    )
    blocks: list[Block] = []
    delays_s: list[float] = []
    cleaner: Cleaner | None = None

    def listen() -> Chore:
        nonlocal cleaner
        deadline = clock.now() + _CONNECT_S
        while clock.now() < deadline and cleaner in (None, feed.cleaner):
            if (fresh := feed.poll()) and (cleaner := feed.cleaner):
                deadline = deadline if blocks else clock.now() + duration_s - 1
                blocks.extend(fresh)
                delays_s.append(clock.now() - fresh[-1].timestamps[-1])
                feed.markers.take(cleaner.clock)  # dating them shows what is wrong with their clock
            yield None

    try:
        clock.run(listen())
        trouble, markers, marker_problems = feed.trouble, feed.markers.connected_to, feed.markers.problems
    finally:
        feed.close()
    if trouble:
        yield Finding("problem", "stream", trouble[1])
    if cleaner is None or cleaner.layout is None:
        return
    layout = cleaner.layout
    samples = to_microvolts(
        np.concatenate([block.values for block in blocks])[:, layout.columns], np.array(layout.scale)
    )
    yield Finding(
        "ok",
        "stream",
        f"{layout.description.name!r} has {len(layout.channels)} EEG channels: {listing(layout.channels, 32)}.",
    )
    yield from (
        Finding("warning", "labels" if is_unlabelled(layout.channels) and "names" in text else "stream", text)
        for text in layout.warnings
    )
    yield _judged(
        "markers",
        markers is not None or bool(layout.triggers),
        f"Cues come from {markers or ('a trigger channel' if layout.triggers else 'no stream')}.",
        "The console can give cues itself.",
    )
    yield from (Finding("warning", "markers", text) for text in marker_problems)
    yield from _timing(cleaner, blocks, float(np.median(delays_s)))
    yield from _signal(samples, layout.description.sfreq, layout.channels)
    if model:
        yield from _fit(model, samples, layout.description.sfreq, layout.channels)


def _timing(cleaner: Cleaner, blocks: Sequence[Block], delay_s: float) -> Iterator[Finding]:
    tracker, n_gaps = cleaner.tracker, sum(block.after_gap for block in blocks)
    text = f"Measured {tracker.measured_sfreq:.1f} Hz of a nominal {cleaner.description.sfreq:g} Hz."
    close = abs(tracker.measured_sfreq / cleaner.description.sfreq - 1) < 0.02
    yield _judged(
        "rate",
        close,
        text,
        "Check the sender's rate setting and its radio link.",
        "problem" if tracker.rate_is_wrong else "warning",
    )
    if cleaner.clock.warning:
        yield Finding("warning", "clock", cleaner.clock.warning)
    text = (
        f"Time stamps stray by up to {1000 * tracker.jitter_s:.0f} ms, and samples arrive "
        f"{1000 * delay_s:.0f} ms after them."
    )
    advice = "Lower the sender's chunk size, or use a cable."
    if delay_s > _LONGEST_CHUNK_S:
        advice += " If the delay stays the same, its clock is behind: make it stamp with the LSL clock."
    yield _judged("jitter", max(tracker.jitter_s, delay_s) < 0.1, text, advice)
    yield _judged(
        "gaps",
        not n_gaps,
        f"{n_gaps} gaps.",
        "Each costs a window of decisions. Move the receiver nearer, or use a cable.",
    )


def _signal(samples: FloatArray, sfreq: float, channels: Sequence[str]) -> Iterator[Finding]:
    level = amplitude(samples, sfreq)
    yield _judged(
        "units",
        1 <= level <= 60,
        f"The typical amplitude is {level:.1f} µV.",
        "EEG has about 3 to 30. Check the gain and the reference electrode.",
    )
    absences = PresenceDetector(sfreq, len(channels), Traits()).process(samples.astype(np.float64))
    if np.count_nonzero(absences) > len(absences) / 3:
        cause = NO_EEG[Absence(absences[absences > 0][-1])].removeprefix("held: ")
        yield Finding("warning", "signal", f"There is {cause}.")
    monitor = Monitor(sfreq, channels)
    seconds = [
        e
        for part in np.array_split(samples, max(1, len(samples) // round(sfreq / 4)))
        for e in monitor.process(part)
        if isinstance(e, Quality)
    ]
    states = {name: [second.channels[name].state for second in seconds] for name in channels}
    bad = [
        f"{name} ({max(seen, key=seen.count)})" for name, seen in states.items() if 2 * seen.count("good") < len(seen)
    ]
    yield _judged("channels", not bad, f"Bad channels: {listing(bad)}.", "Reseat them and add gel.")
    if hum := mains_hum(samples, sfreq):
        loud = [name for name, hum_uv in zip(channels, hum.amplitudes_uv, strict=True) if hum_uv > _LOUD_HUM_UV]
        text = f"Line noise at {hum.hz} Hz is {np.median(hum.amplitudes_uv):.1f} µV."
        yield _judged(
            "line noise",
            not loud,
            text,
            f"It is loud on {listing(loud)}. Check their contact and the ground, and unplug chargers.",
        )


def _misfit(model: Model, samples: FloatArray, sfreq: float) -> str | None:
    """Judge the montage at once, since a listen may be too short for the engine's verdict."""
    profile, samples = model.baseline.electrodes, samples[np.isfinite(samples).all(axis=1)]
    if len(samples) < 2 * sfreq:
        return None
    usual, to_reference = profile.covariance, centring(len(profile.covariance), profile.average)
    rhythms = FilterBank.of([rhythm_band(model.sfreq)], sfreq, len(usual)).process(samples)[0]
    today = to_reference @ covariances(rhythms) @ to_reference
    misfit = find_misfit(today, today, usual, mirror_image(model.channels))
    return misfit_in_words(misfit, model.channels) if misfit else None


def _fit(model: Model, samples: FloatArray, sfreq: float, channels: Sequence[str]) -> Iterator[Finding]:
    try:
        engine = Engine(model, sfreq, channels)
        events = engine.push(samples)
    except BciError as error:
        yield Finding("problem", "model", str(error))
        return
    ratio = amplitude(samples, sfreq) / model.baseline.amplitude_uv
    text = f"The stream is at {ratio:.1f} times the calibration's amplitude."
    yield _judged("model", 1 / 3 < ratio < 3, text, "Check the gain and the electrodes, or calibrate again.", "problem")
    condition = engine.condition
    level: Literal["warning", "problem"] = (
        "problem" if condition.misfit or condition.held in NO_EEG.values() else "warning"
    )
    yield from (Finding(level, "model", text) for text in condition.warnings)
    if model.summary.trials and not (condition.held or condition.without):
        problem = _misfit(model, picked(samples, columns_for(model, channels, "The stream")), sfreq)
        yield (
            Finding("problem", "set-up", f"It seems that {problem}.")
            if problem
            else Finding("ok", "set-up", "The channels relate as they did in the calibration.")
        )
    windows = [event for event in events if isinstance(event, Window) and event.reason != (condition.held or "")]
    if windows := windows[len(windows) // 3 * bool(condition.without) :]:  # it takes a moment to give a channel up
        reasons = [window.reason for window in windows if window.reason]
        text = f"{len(reasons) / len(windows):.0%} of the windows were rejected."
        yield _judged(
            "model", len(reasons) < len(windows) / 4, text, f"Mostly for {max(reasons or [''], key=reasons.count)}."
        )
