"""Markers keep their samples on the way through BrainFlow."""

import socket
from contextlib import closing

import numpy as np
import pytest

from bci_online import read_recording
from bci_online.streams.boards import Address, Board, Connection
from tests.support import eventually

pytest.importorskip("brainflow")


def read_until(connection, is_enough):
    parts = []
    eventually(lambda: parts.append(connection.read()) or is_enough(np.hstack(parts)))
    return np.hstack(parts)


@pytest.mark.parametrize(
    ("commands", "first", "n_samples"),
    [([], 1, 40), (["set_index_percentage:49"], 21, 20), (["set_index_percentage:80", "loopback_true"], 34, 100)],
)
def test_playback_keeps_its_markers_after_a_seek_a_loop_and_a_new_start(tmp_path, commands, first, n_samples):
    board = Board.named("cyton")
    rows = np.zeros((40, board.n_rows))
    rows[:, board.eeg[0]] = rows[:, board.markers] = np.arange(1, 41)
    rows[:, board.stamps] = 1e9 + np.arange(40) / 1000
    np.savetxt(tmp_path / "run.csv", rows, "%.6f", "\t", footer="1\t2", comments="")  # the last line is cut short
    connection = Connection("playback", Address(file=str(tmp_path / "run.csv")), board.name, commands)
    for _ in range(2):
        with closing(connection):
            connection.open()
            data = read_until(connection, lambda data: data.shape[1] >= n_samples)
        assert data[board.markers, 0] == first
        np.testing.assert_array_equal(data[board.markers], data[board.eeg[0]])


def test_what_another_program_streams_keeps_its_markers():
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    relay = Connection("streaming", Address(ip_address="127.0.0.1", ip_port=port), "synthetic")
    with closing(relay), closing(Connection("synthetic", Address())) as source:
        relay.open()
        source.open()
        source._shim.add_streamer(f"streaming_board://127.0.0.1:{port}")
        source._shim.insert_marker(769)
        sent, received = (read_until(end, lambda data: data[relay.board.markers].any()) for end in (source, relay))
    marked = [data[:, data[relay.board.markers] == 769] for data in (sent, received)]
    assert marked[0].shape[1] == 1
    np.testing.assert_array_equal(*marked)


def rows_of(board):
    rows = np.zeros((1000, board.n_rows))
    rows[:, board.stamps] = 1.7e9 + np.arange(len(rows)) / board.sfreq
    rows[:, board.counter] = np.arange(len(rows)) // (12 if "muse" in board.name else 1)
    rows[:, board.eeg] = np.random.default_rng(0).normal(0, 20 / board.microvolts_per_unit, (len(rows), len(board.eeg)))
    rows[700, board.markers] = 9
    return rows


def read_back(rows, folder):
    np.savetxt(folder / "run.csv", rows, "%.6f", "\t")
    run = read_recording(folder / "run.csv")
    return len(run.channels), [(marker.sample, marker.text) for marker in run.markers]


@pytest.mark.parametrize("name", ["crown", *(f"ant-neuro-ee-{kind}" for kind in (430, 211, 212, 213, 214, 215, 511))])
def test_a_boards_file_keeps_its_trigger_line_beside_its_markers(tmp_path, name):
    rows = rows_of(board := Board.named(name))
    rows[200:205, board.trigger], rows[400:405, board.trigger] = 1, 2
    assert read_back(rows, tmp_path) == (len(board.eeg), [(200, "1"), (400, "2"), (700, "9")])


def test_a_muses_aux_is_no_eeg_and_a_brainbits_battery_no_trigger(tmp_path):
    muse, brainbit = rows_of(Board.named("muse-2")), rows_of(Board.named("brainbit"))
    muse[:, 5], brainbit[100:, 9] = np.random.default_rng(1).normal(0, 60, len(muse)), 87
    assert read_back(muse, tmp_path) == read_back(brainbit, tmp_path) == (4, [(700, "9")])
