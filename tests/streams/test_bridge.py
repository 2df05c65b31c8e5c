"""BrainFlow's own synthetic and playback boards, through to decisions."""

import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_online import read_recording, save_model
from bci_online.streams.boards import Address, Board, BoardLostError, Connection
from bci_online.streams.bridge import Bridge, PacketCount
from bci_online.training.settings.protocol import Protocol
from bci_online.training.starter import make_starter
from tests.support import (
    COMMAND,
    assert_same_verdicts,
    cli,
    eventually,
    listen,
    of_type,
    offline_events,
    process,
    serving,
)

pytest.importorskip("brainflow")
WIRED = ["C3", "Cz", "C4", *"-" * 13]


@given(st.sampled_from([1, 2]), st.sets(st.integers(600, 1500), max_size=20), st.integers(1, 50))
def test_lost_packets_are_counted_across_the_counters_wrap(step, lost, size):
    numbers, count = np.delete(np.arange(1600) * step % 256, list(lost)).astype(float), PacketCount()
    for first in range(0, len(numbers), size):
        count.add(numbers[first : first + size])
    assert count.n_lost == len(lost)


def test_serve_takes_a_board_in_one_go(tmp_path):
    options = ("--board", "synthetic", "--channels", ",".join(WIRED), "--port", 0)
    with serving(*options, folder=tmp_path) as (_, url), listen(url) as listener:
        assert list(listener.until("quality")["channels"]) == WIRED[:3]


def test_a_returning_participants_board_is_opened_again(start_service):
    service = start_service()
    service.call("POST", "/participants", code="P01")
    stream = service.call("PUT", "/bridge", board="synthetic", channels=WIRED)["stream"]
    service.start_session(stream, model=None, participant="P01")
    service.stop()
    service = start_service()
    service.call("POST", "/participants/P01/sitting")
    assert service.until_running()["connected"]["channels"] == WIRED[:3]


def test_a_board_that_drops_out_is_taken_up_again(service, name, monkeypatch):
    connection, notes = Connection("synthetic", Address()), []
    bridge = Bridge(connection, WIRED, name, notes.append)
    bridge.start()
    try:
        service.start_session(name, model=None)
        service.until_running()

        def unplugged():
            raise BoardLostError("unplugged")

        with monkeypatch.context() as patch:
            patch.setattr(connection, "read", unplugged)
            eventually(lambda: service.session()["state"] != "running")
        service.until_running()
    finally:
        bridge.stop()
    assert [note.split()[0] for note in notes] == ["Sending", "synthetic", "Sending", "The"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--board", "cytron"), "cyton"),
        (("--board", "synthetic", "--channels", "C3,C4"), "16 EEG channels"),
        (("--board", "cyton"), "cannot be opened"),
        (("--board", "playback"), "--master-board"),
    ],
)
def test_mistakes_are_explained(arguments, cause):
    assert cause in cli("bridge", *arguments, succeeds=False).stderr


def test_the_service_opens_nothing_but_serial_ports(service):
    for request in ({"serial_port": "/etc/passwd"}, {"serial_port": "/dev/ttyS/../null"}, {"board": "playback"}):
        assert service.http.put("/bridge", json={"board": "synthetic", "channels": WIRED} | request).is_client_error


def test_playback_keeps_large_codes(service, name, tmp_path):
    board, rows, codes = Board.named("cyton-daisy"), np.zeros((625, 32)), [1234567, 1234568, 100000000]
    rows[:, board.eeg] = np.random.default_rng(0).normal(0, 10, (len(rows), len(board.eeg)))
    rows[:, board.stamps] = time.time() + np.arange(len(rows)) / board.sfreq
    rows[[375, 425, 475], board.markers] = codes
    np.savetxt(tmp_path / "run.csv", rows, "%.6f", "\t")
    service.start_session(name, model=None, record="played")
    options = ("--file", tmp_path / "run.csv", "--master-board", board.name, "--channels", ",".join(WIRED))
    with service.events() as listener, process(*COMMAND, "bridge", "--board", "playback", "--name", name, *options):
        listener.until_lost()
    service.change(record=False)
    played = read_recording(service.config.recordings / "played.xdf")
    assert [marker.text for marker in played.markers] == list(map(str, codes))


def test_real_eeg_played_back_gives_the_decisions_of_evaluate(service, real, name, tmp_path):
    run = read_recording(real("data/ds003810/sub-02/**/*.edf")[0])
    codes = {"OVTK_GDF_Right": "1", "OVTK_GDF_Tongue": "2"}
    cues = [own for own in run.markers if own.text in codes][:3]
    start, stop = cues[0].sample - 600, cues[-1].sample + 800
    markers = tuple(own._replace(sample=own.sample - start, text=codes[own.text], duration_s=None) for own in cues)
    run = replace(run, samples=run.samples[start:stop].astype(np.float64).round(4), markers=markers, marker_sources=())
    board, rows = Board.named("cyton-daisy"), np.zeros((len(run.samples), 32))
    rows[:, board.eeg[:15]], rows[:, board.counter] = run.samples, np.arange(len(rows)) % 256
    rows[:, board.stamps] = time.time() + np.arange(len(rows)) / board.sfreq
    rows[[own.sample for own in markers], board.markers] = [int(own.text) for own in markers]
    np.savetxt(tmp_path / "run.csv", rows, "%.6f", "\t")
    model = make_starter(run.channels, Protocol().changed(classes={"left": "2", "right": "1"}))
    save_model(model, service.config.models / "starter.bci")

    service.start_session(name, model="starter", record="played")
    options = (
        "--file",
        tmp_path / "run.csv",
        "--master-board",
        board.name,
        "--channels",
        ",".join([*run.channels, "-"]),
    )
    with service.events() as listener, process(*COMMAND, "bridge", "--board", "playback", "--name", name, *options):
        listener.until_lost()
    service.change(record=False)
    played = read_recording(service.config.recordings / "played.xdf")
    np.testing.assert_allclose(played.samples, run.samples, atol=1e-3)
    live = of_type(listener.seen, "decision")
    assert [own["cue"] for own in live] == [model.classes[model.cues.label_of(own.text)] for own in markers]
    assert_same_verdicts(live, of_type(offline_events(model, played), "decision"))
