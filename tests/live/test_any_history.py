"""A real service through random histories."""

import random
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from bci_online import load_model, read_recording, save_model
from bci_online.intake.channels import Column
from bci_online.intake.description import eeg_description
from bci_online.live.pipeline import Pipeline
from bci_online.simulation.simulator import Simulator
from tests.support import SUBJECT, Service, eventually, no_eeg, of_type, offline_events, open_outlet
from tests.world import world

CHUNK_S = 0.2
TRUTH = ("Time", "Person index", "Attempt index", "Headless time")


class Amplifier:
    """Beside the EEG, it sends when each sample was really taken, from whom, and since when the attempt has
    lasted and the head has been gone.
    """

    def __init__(self, person):
        self.person = person
        self.brain = Simulator(replace(SUBJECT, difficulty=0.0), person)
        self.attempt, self.clock_error_s = 0, 0.0
        self.eeg, self.in_place_of_eeg, self.headless_since = self.brain.generate(500), [], 0.0
        self.switch_on(f"id-{person}")

    def switch_on(self, source_id):
        own = eeg_description("amp", 250, SUBJECT.channels)
        own = replace(own, source_id=source_id, columns=(*own.columns, *map(Column, TRUTH)), format="double64")
        self.outlet, self.source_id, self.unsent = open_outlet(own), source_id, []

    def sample(self, link):
        moments = world.now() + np.arange(-49, 1) / 250
        self.eeg = np.r_[self.eeg[50:], self.brain.generate(50)]
        self.headless_since *= bool(self.in_place_of_eeg)
        signal = self.in_place_of_eeg.pop(0) if self.in_place_of_eeg else self.eeg[-50:]
        values = np.c_[signal, moments, np.tile((self.person, self.attempt, self.headless_since), (50, 1))]
        if link != "lost":
            self.unsent.append((values, moments + self.clock_error_s))
        while link == "good" and self.outlet and self.unsent:
            self.outlet.push_chunk(*self.unsent.pop(0))


class Lab:
    def __init__(self, patch):
        self.amplifiers, self.truths, self.link = [], {}, "good"
        decide = Pipeline.decide

        def noting(pipeline, block, *rest):
            self.truths = self.truths if pipeline.n_samples else {}
            self.truths |= dict(enumerate(block.values[:, -len(TRUTH) :].tolist(), pipeline.n_samples + 1))
            return decide(pipeline, block, *rest)

        patch.setattr(Pipeline, "decide", noting)
        world.clock.start("sender", self._send())

    def _send(self):
        while True:
            for amplifier in self.amplifiers:
                amplifier.sample(self.link)
            yield None

    def run(self, seconds, link="good"):
        self.link = link
        world.clock.advance(CHUNK_S * round(seconds / CHUNK_S))
        self.link = "good"


