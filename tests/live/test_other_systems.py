"""What Windows would do, as far as it can be brought about here."""

import asyncio
import sys
import threading
from dataclasses import replace

import pylsl
import pytest
import uvicorn

from bci_online import cli
from bci_online.intake.description import text_description
from bci_online.service import server
from bci_online.streams.marker_feed import MarkerFeed
from tests.support import eventually, open_outlet, sending


def test_wildcards_are_left_to_the_commands(monkeypatch):
    given = {}
    monkeypatch.setattr(cli, "app", lambda **options: given.update(options))
    for stream in (sys.stdout, sys.stderr):
        monkeypatch.setattr(stream, "reconfigure", lambda **options: None)
    cli.main()
    assert given["windows_expand_args"] is False


def test_the_service_runs_on_the_event_loop_chosen_for_windows(start_service, monkeypatch):
    chosen = server.event_loop_for("win32")
    assert uvicorn.Config(None, loop=chosen, log_config=None).get_loop_factory() is asyncio.SelectorEventLoop
    monkeypatch.setattr(server, "event_loop_for", lambda platform: chosen)
    assert start_service().call("GET", "/sessions") == []


@pytest.mark.realtime
def test_int64_markers_are_read_without_pylsls_int64_calls(service, unseen, name, monkeypatch):
    outlet = open_outlet(replace(text_description(f"{name}-codes"), format="int64"))
    calls = list(pylsl.lib.fmt2pull_chunk)
    calls[pylsl.cf_int64] = None
    for module in (pylsl.lib, pylsl.inlet):
        monkeypatch.setattr(module, "fmt2pull_chunk", calls)
    model = service.call("POST", "/starters", channels=list(unseen.channels))["name"]
    service.start_session(name, markers=f"{name}-codes", model=model)
    with sending(unseen, name), service.events() as listener:
        eventually(lambda: service.until_running()["connected"]["markers"])
        outlet.push_sample([770])
        assert listener.until("decision", kind="cued")["cue"] == "right"


@pytest.mark.realtime
def test_a_thread_that_dies_shows_in_the_status(service, unseen, name, monkeypatch):
    deaths = []
    monkeypatch.setattr(threading, "excepthook", deaths.append)
    monkeypatch.setattr(MarkerFeed, "_pull", lambda *_: 1 / 0)
    service.start_session(name)
    with sending(unseen, name):
        eventually(lambda: any("markers thread has died" in text for text in service.session()["warnings"]))
    assert len(deaths) == 1
