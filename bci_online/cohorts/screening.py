"""A first look at a cohort's recordings: its classes, channels and rate, and which recordings would spoil it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bci_online.cohorts.cohorts import MoabbSubject, Subject
from bci_online.cohorts.runner import Spread
from bci_online.dsp.presence import Traits
from bci_online.dsp.quality import NO_HEAD
from bci_online.electrodes import name_key, sensorimotor
from bci_online.errors import BciError, listing
from bci_online.intake.channels import match_channels
from bci_online.model.cues import Cues
from bci_online.model.summary import TrainedRun
from bci_online.physiology.hand_areas import motor_strip
from bci_online.recordings.recording import Recording
from bci_online.training.data.bad_channels import find_bad_channels
from bci_online.training.data.inputs import describe_runs
from bci_online.training.data.origins import origin_of
from bci_online.training.data.runs import MUCH_WITHOUT_HEAD, Part, prepare_run
from bci_online.training.data.trials import settled, with_one_cue_track
from bci_online.training.settings.protocol import Protocol, guess_classes, marker_counts

LEAST_PEOPLE = 2
_MOST_CHANNELS = 21
_NEARLY_ALL = 0.9  # of the recordings must have a channel, for the others to be left out rather than the channel
_OFTEN_BAD = 1 / 3  # of the recordings, as the reference electrode is
_LEAST_TRIALS = 2  # of each class, from each person
_SFREQ = 125.0


class Run(NamedTuple):
    """What is kept of one recording. `number` is its place among the subject's, and `faults` go by channel."""

    number: int
    about: TrainedRun
    cues: Cues
    channels: tuple[str, ...]
    faults: dict[str, str]
    lengths_s: list[float]
    lacks_head: bool


@dataclass(frozen=True)
class Person:
    """A subject, and those of their recordings that the cohort learns from."""

    subject: Subject
    runs: tuple[Run, ...]

    def recordings(self, protocol: Protocol) -> Iterator[tuple[Run, Recording]]:
        wanted = {run.number: run for run in self.runs}
        for number, recording in enumerate(self.subject.each_run(protocol.read_options)):
            if number in wanted and isinstance(recording, Recording):
                yield wanted[number], with_one_cue_track(recording, wanted[number].cues)


def _markers_of(subject: Subject, protocol: Protocol) -> dict[str, dict[str, int]]:
    return marker_counts([run for run in subject.each_run(protocol.read_options) if isinstance(run, Recording)])


def with_classes(protocol: Protocol, subjects: Sequence[Subject], spread: Spread, warnings: list[str]) -> Protocol:
    """Where no classes are named, guess them from the markers that half of the people have."""
    if protocol.classes:
        return protocol
    if isinstance(first := subjects[0], MoabbSubject):
        return protocol.changed(classes={event: event for event in first.events})
    people = list(spread("Reading the markers", _markers_of, [(subject, protocol) for subject in subjects]))
    users = Counter(text for files in people for text in {text for counts in files.values() for text in counts})
    usual = {text for text, count in users.items() if 2 * count >= max(users.values())}
    classes = guess_classes(
        {
            f"{number}/{name}": {text: count for text, count in counts.items() if text in usual}
            for number, files in enumerate(people)
            for name, counts in files.items()
        }
    )
    guess = ",".join(f"{name}={marker}" for name, markers in classes.items() for marker in markers)
    warnings.append(f"The classes were guessed from the markers: --classes {guess}")
    return protocol.changed(classes=classes)


def _look_at(number: int, recording: Recording, cues: Cues, keep: Sequence[str]) -> Run:
    about, channels = describe_runs([recording], 0, cues)[0], recording.channels
    if not any(about.trials.values()):
        raise BciError("It has no trial of these classes.")
    run = prepare_run(recording, cues, channels, min(_SFREQ, recording.sfreq), (50.0, 60.0), False, Traits())
    bad_ones = find_bad_channels([Part.whole(run)], channels, keep)
    faults = {name_key(bad.channel): bad.in_words() for bad in bad_ones if not bad.twin}  # a bridge only blurs
    lacks_head = bool(np.mean((run.faults[:, 0] & NO_HEAD) > 0) > MUCH_WITHOUT_HEAD)
    return Run(number, about, cues, channels, faults, ((run.ends - run.cues) / run.sfreq).tolist(), lacks_head)