class History:
    """Each method that starts with `do_` is a step that may come next."""

    def __init__(self, folder, lab, seed):
        self.folder, self.lab, self.choose = folder, lab, random.Random(seed).choice
        self.first, self.paused = Amplifier(0), False
        lab.amplifiers.append(self.first)
        self.commands, self.decisions, self.thresholds = [], set(), set()
        self.resumed, self.cues, self.may_learn = 0.0, [], seed == 0
        self.start_service()

    def start_service(self):
        self.service = Service(self.folder, lsl_output=False)
        self.service.service.listeners.append(self.hear)
        self.service.start_session("amp", model="adapts", threshold=0.6, record=True)
        self.lab.run(3)

    def hear(self, session, event):
        if event.type in ("hello", "status") and event.threshold:
            self.thresholds.add(event.threshold)
        if event.type == "decision":
            self.decisions.add((event.sample, event.label, round(event.probabilities["left"], 9)))
        if event.type == "decision" and event.command:
            taken, person, attempt, headless_since = self.lab.truths[event.sample]
            wanted_since = attempt or taken
            if event.kind == "cued":
                attempt = 0
                wanted_since = min(self.cues, key=lambda cue: abs(cue.moment + event.decision_time_s - taken)).sent
            faults = {
                "paused": self.paused,
                "stale": world.now() - taken > 1.5,
                "another person's": person,
                "begun before a pause ended": wanted_since < self.resumed,
                "without a head": headless_since and taken - headless_since > 3,
            }
            self.commands.append(SimpleNamespace(attempt=attempt, faults=[name for name in faults if faults[name]]))

    def intend(self, label, seconds):
        self.first.brain.intend(label)
        self.first.attempt = world.now() if label else 0
        self.lab.run(seconds)

    def imagine(self):
        """The attempt is held through whatever comes next."""
        self.intend(None, 3)
        self.intend(self.choose(["left", "right"]), self.choose([0.4, 2, 4]))

    def set_pause(self, paused):
        self.resumed = world.now() if self.paused and not paused else self.resumed
        self.paused &= paused
        self.service.change(paused=paused)
        self.paused = paused

    def cue(self, label, ahead_s):
        self.cues.append(SimpleNamespace(sent=world.now(), moment=world.now() + ahead_s))
        marker = {"text": label, "timestamp": self.cues[-1].moment}
        assert self.service.http.post("/sessions/default/markers", json=marker).is_success == (ahead_s <= 30)

    def do_pause_or_resume(self):
        self.set_pause(self.choose([True, False, False]))

    def do_pause_for_a_moment(self):
        self.set_pause(True)
        self.lab.run(self.choose([0, 0.4, 2]))
        self.set_pause(False)

    def do_cue_ahead_of_a_pause(self):
        self.service.change(commands="cued")
        self.cue(self.choose(["left", "right"]), self.choose([0, 3, 5, 40]))
        self.lab.run(0.4)
        self.do_pause_for_a_moment()
        self.lab.run(7)
        self.intend(None, 3)
        self.service.change(commands="self_paced")

    def do_lose_the_head(self):
        signal = no_eeg(self.choose(["noise", "hum", 0.3, 2]), self.first.eeg, 2500, 250)
        self.first.in_place_of_eeg, self.first.headless_since = np.split(signal, 50), world.now()
        self.intend(None, 13)

    def do_learn(self):
        """Once in all the histories, since a retraining takes real time."""
        if self.may_learn:
            self.may_learn = False
            self.set_pause(False)
            self.service.change(learn=True)
            for label in ["left", "right"] * 5:
                self.intend(None, 3)
                self.cue(label, 0)
                self.intend(label, 4)
            self.intend(None, 3)
            eventually(lambda: not self.service.session()["retraining"])
            self.service.change(learn=False)

    def do_swap(self):
        self.service.change(model=self.choose(["adapts", "fixed"]), threshold=0.6)

    def do_record(self):
        self.service.change(record=self.choose([True, True, False]))

    def do_interrupt(self):
        self.lab.run(self.choose([0.4, 2, 6]), self.choose(["lost", "held"]))

    def do_set_the_clock(self):
        self.first.clock_error_s += self.choose([-8, -1, 2, 8])

    def do_restart_the_sender(self):
        if len(self.lab.amplifiers) == 1 and self.choose([True, False]):
            self.lab.amplifiers.append(Amplifier(1))
            self.lab.amplifiers[1].brain.intend("right")
            self.lab.run(0.2)
        self.first.outlet = None
        self.lab.run(self.choose([0.2, 5]))
        self.first.clock_error_s = 0.0
        self.first.switch_on(self.choose([f"id-{world.now()}", self.first.source_id]))

    def do_restart_the_service(self):
        self.intend(None, 1)
        self.service.stop()
        del self.lab.amplifiers[1:]
        self.start_service()


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_no_command_is_ever_paused_stale_repeated_or_unmeant(model, tmp_path, monkeypatch, seed):
    models = {"adapts": model, "fixed": replace(model, adapt=False)}
    for name, own in models.items():
        save_model(own, tmp_path / "models" / f"{name}.bci")
    history = History(tmp_path, Lab(monkeypatch), seed)
    steps = [name for name in dir(history) if name.startswith("do_")] * 3
    random.Random(seed).shuffle(steps)
    try:
        for number, step in enumerate(steps):
            if number % 2 == 0:
                history.imagine()
            getattr(history, step)()
            history.lab.run(history.choose([0.2, 1, 3]))
    finally:
        history.service.stop()
    assert not [command for command in history.commands if command.faults]
    assert history.thresholds == {0.6}
    attempts = [own.attempt for own in history.commands if own.attempt]
    assert len(attempts) == len(set(attempts)) > 5

    recordings = [read_recording(path) for path in tmp_path.rglob("*.xdf") if path.stat().st_size > 10_000]
    used = {model.fingerprint: model for model in map(load_model, tmp_path.rglob("*.bci"))}
    repeated = {
        (own["sample"], own["label"], round(own["probabilities"]["left"], 9))
        for recording in recordings
        for own in of_type(offline_events(used[recording.session.model], recording), "decision")
    }
    assert repeated
    assert repeated <= history.decisions
