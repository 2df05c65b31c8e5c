"""Whose EEG and whose cues a session takes."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

from bci_online import read_recording
from bci_online.intake.description import eeg_description, text_description
from bci_online.simulation.presets import PRESETS
from bci_online.simulation.simulator import simulate
from bci_online.streams.discovery import MarkerChoice, of_unknown_owner
from bci_online.streams.identity import Attachment
from bci_online.streams.network import Found
from tests.support import SUBJECT, eventually, of_type, open_outlet, sending, until_heard
from tests.world import world


@pytest.fixture(scope="module")
def other():
    return simulate(replace(SUBJECT, number=1), 9, 20, baseline_s=2)


@pytest.mark.parametrize("long_beside", [True, pytest.param(False, marks=pytest.mark.realtime)])  # LSL is slow to tell
def test_a_session_never_moves_to_the_amplifier_beside_its_own(service, unseen, other, name, long_beside):
    service.start_session(name, record="first")
    with service.events() as listener, ExitStack() as second_on:
        with sending(replace(unseen, markers=()), name) as first:
            listener.until("status", state="running")
            second = second_on.enter_context(sending(other, name, wait_s=0))
            if long_beside:
                eventually(lambda: sum(own["name"] == name for own in service.call("GET", "/streams")) == 2)
            seen = service.session()["recording"]["duration_s"]
            eventually(lambda: service.session()["recording"]["duration_s"] > seen + 0.6)
        assert second.source_id in listener.until("status", lambda event: "beside it" in event["reason"])["reason"]
        assert not of_type(listener.seen, "decision", kind="cued")
        [path] = service.config.recordings.glob("*.xdf")
        recording = read_recording(path)
        np.testing.assert_array_equal(recording.samples, unseen.samples[: len(recording.samples)])
        assert not recording.markers

        with sending(unseen, name) as returned:
            assert service.until_running()["connected"]["source_id"] == returned.source_id != first.source_id
        listener.until("status", lambda event: returned.source_id not in event["reason"] and "lost" in event["reason"])
        assert service.change(stream=second.source_id)["recording"] is None
        assert service.until_running()["connected"]["source_id"] == second.source_id


def test_a_sender_that_returns_with_a_new_id_resumes_with_a_warning_and_a_new_file(service, unseen, name):
    service.start_session(name, record="run")
    with service.events() as listener:
        with sending(unseen, name, preset="openvibe"):
            assert "new source_id" not in " ".join(listener.until("status", state="running")["warnings"])
        listener.until_lost()
        with sending(unseen, name, preset="openvibe"):
            assert "new source_id" in " ".join(listener.until("status", state="running")["warnings"])
            assert service.session()["recording"]["name"] == "run-2.xdf"


def test_a_stream_on_another_host_is_not_taken_even_with_the_same_id():
    own = replace(eeg_description("amp", 250, ("C3",)), source_id="openbcigui", host="here")
    attachment = Attachment(Found("1", own), world.network, by_id=False)
    taken, remark = attachment.successors([Found("2", replace(own, host="there"))])
    assert not taken
    assert "another computer" in remark


@pytest.mark.parametrize("late", [False, True])
def test_of_two_marker_outlets_the_one_that_sends_is_used(service, unseen, name, late):
    cues = text_description(f"cues-{name}")
    left_open, sends = open_outlet(cues), None if late else open_outlet(cues)
    service.start_session(name, markers=cues.name)
    with service.events() as listener, sending(unseen, name):
        listener.until("status", state="running")
        until_heard(left_open)
        sends = sends or open_outlet(cues)
        until_heard(sends)
        listener.until("quality")
        listener.until("quality")
        sends.push_sample(["right"])
        assert listener.until("decision", kind="cued")["cue"] == "right"
        left_open.push_sample(["left"])
        listener.until("status", lambda event: "are both sending" in " ".join(event["warnings"]))
        sends.push_sample(["right"])
        assert listener.until("decision", kind="cued")["cue"] == "right"


def test_markers_that_could_be_the_other_amplifiers_are_not_used(service, unseen, other, name):
    mine, theirs = (
        open_outlet(replace(text_description(f"{name}-markers"), source_id=f"{name}-{own}")) for own in "ab"
    )
    without_outlet = replace(PRESETS["plain"], markers="trigger")
    with (
        sending(replace(other, markers=()), name, preset=without_outlet, wait_s=0),
        sending(replace(unseen, markers=()), name, preset=without_outlet, wait_s=0) as first,
    ):
        service.start_session(first.source_id, commands="cued")
        with service.events() as listener:
            eventually(lambda: "could be its" in " ".join(service.session()["warnings"]))
            service.change(markers=f"{name}-a")
            until_heard(mine)
            service.until_running()
            theirs.push_sample(["left"])
            mine.push_sample(["right"])
            assert listener.until("decision", kind="cued")["cue"] == "right"
            assert "could be its" not in " ".join(service.session()["warnings"])


@pytest.mark.parametrize(
    ("outlets", "other_host", "doubtful"),
    [
        ([("amp-markers", "x", "here")], None, []),
        ([("amp-markers", "x", "here")], "here", ["x"]),
        ([("amp-markers", "A-markers", "here"), ("amp-markers", "y", "here")], "here", ["y"]),
        ([("amp-markers", "x", "here"), ("amp-markers", "y", "there")], "there", ["y"]),
        ([("cues", "x", "here")], "here", []),
        ([("cues", "x", "here"), ("cues", "y", "here")], "here", ["x", "y"]),
    ],
)
def test_an_id_or_a_host_tells_whose_markers_they_are(outlets, other_host, doubtful):
    eeg = replace(eeg_description("amp", 250, ("C3",)), source_id="A", host="here")
    amplifiers = [eeg, *([replace(eeg, source_id="B", host=other_host)] if other_host else [])]
    markers = [Found(uid, replace(text_description(own), source_id=uid, host=host)) for own, uid, host in outlets]
    streams = [*(Found(own.source_id, own) for own in amplifiers), *markers]
    assert [own.uid for own in of_unknown_owner(streams, markers, MarkerChoice(), eeg)] == doubtful
