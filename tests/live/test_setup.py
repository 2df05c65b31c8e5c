"""What a change resets, and changes that come at once."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from bci_online.controls import Of
from bci_online.live.info import SessionInfo
from bci_online.live.setup import SETTINGS, Setup, apply
from bci_online.service.requests import SessionChange
from bci_online.service.saved_sittings import Sitting
from bci_online.study.layout import Participant
from tests.support import PATIENCE_S, eventually, sending
from tests.world import world

OF_MOMENT, OF_RECORDING = {"trust_signal", "learn", "learn_from"}, {"record", "own_cues"}
OF_MODEL, OF_PERSON = (
    {"model", "threshold", "floor", "trim"},
    {"markers", "channels", "commands", "adapt", "axes", "blank"},
)


@pytest.fixture
def everything_set(model):
    controls = {"paused": True, "threshold": 0.6, "floor": 0.7, "commands": "cued", "trust_signal": True}
    controls |= {"axes": "x=left:right", "trim": "x.gain=2", "blank": "stim:2"}
    streams = {"stream": "amp", "markers": "cues", "channels": ("C3",), "record": Path("a.xdf"), "own_cues": True}
    setup = Setup(participant="A", model=model, adapt=False, learn=True, learn_from=(Path("b"),), **controls, **streams)
    assert all(getattr(setup, name) != getattr(Setup, name) for name in SETTINGS)
    return setup


@pytest.mark.parametrize(
    ("change", "has_recorded", "reset"),
    [
        ({"participant": "B"}, False, OF_PERSON | OF_MODEL | OF_RECORDING | OF_MOMENT),
        ({"participant": "A"}, True, set()),
        ({"model": None}, True, OF_MODEL | OF_MOMENT),
        ({"stream": "other"}, True, OF_RECORDING | OF_MOMENT),
        ({"stream": "other"}, False, OF_MOMENT),
        ({"record": None}, False, OF_RECORDING),
        ({"threshold": 0.9, "commands": "self_paced"}, True, {"commands"}),
    ],
)
def test_a_change_resets_what_belonged_to_the_last_one(everything_set, change, has_recorded, reset):
    new = apply(everything_set, change, Setup(), has_recorded=has_recorded)
    assert {name for name in SETTINGS if getattr(new, name) == getattr(Setup, name)} == reset
    assert all(getattr(new, name) == value for name, value in change.items())


def test_the_next_person_gets_the_usual_settings_but_never_a_model(everything_set):
    new = apply(everything_set, {"participant": "B"}, replace(everything_set, markers="usual"), has_recorded=False)
    assert (new.markers, new.commands, new.model, new.threshold) == ("usual", "cued", None, None)


def test_one_declaration_reaches_the_request_the_reply_and_what_is_stored():
    assert set(SessionChange.model_fields) == set(SETTINGS) <= set(SessionInfo.model_fields)
    lasting = {name for name, setting in SETTINGS.items() if setting.of in (Of.PERSON, Of.MODEL)}
    assert lasting == OF_PERSON | OF_MODEL <= set(Sitting.model_fields) & set(Participant.model_fields)


def test_two_changes_at_once_never_mix_two_people(service, unseen, name, monkeypatch):
    """The second comes while the first is opening its model."""
    for code in "AB":
        service.call("POST", "/participants", code=code)
    opener, is_opening, may_go_on = service.service.opener, threading.Event(), threading.Event()
    plain_open = opener.open
    service.start_session(name, participant="A", model=None)
    monkeypatch.setattr(opener, "open", lambda path: (is_opening.set(), may_go_on.wait(), plain_open(path))[-1])
    with ThreadPoolExecutor() as pool:
        first = pool.submit(service.change, model="simulated", record="x")
        assert is_opening.wait(PATIENCE_S)
        second = pool.submit(service.change, participant="B")
        eventually(lambda: service.session()["paused"])
        may_go_on.set()
        first.result(), second.result()
    with sending(unseen, name):
        session = service.until_running()
    assert [session[key] for key in ("participant", "model", "recording", "paused")] == ["B", None, None, True]
    assert not list(service.config.recordings.rglob("*.xdf"))
    assert [service.call("GET", f"/participants/{code}")["model"] for code in "AB"] == ["simulated.bci", None]


def test_runs_are_filed_under_the_clocks_day(service, unseen, name):
    service.call("POST", "/participants", code="A")
    service.start_session(name, participant="A", record="first")
    with sending(unseen, name):
        service.until_running()
        world.clock.move_date(24 * 3600)
        service.change(record="second")
    days = service.call("GET", "/participants/A")["days"]
    assert [[run["file"] for run in day["runs"]] for day in days] == [["first.xdf"], ["second.xdf"]]
