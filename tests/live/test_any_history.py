"""A real service through random histories. The network and its clock are imitated, so that minutes take a second."""

import random
import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from bci_online import load_model, read_recording, save_model
from bci_online.intake.channels import Column
from bci_online.intake.description import eeg_description
from bci_online.live.pipeline import Pipeline
from bci_online.simulation.simulator import Simulator
from bci_online.streams import feed, identity
from bci_online.streams.discovery import Directory, Found
from bci_online.streams.inlet import StreamLostError
from bci_online.streams.lsl import pylsl
from tests.support import PATIENCE_S, SUBJECT, Service, eventually, no_eeg, of_type, offline_events

CHUNK_S = 0.2
TRUTH = ("Time", "Person index", "Attempt index", "Headless time")


class Amplifier:
    """Beside the EEG, it sends when each sample was really taken, from whom, and since when the attempt has
    lasted and the head has been gone.
    """

    def __init__(self, network, person):
        self.network, self.person = network, person
        self.brain = Simulator(replace(SUBJECT, difficulty=0.0), person)
        self.attempt, self.clock_error_s, self.unsent, self.sent = 0, 0.0, [], []
        self.eeg, self.in_place_of_eeg, self.headless_since = self.brain.generate(500), [], 0.0
        self.switch_on(f"id-{person}")

    def switch_on(self, source_id):
        own, created = eeg_description("amp", 250, SUBJECT.channels), self.network.now + 0.01
        own = replace(own, source_id=source_id, columns=(*own.columns, *map(Column, TRUTH)), format="double64")
        self.found = Found(f"{self.person}-{created}", own, SimpleNamespace(created_at=lambda: created))
        self.on, self.unsent, self.sent = True, [], []

    def sample(self, link):
        moments = self.network.now + np.arange(-49, 1) / 250
        self.eeg = np.r_[self.eeg[50:], self.brain.generate(50)]
        self.headless_since *= bool(self.in_place_of_eeg)
        signal = self.in_place_of_eeg.pop(0) if self.in_place_of_eeg else self.eeg[-50:]
        values = np.c_[signal, moments, np.tile((self.person, self.attempt, self.headless_since), (50, 1))]
        if link != "lost":
            self.unsent.append((values, moments + self.clock_error_s))
        if link == "good":
            self.sent, self.unsent = self.sent + self.unsent, []


class Network:
    def __init__(self, patch):
        self.now, self.amplifiers, self.truths = 1000.0, [], {}
        self.turn, self.n_idle = threading.Condition(), 0
        decide = Pipeline.decide

        def noting(pipeline, block, *rest):
            self.truths = self.truths if pipeline.n_samples else {}
            self.truths |= dict(enumerate(block.values[:, -len(TRUTH) :].tolist(), pipeline.n_samples + 1))
            return decide(pipeline, block, *rest)

        patch.setattr(Pipeline, "decide", noting)
        patch.setattr(pylsl, "local_clock", lambda: self.now)
        patch.setattr(feed, "Inlet", self.connect)
        patch.setattr(feed, "time", SimpleNamespace(sleep=lambda seconds: self.idle()))
        patch.setattr(identity, "clock_offset", lambda found: 0.0)
        patch.setattr(Directory, "streams", lambda _: [own.found for own in self.amplifiers if own.on])
        patch.setattr(Directory, "beside", lambda own, found: [f for f in own.streams() if f.uid != found.uid])

    def connect(self, found):
        amplifier = next((own for own in self.amplifiers if own.found is found), None)
        if amplifier is None:
            raise StreamLostError
        amplifier.sent = []

        def pull(timeout_s):
            if not (amplifier.on and amplifier.found is found):
                raise StreamLostError
            with self.turn:
                chunks, amplifier.sent = amplifier.sent, []
                if not chunks:
                    self.idle()
            return map(np.concatenate, zip(*chunks, strict=True)) if chunks else ((), ())

        return SimpleNamespace(found=found, description=found.description, offset_s=0.0, pull=pull)

    def idle(self):
        with self.turn:
            self.n_idle += 1
            self.turn.notify_all()
            self.turn.wait(0.002)

    def run(self, seconds, link="good"):
        """Time passes only once the session has nothing left to do."""
        for _ in range(round(seconds / CHUNK_S)):
            with self.turn:
                self.now += CHUNK_S
                for amplifier in self.amplifiers:
                    amplifier.sample(link)
                goal, deadline = self.n_idle + 2, time.monotonic() + PATIENCE_S
                while self.n_idle < goal:
                    assert time.monotonic() < deadline, "the session has stopped"
                    self.turn.notify_all()
                    self.turn.wait(1)


