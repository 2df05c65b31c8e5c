"""Labs' marker streams."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from bci_online import save_model
from bci_online.intake.channels import Column
from bci_online.intake.description import Description, text_description
from bci_online.model.cues import Origin
from bci_online.simulation.presets import PRESETS
from bci_online.streams.discovery import MarkerChoice, choose_markers
from tests.support import of_type, open_outlet, sending, until_heard
from tests.world import world

NO_MARKER_STREAM = replace(PRESETS["plain"], markers="trigger")


@pytest.fixture
def numbered(service, model, unseen, name):
    """Starts a session whose cues are 1 and 2, and gives its listener once these outlets are heard."""

    def start(outlets, **cues):
        own = replace(model.cues, markers=(("1",), ("2",)), **cues)
        save_model(replace(model, cues=own), service.config.models / "numbered.bci")
        service.start_session(name, model="numbered")
        until_heard(*outlets)
        service.until_running()

    with sending(unseen, name, preset=NO_MARKER_STREAM):
        yield start


def cues_heard(listener, seconds=3):
    for _ in range(seconds):
        listener.until("quality")
    return [own["cue"] for own in of_type(listener.seen, "decision", kind="cued")]


def test_a_stream_of_events_with_a_class_column_beside_a_status_stream(service, numbered):
    columns = tuple(map(Column, ("class", "block", "trial")))
    cues = open_outlet(replace(text_description("cues", "Events"), format="int32", columns=columns))
    numbered([cues, status := open_outlet(text_description("amp-status"))])
    with service.events() as listener:
        status.push_sample(["impedance ok"])
        cues.push_sample([2, 1, 1])
        listener.until("decision", kind="cued")
        assert cues_heard(listener, 1) == ["right"]


def test_a_sampled_trigger_line_gives_one_cue(service, numbered):
    numbered([line := open_outlet(replace(text_description("trig"), format="int8", sfreq=128))])
    with service.events() as listener:
        line.push_chunk([[0]] * 10 + [[1]] * 128 + [[0]] * 10, world.now() + np.arange(-147, 1) / 128)
        listener.until("decision", kind="cued")
        assert cues_heard(listener) == ["left"]


def test_two_streams_that_both_send_cues_are_named(service, numbered):
    numbered(outlets := [open_outlet(text_description(name)) for name in ("cues", "keypad")])
    with service.events() as listener:
        outlets[0].push_sample(["1"])
        listener.until("decision", kind="cued")
        outlets[1].push_sample(["1"])
        listener.until("status", lambda event: "both 'cues' and 'keypad'" in " ".join(event["warnings"]))
        assert cues_heard(listener) == ["left"]


def test_a_model_remembers_its_stream_and_its_start(service, numbered):
    cues, keypad = (open_outlet(text_description(name)) for name in ("cues", "keypad"))
    numbered([cues], origin=Origin("cues", ("keypad",)), start=("go",))
    with service.events() as listener:
        keypad.push_sample(["1"])
        cues.push_sample(["2"])
        assert not cues_heard(listener)
        cues.push_sample(["go"])
        assert listener.until("decision", kind="cued")["cue"] == "right"
        service.call("POST", "/sessions/default/markers", text="left")
        assert listener.until("decision", kind="cued")["cue"] == "left"


def test_lines_that_settle_one_for_each_class_and_one_hot_markers(service, model, unseen, name):
    cues = replace(model.cues, markers=(("STI001:5", "left"), ("STI002:5", "right")))
    save_model(replace(model, cues=cues), service.config.models / "lines.bci")
    columns = tuple(map(Column, (*unseen.channels, "STI001", "STI002")))
    amp = open_outlet(Description(name, "EEG", unseen.sfreq, "float32", columns, name))
    labels = (Column("left"), Column("right"))
    one_hot = open_outlet(Description(f"{name}-annotations", "annotations", 0, "double64", labels))
    values = np.c_[unseen.samples[:6000], np.zeros((6000, 2))].astype(np.float32)
    values[1000:1006, -1] = values[2500:2506, -2] = 1, 5, 5, 5, 5, 4
    service.start_session(name, model="lines", markers=f"{name}-annotations")
    with service.events() as listener:
        until_heard(amp)
        began = world.now()
        for first in range(0, len(values), 50):
            now = began + first / 250
            world.pass_time(now - world.now())
            amp.push_chunk(values[first : first + 50], (now + np.arange(-49, 1) / 250).tolist())
            if first == 4000:
                until_heard(one_hot)
                one_hot.push_sample([0, 3.5], now)
        assert [listener.until("decision", kind="cued")["cue"] for _ in range(3)] == ["right", "left", "right"]


def test_a_marker_stream_that_is_typed_as_eeg_is_heard_when_named():
    eeg = Description("obci_eeg1", "EEG", 125, "float32", (Column(),) * 8, "a")
    streams = [
        SimpleNamespace(description=about) for about in (eeg, replace(eeg, name="obci_eeg2", columns=(Column(),)))
    ]
    assert choose_markers(streams, MarkerChoice("obci_eeg2"), eeg) == streams[1:]
    assert choose_markers(streams, MarkerChoice(), eeg) == []
