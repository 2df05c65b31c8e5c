"""BrainFlow's own synthetic and playback boards, through to decisions."""

import gc
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_online import BciError, read_recording, save_model
from bci_online.streams import boards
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


@pytest.mark.realtime
def test_serve_takes_a_board_in_one_go(tmp_path):
    options = ("--board", "synthetic", "--channels", ",".join(WIRED), "--port", 0)
    with serving(*options, folder=tmp_path) as (_, url), listen(url) as listener:
        assert list(listener.until("quality")["channels"]) == WIRED[:3]


@pytest.mark.realtime
def test_a_returning_participants_board_is_opened_again(start_service):
    service = start_service()
    service.call("POST", "/participants", code="P01")
    stream = service.call("PUT", "/bridge", board="synthetic", channels=WIRED)["stream"]
    service.start_session(stream, model=None, participant="P01")
    service.stop()
    service = start_service()
    service.call("POST", "/participants/P01/sitting")
    assert service.until_running()["connected"]["channels"] == WIRED[:3]


@pytest.mark.realtime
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
        (("--board", "cyton"), "BrainFlow says: serial port is empty"),
        (("--board", "playback"), "--master-board"),
    ],
)
def test_mistakes_are_explained(arguments, cause):
    assert cause in cli("bridge", *arguments, succeeds=False).stderr


def test_the_service_opens_nothing_but_serial_ports(service):
    for request in ({"serial_port": "/etc/passwd"}, {"serial_port": "/dev/ttyS/../null"}, {"board": "playback"}):
        assert service.http.put("/bridge", json={"board": "synthetic", "channels": WIRED} | request).is_client_error


@pytest.mark.realtime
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


@pytest.mark.long
@pytest.mark.realtime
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


def lost_among(board, numbers):
    data, count = np.zeros((board.n_rows, len(numbers))), PacketCount()
    data[0] = numbers
    count.add(board.packet_numbers(data))
    return count.n_lost


@pytest.mark.parametrize(
    "cycle", [range(101), [0, *range(101, 201)], range(100), range(100, 200)], ids=["2", "2 still", "3", "3 still"]
)
def test_a_ganglions_losses_are_counted_with_either_firmware(cycle):
    board, numbers = Board.named("ganglion"), np.tile(cycle, 5)[37:]
    assert lost_among(board, numbers.repeat(2)) == 0
    assert lost_among(board, np.delete(numbers, [200, 201, 310]).repeat(2)) == 3


def test_an_athenas_numbers_are_no_count_of_its_eeg():
    packets = np.cumsum(np.random.default_rng(0).choice([1, 1, 1, 2], 500))
    assert lost_among(Board.named("muse-s-athena"), (packets << 8).repeat(4)) == 0


def test_a_ganglion_is_asked_for_its_firmware():
    assert all(b"fw:auto" in Connection(name, Address())._shim.input_json for name in ("ganglion", "ganglion-native"))
    assert b"fw:2" in Connection("ganglion", Address(other_info="fw:2"))._shim.input_json


@pytest.mark.realtime
def test_a_refused_request_leaves_the_running_board(service, monkeypatch):
    service.call("PUT", "/bridge", board="synthetic", channels=WIRED)
    running = eventually(lambda: (found := service.call("GET", "/bridge"))["state"] == "streaming" and found)

    def refuse(self, command):
        raise boards._brainflow().BrainFlowError("no", 13)

    monkeypatch.setattr(boards._brainflow().BoardShim, "config_board", refuse)
    for mistake in ({"channels": ["C3"]}, {"board": "cyton", "channels": WIRED[:8]}, {"config": ["x"]}):
        assert service.http.put("/bridge", json={"board": "synthetic", "channels": WIRED} | mistake).is_client_error
        gc.collect()
        assert boards._brainflow().BoardShim.is_prepared(Connection("synthetic", Address())._shim)
    eventually(lambda: service.call("GET", "/bridge") == running)


def board_file(path, board, n_samples):
    rows = np.zeros((n_samples, board.n_rows))
    rows[:, board.stamps] = time.time() + np.arange(n_samples) / board.sfreq
    rows[:, board.eeg] = np.random.default_rng(0).normal(0, 10 / board.microvolts_per_unit, (n_samples, len(board.eeg)))
    if board.trigger:
        rows[np.arange(n_samples) % 100 > 94, board.trigger] = 7
    np.savetxt(path, rows, "%.10f", "\t")
    return Address(file=str(path))


def test_commands_reach_the_board_and_a_wrong_master_is_refused(tmp_path):
    address = board_file(tmp_path / "run.csv", Board.named("cyton"), 5)
    with pytest.raises(BciError, match="24 columns, not 15, as cyton"):
        Connection("playback", address, "ganglion")
    connection, sizes = Connection("playback", address, "cyton", ["loopback_true"]), []
    connection.open()
    try:
        eventually(lambda: sizes.append(connection.read().shape[1]) or sum(sizes) > 10)
    finally:
        connection.close()


@pytest.mark.realtime
def test_an_ant_board_sends_microvolts_and_its_trigger_line(service, name, tmp_path):
    board = Board.named("ant-neuro-ee-430")
    connection = Connection("playback", board_file(tmp_path / "run.csv", board, 1024), board.name, ["loopback_true"])
    bridge = Bridge(connection, WIRED[:8], name)
    bridge.start()
    try:
        service.start_session(name, model=None, record="ant")
        service.until_running()
    finally:
        bridge.stop()
    service.change(record=False)
    played = read_recording(service.config.recordings / "ant.xdf")
    assert set(played.marker_counts()) == {"7"}
    assert 9 < np.nanstd(played.samples) < 11
    assert not any("unit" in warning for warning in service.session()["warnings"])


@pytest.mark.realtime
def test_a_live_boards_marker_row_is_passed_on(service, name):
    connection = Connection("synthetic", Address())
    bridge = Bridge(connection, WIRED, name)
    bridge.start()
    try:
        service.start_session(name, model=None, record="marked")
        service.until_running()
        connection._shim.insert_marker(769)
        eventually(lambda: b'"text":"769"' in (service.config.recordings / "marked.xdf").read_bytes())
    finally:
        bridge.stop()
    service.change(record=False)
    assert read_recording(service.config.recordings / "marked.xdf").marker_counts() == {"769": 1}