class History:
    """Each method that starts with `do_` is a step that may come next."""

    def __init__(self, folder, network, seed):
        self.folder, self.network, self.choose = folder, network, random.Random(seed).choice
        self.first, self.paused = Amplifier(network, 0), False
        network.amplifiers.append(self.first)
        self.commands, self.decisions, self.thresholds = [], set(), set()
        self.resumed, self.cues, self.may_learn = 0.0, [], seed == 0
        self.start_service()

    def start_service(self):
        self.service = Service(self.folder, lsl_output=False)
        self.service.server.service.listeners.append(self.hear)
        self.service.start_session("amp", model="adapts", threshold=0.6, record=True)
        self.network.run(3)

    def hear(self, session, event):
        if event.type in ("hello", "status") and event.threshold:
            self.thresholds.add(event.threshold)
        if event.type == "decision":
            self.decisions.add((event.sample, event.label, round(event.probabilities["left"], 9)))
        if event.type == "decision" and event.command:
            taken, person, attempt, headless_since = self.network.truths[event.sample]
            wanted_since = attempt or taken
            if event.kind == "cued":
                attempt = 0
                wanted_since = min(self.cues, key=lambda cue: abs(cue.moment + event.decision_time_s - taken)).sent
            faults = {
                "paused": self.paused,
                "stale": self.network.now - taken > 1.5,
                "another person's": person,
                "begun before a pause ended": wanted_since < self.resumed,
                "without a head": headless_since and taken - headless_since > 3,
            }
            self.commands.append(SimpleNamespace(attempt=attempt, faults=[name for name in faults if faults[name]]))

    def intend(self, label, seconds):
        self.first.brain.intend(label)
        self.first.attempt = self.network.now if label else 0
        self.network.run(seconds)

    def imagine(self):
        """The attempt is held through whatever comes next."""
        self.intend(None, 3)
        self.intend(self.choose(["left", "right"]), self.choose([0.4, 2, 4]))

    def set_pause(self, paused):
        self.resumed = self.network.now if self.paused and not paused else self.resumed
        self.paused &= paused
        self.service.change(paused=paused)
        self.paused = paused

    def cue(self, label, ahead_s):
        self.cues.append(SimpleNamespace(sent=self.network.now, moment=self.network.now + ahead_s))
        marker = {"text": label, "timestamp": self.cues[-1].moment}
        assert self.service.http.post("/sessions/default/markers", json=marker).is_success == (ahead_s <= 30)

    def do_pause_or_resume(self):
        self.set_pause(self.choose([True, False, False]))

    def do_pause_for_a_moment(self):
        self.set_pause(True)
        self.network.run(self.choose([0, 0.4, 2]))
        self.set_pause(False)

    def do_cue_ahead_of_a_pause(self):
        self.service.change(commands="cued")
        self.cue(self.choose(["left", "right"]), self.choose([0, 3, 5, 40]))
        self.network.run(0.4)
        self.do_pause_for_a_moment()
        self.network.run(7)
        self.intend(None, 3)
        self.service.change(commands="self_paced")

    def do_lose_the_head(self):
        signal = no_eeg(self.choose(["noise", "hum", 0.3, 2]), self.first.eeg, 2500, 250)
        self.first.in_place_of_eeg, self.first.headless_since = np.split(signal, 50), self.network.now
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
            eventually(lambda: self.network.run(0.2) or not self.service.session()["retraining"])
            self.service.change(learn=False)

    def do_swap(self):
        self.service.change(model=self.choose(["adapts", "fixed"]), threshold=0.6)

    def do_record(self):
        self.service.change(record=self.choose([True, True, False]))

    def do_interrupt(self):
        self.network.run(self.choose([0.4, 2, 6]), self.choose(["lost", "held"]))

    def do_set_the_clock(self):
        self.first.clock_error_s += self.choose([-8, -1, 2, 8])

    def do_restart_the_sender(self):
        if len(self.network.amplifiers) == 1 and self.choose([True, False]):
            self.network.amplifiers.append(Amplifier(self.network, 1))
            self.network.amplifiers[1].brain.intend("right")
            self.network.run(0.2)
        self.first.on = False
        self.network.run(self.choose([0.2, 5]))
        self.first.clock_error_s = 0.0
        self.first.switch_on(self.choose([f"id-{self.network.now}", self.first.found.description.source_id]))

    def do_restart_the_service(self):
        self.intend(None, 1)
        self.service.stop()
        del self.network.amplifiers[1:]
        self.start_service()


@pytest.mark.parametrize("seed", range(4))
def test_no_command_is_ever_paused_stale_repeated_or_unmeant(model, tmp_path, monkeypatch, seed):
    models = {"adapts": model, "fixed": replace(model, adapt=False)}
    for name, own in models.items():
        save_model(own, tmp_path / "models" / f"{name}.bci")
    history = History(tmp_path, Network(monkeypatch), seed)
    steps = [name for name in dir(history) if name.startswith("do_")] * 3
    random.Random(seed).shuffle(steps)
    try:
        for number, step in enumerate(steps):
            if number % 2 == 0:
                history.imagine()
            getattr(history, step)()
            history.network.run(history.choose([0.2, 1, 3]))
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