def _survey(subject: Subject, protocol: Protocol) -> tuple[Person, list[str]]:
    """One subject's recordings that can be used by themselves, and why the others cannot."""
    recordings, runs, left_out = dict[int, Recording](), [], []
    try:
        for number, read in enumerate(subject.each_run(protocol.read_options)):
            if isinstance(read, BciError):
                left_out.append(f"A file of {subject.name} is left out: {read}")
            else:
                recordings[number] = with_one_cue_track(read, protocol.cues())
        if not recordings:
            return Person(subject, ()), left_out
        loaded = list(recordings.values())
        cues = replace(settled(protocol.cues(), loaded, []), origin=origin_of(protocol, loaded, loaded))
    except BciError as error:
        return Person(subject, ()), [*left_out, f"{subject.name} is left out: {error}"]
    for number, recording in recordings.items():
        try:
            runs.append(_look_at(number, recording, cues, protocol.keep))
        except BciError as error:
            left_out.append(f"{recording.name} of {subject.name} is left out: {error}")
    return Person(subject, tuple(runs)), left_out


def _choose_channels(runs: Sequence[Run], exclude: Sequence[str], warnings: list[str]) -> tuple[str, ...]:
    """Those over the motor strip, of the channels that nearly all recordings with the usual cap have."""
    names = {name_key(name): name for run in reversed(runs) for name in run.channels}
    caps = [set(map(name_key, run.channels)) for run in runs]
    counts = Counter(key for cap in caps for key in cap)
    commonest = max(counts.values())
    excluded = {list(names)[index] for index in match_channels(list(names.values()), exclude, "--exclude: the cohort")}
    usual = [key for key in names if 2 * counts[key] > commonest and key not in excluded]
    central = {usual[index] for index in sensorimotor([names[key] for key in usual], _MOST_CHANNELS)}
    caps = [cap for cap in caps if 3 * len(cap & central) >= len(central)]
    shared = [key for key in usual if sum(key in cap for cap in caps) >= _NEARLY_ALL * len(caps)]
    sound = [key for key in shared if sum(key in run.faults for run in runs) <= _OFTEN_BAD * len(runs)]
    if not sound:
        raise BciError("No sound EEG channel is in nearly every recording. Compare them with `bci-online inspect`.")
    if dropped := [names[key] for key in usual if key in central and key not in sound]:
        warnings.append(f"Left out, being absent or bad in many recordings: {listing(dropped)}.")
    usable = [names[key] for key in sound]
    in_laplacians = np.flatnonzero(motor_strip(usable).any(axis=0))
    return tuple(usable[index] for index in np.union1d(sensorimotor(usable, _MOST_CHANNELS), in_laplacians))


def _objection(run: Run, channels: Sequence[str], heads_are_usual: bool) -> str | None:
    present = set(map(name_key, run.channels))
    if lacking := [name for name in channels if name_key(name) not in present]:
        return f"It lacks {listing(lacking)}, which the others have."
    if run.lacks_head and heads_are_usual:
        return "Much of it is noise, hum or a loop rather than EEG."
    faults = [run.faults[key] for key in map(name_key, channels) if key in run.faults]
    return f"{listing(faults, 3)}." if faults else None


def with_enough_trials(people: Sequence[Person], classes: Sequence[str], warnings: list[str]) -> list[Person]:
    """Those who have trials of every class. Refuses to go on with too few of them."""
    kept = []
    for person in people:
        if scarce := [name for name in classes if sum(run.about.trials[name] for run in person.runs) < _LEAST_TRIALS]:
            remark = f"{person.subject.name} is left out: Too few trials of {listing(scarce)} remain."
            warnings += [remark] if person.runs else []
        else:
            kept.append(person)
    if len(kept) < LEAST_PEOPLE:
        causes = "".join(f"\n{text}" for text in warnings[:6])
        raise BciError(
            f"A cohort needs {LEAST_PEOPLE} people or more, each in a folder of their own, and only {len(kept)} "
            f"can be used.{causes}"
        )
    return kept


def screen(
    subjects: Sequence[Subject], protocol: Protocol, spread: Spread, warnings: list[str]
) -> tuple[list[Person], tuple[str, ...]]:
    """The people to learn from, and the cohort's channels. `warnings` get each recording that is left out."""
    people, classes = [], tuple(protocol.classes)
    for person, left_out in spread("Checking", _survey, [(subject, protocol) for subject in subjects]):
        people.append(person)
        warnings += left_out
    people = with_enough_trials(people, classes, warnings)
    runs = [run for person in people for run in person.runs]
    channels = _choose_channels(runs, protocol.exclude, warnings)
    heads_are_usual = 2 * sum(run.lacks_head for run in runs) < len(runs)  # as they are not in made-up signals
    first_with, screened = dict[str, str](), []
    for person in people:
        kept = []
        for run in person.runs:
            name, twin = f"{run.about.name} of {person.subject.name}", first_with.get(run.about.digest)
            first_with.setdefault(run.about.digest, name)
            if cause := f"It holds the same EEG as {twin}." if twin else _objection(run, channels, heads_are_usual):
                warnings.append(f"{name} is left out: {cause}")
            else:
                kept.append(run)
        screened.append(replace(person, runs=tuple(kept)))
    return with_enough_trials(screened, classes, warnings), channels
