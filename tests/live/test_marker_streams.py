"""Labs' marker streams, over real LSL."""

from dataclasses import replace

import pytest

from bci_online import save_model
from bci_online.intake.channels import Column
from bci_online.intake.description import text_description
from bci_online.model.cues import Origin
from bci_online.simulation.presets import PRESETS
from bci_online.streams.lsl import local_clock, open_outlet
from tests.support import PATIENCE_S, of_type, sending

NO_MARKER_STREAM = replace(PRESETS["plain"], markers="trigger")


@pytest.fixture
def numbered(service, model, unseen, name):
    """Starts a session whose cues are 1 and 2, and gives its listener once these outlets are heard."""

    def start(outlets, **cues):
        own = replace(model.cues, markers=(("1",), ("2",)), **cues)
        save_model(replace(model, cues=own), service.config.models / "numbered.bci")
        service.start_session(name, model="numbered")
        assert all(outlet.wait_for_consumers(PATIENCE_S) for outlet in outlets)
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
        line.push_chunk([[0]] * 10 + [[1]] * 128 + [[0]] * 10, local_clock())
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
